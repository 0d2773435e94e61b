"""How a tracked Dataset holds what the tracker learnt, and how that joins a table of clusters.

Each scan has a record for every track that it holds or that merged away in it, along
``track_record``. They survive slicing, concatenation in time and netCDF. They are coordinates,
since ``ds.where(...)`` would spread variables over every pixel.
"""

from collections.abc import Hashable, Iterable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from congestus.clusters.frames import Columns
from congestus.clusters.summaries.columns import ATTRS, row_numbers, with_time_encoding
from congestus.clusters.tracking.growth import with_growth
from congestus.core.cf import quantity
from congestus.core.codes import flag_attrs
from congestus.core.errors import CongestusError
from congestus.observation.utc import with_utc_times

DIM = "track_record"


class LifeStage(IntEnum):
    """``life_stage``."""

    UNKNOWN = 0
    INITIATION = 1
    MATURE = 2
    DISSIPATING = 3


_COOLING = quantity("rate of fall of the lowest temperature", "K h-1")
COLUMNS: dict[str, tuple[type, dict[str, Any]]] = {
    "number": (np.int32, {"long_name": "track_id of the record; 0 marks an unused record"}),
    "cluster": (
        np.int32,
        {"long_name": "cluster_id of the record; 0 if it has merged into another cluster"},
    ),
    "speed": (np.float32, quantity("speed of the cloud pattern since the last scan", "m s-1")),
    "direction": (np.float32, quantity("bearing toward which the cloud moves", "degree")),
    "growth_rate": (
        np.float32,
        quantity("rate of growth of the area, without merges and splits", "km2 h-1"),
    ),
    "cooling_rate": (np.float32, _COOLING | {"units_metadata": "temperature: difference"}),
    # xarray would turn units of "minutes" into a timedelta on reading.
    "age": (np.float32, quantity("time since the track began", "min")),
    "life_stage": (np.uint8, {"long_name": "stage of life", **flag_attrs(LifeStage)}),
    "split_from": (np.int32, {"long_name": "track from which this one has just split, or 0"}),
    "merged_into": (np.int32, {"long_name": "track that this one joins after this scan, or 0"}),
}
_MERGED_FROM = {"long_name": "tracks that have just joined this one, separated by spaces"}


def record_coordinates(scans: Sequence[Columns], time_dim: Hashable | None) -> dict[str, Any]:
    """Return the coordinates that hold the records of `scans`, padded to one length."""
    length = max([1, *(scan["number"].size for scan in scans)])
    # With an index, concatenation can pad the records of different scans.
    index = np.arange(length, dtype=np.int32)
    variables = {DIM: xr.Variable(DIM, index, {"long_name": "index of the track within its scan"})}
    for name, (dtype, attrs) in COLUMNS.items():
        values: np.ndarray = np.full(
            (length, len(scans)), np.nan if dtype is np.float32 else 0, dtype
        )
        for number, scan in enumerate(scans):
            values[: scan[name].size, number] = scan[name]
        array = xr.Variable((DIM, time_dim or "time"), values, attrs)
        variables[f"track_{name}"] = array if time_dim else array[:, 0]
    return variables


def records_of(table: xr.Dataset | pd.DataFrame) -> Columns:
    """Return the records that lie behind one scan's table of tracked clusters."""
    ended = np.array([merge[1:] for merge in merges(table)], np.int32).reshape(-1, 2)
    names = {"number": "track_id", "cluster": "cluster_id"}
    records: Columns = {}
    for name, (dtype, _) in COLUMNS.items():
        padding = np.full(len(ended), np.nan if dtype is np.float32 else 0)
        records[name] = np.append(table[names.get(name, name)].values, padding).astype(dtype)
    rows = len(table["track_id"])
    records["number"][rows:], records["merged_into"][rows:] = ended.T
    return records


def has_tracks(ds: xr.Dataset) -> bool:
    """Return whether `ds` holds pixels with the results of `track`."""
    return "track_number" in ds.variables and "track_id" in ds.variables


def without_tracks(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` without the results of `track`."""
    return ds.drop_dims(DIM).drop_vars("track_id", errors="ignore") if DIM in ds.dims else ds


def track_ids(tracked: xr.Dataset, time: np.ndarray, cluster_id: np.ndarray) -> np.ndarray:
    """Return the track of each of these clusters."""
    return _lookup(_records(tracked), time, cluster_id)["number"].to_numpy(np.int32)


def with_tracks(table: xr.Dataset, tracked: xr.Dataset) -> xr.Dataset:
    """Return a summary or profiles of the scans in `tracked`, with the columns of their tracks."""
    if not has_tracks(tracked) or "time" not in table.coords:
        return table
    records = _records(tracked)
    rows = _lookup(records, table["time"].values, table["cluster_id"].values)
    merged = records[records["merged_into"] > 0].sort_values("number")
    joined: dict[tuple[Any, int], list[str]] = {}
    for time, target, number in merged[["time", "merged_into", "number"]].itertuples(index=False):
        joined.setdefault((time, target), []).append(str(number))
    texts = [
        " ".join(joined.get(key, ())) for key in zip(rows["time"], rows["number"], strict=True)
    ]
    variables = {
        name: ("cluster", rows[name].to_numpy(dtype), attrs)
        for name, (dtype, attrs) in COLUMNS.items()
        if name not in ("number", "cluster")
    }
    variables["merged_from"] = ("cluster", np.array(texts, str), _MERGED_FROM)
    numbers = ("cluster", rows["number"].to_numpy(np.int32), ATTRS["track_id"])
    table = with_growth(table.assign(variables).assign_coords(track_id=numbers))
    return _with_merged_into(table, merged[["number", "merged_into"]].itertuples(index=False))


def join(tables: Iterable[xr.Dataset]) -> xr.Dataset:
    """Return the summaries or profiles of successive scans as one table, as `track` gives it."""
    parts = list(tables)
    if not parts:
        raise CongestusError("There are no summaries or profiles to join.")
    table = xr.concat(parts, "cluster", "minimal", "minimal", "override", join="exact")
    numbers = ("cluster", row_numbers(table.sizes["cluster"]), ATTRS["cluster"])
    table = with_time_encoding(table.assign_coords(cluster=numbers))
    if "merged_from" not in table:
        return table
    texts = table["merged_from"].values.astype(str)
    table["merged_from"] = ("cluster", texts, _MERGED_FROM)  # without the first part's width
    return _with_merged_into(table, ((source, target) for _, source, target in merges(table)))


def merges(table: xr.Dataset | pd.DataFrame) -> list[tuple[int, int, int]]:
    """Return (row, track that ended, track that it joined) for each merge in a table."""
    texts, targets = np.asarray(table["merged_from"], str), table["track_id"].values
    return [
        (int(row), int(source), int(targets[row]))
        for row in np.flatnonzero(texts != "")
        for source in texts[row].split()
    ]


def events(table: xr.Dataset) -> list[tuple[str, int, int, int]]:
    """Return ("merge" or "split", row, track from, track to) for each event in a table."""
    parents, tracks = table["split_from"].values, table["track_id"].values
    splits = [(int(row), int(parents[row]), int(tracks[row])) for row in np.flatnonzero(parents)]
    return [("merge", *merge) for merge in merges(table)] + [("split", *one) for one in splits]


def rows_by_track(table: xr.Dataset) -> dict[int, np.ndarray]:
    """Return the positions of each track's rows, in order of time."""
    tracks = table["track_id"].values
    order = np.lexsort((table["time"].values, tracks))
    if "age" in table and "scan_count" not in table:
        _require_one_run(tracks[order], table["time"].values[order], table["age"].values[order])
    numbers, starts = np.unique(tracks[order], return_index=True)
    return dict(zip(numbers.tolist(), np.split(order, starts[1:]), strict=False))


def _require_one_run(tracks: np.ndarray, times: np.ndarray, ages: np.ndarray) -> None:
    """Refuse rows, in order of track and time, in which one number stands for two storms."""
    minutes = np.diff(times) / np.timedelta64(1, "m")
    reborn = (np.diff(tracks) == 0) & (np.abs(np.diff(ages) - minutes) > 0.1)
    if reborn.any():
        row = np.flatnonzero(reborn)[0]
        first, second = np.datetime_as_string(times[row : row + 2], "m")
        raise CongestusError(
            f"Track {tracks[row]} of {first} and track {tracks[row]} of {second} are not one "
            "track. Runs that were tracked separately each number their tracks from 1. Join the "
            "scans first and then call track(), or give both runs to one congestus.Tracker."
        )


def _with_merged_into(table: xr.Dataset, pairs: Iterable[tuple[int, int]]) -> xr.Dataset:
    rows = rows_by_track(table)
    targets = table["merged_into"].values.copy()
    for source, target in pairs:
        if source in rows:
            targets[rows[source][-1]] = target
    return table.assign(merged_into=table["merged_into"].copy(data=targets))


def _records(tracked: xr.Dataset) -> pd.DataFrame:
    sizes = {DIM: tracked.sizes[DIM], **tracked["time"].sizes}
    if tracked["track_number"].size != np.prod(list(sizes.values())):
        raise CongestusError(
            "Only one scan's tracks were kept when the scans were joined. Use xarray.concat with "
            "coords='different'."
        )
    variables = {name: tracked[f"track_{name}"].variable for name in COLUMNS}
    variables["time"] = with_utc_times(tracked)["time"].variable.to_base_variable()
    frame = pd.DataFrame({key: v.set_dims(sizes).values.ravel() for key, v in variables.items()})
    # Concatenation pads with NaN, which makes floats of the whole numbers.
    frame = frame[frame["number"] > 0].astype({name: kind[0] for name, kind in COLUMNS.items()})
    alive = frame[frame["cluster"] > 0].sort_values(["number", "time"])
    _require_one_run(*(alive[name].to_numpy() for name in ("number", "time", "age")))
    return frame


def _lookup(records: pd.DataFrame, time: np.ndarray, cluster_id: np.ndarray) -> pd.DataFrame:
    wanted = pd.DataFrame({"time": time.astype("M8[ns]"), "cluster": cluster_id})
    rows = wanted.merge(records, "left", ["time", "cluster"])
    untracked = ~rows["time"].isin(records["time"])  # a stored scan whose tracks were moved away
    blanks = {name: 0 for name, (dtype, _) in COLUMNS.items() if dtype is not np.float32}
    rows[untracked] = rows[untracked].fillna(blanks | {"number": -1})
    if len(rows) != len(wanted) or rows["number"].isna().any():
        raise CongestusError("cluster_id or time has changed since track(); call track() again.")
    return rows
