"""The layout of the folder that ``congestus run`` writes, and the reading of its files."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from congestus import observation
from congestus.core.cf import time_variable
from congestus.core.errors import CongestusError, FileError
from congestus.core.files import load_netcdf
from congestus.output.manifest import Manifest, digest
from congestus.products import CODES

RELEASE = "congestus"
"""The key of our version, in the settings and in each record. It may change within a folder."""
STORMS_SUFFIX = "_for_storms"
"""That of the stored retrieval from which ``zones.nc`` is made."""
SLOTS = "slot_time"
"""The variable of the Zarr store that says which scan each time is."""


class Name(StrEnum):
    """Every name in an output folder. What starts with a dot can be made again."""

    # At the top.
    SETTINGS = "congestus.json"
    REPORT = "report.html"
    STORE = "pixels.zarr"
    TRACKER = "tracker"
    # For each series, in the tracker's folder.
    SERIES = "series.json"
    # For each day.
    DAY = "day.json"
    DAY_TRACKS = "tracks.csv"
    DAY_PATHS = "tracks.geojson"
    EARLY_SIGNS = "early_signs.csv"
    PLACES = "places.csv"  # each scan has one too
    # For each scan.
    RECORD = "scan.json"
    INCOMING = ".incoming"
    PIXELS = "pixels.nc"
    PIXELS_ZARR = ".pixels.zarr"  # only in folders of version 1
    PROFILES = "profiles.nc"
    ZONES = "zones.nc"
    OVERSHOOTS = "overshooting_tops.nc"
    STORM_TOPS = "storm_tops.nc"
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


DAYS = f"[0-9A-Z]*_{'[0-9]' * 8}/"
SCANS = f"{DAYS}{'[0-9]' * 6}/"
_RECORD = {"platform": str, "simulated": bool, "pictures": bool, "inputs": list, "products": list}
_RECORD |= {"counts": dict}
_MAKE_AGAIN = "Run congestus again with the scan's Level 1 files to have it made again."


@dataclass(frozen=True, order=True)
class ScanFolder:
    """The products of one scan. `series` names the satellite, and its longitude or sector."""

    root: Path
    series: str
    time: datetime

    @property
    def path(self) -> Path:
        return day_folder(self.root, self.series, self.slot) / f"{self.time:%H%M%S}"

    @property
    def slot(self) -> str:
        """The scan's name in manifests. These names sort by time, and begin with the date."""
        return self.time.isoformat()

    def manifest(self) -> Manifest:
        """Return ``scan.json``, whose `content` is the record of how the scan was made."""
        manifest = Manifest(self.path / Name.RECORD)
        if not all(isinstance(manifest.content.get(key), kind) for key, kind in _RECORD.items()):
            state = "damaged" if manifest.path.exists() else "missing"
            raise FileError(manifest.path, f"is {state}. {_MAKE_AGAIN}")
        return manifest

    def pixel_file(self) -> Path:
        """Return where the pixels are, or should be: in a file of their own, or in the store."""
        own, store = self.path / Name.PIXELS, self.root / Name.STORE
        if (self.path / Name.PIXELS_ZARR / ".zmetadata").exists():
            return self.path / Name.PIXELS_ZARR
        # Beside a store, our file is one that waits to enter it. Any other is the user's.
        is_waiting = own.exists() and Name.PIXELS in Manifest(self.path / Name.RECORD).files
        return store if store.is_dir() and not is_waiting else own

    def pixels(self, chunks: Any = None) -> xr.Dataset:
        """Open the per-pixel products lazily, from either format. The caller closes them."""
        codes: Any = {name + end: False for name in CODES for end in ("", STORMS_SUFFIX)}
        with reading(path := self.pixel_file()):
            if path.suffix == ".nc":
                return xr.open_dataset(path, engine="h5netcdf", chunks=chunks, mask_and_scale=codes)
            store = xr.open_zarr(path, chunks=None, consolidated=True, mask_and_scale=codes)
            if self.slot not in (slots := slots_of(store)):
                raise FileError(path, f"lacks the scan of {self.time}. {_MAKE_AGAIN}")
            pixels = store.isel(time=slots[self.slot])
            return pixels if chunks is None else pixels.chunk(chunks)

    def table(self, name: str) -> xr.Dataset:
        """Load ``"profiles"``, ``"zones"``, ``"overshoots"`` or ``"tracks"``."""
        with reading(path := self.path / Name[name.upper()]):
            return load_netcdf(path).drop_dims("scan", errors="ignore")


def day_folder(root: Path, series: str, slot: str) -> Path:
    """Return the folder of the day of a slot, or of a date."""
    return root / f"{series}_{slot[:10].replace('-', '')}"


def version_of(record: dict[str, Any]) -> int:
    """Return a number that changes if a scan is made again with other results."""
    inputs = sorted(file["sha256"] for file in record["inputs"])
    return digest([inputs, record.get(RELEASE), record.get("lossless", True)])


def slots_of(store: xr.Dataset) -> dict[str, int]:
    """Return the place of each scan in a Zarr store. One that is being written has no time yet."""
    times = store[SLOTS].values.astype("M8[s]").astype(str).tolist()
    return {slot: place for place, slot in enumerate(times) if "2000-01-02" < slot != "NaT"}


def visible_band(ds: xr.Dataset) -> float:
    """Return the wavelength of the visible band that is stored with the pixels, if there is one."""
    return 0.65 if observation.has_band(ds, 0.65) else 0.86


def with_scan_axis(table: xr.Dataset, start: Any) -> xr.Dataset:
    """Return one scan's table as it is stored: with a dimension ``scan`` that holds its time.

    Every scan numbers its clusters from 1. Without this dimension, ``xarray.open_mfdataset`` takes
    the files for copies of one table, and silently keeps only the last.
    """
    return table.assign_coords(scan=time_variable("scan", [start], "start of the scan's slot"))


def with_origin(table: xr.Dataset) -> xr.Dataset:
    """Return a table with columns for what a CSV file has no header to say."""
    return table.assign(
        platform=table.attrs.get("platform_name", ""), simulated="simulated" in table.attrs
    )


def list_scans(folder: str | PathLike[str]) -> list[ScanFolder]:
    """Return the finished scans in an output folder, by series and then by time."""
    read_settings(Path(folder))
    return scans_with(Path(folder), Name.RECORD)


def scans_with(root: Path, name: str) -> list[ScanFolder]:
    """Return the scans whose folders hold a file."""
    scans = []
    for path in root.glob(SCANS + name):
        series, _, day = path.parent.parent.name.rpartition("_")
        with suppress(ValueError):  # a folder of the user's
            time = datetime.fromisoformat(f"{day}T{path.parent.name}")
            scans.append(ScanFolder(root, series, time))
    return sorted(scans)


def has_settings(folder: Path) -> bool:
    """Return whether a run has put anything in a folder."""
    return (folder / Name.SETTINGS).exists() or any(folder.glob(SCANS + Name.RECORD))


def read_settings(folder: Path) -> dict[str, Any]:
    """Return the settings with which an output folder was made. Each scan has a copy of them."""
    if isinstance(settings := Manifest(folder / Name.SETTINGS).content.get("settings"), dict):
        return settings
    for scan in scans_with(folder, Name.RECORD):
        with suppress(FileError, KeyError):
            return dict(scan.manifest().content["settings"])
    if not has_settings(folder):
        raise FileError(folder, f"is not an output folder of congestus: it has no {Name.SETTINGS}.")
    raise FileError(
        folder / Name.SETTINGS,
        "is missing or damaged, and no scan has a copy of it. Use a new output folder.",
    )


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
            path, f"{state if path.exists() else 'is missing'}. {_MAKE_AGAIN}"
        ) from error
