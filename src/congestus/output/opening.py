"""Opens the products of an output folder, with all its scans in one Dataset."""

import warnings
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from functools import cache, partial
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from congestus.clusters.nowcasting.step import UNKNOWN_TRACK
from congestus.clusters.summaries.columns import ATTRS
from congestus.clusters.tracking.records import COLUMNS, record_coordinates, records_of
from congestus.clusters.tracking.tracker import Tracker
from congestus.core.cf import with_time_units
from congestus.core.codes import with_fill
from congestus.core.errors import CongestusError, CongestusWarning, FileError
from congestus.output import compact
from congestus.output.folder import RELEASE, Name, ScanFolder, list_scans, reading, slots_of
from congestus.output.joining import alike, in_order, join_tables, places_in
from congestus.output.lives import stored_lives
from congestus.output.manifest import Manifest
from congestus.output.series import list_series
from congestus.output.stacking import Source, stack
from congestus.output.tables import load_tables, rows_of_absent
from congestus.output.tracks import track_numbers, track_scan, with_track_columns

_FILES = {
    "profiles": Name.PROFILES,
    "zones": Name.ZONES,
    "overshooting_tops": Name.OVERSHOOTS,
    "lives": Name.STORM_TOPS,
}
_PRODUCTS = ("pixels", "tracks", *_FILES)
_OF_RECORDS = ["time", "cluster_id", "track_id", "merged_from"]
_OF_RECORDS += [name for name in COLUMNS if name != "number"]


def open_output(
    folder: str | PathLike[str],
    product: Literal[
        "pixels", "profiles", "zones", "tracks", "overshooting_tops", "lives"
    ] = "pixels",
    *,
    time: Any = None,
    series: str | None = None,
) -> xr.Dataset:
    """Open one product of a folder that `run` or ``congestus watch`` wrote, in netCDF or Zarr.

    Parameters
    ----------
    folder
        The output folder.
    product
        ``"pixels"`` is lazy and lies along ``time``. ``"profiles"``, ``"zones"`` and ``"tracks"``
        have a row of ``cluster`` for each cluster of each scan. ``"overshooting_tops"`` has a row
        of ``top`` for each. ``"lives"`` is ``storms(pool="life")`` of the chosen scans, with a row
        for each track. All have ``track_id``.
    time
        The scans to open, by the UTC start of their slot: a time, a day such as ``"2025-04-15"``,
        or a ``slice`` that includes both ends. The default is all scans.
    series
        The satellite and its longitude or sector, such as ``"FY4B_1050E"`` or ``"G17_M1"``. It is
        needed only if the folder holds several.

    Returns
    -------
    xarray.Dataset
        It serves the ``.cloud`` and ``.clusters`` accessors. What ``--compact`` left out of the
        pixels is restored. A variable that only some scans have is NaN in the others. A scan whose
        folder has been moved away is included as far as the Zarr store or the day's table holds it.

    Examples
    --------
    >>> with congestus.open_output("products", time="2025-04-15 07:00") as pixels:
    ...     pixels["cloud_effective_radius"].dims
    ('time', 'y', 'x')
    >>> "track_id" in congestus.open_output("products", "tracks").coords
    True
    """
    if product not in _PRODUCTS:
        raise CongestusError(f"product must be one of {_PRODUCTS}, not {product!r}.")
    root = Path(folder).expanduser()
    known, present = _one_series(root, series)
    scans = _during(list(known.values()), time)
    _warn_of_changes([scan for scan in scans if scan.slot in present])
    # The pixels need only a few of the columns.
    tracks = _tracks(scans, present, len(known) == 1, _OF_RECORDS if product == "pixels" else None)
    if product == "pixels":
        return with_time_units(_with_tracks(_pixels(scans, present), tracks))
    if tracks is None:
        raise FileError(scans[0].path, "has not been tracked. Let the run finish, or run it again.")
    if product != "overshooting_tops":
        tracks = join_tables([tracks])
    if product == "tracks":
        return with_time_units(tracks.drop_encoding())
    name, dim = _FILES[product], "top" if "top" in product else "cluster"
    paths = [scan.path / name for scan in scans if scan.slot in present]
    paths = _without(paths, [path for path in paths if not path.exists()], "have no such file")
    if product == "lives":
        return with_time_units(stored_lives(paths, tracks).drop_encoding())
    parts = load_tables(paths, dim)
    if dim == "top":
        tops = xr.concat(alike(parts, dim), dim, "minimal", "minimal", "override", join="exact")
        numbers = np.append(tracks["track_id"].values, np.int32(0))[places_in(tracks, tops)]
        return with_time_units(tops.assign_coords(track_id=(dim, numbers, ATTRS["track_id"])))
    table = join_tables(parts)
    rows = places_in(tracks, table)
    table = with_track_columns(table.isel(cluster=rows >= 0), tracks.isel(cluster=rows[rows >= 0]))
    return with_time_units(table.drop_encoding())


def open_pixels(scan: ScanFolder) -> xr.Dataset:
    """Open a scan's pixels under dask, with what ``--compact`` left out. The caller closes them."""
    stored = scan.pixels(chunks={})
    pixels = compact.restore(stored, scan.path).copy()
    pixels.set_close(stored.close)
    return pixels


def stored_scans(root: Path) -> list[ScanFolder]:
    """Return the scans that have a folder, and those that only the Zarr store holds."""
    scans = list_scans(root)
    if (store := _open_store(root / Name.STORE)) is not None:
        name = scans[0].series if scans else next(iter(list_series(root, [])), "")
        scans += (ScanFolder(root, name, datetime.fromisoformat(s)) for s in slots_of(store))
    return sorted(set(scans))


def _warn(message: str) -> None:
    warnings.warn(message, CongestusWarning, stacklevel=4)


def _without(paths: list[Path], lacking: list[Path], cause: str) -> list[Path]:
    """Leave out some scans with a warning, or raise if none would be left."""
    if len(lacking) == len(paths):
        path = paths[0] if paths else "The scans' folders"
        raise FileError(path, "is missing. Move it back, or run again with the Level 1 files.")
    if lacking:
        _warn(f"{len(lacking)} of the scans {cause}, and are left out. The first is {lacking[0]}.")
    return sorted(set(paths) - set(lacking))


def _warn_of_changes(scans: list[ScanFolder]) -> None:
    """Warn of scans of different releases, and of tracking that a killed run left unfinished."""
    versions: Counter[str] = Counter()
    before: tuple[ScanFolder, int] | None = None
    unfinished = [scan for scan in scans if (scan.path / Name.INCOMING).exists()]
    for scan in scans:
        with suppress(FileError):  # the products do not need the record
            manifest = scan.manifest()
            versions[str(manifest.content.get(RELEASE))] += 1
            if entry := manifest.files.get(Name.TRACKS):
                slot, mark = entry.get("from", {}).get("after") or ("", 0)
                if before and slot <= before[0].slot and mark != before[1]:
                    unfinished.append(scan)
                before = scan, entry.get("tracked", (0, 0))[1]
    if unfinished:
        _warn(
            f"A run in {scans[0].root} has not finished, so the tracks from {min(unfinished).time} "
            "UTC on may be out of date. Let it finish, or run congestus on the folder again."
        )
    if len(versions) > 1:
        made = ", ".join(f"{count} by {version}" for version, count in versions.items())
        _warn(
            f"These scans were made by different versions of congestus ({made}). Their methods "
            "differ, so a change with time may come from the method and not from the weather. A "
            "variable that a scan lacks is NaN. For one version throughout, process the files "
            "into a new folder."
        )


def _one_series(root: Path, series: str | None) -> tuple[dict[str, ScanFolder], set[str]]:
    """Return by slot the scans of which anything is left, and the slots that have a folder."""
    scans = stored_scans(root)
    names = sorted({scan.series for scan in scans})
    if not names:
        raise FileError(root, "holds no finished scan.")
    if series not in names and (series is not None or len(names) > 1):
        raise FileError(root, f"holds the scans of {', '.join(names)}. Choose one with series=.")
    name = series or names[0]
    known = {scan.slot: scan for scan in scans if scan.series == name}
    present = {slot for slot, scan in known.items() if (scan.path / Name.RECORD).exists()}
    for day in root.glob(f"{name}_{'[0-9]' * 8}/{Name.DAY}"):
        for slot in Manifest(day).files.get(Name.DAY_TRACKS, {}).get("from", {}):
            if (
                scan := ScanFolder(root, name, datetime.fromisoformat(slot))
            ).path.parent == day.parent:
                known[slot] = scan
    return dict(sorted(known.items())), present


def _during(scans: list[ScanFolder], time: Any) -> list[ScanFolder]:
    if time is None:
        return scans
    wanted = time if isinstance(time, slice) else slice(time, time)
    slots = pd.DatetimeIndex([scan.time for scan in scans])
    try:
        chosen = scans[slots.slice_indexer(_in_utc(wanted.start), _in_utc(wanted.stop))]
    except (TypeError, ValueError, KeyError):
        raise CongestusError(f"time must be a time or a slice of times, not {time!r}.") from None
    if not chosen:
        raise FileError(
            scans[0].root,
            f"has no scan at {time}. Its scans run from {slots[0]} to {slots[-1]} UTC.",
        )
    return chosen


def _in_utc(time: Any) -> Any:
    """Text without a time zone stays text, so that a date stands for its whole day."""
    if time is None or (isinstance(time, str) and pd.Timestamp(time).tz is None):
        return time
    return pd.to_datetime(time, utc=True).tz_localize(None)


def _tracks(
    scans: list[ScanFolder], present: set[str], is_alone: bool, names: Collection[str] | None
) -> xr.Dataset | None:
    """Return the tracks of the scans that have any, in their own folder or in the day's table."""
    tracked = [scan for scan in scans if (scan.path / Name.TRACKS).exists()]
    if not tracked:
        return track_scan(Tracker(), scans[0]) if is_alone and present else None
    parts = load_tables((scan.path / Name.TRACKS for scan in tracked), names=names)
    untracked = set(scans) - set(tracked)
    for day, group in groupby(sorted(untracked), lambda scan: scan.path.parent):
        absent = {scan.slot: scan for scan in group}
        rows, slots = rows_of_absent(Manifest(day / Name.DAY), list(absent), parts[-1])
        untracked -= {absent[slot] for slot in slots}
        if rows is not None:
            parts.insert(0, rows)
    if waiting := sorted(scan for scan in untracked if scan.slot in present):
        _warn(
            f"{len(waiting)} of the scans have no tracks, so they are left out of the tables, and "
            f"their track_id is -1. The first is {waiting[0].path}. Run congestus again."
        )
    return in_order(parts)


def _open_store(path: Path) -> xr.Dataset | None:
    with reading(path):
        return xr.open_zarr(path, chunks=None, consolidated=True) if path.is_dir() else None


def _pixels(scans: list[ScanFolder], present: set[str]) -> xr.Dataset:
    stores = cache(lambda path: (store := _open_store(path), slots_of(store) if store else {}))
    sources, lacking = [], []
    for scan in scans:
        store, slots = stores(path) if (path := scan.pixel_file()).suffix == ".zarr" else (None, {})
        if scan.slot in slots or (store is None and path.exists()):
            sources.append(Source(path, store, slots.get(scan.slot, 0)))
        elif scan.slot in present:
            lacking.append(path if store is None else scan.path)
    _without([*(source.path for source in sources), *lacking], lacking, "have no pixels")
    return compact.restore(stack(sources), scans[0].root)


def _with_tracks(pixels: xr.Dataset, tracks: xr.Dataset | None) -> xr.Dataset:
    """Add ``track_id`` and the records of the tracks. It is -1 in a scan that has no tracks."""
    columns = {} if tracks is None else {name: tracks[name].values for name in _OF_RECORDS}
    frame = pd.DataFrame(columns, columns=_OF_RECORDS)
    rows = frame.groupby(frame["time"].to_numpy("M8[s]")).indices
    tables = [frame.iloc[rows.get(time, [])] for time in pixels["time"].values.astype("M8[s]")]
    labels = pixels["cluster_id"].variable
    numbered = partial(_numbered, tables=[track_numbers(table) for table in tables])
    track_id = labels.copy(
        data=labels.data.map_blocks(numbered, dtype=np.int32, name=f"track_id-{labels.data.name}")
    )
    track_id.attrs = labels.attrs | ATTRS["track_id"] | {"congestus_derived_from": "cluster_id"}
    records = record_coordinates([records_of(table) for table in tables], "time")
    images = {**pixels.data_vars.variables, "track_id": track_id}
    filled = {name: with_fill(image) for name, image in images.items() if image.ndim == 3}
    return pixels.assign(filled).assign_coords(records)


def _numbered(labels: np.ndarray, tables: list[np.ndarray], block_id: Any = None) -> np.ndarray:
    return np.append(tables[block_id[0]], np.int32(UNKNOWN_TRACK)).take(labels, mode="clip")
