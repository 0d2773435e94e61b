"""The user's places, checked, and the points along a route through them."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from congestus.core import cf
from congestus.core.errors import CongestusError

_EARTH = pyproj.Geod(ellps="WGS84")
_LEAST_SPACING = 0.1  # km


def as_points(latitude: Any, longitude: Any, time: Any, name: Any) -> xr.Dataset:
    """Return the places as coordinates on ``point``."""
    try:
        north, east = (np.atleast_1d(np.asarray(axis, float)) for axis in (latitude, longitude))
    except (TypeError, ValueError) as error:
        raise CongestusError(f"latitude and longitude must be numbers ({error}).") from None
    if north.ndim != 1 or north.shape != east.shape or not north.size:
        raise CongestusError(
            "latitude and longitude must be two numbers, or two lists of the same length; got the "
            f"shapes {north.shape} and {east.shape}."
        )
    if (wrong := (np.abs(north) > 90) | (np.abs(east) > 360)).any():
        raise CongestusError(
            f"There is no place at latitude {north[wrong][0]:g} and longitude {east[wrong][0]:g}. "
            "Are the two exchanged?"
        )
    coords = {
        "latitude": cf.position_variable("latitude", "point", north),
        "longitude": cf.position_variable("longitude", "point", east),
    }
    if time is not None:
        coords["time"] = cf.time_variable("point", _for_each(_in_utc(time), north.size, "time"))
    if name is not None:
        names = _for_each(np.asarray(name, str), north.size, "name")
        coords["name"] = xr.Variable("point", names, {"long_name": "name of the place"})
    return xr.Dataset(coords=coords)


def along_route(waypoints: xr.Dataset, spacing: float) -> xr.Dataset:
    """Return the waypoints and points between them, at most `spacing` km apart on geodesics."""
    if not spacing >= _LEAST_SPACING:
        raise CongestusError(f"spacing must be at least {_LEAST_SPACING} km; got {spacing}.")
    places = np.column_stack([waypoints["longitude"], waypoints["latitude"]])
    if len(places) < 2 or np.isnan(places).any():
        raise CongestusError("A route needs two or more waypoints, each with a position.")
    legs, progress, length = [], [], 0.0
    for number, (start, end) in enumerate(pairwise(places)):
        bearing, _, metres = _EARTH.inv(start[0], start[1], end[0], end[1])
        shares = np.linspace(0, 1, max(int(np.ceil(metres / 1000 / spacing)), 1), endpoint=False)
        origin = np.tile([[start[0]], [start[1]], [bearing]], shares.size)
        east, north, _ = _EARTH.fwd(origin[0], origin[1], origin[2], shares * metres)
        legs.append([east, north, length + shares * metres / 1000])
        progress.append(number + shares)
        length += metres / 1000
    east, north, distance = np.hstack([*legs, np.append(places[-1], length)[:, None]])
    position = np.concatenate([*progress, [len(places) - 1]])
    time = name = None
    if "time" in waypoints:
        times, leg = waypoints["time"].values, position.astype(int)
        time = times[leg] + np.append(np.diff(times), np.timedelta64(0, "s"))[leg] * (
            position - leg
        )
    if "name" in waypoints:
        name = np.where(position % 1 == 0, waypoints["name"].values[position.astype(int)], "")
    along = ("point", distance, cf.quantity("distance along the route", "km"))
    return as_points(north, east, time, name).assign_coords(distance=along)


def _in_utc(time: Any) -> np.ndarray:
    values = np.ravel(time)
    try:
        if values.dtype.kind in "fiub":
            raise ValueError("a number is not a time")
        return (
            pd.to_datetime(values, utc=True, format="ISO8601").tz_localize(None).to_numpy("M8[ns]")
        )
    except (TypeError, ValueError):
        raise CongestusError(
            f"time must hold times such as '2025-02-26 07:00' (UTC); got {values[:3].tolist()}."
        ) from None


def _for_each(values: np.ndarray, count: int, argument: str) -> np.ndarray:
    if values.size not in (1, count):
        raise CongestusError(f"{argument} has {values.size} values for {count} places.")
    return np.broadcast_to(values.ravel(), count).copy()
