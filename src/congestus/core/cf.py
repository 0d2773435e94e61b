"""CF attributes and coordinates, the same whichever reader or step makes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

_NO_LEAP_SECONDS = {"units_metadata": "leap_seconds: none"}
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
TIME_ATTRS = {"standard_name": "time", **_NO_LEAP_SECONDS}
COORDINATE_ATTRS = {
    "latitude": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
    "time": {**TIME_ATTRS, "long_name": "start of the scan"},
    "acq_time": {**TIME_ATTRS, "long_name": "time at which the line was scanned"},
    "equator_delay": {"long_name": "time of a line at y = 0, after the scan's start", "units": "s"},
    "line_delay": {"long_name": "change of a line's time with y", "units": "s m-1"},
    "subsatellite_latitude": {"long_name": "actual latitude of the satellite", "units": "degree"},
    "subsatellite_longitude": {"long_name": "actual longitude of the satellite", "units": "degree"},
}
LINE_TIMING = ("equator_delay", "line_delay")
"""The coordinates that date the lines of selected bands, which have lost ``acq_time``."""
SUBSATELLITE = ("subsatellite_latitude", "subsatellite_longitude")
"""The coordinates that say where the satellite was, if its files tell."""
OF_EACH_SCAN = (*LINE_TIMING, *SUBSATELLITE)
ANGLE_ATTRS = {
    name: {
        "standard_name": name.replace("satellite", "sensor"),
        "long_name": name.replace("_", " "),
        "units": "degree",
    }
    | ({"comment": "Clockwise from north, seen from the pixel"} if "azimuth" in name else {})
    for name in (
        "solar_zenith_angle",
        "solar_azimuth_angle",
        "satellite_zenith_angle",
        "satellite_azimuth_angle",
    )
}


def grid_mapping(attrs: Mapping[str, Any]) -> xr.Variable:
    """Return the scalar coordinate ``crs``."""
    return xr.Variable((), np.int32(0), {"long_name": "coordinate reference system", **attrs})


def axis(name: str, values: np.ndarray, units: str) -> xr.Variable:
    """Return the projected coordinate ``x`` or ``y``."""
    attrs = {
        "standard_name": f"projection_{name}_coordinate",
        "long_name": f"{name} of the projection",
        "units": units,
        "axis": name.upper(),
    }
    return xr.Variable(name, values, attrs, {"_FillValue": None})


def kelvin(long_name: str, *, difference: bool = False) -> dict[str, Any]:
    """Return the attributes of a temperature, or of a difference of temperatures."""
    kind = "difference" if difference else "on_scale"
    return {"long_name": long_name, "units": "K", "units_metadata": f"temperature: {kind}"}


def quantity(long_name: str, units: str) -> dict[str, Any]:
    """Return the attributes of any other measure."""
    return {"long_name": long_name, "units": units}


def timestamp(long_name: str) -> dict[str, Any]:
    """Return the attributes of a time."""
    return {"long_name": long_name, **TIME_ATTRS}


def position_variable(name: str, dims: str | tuple[str, ...], values: Any) -> xr.Variable:
    """Return a CF ``latitude`` or ``longitude``."""
    encoding = {"_FillValue": None} if dims == name else {}
    return xr.Variable(dims, values, COORDINATE_ATTRS[name], encoding)


def time_variable(dims: Any, values: Any, long_name: str = "") -> xr.Variable:
    """Return times, to the microsecond, that CF and plain ``to_netcdf`` both accept."""
    attrs = {"long_name": long_name, **_NO_LEAP_SECONDS} if long_name else TIME_ATTRS
    times = np.asarray(values, "datetime64[ns]").astype("M8[us]").astype("M8[ns]")
    return xr.Variable(dims, times, attrs, _time_encoding("microseconds") | {"_FillValue": None})


def with_time_units(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with fixed units in which its times will be stored.

    Otherwise xarray chooses units that suit only the first write, such as whole days, and the
    times that are appended to a Zarr store later come back wrong.
    """
    ds = ds.copy()
    for variable in ds.variables.values():
        if variable.dtype.kind != "M" or "units" in variable.attrs:
            continue
        if not isinstance(variable.dtype, np.dtype):
            continue  # times with a zone, which no file can hold
        stored = variable.encoding
        if "units" in stored and np.dtype(stored.get("dtype", "i8")) == np.float64:
            continue  # fractions of any unit can be stored
        finer = variable.chunks is None and _has_nanoseconds(variable.values)
        kept = {k: v for k, v in stored.items() if v is None or k not in _PACKING}
        variable.encoding = kept | _time_encoding("nanoseconds" if finer else "microseconds")
    return ds


def _time_encoding(unit: str) -> dict[str, Any]:
    return {"units": f"{unit} since 2000-01-01", "calendar": "standard", "dtype": "int64"}


def _has_nanoseconds(times: np.ndarray) -> bool:
    return bool(((times != times.astype("M8[us]")) & ~np.isnat(times)).any())
