"""Brings an output folder of version 1, from congestus 0.1.0 or 0.2.0, to version 2.

No product is changed. Each step can be repeated, and the old working files go last, so a run that
is killed here loses nothing. A day that is moved back from an archive is migrated in the same way.
"""

import json
import shutil
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from congestus.clusters.tracking.tracker import Tracker
from congestus.core.errors import FileError
from congestus.core.files import open_hdf5
from congestus.io.netcdf import write_netcdf
from congestus.io.writers import writing
from congestus.output.days import days_of
from congestus.output.folder import DAYS, SLOTS, Name, ScanFolder, reading, scans_with
from congestus.output.forecasts import Forecasts
from congestus.output.manifest import VERSION, Manifest, checksum
from congestus.output.publishing import OutputFolder
from congestus.output.series import Series, Tracked, list_series, notes
from congestus.output.tables import read_rows

_LEDGER, _STATES, _REPLACED_STORE = ".ledger.json", ".tracker", ".replaced.zarr"
_OF_A_DAY = (".joined_tracks", ".joined_zones", ".stale", _LEDGER)
_HEX = "[0-9a-f]" * 32
_AT_THE_TOP = (f".staging/{_HEX}", f".report/{_HEX}", _REPLACED_STORE, ".lock", ".lock.holder")
_TABLES = (Name.DAY_TRACKS, Name.DAY_PATHS, Name.EARLY_SIGNS)


def migrate(folder: OutputFolder) -> None:
    """Give a manifest to every scan and day that lacks one."""
    root, scans = folder.root, scans_with(folder.root, Name.RECORD)
    settings = Manifest(root / Name.SETTINGS)
    names = {*list_series(root, scans), *(path.name for path in root.glob(f"{_STATES}/*/"))}
    names |= {path.parent.name[:-9] for path in root.glob(DAYS + _LEDGER)}
    days = [day for day in sorted(root.glob(DAYS)) if day.name[:-9] in names and _is_old(day)]
    with writing(root):
        if (root / _REPLACED_STORE).exists() and not (root / Name.STORE).exists():
            (root / _REPLACED_STORE).rename(root / Name.STORE)
        for name in sorted(names):
            own = [day for day in days if day.name[:-9] == name]
            if own or (root / _STATES / name).exists():
                _migrate_series(folder, name, scans, own)
        if settings.version != VERSION or any(any(root.glob(name)) for name in _AT_THE_TOP):
            _remove(root, *_AT_THE_TOP, f"{Name.STORE}/{SLOTS}/.congestus.json")
            for name in (".staging", ".report", _STATES):
                with suppress(OSError):
                    (root / name).rmdir()
            settings.adopt(Name.REPORT)
            settings.save()


def _is_old(day: Path) -> bool:
    if (day / _LEDGER).exists():
        return True
    if Manifest(day / Name.DAY).files:
        return False
    records = (Manifest(path) for path in day.glob(f"*/{Name.RECORD}"))
    return (day / Name.DAY_TRACKS).exists() or any(record.version == 1 for record in records)


def _migrate_series(
    folder: OutputFolder, name: str, scans: list[ScanFolder], days: list[Path]
) -> None:
    ledgers = {day: _ledger(day) for day in days}
    old = [scan for scan in scans if scan.path.parent in ledgers]
    for scan in old:
        with suppress(FileError):
            _adopt_products(folder, scan)
    series = Series(folder, name, scans)
    rows = {day: _adopt_absent(series, day) for day in days}
    for scan in old:
        if scan.slot in series.present and not series.tracks(scan.slot).get("tracked"):
            with suppress(FileError):
                _adopt_tracks(series, scan, ledgers[scan.path.parent])
    _adopt_states(series)
    forecasts = Forecasts(series)
    for scan in old:
        if scan.slot in series.present:
            _adopt_forecasts(series, forecasts, scan, ledgers[scan.path.parent])
    for day in days_of(series):
        if (path := day.manifest.folder) in ledgers and not day.manifest.files:
            held = {slot: [*series.known[slot], None] for slot in day.absent}
            held |= day.sources if _is_current(series, day.sources, rows[path]) else {}
            for table in _TABLES:
                day.manifest.adopt(table, ledgers[path].get("tables", {}).get(table))["from"] = held
            day.manifest.save()
    for day_path in days:
        _remove(day_path, *_OF_A_DAY)
    with suppress(OSError):
        (folder.root / _STATES / name).rmdir()


def _ledger(day: Path) -> dict[str, Any]:
    """Return the checksums that 0.2.0 kept for a day."""
    with suppress(OSError, ValueError):
        return dict(json.loads((day / _LEDGER).read_bytes()))
    return {}


def _adopt_products(folder: OutputFolder, scan: ScanFolder) -> None:
    manifest, own = scan.manifest(), scan.path / Name.PIXELS_ZARR
    record = manifest.content
    if manifest.version == 1:
        record["lossless"] = not folder.settings.get("compact")
        record["products"] = [Name.PIXELS if n == own.name else n for n in record["products"]]
        manifest.files.pop(own.name, None)
        for name in record["products"]:
            with suppress(OSError):
                if name.endswith(".nc") and name not in manifest.files:
                    with open_hdf5(scan.path / name):  # 0.1.0 kept no sizes; HDF5 knows its own
                        pass
                manifest.adopt(name)
        if folder.store and own.is_dir() and not _is_in_store(folder, scan):
            with suppress(FileError), scan.pixels() as pixels, reading(own):
                scan_pixels = pixels.drop_vars(SLOTS).drop_encoding()
                manifest.write(Name.PIXELS, {}, lambda path: write_netcdf(scan_pixels, path))
        elif folder.store:
            record["chunks"] = folder.store.chunk_count(scan.slot)
        manifest.save()
    if own.is_dir() and (record.get("chunks") or manifest.entry(Name.PIXELS)):
        (own / ".zmetadata").unlink(missing_ok=True)  # from now on, nothing reads it
        shutil.rmtree(own)


def _is_in_store(folder: OutputFolder, scan: ScanFolder) -> bool:
    """Return whether the store has each chunk of the images of a scan's own, hidden store."""
    if not folder.store or scan.slot not in folder.store.slots:
        return False
    place = folder.store.slots.index(scan.slot)
    for chunk in (scan.path / Name.PIXELS_ZARR).glob("*/0.*.*"):
        twin = folder.store.path / chunk.parent.name / f"{place}{chunk.name[1:]}"
        if not (twin.exists() and (twin.samefile(chunk) or checksum(twin) == checksum(chunk))):
            return False
    return True


def _adopt_absent(series: Series, day: Path) -> dict[str, list[int]]:
    """Remember the scans that only a day's table holds. Return its track numbers for each time."""
    rows: dict[str, list[int]] = {}
    with suppress(OSError, ValueError, KeyError):
        for time, numbers in read_rows(day / Name.DAY_TRACKS).groupby("time")["track_id"]:
            rows[str(datetime.fromisoformat(time[:19]).isoformat())] = list(map(int, numbers))
    present = set()
    for scan in series.present.values():
        if scan.path.parent == day:
            with suppress(FileError):
                present |= set(scan.table("tracks")["time"].values.astype("M8[s]").astype(str))
    for time in rows.keys() - present - {one.time for one in series.known.values()}:
        series.remember(f"{time[:16]}:00", Tracked(time, 0, max(rows[time])))
    return rows


def _adopt_tracks(series: Series, scan: ScanFolder, ledger: dict[str, Any]) -> None:
    manifest, table = series.manifests[scan.slot], scan.table("tracks")
    known = ledger.get("scans", {}).get(scan.slot, {}).get("tracks")
    entry = manifest.adopt(Name.TRACKS, known)
    if not entry or (ledger and not known):
        return  # the last run was killed before it had tracked this scan again
    count = max((one.highest for slot, one in series.known.items() if slot < scan.slot), default=0)
    highest = int(table["track_id"].values.max(initial=count))
    if highest > count + np.count_nonzero(table["age"].values == 0):
        # These numbers continue those of scans that have been moved away.
        before = str(np.datetime64(scan.time, "s") - np.timedelta64(1, "s"))
        series.remember(before, Tracked(before, 0, highest))
    time = str(next(iter(table["time"].values), np.datetime64(scan.time)).astype("M8[s]"))
    tracked = Tracked(time, checksum(scan.path / Name.TRACKS), highest)
    series.remember(scan.slot, tracked)
    entry |= notes(table, scan, tracked) | {"from": series.sources(scan.slot)}
    series.save()
    manifest.save()


def _adopt_states(series: Series) -> None:
    for path in sorted((series.root / _STATES / series.name).glob("*T*.state")):
        with suppress(FileError, ValueError):
            slot, tracker = datetime.fromisoformat(path.stem).isoformat(), Tracker.load(path)
            if slot not in series.known and slot not in series.present:
                time = str(tracker.time)[:19]
                series.remember(slot, Tracked(time, 0, tracker._state.tracks))
            if slot in series.known:
                series.save_state(slot, tracker)
        path.unlink()
    series.save()


def _adopt_forecasts(
    series: Series, forecasts: Forecasts, scan: ScanFolder, ledger: dict[str, Any]
) -> None:
    manifest = series.manifests[scan.slot]
    known = ledger.get("tables", {}).get(f"forecast of {scan.time:%H%M%S}", {})
    tracked_at = ledger.get("scans", {}).get(scan.slot, {}).get("tracks", {}).get("modified_ns", 0)
    for name in (Name.FORECAST, Name.FORECAST_IMAGES, Name.VERIFICATION):
        entry = manifest.adopt(name, known.get(name))
        is_current = entry.get("modified_ns", -1) >= tracked_at and scan.slot in series.known
        if is_current and "from" not in entry:
            sources, absent = forecasts.sources(name, scan.slot)
            entry["from"] = sources | dict.fromkeys(absent, 0)
            if len(sources) < 2 and not absent:  # its earlier scans are no longer known
                entry["from"] = {}
    manifest.save()


def _is_current(series: Series, sources: dict[str, Any], rows: dict[str, list[int]]) -> bool:
    """Return whether a day's table has the tracks of all its scans, as after a finished run."""
    today = [slot for slot in sources if slot[:10] == min(sources)[:10]]
    tables: list[xr.Dataset] = [series.present[slot].table("tracks") for slot in today]
    return all(
        rows.get(series.known[slot].time, []) == table["track_id"].values.tolist()
        for slot, table in zip(today, tables, strict=True)
    )


def _remove(folder: Path, *patterns: str) -> None:
    for path in (path for pattern in patterns for path in list(folder.glob(pattern))):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
