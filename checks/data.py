"""Finds the real observations that checks and benchmarks read."""

import argparse
from pathlib import Path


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
