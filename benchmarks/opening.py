"""Times `open_agri` beside satpy, and `open_output` beside xarray, on small simulated scans."""

import shutil
import tempfile
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import h5py
import xarray as xr
from satpy import Scene

import congestus
from benchmarks.arrival import fill
from benchmarks.harness import measure, report
from congestus.output.folder import list_scans
from congestus.simulate import Sky, Storm, write_scans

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


def output_folder(folder: Path) -> None:
    """Time opening and sampling 110 and 440 stored scans."""
    sky = Sky([Storm(112.5, 1.5, birth=-120, lifetime=5000, size=50)])
    scan = write_scans(folder / "scans", sky, times=[0], bbox=(112, 1, 113, 2))
    congestus.run(scan, folder, pictures=False, forecasts=False)
    fill(folder, 440)
    congestus.run(scan, folder, pictures=False, forecasts=False)
    scans = list_scans(folder)
    few = slice(None, scans[19].time)
    paths = [scan.path / "pixels.nc" for scan in scans[:20]]
    peer = partial(xr.open_mfdataset, paths, combine="nested", concat_dim="time", data_vars="all")
    peer = partial(peer, coords="minimal", compat="override")
    ours = partial(congestus.open_output, folder, time=few)
    report("opening 20 stored scans", measure(ours), "xarray", measure(peer, repeats=1))
    for count in (110, 440):
        opened = partial(congestus.open_output, folder, time=slice(None, scans[count - 1].time))
        jobs = {name: partial(opened, product=name) for name in ("pixels", "tracks", "zones")}
        jobs["sampling"] = partial(opened().cloud.sample, 1.5, 112.5, variables="icing_class")
        for name, job in jobs.items():
            print(f"{count} scans, {name}: {measure(job, repeats=1, warm_up=False).cpu:.1f} CPU s")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        output_folder(Path(scratch, "out"))
        paths = archive(Path(scratch))
        few = paths[:20]
        ours = measure(partial(congestus.open_agri, few))
        report("opening 20 scans", ours, "satpy", measure(partial(satpys, few), repeats=1))
        for count in COUNTS:
            timing = measure(partial(congestus.open_agri, paths[:count]), repeats=1, warm_up=False)
            print(f"{count} scans: {timing.cpu:.1f} CPU s, {1e3 * timing.cpu / count:.1f} ms each")


if __name__ == "__main__":
    main()
