"""Scans as one lazy Dataset: bands, angles, position and time."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from congestus.core.cf import ANGLE_ATTRS, COORDINATE_ATTRS, LINE_TIMING
from congestus.io.agri import grid, images
from congestus.io.agri.alignment import Reference
from congestus.io.agri.bands import read_bands
from congestus.io.agri.calibration import Gains
from congestus.io.agri.fine import read_subpixels
from congestus.io.agri.grid import Window
from congestus.io.agri.scans import Scan
from congestus.observation.geostationary import Geostationary, lazy_view_angles
from congestus.observation.subpixel import SUBPIXEL
from congestus.observation.sun import lazy_sun_angles

BAND_OFFSET = "band_offset"
_OFFSET_NAME = "root mean square distance by which the band furthest from 10.8 um was moved"


def build_dataset(
    scans: Sequence[Scan],
    window: Window,
    calibrations: Mapping[str, str],
    gains: Sequence[Gains],
    *,
    align: bool,
) -> xr.Dataset:
    """Return the channels of `calibrations` and the angles. `gains` has an item for each scan."""
    first = min(scans[0].files, key=lambda file: abs(file.resolution - window.resolution))
    chunks = images.chunks_for(first, window)
    coords = grid.coordinates(first.view, window, chunks) | _times(scans, window)
    dims = (*coords["time"].dims, "y", "x")
    instrument = {"sensor": "agri", "platform_name": first.platform}
    variables = {}
    by_scan = ((1,) * len(scans), *chunks)[-len(dims) :]
    references = [Reference.of(scan) if align else None for scan in scans]
    for name, image, attrs in read_bands(scans, calibrations, gains, references, window, by_scan):
        attrs |= {**instrument, "resolution": np.int32(window.resolution), "grid_mapping": "crs"}
        variables[name] = xr.Variable(dims, image, attrs)
    if "reflectance" in calibrations.values():
        for name, image in read_subpixels(scans, window, by_scan, align=align).items():
            variables[name] = xr.Variable(dims, image, SUBPIXEL[name] | {"grid_mapping": "crs"})
    for name, computed in _computed_angles(coords, first.view, chunks).items():
        angle = prefer_stored(name, computed, scans, window)
        variables[name] = xr.Variable(dims, angle, ANGLE_ATTRS[name] | {"grid_mapping": "crs"})
    if align:
        variables[BAND_OFFSET] = _band_offsets(references)
    variables["acq_time"] = coords.pop("acq_time")  # see `observation.times.with_line_times`
    ds = xr.Dataset(variables, coords, instrument | _global_attrs(scans, window))
    together = images.rows_stored_together((f for scan in scans for f in scan.files), window)
    if together > max(chunks[0]):
        ds.encoding["preferred_chunks"] = {"y": together}
    return ds


def _band_offsets(references: Sequence[Reference | None]) -> xr.Variable:
    key = f"{BAND_OFFSET}-{tokenize(repr(references))}"
    graph = {(key, scan): (partial(_band_offset, one),) for scan, one in enumerate(references)}
    lazy = da.Array(graph, key, ((1,) * len(references),), meta=np.empty(0, np.float32))
    offsets = xr.Variable("time", lazy, {"long_name": _OFFSET_NAME, "units": "km"})
    return offsets if len(references) > 1 else offsets[0]


def _band_offset(reference: Reference | None) -> np.ndarray:
    return np.array([reference.largest_offset() if reference else 0], np.float32)


def _times(scans: Sequence[Scan], window: Window) -> dict[str, xr.Variable]:
    starts = np.array([scan.start for scan in scans], "M8[ns]")
    lines = np.stack([scan.line_times(window) for scan in scans])
    times = {
        "time": xr.Variable("time", starts, COORDINATE_ATTRS["time"]),
        "acq_time": xr.Variable(("time", "y"), lines, COORDINATE_ATTRS["acq_time"]),
    }
    for name, values in zip(LINE_TIMING, np.transpose([*map(_timing, scans)]), strict=True):
        times[name] = xr.Variable("time", values, COORDINATE_ATTRS[name])
    return times if len(scans) > 1 else {name: time[0] for name, time in times.items()}


def _timing(scan: Scan) -> tuple[float, float]:
    """Return `LINE_TIMING` from the ends of the whole file, so that every crop has the same."""
    file = scan.files[0]
    _, south, _, north = grid.extent(file.view, file.window)
    change = (file.end - file.start).total_seconds() / (south - north)
    return -change * north, change


def _computed_angles(
    coords: Mapping[str, xr.Variable], view: Geostationary, chunks: images.Chunks
) -> dict[str, da.Array]:
    latitude, longitude = (xr.DataArray(coords[name]) for name in ("latitude", "longitude"))
    lines = coords["acq_time"]
    time = xr.DataArray(da.from_array(lines.values, (1, chunks[0])[-lines.ndim :]), dims=lines.dims)
    sun = [angle.data for angle in lazy_sun_angles(latitude, longitude, time)]
    satellite = [
        da.broadcast_to(angle.data, sun[0].shape, sun[0].chunks)
        for angle in lazy_view_angles(latitude, longitude, view)
    ]
    return dict(zip(ANGLE_ATTRS, [*sun, *satellite], strict=True))


def prefer_stored(name: str, computed: da.Array, scans: Sequence[Scan], window: Window) -> da.Array:
    """Return an angle: from the GEO file of each scan that has one of the window's resolution."""
    files = (scan.file_for(name, window.resolution) for scan in scans)
    stored = [
        images.Stored.of(file, name) if file and file.resolution == window.resolution else None
        for file in files
    ]
    return images.series(name, stored, window, computed)


def _global_attrs(scans: Sequence[Scan], window: Window) -> dict[str, Any]:
    files = [file for scan in scans for file in scan.files]
    start, end = (
        time.isoformat(timespec="milliseconds") for time in (files[0].start, scans[-1].files[0].end)
    )
    attrs = {
        "title": f"{files[0].platform} AGRI",
        "source": f"{files[0].platform} AGRI Level 1 (NSMC/CMA)",
        "resolution": np.int32(window.resolution),
        "time_coverage_start": f"{start}Z",
        "time_coverage_end": f"{end}Z",
    }
    if len(scans) == 1:  # in a series they would go stale as soon as one scan is selected
        attrs |= {"start_time": start, "end_time": end}
    if notes := [file.simulated or "Simulated" for file in files if file.simulated is not None]:
        attrs |= {"simulated": notes[0], "source": f"Simulated {files[0].platform} AGRI Level 1"}
    return attrs
