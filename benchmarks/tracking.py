"""Detection to links on the real infrared sequences, beside tobac."""

from checks.data import data_folder
from checks.tobac_peer import with_tobac
from checks.tracking import open_sequence, ours

from benchmarks.harness import measure, report


def main() -> None:
    folder = data_folder(__doc__) / "data" / "fy4a_infrared"
    for name in ("convection", "typhoon"):
        ds = open_sequence(folder / name)
        with_tobac(ds.isel(time=slice(2)))  # its imports and compilation are not timed either
        peer = measure(lambda ds=ds: with_tobac(ds), repeats=1, warm_up=False)
        report(f"tracking, {name}", measure(lambda ds=ds: ours(ds)), "tobac", peer)


if __name__ == "__main__":
    main()
