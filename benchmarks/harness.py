"""Times our code beside a peer, in one run, and prints the ratio."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from checks.blocks import replace_block

PAGE = Path(__file__).parent.parent / "docs" / "speed.md"


class Timing(NamedTuple):
    wall: float
    cpu: float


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


def peak_memory(usage: resource.struct_rusage | None = None) -> float:
    """Return the peak resident memory in GB; by default, of this process."""
    peak = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def run_program(*arguments: object, **environment: str) -> tuple[Timing, float]:
    """Return a program's seconds and its peak memory in GB."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    # As for a user, Python keeps its bytecode. Otherwise imports take three times as long.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    with subprocess.Popen([*map(str, arguments)], env=environment, **quiet) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(map(str, arguments))[:300]}")
    return Timing(time.perf_counter() - start, usage.ru_utime + usage.ru_stime), peak_memory(usage)


def run_command(*arguments: object, **environment: str) -> tuple[Timing, float]:
    """Return `run_program` of the command ``congestus``."""
    program = "from congestus.cli.main import main; main()"
    return run_program(sys.executable, "-c", program, *arguments, **environment)


def publish(benchmark: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a table, and put it in the block of the manual that bears the benchmark's name."""
    lines = [f"| {' | '.join(row)} |" for row in (columns, ["---"] * len(columns), *rows)]
    print(table := "\n".join(lines))
    replace_block(PAGE, benchmark, table)


def report(step: str, ours: Timing, peer_name: str, peer: Timing) -> None:
    """Print one comparison."""
    print(
        f"{step}: congestus {ours.wall:.2f} s ({ours.cpu:.2f} CPU), "
        f"{peer_name} {peer.wall:.2f} s ({peer.cpu:.2f} CPU), "
        f"peer / ours = {peer.wall / ours.wall:.1f} ({peer.cpu / ours.cpu:.1f} in CPU time)"
    )
