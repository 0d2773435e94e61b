"""The table of matched pairs, and the errors for when there are none."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from congestus.core.cf import position_variable, time_variable
from congestus.core.codes import Mask, Phase, flag_attrs
from congestus.core.errors import CongestusError
from congestus.observation.sphere import without_seam
from congestus.products import QUANTITIES, cf_attrs

Columns = dict[str, np.ndarray]

AXES = ("latitude", "longitude")
PAIR_PHASES = {"": 0, "liquid": Phase.LIQUID, "ice": Phase.ICE}
_ATTRS: dict[str, dict[str, Any]] = {
    "cloud_fraction": {"long_name": "cloud fraction", "units": "1"},
    "cloud_mask": {"long_name": "cloud mask", **flag_attrs(Mask)},
    "cloud_top_phase": {"long_name": "cloud-top phase", **flag_attrs(Phase)},
    "pair_phase": {
        "long_name": "phase of the cloud that is compared",
        "flag_values": np.array(list(PAIR_PHASES.values()), np.uint8),
        "flag_meanings": "any liquid ice",
    },
    "time_difference": {"long_name": "time of the scan minus time of the reference", "units": "s"},
    "pixel_count": {"long_name": "pixels in the pair", "units": "1"},
    "track": {"long_name": "number of the lidar's file"},
    "altitude": {"long_name": "altitude of the aircraft", "units": "m"},
    "air_temperature": {"long_name": "air temperature at the aircraft", "units": "K"},
    "solar_zenith_angle": {"long_name": "solar zenith angle", "units": "degree"},
    "satellite_zenith_angle": {
        "long_name": "satellite zenith angle of the scan",
        "units": "degree",
    },
    "window_temperature": {"long_name": "brightness temperature at 10.8 um", "units": "K"},
    "split_window_difference": {"long_name": "10.8 minus 12 um", "units": "K"},
    "blue_reflectance": {"long_name": "reflectance at 0.47 um, not normalised", "units": "1"},
}


def as_dataset(columns: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Return columns as CF variables along ``pair``; the reference's begin ``reference_``."""
    variables = {}
    for name, values in columns.items():
        if name in (*AXES, "time"):
            continue
        plain = name.removeprefix("reference_")
        attrs = cf_attrs(plain) if plain in QUANTITIES else dict(_ATTRS[plain])
        attrs["long_name"] += "" if plain == name else " in the reference"
        kind = {"f": np.float32, "i": np.int32}.get(values.dtype.kind, values.dtype)
        variables[name] = xr.Variable("pair", values.astype(kind), attrs)
    coords = {name: position_variable(name, "pair", columns[name].astype("f4")) for name in AXES}
    return xr.Dataset(variables, coords | {"time": time_variable("pair", columns["time"])})


def joined(parts: list[Columns]) -> Columns:
    """Return tables one after the other."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def seconds(span: np.ndarray) -> np.ndarray:
    """Return time spans as floats, NaN where unknown."""
    return span / np.timedelta64(1, "s")


def after(time: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """Return times that are some seconds later. Unknown seconds count as none."""
    return time + (np.nan_to_num(elapsed) * 1e3).astype("timedelta64[ms]")


def no_overlap_in_time(
    ours: np.ndarray, theirs: np.ndarray, minutes: float | None
) -> CongestusError:
    """Return the error that says when each side was taken."""
    when = f"within max_minutes={minutes:g}" if minutes else "in the same period"
    return CongestusError(
        f"No overlap in time: the scans are from {_span(ours)} UTC, and the reference is from "
        f"{_span(theirs)}. No place was seen by both {when}."
    )


def no_overlap_in_space(
    ours: Iterable[np.ndarray], theirs: Iterable[np.ndarray], remark: str = ""
) -> CongestusError:
    """Return the error that says where each side's latitudes and longitudes lie."""
    return CongestusError(
        f"No overlap in space: the scans cover {_extent(*ours)}, and the reference covers "
        f"{_extent(*theirs)}{remark}."
    )


def _extent(latitude: np.ndarray, longitude: np.ndarray) -> str:
    placed = np.isfinite(latitude + longitude)
    if not placed.any():
        return "nothing"
    north, east = latitude[placed], without_seam(longitude[placed])
    return f"{north.min():.1f} to {north.max():.1f}°N, {east.min():.1f} to {east.max():.1f}°E"


def _span(times: np.ndarray) -> str:
    known = times[~np.isnat(times)]
    if not known.size:
        return "no known time"
    return " to ".join(dict.fromkeys(np.datetime_as_string([known.min(), known.max()], "m")))
