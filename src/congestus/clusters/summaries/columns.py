"""The variables of summaries and profiles: their descriptions, and building the Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from congestus.clusters.frames import Columns
from congestus.clusters.profiles.percentiles import ProfileStatus
from congestus.clusters.summaries.measures import Edge
from congestus.clusters.summaries.types import ClusterType
from congestus.core.cf import COORDINATE_ATTRS, kelvin, quantity, timestamp
from congestus.core.codes import flag_attrs

_CARRIED = ("history", "sensor", "platform_name", "simulated", "source", "institution")
_COORDINATES = ("cluster_id", "track_id", "time", "name")


def _place(axis: str, of: str) -> dict[str, Any]:
    return COORDINATE_ATTRS[axis] | {"long_name": f"apparent {axis} of the {of}"}


ATTRS: dict[str, dict[str, Any]] = {
    "cluster": {"long_name": "row of the table; within one scan, the cluster_id"},
    "cluster_id": {"long_name": "convective cluster, numbered within its scan"},
    "track_id": {"long_name": "track"},
    "name": {"long_name": "name of the window"},
    "time": timestamp("time of the scan"),
    "area": quantity("area of the cluster's cloud", "km2"),
    "pixel_count": quantity("number of pixels", "1"),
    "latitude": _place("latitude", "centre of area"),
    "longitude": _place("longitude", "centre of area"),
    "core_latitude": _place("latitude", "coldest pixel"),
    "core_longitude": _place("longitude", "coldest pixel"),
    "min_temperature": kelvin("10.8 um temperature of the coldest pixel"),
    "top_temperature": kelvin("mean 10.8 um temperature of the coldest 10 % of the pixels"),
    "mean_temperature": kelvin("mean 10.8 um temperature of the pixels"),
    "edge_flag": {"long_name": "what the cluster touches and may be cut by", **flag_attrs(Edge)},
    "cluster_type": {"long_name": "type of the cluster", **flag_attrs(ClusterType)},
    "top_effective_radius": quantity("median radius in the coldest 10 % of the pixels", "um"),
    "top_radius_status": {"long_name": "what top_effective_radius is", **flag_attrs(ProfileStatus)},
    "top_ice_fraction": quantity("share of ice in the coldest 10 % of the pixels", "1"),
    "cluster_pixel_count": quantity("number of pixels in the cluster", "1"),
    "warmest_temperature": kelvin("10.8 um temperature of the warmest pixel in the profile"),
    "scan_count": quantity("number of scans pooled", "1"),
    "cloud_effective_radius": quantity("percentile of the cloud-top effective radius", "um"),
    "cloud_effective_radius_lower": quantity("lower end of the percentile's 95 % interval", "um"),
    "cloud_effective_radius_upper": quantity("upper end of the percentile's 95 % interval", "um"),
    "profile_status": {"long_name": "what the percentile is", **flag_attrs(ProfileStatus)},
    "censored_count": quantity("number of pixels whose radius lies beyond the lookup table", "1"),
    "ice_effective_radius": quantity("percentile of the radius of ice, by its lookup table", "um"),
    "retrieval_band": quantity("absorbing band of the radii in the bin", "um"),
    "bin_span": kelvin("range of temperature from which the pixels come", difference=True),
    "ice_fraction": quantity("share of ice in the pixels of known phase; mixed counts half", "1"),
}


def to_dataset(table: Columns, source: xr.Dataset, title: str, numbers: np.ndarray) -> xr.Dataset:
    """Return the columns of `table` that `ATTRS` describes, with `numbers` as ``cluster``."""
    dims = ("cluster", "temperature", "percentile")
    variables = {
        name: xr.Variable(dims[: table[name].ndim], table[name], attrs)
        for name, attrs in ATTRS.items()
        if name in table
    }
    coords = {name: variables.pop(name) for name in _COORDINATES if name in variables}
    coords["cluster"] = xr.Variable("cluster", numbers, ATTRS["cluster"])
    return with_time_encoding(xr.Dataset(variables, coords, carried(source.attrs, title)))


def row_numbers(count: int) -> np.ndarray:
    """Return the values of ``cluster`` for a table of several scans."""
    return np.arange(1, count + 1, dtype=np.int32)


def carried(attrs: Mapping[Any, Any], title: str) -> dict[str, str]:
    """Return the attributes that a table inherits from its source."""
    return {"title": title, **{key: str(attrs[key]) for key in _CARRIED if attrs.get(key)}}


def with_time_encoding(table: xr.Dataset) -> xr.Dataset:
    """Give the times of a new Dataset one encoding, which CF allows and which holds NaT."""
    for variable in table.variables.values():
        if variable.dtype.kind == "M":
            variable.encoding = {"units": "microseconds since 2020-01-01", "dtype": "float64"}
    return table
