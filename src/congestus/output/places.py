"""The places that a folder remembers, and their tables for each scan and each day."""

import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from congestus.cloud.icing_threat.codes import ICING_LEVELS, NOT_VALIDATED
from congestus.core.errors import CongestusError, CongestusWarning, FileError
from congestus.core.progress import counted
from congestus.io.places import read_places
from congestus.io.writers import WriteError, as_rows, write_rows
from congestus.output.folder import Name, ScanFolder, reading, version_of, with_origin
from congestus.output.forecasts import along_time, window_frame
from congestus.output.manifest import Manifest, digest
from congestus.output.opening import open_pixels
from congestus.output.series import Series
from congestus.output.tables import read_rows
from congestus.output.tracks import track_numbers
from congestus.places.cores import core_pixels, cores_at
from congestus.places.sampling import SampleStatus, sample
from congestus.products import HEIGHT
from congestus.radiation.atmosphere.pressure_altitude import flight_level

Places = dict[str, list[Any]]
"""``name``, ``latitude``, ``longitude`` and perhaps ``station``, as ``congestus.json`` has them."""

_SAMPLED = (
    *("icing_class", "icing_status", *ICING_LEVELS, "cloud_mask", HEIGHT, f"{HEIGHT}_uncertainty"),
    *("cloud_top_temperature", "cloud_top_pressure", "cloud_top_status", "cluster_id"),
)
_ROW = ["nominal_time", "name", "latitude", "longitude"]
_LATEST_DAYS = 2  # get new places unasked; a whole archive would hold up `watch` for hours
_MOST_NAMED = 5
_ROUNDED_LEVELS = 2  # the most by which a rounded pressure moves a flight level


def load_places(path: Path) -> Places:
    """Return the places in a user's table."""
    table = read_places(path)
    names = ("name", "station", "latitude", "longitude")
    return {name: table[name].values.tolist() for name in names if name in table}


def remembered_places(root: Path) -> Places:
    """Return the places that the last run was given, if any run was."""
    return dict(Manifest(root / Name.SETTINGS).content.get("places", {}))


def remember_places(root: Path, places: Places) -> bool:
    """Keep places for later runs, and return whether they are new."""
    manifest = Manifest(root / Name.SETTINGS)
    if is_new := manifest.content.get("places") != places:
        manifest.content["places"] = places
        manifest.save()
    return is_new


def update_tables(series: Series, places: Places, given: Collection[ScanFolder]) -> bool:
    """Write the tables that are missing, damaged or stale. Return whether any changed.

    New places enter the latest days and those of the `given` scans. Other days keep their own.
    """
    changed, frame = False, lru_cache(5)(window_frame)  # an hour of scans
    by_day: dict[str, list[str]] = {day: [] for day in series.days}
    for slot in sorted(series.present):
        by_day.setdefault(slot[:10], []).append(slot)
    asked = {scan.slot[:10] for scan in given if scan.series == series.name}
    asked |= set(sorted(by_day)[-_LATEST_DAYS:])
    for day, slots in sorted(by_day.items()):
        for slot in slots if places else ():
            changed |= _update_scan(series, slot, places, frame, is_asked=day in asked)
        changed |= _update_day(series, day, slots)
    return changed


def slots_in_tables(series: Series) -> list[str]:
    """Return the scans of which the days' tables hold rows."""
    return [slot for day in series.days.values() for slot in day.sources(Name.PLACES)]


def rows_of(scan: ScanFolder, places: Places) -> pd.DataFrame:
    """Return the rows of a scan's table. Without its pixels, they may be of other places."""
    manifest = scan.manifest()
    held = manifest.sources(Name.PLACES)
    if not held.items() >= _sources(manifest, places).items():
        try:
            return as_rows(_table(scan, manifest, places, window_frame))
        except CongestusError:
            if not held:
                return pd.DataFrame(columns=_ROW)
    return read_rows(scan.path / Name.PLACES)


def _sources(manifest: Manifest, places: Places) -> dict[str, Any]:
    tracked = (manifest.entry(Name.TRACKS) or {}).get("tracked", (0, 0))[1]
    return {"places": digest(places), "scan": [version_of(manifest.content), tracked]}


def _update_scan(
    series: Series, slot: str, places: Places, frame: Callable[..., xr.Dataset], *, is_asked: bool
) -> bool:
    scan, manifest = series.present[slot], series.manifests[slot]
    if not (is_asked or Name.PLACES in manifest.files) or not series.has_pixels(slot):
        return False
    sources, used = _sources(manifest, places), manifest.sources(Name.FORECAST)
    if not is_asked and manifest.sources(Name.PLACES).get("scan") == sources["scan"]:
        return False
    absent = [one for one in used if one not in series.present or not series.has_pixels(one)]
    sources |= {one: mark for one, mark in used.items() if one not in absent}

    def write(path: Path) -> None:
        write_rows(as_rows(_table(scan, manifest, places, frame)), path)

    try:
        return manifest.refresh(Name.PLACES, sources, write, absent)
    except WriteError:
        raise
    except Exception as error:  # the other products stand without the places
        warnings.warn(f"{scan.path} lacks its places. {error}", CongestusWarning, stacklevel=2)
        return False


def _update_day(series: Series, day: str, slots: list[str]) -> bool:
    manifest = series.day(day)
    entries = {slot: series.manifests[slot].entry(Name.PLACES) for slot in slots}
    sources = {slot: entry["crc32"] for slot, entry in entries.items() if entry}
    held = manifest.sources(Name.PLACES)
    absent = held.keys() - sources.keys() - set(series.withdrawn)
    return manifest.refresh(
        Name.PLACES, sources, partial(_join, series, day, sources, absent), absent
    )


def _join(
    series: Series, day: str, slots: Collection[str], absent: Collection[str], path: Path
) -> Collection[str]:
    """Write the rows of a day's scans, with those that its old table has of `absent` scans."""
    manifest = series.day(day)
    is_ours = manifest.entry(Name.PLACES)
    old = read_rows(manifest.folder / Name.PLACES) if is_ours else pd.DataFrame(columns=_ROW)
    of_slot = old["nominal_time"].str.removesuffix("Z")
    parts = [read_rows(series.present[slot].path / Name.PLACES) for slot in slots]
    if parts := parts + [old[of_slot.isin(absent)]] * bool(absent):
        rows = pd.concat(parts).sort_values("nominal_time", kind="stable")
        before = pd.MultiIndex.from_frame(old.loc[of_slot.isin(slots), _ROW])
        if not before.isin(pd.MultiIndex.from_frame(rows[_ROW])).all():
            manifest.make_way(Name.PLACES, is_fuller=True)  # a place has left the list
        write_rows(rows, path)
    return absent


def _table(
    scan: ScanFolder, manifest: Manifest, places: Places, frame: Callable[..., xr.Dataset]
) -> xr.Dataset:
    """Return the values of `sample` at the places, and the storms whose cores reach them."""
    position = np.array(places["latitude"]), np.array(places["longitude"])
    with open_pixels(scan) as pixels, reading(scan.pixel_file()):
        names = [name for name in _SAMPLED if name in pixels]  # older releases stored fewer
        found = sample(pixels, *position, variables=names).reset_coords(drop=True)
        overhead, start = core_pixels(pixels, *position), pixels["time"].values.flat[0]
    _warn_of_outside(
        scan, np.array(places["name"])[found["sample_status"] == SampleStatus.OUTSIDE_IMAGE]
    )
    found["cloud_top_flight_level"] = _top_flight_level(found)
    frames = [frame(scan)]
    for slot in manifest.sources(Name.FORECAST).keys() - {scan.slot}:
        with suppress(FileError):  # it has been moved away
            frames.append(frame(ScanFolder(scan.root, scan.series, datetime.fromisoformat(slot))))
    cores = cores_at(along_time(frames), frames[0]["cluster_id"].values, overhead)
    found = found.assign(cores.rename(core_label="core_cluster_id"))
    # A scan that has no tracks yet has numbers only for "none" and "unknown".
    numbers = track_numbers(scan.table("tracks")) if manifest.entry(Name.TRACKS) else [0]
    for prefix in ("", "core_"):
        labels = found[f"{prefix}cluster_id"].values
        tracks = np.append(numbers, -1)[labels.clip(max=len(numbers))]
        found[f"{prefix}track_id"] = "point", tracks
    first: dict[str, Any] = {"time": start, "nominal_time": np.datetime64(scan.time, "ns")}
    first |= {name: ("point", values) for name, values in places.items()}
    table = xr.Dataset(first | {"sample_status": found["sample_status"]} | dict(found.data_vars))
    return with_origin(table.assign_attrs(pixels.attrs).assign(icing_note=NOT_VALIDATED))


def _top_flight_level(found: xr.Dataset) -> xr.DataArray:
    """The stored pressure is rounded, and must not put a top beneath its own icing."""
    level = np.rint(flight_level(found["cloud_top_pressure"]))
    icing = found.get("icing_top_flight_level", level)
    return xr.where(abs(icing - level) <= _ROUNDED_LEVELS, icing, level)


def _warn_of_outside(scan: ScanFolder, names: np.ndarray) -> None:
    if names.size:
        listed = ", ".join(names[:_MOST_NAMED]) + " and others" * (names.size > _MOST_NAMED)
        message = (
            f"The scans of {scan.series} do not cover {counted(names.size, 'place')}: {listed}."
        )
        warnings.warn(message, CongestusWarning, stacklevel=2)
