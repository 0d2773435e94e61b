"""The folder that ``congestus run`` writes: its layout, its lock, and how a scan enters it."""

import errno
import json
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from congestus import observation
from congestus.core.atomic import PARTIAL_PREFIX
from congestus.core.cf import time_variable
from congestus.core.errors import CongestusError, FileError
from congestus.core.files import load_netcdf
from congestus.io.netcdf import NETCDF_LOCK, engine_for
from congestus.io.writers import write_json, writing
from congestus.output.fingerprints import looks_whole, matches
from congestus.output.lock import locked

FOLDER_VERSION = 1
RELEASE = "congestus"
"""The key of our version, in the settings and in each record. It may change within a folder."""
STORMS_SUFFIX = "_for_storms"
"""That of the stored retrieval from which ``zones.nc`` is made."""


class Name(StrEnum):
    """Every name in an output folder. Those that start with a dot are working files."""

    # At the top.
    SETTINGS = "congestus.json"
    REPORT = "report.html"
    STORE = "pixels.zarr"
    OLD_STORE = ".replaced.zarr"
    LOCK = ".lock"
    STAGING = ".staging"
    TRACKER_STATES = ".tracker"
    REPORT_PARTS = ".report"
    # For each day.
    DAY_TRACKS = "tracks.csv"
    DAY_PATHS = "tracks.geojson"
    EARLY_SIGNS = "early_signs.csv"
    LEDGER = ".ledger.json"
    JOINED_TRACKS = ".joined_tracks"
    JOINED_ZONES = ".joined_zones"
    STALE = ".stale"  # only the first release wrote it
    # For each scan.
    RECORD = "scan.json"
    PIXELS_NETCDF = "pixels.nc"
    PIXELS_ZARR = ".pixels.zarr"
    PROFILES = "profiles.nc"
    ZONES = "zones.nc"
    OVERSHOOTS = "overshooting_tops.nc"
    TRACKS = "tracks.nc"
    CLUSTERS = "clusters.csv"
    SUPERCOOLED = "supercooled.geojson"
    UNSEEN = "unseen.geojson"
    ICING = "icing.geojson"
    FORECAST = "forecast.geojson"
    FORECAST_IMAGES = ".forecast.nc"
    VERIFICATION = "verification.csv"
    OVERVIEW = "overview.png"
    PHASE = "phase.png"
    MICROPHYSICS_RGB = "microphysics_rgb.png"
    PHASE_RGB = "phase_rgb.png"


_DAY = "[0-9A-Z]*_" + "[0-9]" * 8
_SLOT = "[0-9]" * 6
_RECORD = {"platform": str, "simulated": bool, "pictures": bool, "inputs": list, "products": list}
_RECORD |= {"counts": dict}


@dataclass(frozen=True, order=True)
class ScanFolder:
    """The products of one scan. `series` names the satellite, and its longitude or sector."""

    root: Path
    series: str
    time: datetime

    @property
    def path(self) -> Path:
        return self.root / f"{self.series}_{self.time:%Y%m%d}" / f"{self.time:%H%M%S}"

    def record(self) -> dict[str, Any]:
        """Return the contents of ``scan.json``."""
        path = self.path / Name.RECORD
        with reading(path):
            record = _read_json(path)
            for key, kind in _RECORD.items():
                if not isinstance(record.get(key), kind):
                    raise ValueError(f"it lacks {key}")
        return record

    def damaged(self, *names: str) -> list[str]:
        """Return which of these products, or of all, are no longer as they were written."""
        record = self.record()
        known = record.get("fingerprints")

        def is_sound(name: str) -> bool:
            path = self.path / name
            return matches(path, known.get(name)) if isinstance(known, dict) else looks_whole(path)

        return [name for name in names or map(str, record["products"]) if not is_sound(name)]

    def pixels(self, chunks: Any = None) -> xr.Dataset:
        """Open the per-pixel products lazily, from either format. The caller closes them."""
        if (self.path / Name.PIXELS_ZARR).is_dir():
            with reading(self.path / Name.PIXELS_ZARR):
                return xr.open_zarr(self.path / Name.PIXELS_ZARR, chunks=chunks).isel(time=0)
        path = self.path / Name.PIXELS_NETCDF
        with NETCDF_LOCK, reading(path):
            stored = xr.open_dataset(path, chunks=chunks, **engine_for(path))
        pixels = stored.set_coords([name for name in ["acq_time"] if name in stored])
        pixels.set_close(stored.close)
        return pixels

    def table(self, name: str) -> xr.Dataset:
        """Load ``"profiles"``, ``"zones"``, ``"overshoots"`` or ``"tracks"``."""
        return load_table(self.path / Name[name.upper()])


def visible_band(ds: xr.Dataset) -> float:
    """Return the wavelength of the visible band that is stored with the pixels, if there is one."""
    return 0.65 if observation.has_band(ds, 0.65) else 0.86


def load_table(path: Path) -> xr.Dataset:
    """Load a netCDF file of an output folder."""
    with NETCDF_LOCK, reading(path):
        return load_netcdf(path).drop_dims("scan", errors="ignore")


def with_scan_axis(table: xr.Dataset, start: Any) -> xr.Dataset:
    """Return one scan's table as it is stored: with a dimension ``scan`` that holds its time.

    Every scan numbers its clusters from 1. Without this dimension, ``xarray.open_mfdataset`` takes
    the files for copies of one table, and silently keeps only the last.
    """
    return table.assign_coords(scan=time_variable("scan", [start], "start of the scan's slot"))


def list_scans(folder: str | PathLike[str]) -> list[ScanFolder]:
    """Return the finished scans in an output folder, by series and then by time."""
    root = Path(folder)
    read_settings(root)
    return _scans(root)


def _scans(root: Path) -> list[ScanFolder]:
    scans = []
    for record in root.glob(f"{_DAY}/{_SLOT}/{Name.RECORD}"):
        series, _, day = record.parent.parent.name.rpartition("_")
        with suppress(ValueError):  # a folder of the user's
            time = datetime.strptime(day + record.parent.name, "%Y%m%d%H%M%S")
            scans.append(ScanFolder(root, series, time))
    return sorted(scans)


def list_series(root: Path) -> dict[str, list[ScanFolder]]:
    """Return the scans of each series, also of one whose scans have all been withdrawn."""
    markers = (Name.LEDGER, Name.DAY_TRACKS)
    days = (path.parent.name for name in markers for path in root.glob(f"{_DAY}/{name}"))
    series: dict[str, list[ScanFolder]] = {day.rpartition("_")[0]: [] for day in sorted(days)}
    for scan in _scans(root):
        series.setdefault(scan.series, []).append(scan)
    return series


def day_folders(root: Path, series: str = "*") -> dict[date, Path]:
    """Return the folder of each day of a series."""
    days = {}
    for path in root.glob(f"{series}_{'[0-9]' * 8}/"):
        with suppress(ValueError):
            days[date.fromisoformat(path.name[-8:])] = path
    return days


def has_settings(folder: Path) -> bool:
    """Return whether a run has put anything in a folder."""
    return (folder / Name.SETTINGS).exists() or any(folder.glob(f"{_DAY}/{_SLOT}/{Name.RECORD}"))


def read_settings(folder: Path) -> dict[str, Any]:
    """Return the settings with which an output folder was made. Each scan has a copy of them."""
    if (settings := _own_settings(folder)) is not None:
        return settings
    for scan in _scans(folder):
        with suppress(FileError, KeyError, TypeError, ValueError):
            return dict(scan.record()["settings"])
    if not has_settings(folder):
        raise FileError(folder, f"is not an output folder of congestus: it has no {Name.SETTINGS}.")
    raise FileError(
        folder / Name.SETTINGS,
        "is missing or damaged, and no scan has a copy of it. Use a new output folder.",
    )


def _own_settings(folder: Path) -> dict[str, Any] | None:
    path = folder / Name.SETTINGS
    try:
        content = _read_json(path)
    except (OSError, ValueError):
        return None
    if (version := content.get("format_version")) not in (None, FOLDER_VERSION):
        raise FileError(
            path,
            f"has format version {version}; this release of congestus knows version "
            f"{FOLDER_VERSION}.",
        )
    return content["settings"] if isinstance(content.get("settings"), dict) else None


class OutputFolder:
    """An output folder whose lock is held. Get one from `claim`."""

    def __init__(self, root: Path, settings: Mapping[str, Any]) -> None:
        self.root = root
        self.settings = json.loads(json.dumps(settings))
        # Named afresh, so that workers of a run that was killed cannot write into ours.
        self.staging = root / Name.STAGING / uuid.uuid4().hex

    @property
    def is_empty(self) -> bool:
        return not (self.root / Name.SETTINGS).exists()

    def publish(self, staged: Path, scan: ScanFolder) -> None:
        """Move a scan's finished products into place, in one step."""
        if self.is_empty:
            self._write_settings(self.settings)
        replaced = self.staging / uuid.uuid4().hex
        with writing(scan.path):
            scan.path.parent.mkdir(exist_ok=True)
            if scan.path.exists():
                scan.path.rename(replaced)
            staged.rename(scan.path)
        shutil.rmtree(replaced, ignore_errors=True)

    def check_place(self) -> None:
        """Raise if the folder has gone. Make the staging folder again if only that has."""
        with writing(self.root):
            if not self.root.is_dir():
                raise FileNotFoundError(errno.ENOENT, "")
            self.staging.mkdir(parents=True, exist_ok=True)

    def _write_settings(self, settings: Mapping[str, Any]) -> None:
        content = {"format_version": FOLDER_VERSION, "settings": settings}
        write_json(content, self.root / Name.SETTINGS, indent=2)

    def _check_settings(self) -> None:
        if not has_settings(self.root):
            return
        old = read_settings(self.root)
        # An option that an earlier release lacked was off.
        changes = [
            f"{name} was {json.dumps(old.get(name))}, now {json.dumps(value)}"
            for name, value in self.settings.items()
            if (old.get(name) or None) != (value or None) and name != RELEASE
        ]
        if changes:
            raise FileError(
                self.root,
                f"was made with other settings ({'; '.join(changes)}). Use those, or a new folder.",
            )
        if _own_settings(self.root) is None:
            self._write_settings(old)

    def _sweep(self) -> None:
        """Remove what a killed run left unfinished."""
        shutil.rmtree(self.staging.parent, ignore_errors=True)
        for folder in (
            "",
            f"{_DAY}/",
            f"{_DAY}/{_SLOT}/",
            f"{Name.TRACKER_STATES}/*/",
            "*.zarr/",
            "*.zarr/*/",
        ):
            for partial in self.root.glob(f"{folder}{PARTIAL_PREFIX}*"):
                partial.unlink()


@contextmanager
def claim(root: Path, settings: Mapping[str, Any]) -> Iterator[OutputFolder]:
    """Lock a folder for a run with these settings. A run that adds nothing leaves nothing."""
    root = root.absolute()
    created = [path for path in (root, *root.parents) if not path.exists()]
    folder = OutputFolder(root, settings)
    try:
        with writing(root):
            root.mkdir(parents=True, exist_ok=True)
        with locked(root / Name.LOCK):
            try:
                folder._check_settings()
                with writing(root):
                    folder._sweep()
                    folder.staging.mkdir(parents=True)
                yield folder
            finally:
                shutil.rmtree(folder.staging.parent, ignore_errors=True)
                if folder.is_empty:
                    with suppress(OSError):
                        (root / Name.LOCK).unlink()
    finally:
        with suppress(OSError):
            for path in created:
                path.rmdir()


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the ways in which libraries report a damaged product into `FileError`."""
    try:
        yield
    except CongestusError:
        raise
    except PermissionError as error:
        raise FileError(path, "cannot be read: permission is denied.") from error
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        state = f"is damaged ({getattr(error, 'strerror', None) or error})"
        raise FileError(
            path,
            f"{state if path.exists() else 'is missing'}. Run congestus again with the scan's "
            "Level 1 files to have it made again.",
        ) from error


def _read_json(path: Path) -> dict[str, Any]:
    content = json.loads(path.read_bytes())
    if not isinstance(content, dict):
        raise ValueError("not a JSON object")
    return content
