"""The time, memory and output of the whole job on a real disk, beside satpy's reader (POSIX only).

Each job runs in a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from checks.data import data_folder, real_disk

from benchmarks.harness import Timing, measure, peak_memory, publish, run_command, run_program

EVERY_CHANNEL = tuple(range(1, 16))
OUR_CHANNELS = tuple(number for number in EVERY_CHANNEL if number != 7)
"""We read only one of the two 3.7 µm channels."""
COLUMNS = ("", "congestus", "satpy", "Ratio of times (of CPU times)")


def satpy_with_angles(path: Path | str, channels: tuple[int, ...] = OUR_CHANNELS) -> object:
    import dask
    from satpy import Scene
    from satpy.modifiers.angles import get_angles

    names = [f"C{channel:02}" for channel in channels]
    scene = Scene(reader="agri_fy4b_l1", filenames=[path])
    scene.load(names)
    arrays = [*(scene[name] for name in names), *get_angles(scene[names[0]])]
    return dask.compute(*(array.data for array in arrays))


def file_to_profiles(path: Path) -> object:
    import congestus

    return congestus.open_agri(path).cloud.retrieve_re().clusters.segment().clusters.profile()


def _twice(job: Callable[[Path], object], path: Path) -> tuple[Timing, float]:
    job(path)
    peak = peak_memory()
    return measure(lambda: job(path), repeats=1, warm_up=False), peak


def in_memory(job: Callable[[Path], object], path: Path) -> tuple[Timing, float]:
    """Return the time of a second call, when all is imported, and the peak GB of the first."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_twice, job, path).result()


def beside(ours: tuple[Timing, float], peer: tuple[Timing, float]) -> tuple[str, str, str]:
    """Return the cells for our figures, the peer's and their ratio."""
    mine, theirs = (f"{timing.wall:.1f} s, {peak:.2f} GB" for timing, peak in (ours, peer))
    return mine, theirs, f"{ours[0].wall / peer[0].wall:.2f} ({ours[0].cpu / peer[0].cpu:.2f})"


def megabytes(folder: Path) -> str:
    return f"{sum(path.stat().st_size for path in folder.rglob('*')) / 1e6:.0f} MB"


def main() -> None:
    disk = real_disk(data_folder(__doc__))
    loading = "from benchmarks.job import *; satpy_with_angles(sys.argv[1], EVERY_CHANNEL)"
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)

        def command(folder: str, *options: str) -> tuple[Timing, float]:
            cache = {"NUMBA_CACHE_DIR": str(scratch / "kernels")}
            return run_command("run", disk, "-o", scratch / folder, *options, **cache)

        first, full = command("first"), command("full")
        peer = min(run_program(sys.executable, "-c", loading, disk) for _ in range(2))
        plain = command("plain", "--no-pictures")
        compact = command("compact", "--no-pictures", "--compact")
        box = command("box", "--bbox", "110", "0", "112", "2")
        sizes = {folder: megabytes(scratch / folder) for folder in ("full", "plain", "compact")}
    profiles = beside(in_memory(file_to_profiles, disk), in_memory(satpy_with_angles, disk))

    from benchmarks.arrival import EARLY, LATE, costs  # late, to keep the peer's process light

    few, many = costs(pictures=True, rounds=2)
    rows = [
        ("File to profiles, in memory", *profiles),
        ("`congestus run`", *beside(full, peer)),
        ("With `--no-pictures`", *beside(plain, peer)),
        ("With `--no-pictures --compact`", *beside(compact, peer)),
        ("On a box of 2°", *beside(box, peer)),
        ("Compiling, on the first run", f"{first[0].wall - full[0].wall:.0f} s", "", ""),
        ("Written by `congestus run`", sizes["full"], "", ""),
        ("Written with `--no-pictures`", sizes["plain"], "", ""),
        ("Written with `--no-pictures --compact`", sizes["compact"], "", ""),
        (
            f"A small simulated scan after {LATE} that day, and after {EARLY}",
            f"{many:.1f} and {few:.1f} CPU s",
            "",
            f"({many / few:.2f})",
        ),
    ]
    publish("job", COLUMNS, rows)


if __name__ == "__main__":
    main()
