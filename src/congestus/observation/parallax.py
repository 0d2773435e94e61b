"""Parallax: a cloud top appears farther from the satellite than the ground beneath it.

The line of sight is followed over a sphere that fits the Earth at the pixel. It needs only the
pixel's viewing angles, so it serves polar orbiters as well.
"""

import math
from typing import Any

import numpy as np
import xarray as xr

from congestus.core.constants import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS
from congestus.core.kernels import inlined, kernel
from congestus.core.mapping import map_pixels
from congestus.observation.arrays import on_any_shape


def true_position(
    latitude: Any, longitude: Any, height: Any, zenith: Any, azimuth: Any
) -> tuple[Any, Any]:
    """Return the latitude and longitude beneath a top that appears at the given position.

    `height` is in m; `zenith` and `azimuth` are those of the satellite at the pixel, in degrees.
    Takes and returns NumPy arrays, or DataArrays (lazily). Longitudes run from -180 to 180.
    """
    inputs = latitude, longitude, height, zenith, azimuth
    if any(isinstance(item, xr.DataArray) for item in inputs):
        floats = [item if isinstance(item, xr.DataArray) else float(item) for item in inputs]
        north, east = map_pixels(_true_position, floats, ["f4", "f4"])
        return north, east
    place = on_any_shape(_true_position, *inputs)
    return place[0][()], place[1][()]


def apparent_position(
    latitude: Any, longitude: Any, height: Any, zenith: Any, azimuth: Any
) -> tuple[Any, Any]:
    """Return where a satellite sees a top that stands over a position, given its angles nearby.

    Take the pixel nearest to the true position, then repeat with the one nearest to the result.
    """
    return true_position(latitude, longitude, height, zenith, azimuth + 180)


@inlined
def _wrap(longitude: float) -> float:
    return longitude - 360.0 * math.floor((longitude + 180.0) / 360.0)


@kernel
def _true_position(
    latitude: np.ndarray,
    longitude: np.ndarray,
    height: np.ndarray,
    zenith: np.ndarray,
    azimuth: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    result = np.full((2, height.size), np.nan, np.float32)
    for n in range(height.size):
        if not (math.isfinite(latitude[n] + longitude[n] + height[n]) and zenith[n] <= 90.0):
            continue
        phi, theta, bearing = (
            math.radians(latitude[n]),
            math.radians(zenith[n]),
            math.radians(azimuth[n]),
        )
        sin_phi, cos_phi = np.float64(math.sin(phi)), np.float64(math.cos(phi))
        sin_theta, cos_theta = np.float64(math.sin(theta)), np.float64(math.cos(theta))
        north, east = math.cos(bearing), math.sin(bearing)
        squeeze = 1.0 - ECCENTRICITY_SQUARED * sin_phi * sin_phi
        across = EQUATORIAL_RADIUS / math.sqrt(squeeze)
        along = across * (1.0 - ECCENTRICITY_SQUARED) / squeeze
        radius = 1.0 / (north * north / along + east * east / across)
        near = radius * cos_theta
        slant = math.sqrt(max(near * near + height[n] * (2.0 * radius + height[n]), 0.0)) - near
        # The vertical under the top, in the pixel's frame of north, east and up.
        north *= slant * sin_theta / (along + height[n])
        east *= slant * sin_theta / (across + height[n])
        up = math.sqrt(1.0 - north * north - east * east)
        result[0, n] = math.degrees(math.asin(min(max(up * sin_phi + north * cos_phi, -1.0), 1.0)))
        turn = math.atan2(east, up * cos_phi - north * sin_phi)
        result[1, n] = _wrap(longitude[n] + math.degrees(turn))
    return result[0], result[1]
