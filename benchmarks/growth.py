"""How the time and memory of ``congestus run`` grow from 4 km to 2 km pixels (POSIX only).

The scans are simulated: a sixth of the real disk, interpolated to 2 km. The cost of a run on a few
pixels is subtracted, so that starting Python does not make the growth look smaller.
"""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np
from checks.data import data_folder, real_disk
from scipy import ndimage

from benchmarks.harness import publish, run_command

ORIGIN, SHAPE = (458, 916), (916, 1374)  # in 4 km pixels; it is sunlit, from the equator to 37°N
FEW_PIXELS = ("--bbox", 110, 24, 112, 26)
COLUMNS = ("", "Million pixels", "CPU seconds", "Peak GB", "CPU s per million", "GB per million")


def simulate(disk: Path, folder: Path) -> None:
    """Write the part of the disk as a 4 km file and a 2 km file."""
    from congestus.simulate.agri_file import Frame, utc, write_file
    from congestus.simulate.instrument import channels

    window = tuple(slice(first, first + size) for first, size in zip(ORIGIN, SHAPE, strict=True))
    with h5py.File(disk) as file:
        bands = {}
        for name in channels("FY-4B", 4000):
            values = np.append(file[f"Calibration/CALChannel{name[1:]}"][:4096], np.nan)
            bands[name] = values.take(file[f"Data/NOMChannel{name[1:]}"][window], mode="clip")
    fine = {
        name: ndimage.zoom(bands[name], 2, order=1, mode="nearest", grid_mode=True)
        for name in channels("FY-4B", 2000)
    }
    for data, factor in ((bands, 1), (fine, 2)):
        lines, columns = (np.arange(part.start * factor, part.stop * factor) for part in window)
        start = utc("2025-02-26T07:00")
        write_file(folder, Frame("FY-4B", 105, 4000 // factor, "REGC", lines, columns, start), data)


def main() -> None:
    disk, rows = real_disk(data_folder(__doc__)), []
    with tempfile.TemporaryDirectory() as name:
        scans = Path(name, "scans")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(simulate, disk, scans).result()  # a child inherits its parent's peak memory
        for folder in ("compiling", "few"):
            start, least = run_command("run", scans, "-o", Path(name, folder), *FEW_PIXELS)
        rows.append(("A few pixels", "0.0", f"{start.cpu:.1f}", f"{least:.2f}", "", ""))
        for km in (4, 2):
            output, millions = Path(name, str(km)), np.prod(SHAPE) * (4 / km) ** 2 / 1e6
            timing, peak = run_command("run", scans, "-o", output, "--resolution", 1000 * km)
            totals = f"{millions:.1f}", f"{timing.cpu:.1f}", f"{peak:.2f}"
            rates = f"{(timing.cpu - start.cpu) / millions:.1f}", f"{(peak - least) / millions:.2f}"
            rows.append((f"{km} km", *totals, *rates))
    publish("growth", COLUMNS, rows)


if __name__ == "__main__":
    main()
