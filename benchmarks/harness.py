"""Times our code beside a peer, in one run, and prints the ratio."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Timing(NamedTuple):
    wall: float
    cpu: float


def data_folder(description: str | None) -> Path:
    """Return the folder of real observations that the command line names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared"))
    return parser.parse_args().data


def real_disk(folder: Path) -> Path:
    """Return the FY-4B full disk in the folder of real observations."""
    for path in (folder / "data" / "fy4b_disk").glob("*.HDF"):
        return path
    raise SystemExit(f"{folder} has no data/fy4b_disk/*.HDF")


def measure(job: Callable[[], object], *, repeats: int = 3, warm_up: bool = True) -> Timing:
    """Return the fastest of `repeats` runs, in seconds. The warm-up loads compiled kernels."""
    if warm_up:
        job()
    timings = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        job()
        timings.append(Timing(time.perf_counter() - wall, time.process_time() - cpu))
    return min(timings)


def report(step: str, ours: Timing, peer_name: str, peer: Timing) -> None:
    """Print one comparison."""
    print(
        f"{step}: congestus {ours.wall:.2f} s ({ours.cpu:.2f} CPU), "
        f"{peer_name} {peer.wall:.2f} s ({peer.cpu:.2f} CPU), "
        f"peer / ours = {peer.wall / ours.wall:.1f} ({peer.cpu / ours.cpu:.1f} in CPU time)"
    )
