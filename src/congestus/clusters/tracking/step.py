"""Follows clusters through a sequence of scans."""

from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.screening.step import SCREENED
from congestus.clusters.frames import Columns, Layout, window_temperature
from congestus.clusters.spacing import projected_spacing, require_image
from congestus.clusters.tracking.images import Grid, Image, prepare
from congestus.clusters.tracking.lives import State, advance
from congestus.clusters.tracking.records import record_coordinates, without_tracks
from congestus.core.errors import CongestusError, MissingInputError
from congestus.steps.needs import ensure
from congestus.steps.results import attach

MAX_GAP, MAX_SPEED = 65.0, 100.0


def track(ds: xr.Dataset, *, max_gap: float = MAX_GAP, max_speed: float = MAX_SPEED) -> xr.Dataset:
    """Follow the clusters from scan to scan.

    Each cluster is moved with its cloud pattern, and continues as the cluster that it then overlaps
    best. The result is computed at once, and the labels of all scans are kept in memory. For long
    series use `congestus.Tracker`, which gives the same results.

    Parameters
    ----------
    ds
        Scans along ``time``. They are segmented first if they have no clusters.
    max_gap
        A track ends if it is not seen for more than this many minutes.
    max_speed
        The fastest motion that is searched for, in m/s at the nominal size of a pixel.

    Returns
    -------
    xarray.Dataset
        `ds` in order of time, with ``track_id``. A cluster keeps this number from scan to scan, and
        0 means no cluster. `summary` and `profile` of the result also give the speed, growth,
        cooling, life stage, merges and splits.

    Examples
    --------
    >>> tracked = scans.clusters.track()
    >>> tracked.clusters.summary()["speed"].attrs["units"]
    'm s-1'
    """
    return follow(ds, State(float(max_gap), float(max_speed)))[0]


def follow(ds: xr.Dataset, state: State) -> tuple[xr.Dataset, State]:
    """Return `ds` with its tracks, continuing from `state`, and the state after it."""
    ds = without_tracks(_in_order(observation.with_utc_times(ds), state.time))
    ds = ensure(ds, SCREENED, "cluster_id")
    temperature, labels = window_temperature(ds), ds["cluster_id"]
    dims = require_image(ds, temperature)
    layout = Layout.of(ds, temperature, labels)
    if layout.times is None or set(labels.dims) != set(temperature.dims):
        raise MissingInputError(
            "Tracking needs images and labels of one shape, with one time each."
        )
    seen_at = observation.observation_time(ds)
    if not set(seen_at.dims) <= set(layout.dims):
        seen_at = ds["time"]
    fields = (labels, temperature, *observation.position(ds), observation.pixel_area(ds), seen_at)
    frames = [_frames(layout.stacked(field), layout.shape[0]) for field in fields]
    ready = partial(prepare, grid=Grid.of(ds, dims), spacing=projected_spacing(ds))
    step: Any = dask.delayed(partial(_start, state))()
    results = []
    for time, *own in zip(layout.times, *frames, strict=True):
        scan = dask.delayed(partial(ready, time=time))(*own)
        step = dask.delayed(_step)(step, scan)
        results.append((own[0] if labels.chunks is not None else None, step[1], step[2]))
    done, after = dask.compute(results, step[0])
    return _attach(ds, layout, done, after), after


def _frames(stacked: xr.Variable, count: int) -> list[Any]:
    """Return the image of each of `count` frames: delayed, or else as a view."""
    blocks = [stacked.data] if stacked.chunks is None else stacked.data.to_delayed(False).ravel()
    if stacked.ndim == 2:
        return [blocks[0]] * count
    return list(blocks[0]) if stacked.chunks is None else [block[0] for block in blocks]


def _start(state: State) -> tuple[State]:
    """Hide `state` from dask, which would take it apart in search of lazy arrays."""
    return (state,)


def _step(previous: tuple, scan: Image) -> tuple[State, np.ndarray, Columns]:
    state, records = advance(previous[0], scan)
    return state, np.append(np.int32(0), records["number"]).take(scan.own_labels()), records


def _in_order(ds: xr.Dataset, after: np.datetime64 | None) -> xr.Dataset:
    time = ds.variables.get("time")
    if time is None and observation.has_time(ds):  # a satpy Scene has only its start_time
        ds = ds.assign_coords(time=observation.scan_time(ds).min().values)
        time = ds.variables["time"]
    if time is None or time.dtype.kind != "M" or time.ndim > 1 or np.isnat(time.values).any():
        raise MissingInputError(
            "Tracking needs a coordinate time, with a datetime64 for each scan."
        )
    values = np.atleast_1d(time.values)
    order = np.argsort(values, kind="stable")
    if (repeated := values[order][1:][np.diff(values[order]) == np.timedelta64(0, "s")]).size:
        raise CongestusError(f"Two scans have the time {_text(repeated[0])}. Leave one out.")
    if after is not None and values.size and values.min() <= after:
        raise CongestusError(
            f"The scan of {_text(values.min())} is not later than the last one tracked, of "
            f"{_text(after)}. Scans must come in order of time, each once."
        )
    return ds if (np.diff(order) == 1).all() else ds.isel({time.dims[0]: order})


def _text(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, "s"))


def _attach(ds: xr.Dataset, layout: Layout, done: list[tuple], state: State) -> xr.Dataset:
    labels, tracks, records = zip(*done, strict=True)
    old = ds["cluster_id"]
    time_dim = layout.dims[0] if layout.dims[0] in old.dims else None

    def image(frames: np.ndarray) -> xr.DataArray:
        stacked = xr.DataArray(frames, dims=layout.dims)
        return (stacked if time_dim else stacked[0]).transpose(*old.dims)

    about = {"long_name": "track of the cluster", "comment": "0 is none"}
    results = {"track_id": image(np.stack(tracks)).assign_attrs(about)}
    if old.chunks is not None:  # now that they are computed, no later step need repeat that
        ds = ds.assign(cluster_id=old.variable.copy(data=image(np.stack(labels)).data))
    parameters = {"max_gap": state.max_gap, "max_speed": state.max_speed}
    tracked = attach(ds, "track", parameters, results, derived_from=["cluster_id"])
    return tracked.assign_coords(record_coordinates(records, time_dim))
