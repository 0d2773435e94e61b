"""Sorts a user's files into scans and opens them, for AGRI or with any satpy reader."""

import filecmp
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from congestus.core.errors import CongestusError, FileError
from congestus.core.paths import FileKind, Input, Paths, listed
from congestus.io.agri.calibration import parse_gains
from congestus.io.agri.finding import LEVEL_1
from congestus.io.agri.header import read_header
from congestus.io.agri.names import parse_name
from congestus.io.agri.opening import open_agri
from congestus.io.gains import GainsLike, Schedule, as_schedule
from congestus.io.imagers.opening import open_with_satpy
from congestus.output.folder import ScanFolder
from congestus.output.joining import share_grid, stack_scans
from congestus.sensors import names

_AGRI_READERS = ("congestus_agri_l1", "agri_fy4a_l1", "agri_fy4b_l1")
_TRY_A_READER = (
    "congestus takes Level 1 files of AGRI, and of ABI, AHI, AMI, SEVIRI and FCI under their "
    "original names. For another imager, name its satpy reader with --reader (reader= in Python)."
)


class File(NamedTuple):
    path: Input
    product: str
    resolution: int


@dataclass(frozen=True, order=True)
class ScanFiles:
    """The files of one slot of one satellite."""

    time: datetime
    series: str
    files: tuple[File, ...]
    reader: str = ""
    """satpy's reader; empty for AGRI, which we read ourselves."""

    def open(
        self,
        *,
        bbox: Sequence[float] | None = None,
        resolution: int = 4000,
        gains: GainsLike = None,
        align: bool = True,
        finer: bool = True,
    ) -> xr.Dataset:
        """Open the scan lazily. Only AGRI has a choice of `resolution`, `align` and `finer`."""
        if problem := self.lacks(resolution):
            raise problem
        paths = self.inputs(resolution) if finer else self.used(resolution)
        if self.reader:
            return open_with_satpy(paths, self.reader, bbox=bbox, gains=checked_gains(gains))
        return open_agri(paths, bbox=bbox, resolution=resolution, gains=gains, align=align)

    def used(self, resolution: int) -> list[Input]:
        """Return the files that a run at `resolution` reads."""
        if self.reader:
            return [file.path for file in self.files]
        wanted = {("FDI", 4000), ("FDI", resolution), ("GEO", resolution)}
        return [file.path for file in self.files if (file.product, file.resolution) in wanted]

    def finer(self) -> list[Input]:
        """Return AGRI's file with the finest 0.65 µm band, if that is finer than 2 km."""
        images = [file for file in self.files if file.product == "FDI" and not self.reader]
        best = min((file.resolution for file in images if file.resolution <= 1000), default=None)
        return [file.path for file in images if file.resolution == best]

    def inputs(self, resolution: int) -> list[Input]:
        """Return all the files on which the products of ``run`` depend."""
        return self.used(resolution) + self.finer()

    def lacks(self, resolution: int) -> FileError | None:
        """Return why a run at `resolution` cannot be made from these files, if it cannot."""
        if self.reader:
            parts: dict[str, Input] = {}
            for path, part, _ in self.files:
                if (other := parts.setdefault(part, path)) != path:
                    return FileError(path, f"is a duplicate of {other}; give only one of them")
            return None
        held = {file.resolution for file in self.files if file.product == "FDI"}
        for needed in sorted({4000, resolution} - held, reverse=True):
            return FileError(
                self.files[0].path,
                f"its scan ({self.time:%Y-%m-%d %H:%M}) lacks the {needed}M FDI file",
            )
        return None

    def folder(self, root: Path) -> ScanFolder:
        return ScanFolder(root, self.series, self.time)


def series_name(platform: str, longitude: float) -> str:
    """Return a name such as ``FY4B_1050E``, which all the scans of one grid share."""
    return f"{platform.replace('-', '')}_{round(longitude % 360 * 10):04}E"


def checked_gains(gains: GainsLike) -> dict[str, tuple[float, float]] | Schedule:
    """Return (gain, offset) by band or by date. The names are checked when a scan is opened."""
    if schedule := as_schedule(gains):
        return schedule
    if gains is not None and not isinstance(gains, Mapping):
        raise CongestusError(f"gains must map bands to gains, as {{'C02': 1.4}}, not {gains!r}.")
    checked = {}
    for name, value in (gains or {}).items():
        try:
            gain, offset = parse_gains({"C01": value}, "FY-4B")["C01"]
        except CongestusError as error:
            raise CongestusError(str(error).replace("C01", str(name))) from None
        checked[str(name).upper()] = gain, offset
    return checked


def open_scans(
    files: Paths,
    *,
    reader: str | None = None,
    bbox: Sequence[float] | None = None,
    gains: GainsLike = None,
    align: bool = True,
) -> xr.Dataset:
    """Open all the scans in `files` lazily, along ``time`` if there are several.

    They must share one grid, and any bad file is an error. To go through an archive scan by scan,
    use `find` and `ScanFiles.open`.
    """
    scans, problems = find(files, reader)
    if problems:
        raise problems[0]
    if not any(scan.reader for scan in scans):
        paths = [file.path for scan in scans for file in scan.files]
        return open_agri(paths, bbox=bbox, gains=gains, align=align)
    opened = [scan.open(bbox=bbox, gains=gains, align=align) for scan in scans]
    for scan, ds in zip(scans[1:], opened[1:], strict=True):
        if scan.series != scans[0].series or not share_grid(ds, opened[0]):
            raise FileError(
                scan.files[0].path,
                f"lies on another grid than {scans[0].files[0].path.name}. Give the scans of one "
                "satellite and one region at a time.",
            )
    return opened[0] if len(opened) == 1 else stack_scans(opened)


def kind_of(reader: str | None) -> FileKind:
    """Return which files to take from a folder."""
    if reader in _AGRI_READERS:
        return LEVEL_1
    if reader is None:
        return FileKind("Level 1", _is_recognised, f"that are recognised. {_TRY_A_READER}")
    names.load_reader(reader)
    return FileKind(
        "Level 1",
        lambda path: not names.holds_no_image(path) and bool(names.parse_name(path, reader)),
        f"that satpy's reader {reader} takes. It needs their original names.",
    )


def _is_recognised(path: Input) -> bool:
    return not names.holds_no_image(path) if names.guess_reader(path) else LEVEL_1.belongs(path)


def find(files: Paths, reader: str | None = None) -> tuple[list[ScanFiles], list[CongestusError]]:
    """Return the scans that a user's paths mean, and what is wrong with the other paths."""
    paths: dict[Input, Input] = {}
    problems = []
    items = listed(files)
    if not items:
        raise CongestusError("The list of files is empty.")
    kind = kind_of(reader)
    for item in items:
        try:
            paths |= {path.resolve(): path for path in kind.find_anywhere(item)}
        except CongestusError as error:
            problems.append(error)
    scans, strangers = group(paths.values(), reader)
    if not (scans or problems or strangers):
        problems.append(FileError(next(iter(paths.values())), "is not a finished image file."))
    return scans, problems + strangers


def group(
    paths: Iterable[Input], reader: str | None = None
) -> tuple[list[ScanFiles], list[CongestusError]]:
    """Return the scans in order of time, and what is wrong with the files that belong to none.

    Files are opened only if their names do not tell enough, or if they may be copies.
    """
    groups = defaultdict(list)
    problems: list[CongestusError] = []
    given = dict.fromkeys(paths)
    for path in given:
        if path.suffix == ".bz2" and path.with_suffix("") in given:
            continue  # it has been unpacked
        own = None if reader in _AGRI_READERS else reader or names.guess_reader(path)
        if own and names.holds_no_image(path):
            continue
        try:
            slot, series, file = _satpy_file(path, own) if own else _agri_file(path)
        except CongestusError as error:
            problems.append(error)
        else:
            groups[slot, series, own or ""].append(file)
    scans: dict[tuple[datetime, str], ScanFiles] = {}
    for (slot, series, own), files in groups.items():
        # One scan in two formats would be written to one folder twice.
        first = scans.setdefault((slot, series), ScanFiles(slot, series, _distinct(files), own))
        if first.reader != own:
            cause = f"is a duplicate of {first.files[0].path}; give only one of them"
            problems.append(FileError(files[0].path, cause))
    return sorted(scans.values()), problems


def _satpy_file(path: Input, reader: str) -> tuple[datetime, str, File]:
    if (name := names.parse_name(path, reader)) is None:
        raise FileError(
            path,
            f"has a name that satpy's reader {reader} does not accept. Unpack it if it is "
            "compressed, give it its original name, or choose another --reader.",
        )
    return name.slot, name.series, File(path, name.part, 0)


def _agri_file(path: Input) -> tuple[datetime, str, File]:
    name = parse_name(path)
    if name is not None and name.is_agri_l1:
        series = series_name(name.platform, name.longitude)
        return name.slot.replace(second=0), series, File(path, name.product, name.resolution)
    try:
        header = read_header(path)
    except FileError as error:
        if name is not None or LEVEL_1.belongs(path):
            raise
        raise FileError(path, f"{error.cause.rstrip('.')}. {_TRY_A_READER}") from error
    slot = header.start.replace(second=0, microsecond=0)
    series = series_name(header.platform, header.view.longitude)
    return slot, series, File(path, header.product, header.resolution)


def _distinct(files: list[File]) -> tuple[File, ...]:
    """Return the files in order, without exact copies. Rival versions stay, to be refused."""
    kept: list[File] = []
    for file in sorted(files):
        with suppress(OSError):  # reported when the scan is read
            if any(o[1:] == file[1:] and filecmp.cmp(o.path, file.path, False) for o in kept):
                continue
        kept.append(file)
    return tuple(kept)
