"""When each pixel was seen."""

import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from congestus.core.cf import COORDINATE_ATTRS, LINE_TIMING
from congestus.core.errors import CongestusWarning, MissingInputError
from congestus.core.mapping import map_pixels
from congestus.observation import geostationary, sun
from congestus.observation.arrays import attribute_values, bare
from congestus.observation.bands import instrument, sensor_name
from congestus.observation.grid import (
    has_position,
    position,
    projected_axes,
    satellite,
    scan_geometry,
)
from congestus.observation.utc import utc, utc_variable

_LONGEST_SHORT_SCAN = np.timedelta64(6, "m")
_SHORTEST_DISK = np.timedelta64(8, "m")
_SHORTEST_AGRI_DISK = np.timedelta64(11, "m")  # FY-4A also has regional scans of 9 minutes
_LONGEST_SCAN = np.timedelta64(16, "m")  # of today's geostationary imagers
_SECOND = np.timedelta64(1, "s")
_DISK_HALF_HEIGHT = 5.47e6  # in scan coordinates, to 0.6 % for all three


def has_time(ds: xr.Dataset) -> bool:
    """Return whether `observation_time` is known."""
    return _line_time(ds) is not None or _scan_start(ds) is not None


def observation_time(ds: xr.Dataset) -> xr.DataArray:
    """Return the UTC time of the pixels, per line if it is known or can be worked out.

    Without ``acq_time`` or `LINE_TIMING`, the lines of a long scan are spread from ``start_time``
    to ``end_time`` if its extent is known. Any other scan is dated at its middle.
    """
    lines, start = _line_time(ds), _scan_start(ds)
    if lines is not None:
        return lines if start is None else lines.fillna(start)
    if start is None:
        raise MissingInputError(
            "The data have no time. Give a coordinate time (UTC, as datetime64), "
            "or the attribute start_time."
        )
    if set(LINE_TIMING) <= set(ds.coords) and (y := _line_positions(ds)) is not None:
        equator, change = (bare(ds[name]) for name in LINE_TIMING)
        seconds = (equator + change * y).fillna(0).clip(0, _LONGEST_SCAN / _SECOND)
        return start + (seconds * 1e3).round().astype("m8[ms]").astype("m8[ns]")
    duration = scan_duration(ds) if start.dims in ((), ("time",)) else None
    if duration is None:
        return start
    duration = min(duration, instrument(ds).disk_seconds * _SECOND).astype("m8[ns]")
    share = _share_of_scan(ds, duration)
    if share is None:
        return start + duration // 2
    return start + (share.fillna(0.5) * duration.astype(np.int64)).astype("timedelta64[ns]")


def with_line_times(ds: xr.Dataset) -> xr.Dataset:
    """Return scans that are dated without attributes, so that stacking and selecting keep that.

    On a satellite's grid ``acq_time`` is a data variable, because rioxarray cannot reproject an
    image that has a coordinate of its rows. Selecting bands drops it. The coordinates
    `LINE_TIMING` then give a straight line through it, which is right to a few seconds.
    """
    lines = _line_time(ds)
    lines = observation_time(ds) if lines is None else lines
    time = xr.Variable(lines.dims, lines.astype("M8[ns]").data, COORDINATE_ATTRS["acq_time"])
    ds = ds.drop_vars(["acq_time", *LINE_TIMING], errors="ignore")
    if scan_geometry(ds) is None or "x" in time.dims or "y" not in ds.dims:
        return ds.assign_coords(acq_time=time)
    time = time.set_dims({**time.sizes, "y": ds.sizes["y"]})
    ds = ds.assign(acq_time=time)
    seconds = (time - scan_time(ds).variable) / _SECOND
    y = projected_axes(ds)[1].variable + 0 * seconds  # NaN where a line has no time
    spread = y - y.mean("y")
    change = (spread * seconds).sum("y") / (spread**2).sum("y").clip(min=1)
    equator = seconds.mean("y") - change * y.mean("y")
    return ds.assign_coords(
        {
            name: (values.dims, values.data, COORDINATE_ATTRS[name])
            for name, values in zip(LINE_TIMING, (equator, change), strict=True)
        }
    )


def scan_duration(ds: xr.Dataset) -> np.timedelta64 | None:
    """Return how long one scan takes, if the attributes ``start_time`` and ``end_time`` tell.

    After stacking they are those of the first scan (xarray) or of the whole series (satpy), and
    they stay so when scans are selected.
    """
    first, last = _attribute_time(ds, "start_time"), _attribute_time(ds, "end_time")
    if first is None or last is None or (start := _scan_start(ds)) is None:
        return None
    starts = np.ravel(start.values)
    latest = max([first, *starts[starts < last]])
    record = instrument(ds)
    longest = _LONGEST_SCAN * (1 if record.scans_southward or record.scans_northward else 2)
    if np.timedelta64(0, "s") <= last - latest <= longest:
        return last - latest
    warnings.warn(
        "The attributes start_time and end_time do not describe one scan, so all lines are dated "
        "at the start of their scan. The Sun may be misplaced by up to 4°. For a satpy time "
        "series, call congestus.from_scene before you select scans.",
        CongestusWarning,
        stacklevel=1,
    )
    return None


def sun_distance(ds: xr.Dataset) -> xr.DataArray:
    """Return the Sun's distance in AU; 1, with a warning, if the data have no time."""
    if not has_time(ds):
        warnings.warn(
            "The data have no time, so the Sun is taken to be 1 AU away; reflectances may be "
            "wrong by up to 3.4 %. Give a coordinate time.",
            CongestusWarning,
            stacklevel=2,
        )
        return xr.DataArray(np.float32(1))
    return map_pixels(sun.distance, [scan_time(ds)], [np.float32])[0]


def scan_time(ds: xr.Dataset) -> xr.DataArray:
    """Return one time for each scan if there is one, for what changes only from day to day."""
    start = _scan_start(ds)
    return observation_time(ds) if start is None else start


def _line_time(ds: xr.Dataset) -> xr.DataArray | None:
    # satpy's CF writer puts the band's name before acq_time.
    names = ["acq_time", *(name for name in ds.coords if str(name).endswith("_acq_time"))]
    lines = next((time for name in names if (time := _dates(ds, name)) is not None), None)
    if lines is not None and lines.chunks is None and np.isnat(lines.values).all():
        return None  # as after reprojecting a whole Dataset
    # Stacking may have kept the line times of only the first scan.
    stale = lines is not None and ds.sizes.get("time", 1) > 1 and "time" not in lines.dims
    return None if stale else lines


def _dates(ds: xr.Dataset, name: Hashable) -> xr.DataArray | None:
    time = utc_variable(ds, name)
    return None if time is None else xr.DataArray(time.data, bare(ds[name]).coords, time.dims)


def _scan_start(ds: xr.Dataset) -> xr.DataArray | None:
    first, time = _attribute_time(ds, "start_time"), _dates(ds, "time")
    if time is None:  # one start_time cannot date several scans
        return None if first is None or ds.sizes.get("time", 1) > 1 else xr.DataArray(first)
    last = _attribute_time(ds, "end_time")
    if time.ndim == 0 and first is not None and last is not None:
        # Some readers give the middle of the scan as its time.
        length = last - first
        if abs(time.values - first - length // 2) <= length // 50 and length <= _LONGEST_SCAN:
            return xr.DataArray(first)
    return time


def _attribute_time(ds: xr.Dataset, name: str) -> np.datetime64 | None:
    value = next(attribute_values(ds, name), None)
    return None if value is None else utc(value, f"The attribute {name}")


def _share_of_scan(ds: xr.Dataset, duration: np.timedelta64) -> xr.DataArray | None:
    """Return how far through the scan each line lies, from 0 to 1, whatever the crop or the map."""
    record = instrument(ds)
    direction = record.scans_northward - record.scans_southward
    if not direction or (extent := _scanned_extent(ds, duration)) is None:
        return None
    if (y := _line_positions(ds)) is None:
        return None
    south, north = extent
    return (0.5 + direction * (y - (south + north) / 2) / (north - south)).clip(0, 1)


def _line_positions(ds: xr.Dataset) -> xr.DataArray | None:
    """Return the scan coordinate y of the pixels, on whatever map they are."""
    if scan_geometry(ds) is not None:
        return projected_axes(ds)[1]
    if (view := satellite(ds)) is None or not has_position(ds):
        return None
    return map_pixels(_scan_line, position(ds), [np.float64], view=view)[0]


def _scanned_extent(ds: xr.Dataset, duration: np.timedelta64) -> list[float] | None:
    """Return the southern and northern ends of a long scan in scan coordinates, if known."""
    if duration >= (_SHORTEST_AGRI_DISK if sensor_name(ds) == "agri" else _SHORTEST_DISK):
        return [-_DISK_HALF_HEIGHT, _DISK_HALF_HEIGHT]
    area = next(attribute_values(ds, "area"), None)
    whole = getattr(area, "crop_offset", None) == (0, 0) and scan_geometry(ds) is not None
    if area is not None and whole and duration > _LONGEST_SHORT_SCAN:
        return sorted(area.area_extent[1::2])
    return None


def _scan_line(
    latitude: np.ndarray, longitude: np.ndarray, view: geostationary.Geostationary
) -> np.ndarray:
    return geostationary.project(latitude, longitude, view)[1]
