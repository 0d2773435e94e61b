"""What an NSMC file name says, and finding files by path, folder or pattern."""

import glob
import os
import re
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from congestus.errors import CongestusError, FileError
from congestus_satpy.agri.channels import platform_name

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# Searched for, not matched: broadcast copies carry a prefix, and browsers add " (1)".
_NAME = re.compile(
    r"(FY-?4[A-Z])-*_([A-Z]+)-*_[A-Z]_([A-Z]+)-*_(\d{4})([EW])_(L\d[A-Z]?)-*_([A-Z0-9]+)-*_"
    r"[^_]+_[^_]+_(\d{14})_\d{14}_(\d+)(K?)M_",
    re.IGNORECASE,
)
_SUFFIXES = {".hdf", ".h5", ".hdf5"}


class FileName(NamedTuple):
    platform: str
    instrument: str
    region: str
    longitude: float
    level: str
    product: str
    slot: datetime
    resolution: int

    @property
    def is_agri_l1(self) -> bool:
        return (self.instrument, self.level) == ("AGRI", "L1") and self.product in ("FDI", "GEO")


class ScanFiles(NamedTuple):
    """The files that, going by their names, belong to one scan."""

    slot: datetime
    platform: str
    longitude: float
    region: str
    files: tuple[Path, ...]


def parse_name(path: str | os.PathLike[str]) -> FileName | None:
    """Return the fields of an FY-4 file's name, or None if it is not named as NSMC does."""
    match = _NAME.search(Path(path).name.upper())
    if match is None:
        return None
    platform, instrument, region, tenths, side, level, product, slot, size, kilo = match.groups()
    try:
        start = datetime.strptime(slot, "%Y%m%d%H%M%S")
    except ValueError:
        return None
    longitude = int(tenths) / (10 if side == "E" else -10)
    metres = int(size) * (1000 if kilo else 1)
    return FileName(
        platform_name(platform), instrument, region, longitude, level, product, start, metres
    )


def group_scans(paths: Iterable[str | os.PathLike[str]]) -> tuple[list[ScanFiles], list[Path]]:
    """Group files into scans by name alone, in time order.

    Also returns the files that are not named as AGRI Level 1 files.
    """
    groups: dict[tuple[datetime, str, float, str], set[Path]] = {}
    others = []
    for path in map(Path, paths):
        name = parse_name(path)
        if name is None or not name.is_agri_l1:
            others.append(path)
        else:
            key = name.slot, name.platform, name.longitude, name.region
            groups.setdefault(key, set()).add(path)
    return [ScanFiles(*key, tuple(sorted(groups[key]))) for key in sorted(groups)], others


def find_files(paths: Paths) -> list[Path]:
    """Return the files meant by a path, a folder, a glob pattern or a list of those, each once.

    From a folder and those below it come the files named as AGRI Level 1 files.
    """
    items = [paths] if isinstance(paths, str | bytes | os.PathLike) else paths
    if hasattr(items, "read") or not isinstance(items, Iterable):
        raise CongestusError(f"AGRI files are opened by path, not as {type(paths).__name__}.")
    found = {file.resolve(): file.absolute() for item in items for file in _expand(item)}
    if not found:
        raise CongestusError("The list of AGRI files is empty.")
    return sorted(found.values())


def _expand(item: object) -> list[Path]:
    if not isinstance(item, str | bytes | os.PathLike):
        raise CongestusError(f"AGRI files are opened by path, not as {type(item).__name__}.")
    if not os.fspath(item):
        raise CongestusError("The path of the AGRI file is empty.")
    path = Path(os.fsdecode(item)).expanduser()
    pattern = glob.escape(str(path)) if path.exists() else str(path)
    matches = [Path(match) for match in glob.glob(pattern, recursive=True)]  # noqa: PTH207
    files = [file for match in matches for file in (_within(match) if match.is_dir() else [match])]
    if files:
        return files
    if matches:
        raise FileError(path, "holds no files named as AGRI Level 1 files (FY4?-_AGRI--_*.HDF)")
    raise FileError(path, "no file matches" if re.search(r"[*?]", str(path)) else "no such file")


def _within(folder: Path) -> list[Path]:
    return [
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in _SUFFIXES
        and not path.name.startswith(".")  # macOS leaves "._NAME" beside each file that it copies
        and (name := parse_name(path))
        and name.is_agri_l1
    ]
