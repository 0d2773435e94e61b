"""A stored scan's table of tracked clusters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from congestus import observation
from congestus.clusters.summaries.step import columns
from congestus.clusters.tracking.growth import with_growth
from congestus.clusters.tracking.records import COLUMNS, with_tracks
from congestus.clusters.tracking.tracker import Tracker
from congestus.core.cf import OF_EACH_SCAN
from congestus.core.errors import CongestusError, FileError
from congestus.observation.damage import DAMAGE
from congestus.output.folder import ScanFolder, reading


def cluster_table(profiles: xr.Dataset, zones: xr.Dataset) -> xr.Dataset:
    """Return the summary of the main retrieval, with the levels that the zones add."""
    summary, levels = columns(profiles), columns(zones)
    added = {name: levels[name].variable for name in levels.data_vars if name not in summary}
    return summary.assign(added).assign_attrs(title="Convective clusters")


def load_frame(scan: ScanFolder) -> xr.Dataset:
    """Load what tracking and forecasts read of a scan's pixels."""
    with scan.pixels() as pixels, reading(scan.path):
        names = [observation.find_band(pixels, 10.8).name, "cluster_id", DAMAGE, "acq_time"]
        frame = pixels[[name for name in names if name in pixels.variables]]
        frame = frame.drop_vars(OF_EACH_SCAN, errors="ignore").load()
    return frame.reset_coords(frame.coords.keys() & {"acq_time"})  # as 0.1.0 stored it


def track_scan(tracker: Tracker, scan: ScanFolder) -> xr.Dataset:
    """Give the tracker a stored scan, and return that scan's table of tracks."""
    table = cluster_table(scan.table("profiles"), scan.table("zones"))
    return with_tracks(table, _updated(tracker, scan))


def recall_scan(tracker: Tracker, scan: ScanFolder) -> None:
    """Give the tracker a scan that has its tracks already, and make it continue those."""
    stored = scan.table("tracks")
    _updated(tracker, scan)
    state = tracker._state
    if state.scans and state.scans[0].time == state.time:
        age = np.rint(stored["age"].values.astype(float) * 60).astype("m8[s]")
        own, differs = state.scans[0].table, {"born": state.time - age}
        differs |= {"number": stored["track_id"].values, "stage": stored["life_stage"].values}
        # Where the tracker agrees, it has the time of birth more exactly than the table has.
        agrees = abs(own["born"] - differs["born"]) < np.timedelta64(1, "s")
        differs["born"] = np.where(agrees, own["born"], differs["born"])
        latest = state.scans[0].with_columns(**differs)
        tracker._state = replace(state, scans=(latest, *state.scans[1:]))


def _updated(tracker: Tracker, scan: ScanFolder) -> xr.Dataset:
    frame = load_frame(scan)
    try:
        return tracker.update(frame)
    except CongestusError as error:
        # On a new grid the old tracks end. The new ones go on with the numbering.
        tracker._state = replace(tracker._state, scans=())
        try:
            return tracker.update(frame)
        except CongestusError:
            raise FileError(scan.path, f"cannot be tracked. {error}") from error


def track_numbers(tracks: xr.Dataset | pd.DataFrame) -> np.ndarray:
    """Return the ``track_id`` of each ``cluster_id`` of a scan, from 0 for no cluster."""
    labels = np.asarray(tracks["cluster_id"], int)
    numbers = np.zeros(labels.max(initial=0) + 1, np.int32)
    numbers[labels] = tracks["track_id"]
    return numbers


def with_track_columns(profiles: xr.Dataset, tracks: xr.Dataset) -> xr.Dataset:
    """Return a scan's profiles or zones with ``track_id`` and the columns that tracking added."""
    added = {
        name: tracks[name].variable
        for name in (*COLUMNS, "merged_from")
        if name in tracks.data_vars
    }
    return with_growth(profiles.assign(added).assign_coords(track_id=tracks["track_id"].variable))
