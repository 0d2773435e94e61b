"""Time and memory of ``congestus run`` on 10 and on 100 small simulated scans (POSIX only)."""

import argparse
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import h5py
from checks.data import real_disk

from benchmarks.harness import Timing, run_command
from congestus.simulate import Sky, Storm, write_scans

COUNTS = (1, 10, 100)


def command(paths: Sequence[Path], output: Path, options: Sequence[str]) -> tuple[Timing, float]:
    """Return the time and the peak memory, in MB, of one run in a process of its own."""
    timing, gigabytes = run_command("run", *paths, "-o", output, "--no-pictures", *options)
    return timing, 1000 * gigabytes


def series(
    paths: Sequence[Path], folder: Path, *options: str, note: Callable[[], str] = str
) -> None:
    """Print a line for each length of run; the cost of a scan leaves out the start."""
    command(paths[:2], folder / "warm-up", options)
    first = None
    for count in COUNTS:
        timing, megabytes = command(paths[:count], folder / str(count), options)
        first = first or timing
        each = [(now - once) / max(count - 1, 1) for now, once in zip(timing, first, strict=True)]
        print(
            f"{count:4} scans: {timing.wall:6.1f} s ({timing.cpu:5.1f} CPU), "
            f"each further scan {each[0]:.2f} s ({each[1]:.2f} CPU), peak {megabytes:.0f} MB",
            note(),
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared"))
    parser.add_argument("--disk", action="store_true", help="the cost of the real disk instead")
    parser.add_argument("--workers", type=int, default=0, help="dask worker processes to use")
    arguments = parser.parse_args()
    if arguments.disk:
        with tempfile.TemporaryDirectory() as scratch:
            one_disk(real_disk(arguments.data), Path(scratch))
        return
    workers = arguments.workers
    storms = [Storm(109.5 + k % 3, 3 + k % 2, birth=25 * k - 100, lifetime=140) for k in range(24)]
    sky = Sky(storms, start="2025-04-15T00:30")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        paths = write_scans(folder, sky, times=range(0, 5 * COUNTS[-1], 5), bbox=(108, 2, 113, 5))
        if workers:
            on_cluster(paths, folder, workers)
        else:
            series(paths, folder)


def one_disk(disk: Path, folder: Path) -> None:
    """Print the cost of a disk. A copy, dated an hour on, gives the tracker something to do."""
    later = Path(shutil.copyfile(disk, folder / "later.HDF"))
    with h5py.File(later, "r+") as file:
        for name in ("Observing Beginning Time", "Observing Ending Time"):
            time_of_day = file.attrs[name].decode()
            file.attrs[name] = f"{int(time_of_day[:2]) + 1:02}{time_of_day[2:]}"
    command([disk, later], folder / "warm-up", ["--bbox", "100", "-10", "125", "15"])
    alone, megabytes = command([disk], folder / "out", [])
    stored = sum(path.stat().st_size for path in (folder / "out").rglob("*.*")) / 1e6
    print(f"a disk: {alone.cpu:.1f} CPU s, peak {megabytes:.0f} MB, {stored:.0f} MB of products")
    command([disk, later], folder / "out", [])
    idle, _ = command([disk, later], folder / "out", [])
    for path in (folder / "out").glob("*/*/tracks.nc"):
        path.unlink()
    again, _ = command([disk, later], folder / "out", [])
    print(f"start: {idle.cpu:.1f} CPU s; tracking both disks: {again.cpu - idle.cpu:.1f} CPU s")


def on_cluster(paths: Sequence[Path], folder: Path, workers: int) -> None:
    """Print `series` for the process that publishes and tracks, and the workers' memory."""
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, threads_per_worker=1, **local) as cluster:

        def workers_memory() -> str:
            used = [worker.metrics["memory"] for worker in cluster.scheduler.workers.values()]
            return f"; afterwards the largest worker holds {max(used) / 1e6:.0f} MB"

        series(paths, folder, "--scheduler", cluster.scheduler_address, note=workers_memory)


if __name__ == "__main__":
    main()
