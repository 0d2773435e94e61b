"""The CF attributes of a scan's coordinates and angles, whichever way it was opened."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

_UTC = {"standard_name": "time", "units_metadata": "leap_seconds: none"}
COORDINATE_ATTRS = {
    "latitude": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
    "time": {**_UTC, "long_name": "start of the scan"},
    "acq_time": {**_UTC, "long_name": "time at which the line was scanned"},
}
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
