"""Times `open_agri` on 100 and on 1,000 small simulated scans, beside satpy's own reader."""

import shutil
import tempfile
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import h5py
from satpy import Scene

import congestus
from benchmarks.harness import measure, report
from congestus.simulate import write_scans

COUNTS = (100, 1000)
BANDS = [f"C{number:02}" for number in range(1, 16)]
START = datetime(2025, 4, 15, 7)


def archive(folder: Path) -> list[Path]:
    """Return copies of one scan, dated a quarter of an hour apart."""
    (first,) = write_scans(folder / "first", times=[0], bbox=(112, 1, 113, 2))
    paths = []
    for start in (START + timedelta(minutes=15 * k) for k in range(COUNTS[-1])):
        words = first.name.split("_")
        words[-4:-2] = [f"{start:%Y%m%d%H%M%S}"] * 2
        paths.append(Path(shutil.copyfile(first, folder / "_".join(words))))
        with h5py.File(paths[-1], "r+") as file:
            for which, time in (("Beginning", start), ("Ending", start + timedelta(seconds=9))):
                file.attrs[f"Observing {which} Date"] = f"{time:%Y-%m-%d}"
                file.attrs[f"Observing {which} Time"] = f"{time:%H:%M:%S}.000"
    return paths


def satpys(paths: list[Path]) -> None:
    for path in paths:
        Scene(reader="agri_fy4b_l1", filenames=[str(path)]).load(BANDS)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        paths = archive(Path(scratch))
        few = paths[:20]
        ours = measure(partial(congestus.open_agri, few))
        report("opening 20 scans", ours, "satpy", measure(partial(satpys, few), repeats=1))
        for count in COUNTS:
            timing = measure(partial(congestus.open_agri, paths[:count]), repeats=1, warm_up=False)
            print(f"{count} scans: {timing.cpu:.1f} CPU s, {1e3 * timing.cpu / count:.1f} ms each")


if __name__ == "__main__":
    main()
