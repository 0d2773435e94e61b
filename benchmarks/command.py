"""What a user waits for: imports, and the whole command on a real disk, first and later."""

import sys
import sysconfig
import tempfile
from pathlib import Path

from benchmarks.harness import data_folder, real_disk, run_program

COMMAND = Path(sysconfig.get_path("scripts")) / "congestus"


def main() -> None:
    disk = real_disk(data_folder(__doc__))
    starts = {
        "import xarray": (sys.executable, "-c", "import xarray"),
        "import congestus": (sys.executable, "-c", "import congestus"),
        "congestus --help": (COMMAND, "--help"),
    }
    for name, arguments in starts.items():
        print(f"{name}: {min(run_program(*arguments)[0].wall for _ in range(5)):.2f} s")
    runs = {
        "first, with compilation": (),
        "later": (),
        "later, --no-pictures": ("--no-pictures",),
        "later, Borneo and Java": ("--bbox", 104, -9, 123, 6),
    }
    with tempfile.TemporaryDirectory() as scratch:
        for number, (name, options) in enumerate(runs.items()):
            folder = Path(scratch, str(number))
            cache = str(Path(scratch, "kernels"))
            timing, peak = run_program(
                COMMAND, "run", disk, "-o", folder, *options, NUMBA_CACHE_DIR=cache
            )
            size = sum(path.stat().st_size for path in folder.rglob("*")) / 1e6
            print(
                f"congestus run, {name}: {timing.wall:.1f} s, {peak:.2f} GB; writes {size:.0f} MB"
            )


if __name__ == "__main__":
    main()
