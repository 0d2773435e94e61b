"""Times reading the real disk, beside a raw h5py read and satpy's own reader."""

from pathlib import Path

import dask
import h5py
from checks.data import data_folder, real_disk
from satpy import Scene
from satpy.modifiers.angles import get_angles

import congestus
from benchmarks.harness import measure, report
from congestus.io.agri import alignment

BANDS = ["C02", "C05", "C06", "C08", "C12", "C13", "C14"]
ANGLES = [
    f"{body}_{part}_angle" for body in ("solar", "satellite") for part in ("zenith", "azimuth")
]
BOX = (104, -9, 123, 6)


def raw(path: Path) -> object:
    with h5py.File(path) as file:
        return [file[f"Data/NOMChannel{name[1:]}"][()] for name in BANDS]


def ours(
    path: Path, names: list[str], bbox: tuple[float, ...] | None = None, *, align: bool = False
) -> object:
    alignment._memory.cache_clear()  # so that every repeat measures the offsets
    ds = congestus.open_agri(path, bbox=bbox, align=align)
    return dask.compute(*(ds[name].data for name in names))


def satpys(path: Path, *, angles: bool = False, bbox: tuple[float, ...] | None = None) -> object:
    scene = Scene(reader="agri_fy4b_l1", filenames=[str(path)])
    scene.load(BANDS)
    scene = scene if bbox is None else scene.crop(ll_bbox=bbox)
    arrays = [*(scene[name] for name in BANDS), *(get_angles(scene["C13"]) if angles else ())]
    return dask.compute(*(array.data for array in arrays))


def main() -> None:
    path = real_disk(data_folder(__doc__))
    bands = measure(lambda: ours(path, BANDS))
    report("7 calibrated bands", bands, "h5py's raw counts", measure(lambda: raw(path)))
    report("7 calibrated bands", bands, "satpy", measure(lambda: satpys(path)))
    report("7 aligned bands", measure(lambda: ours(path, BANDS, align=True)), "not aligned", bands)
    report(
        "7 bands and 4 angles",
        measure(lambda: ours(path, BANDS + ANGLES)),
        "satpy",
        measure(lambda: satpys(path, angles=True), repeats=1, warm_up=False),
    )
    report(
        "7 bands over Borneo",
        measure(lambda: ours(path, BANDS, BOX)),
        "satpy's crop",
        measure(lambda: satpys(path, bbox=BOX)),
    )


if __name__ == "__main__":
    main()
