"""Parallax: a cloud top appears farther from the satellite than the ground beneath it.

The line of sight is followed over a sphere that fits the Earth at the pixel. It needs only the
pixel's viewing angles, so it serves polar orbiters as well.
"""

import math
from typing import Any

import numpy as np
import xarray as xr

from congestus.kernels import inlined, kernel, map_pixels

_EQUATORIAL_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_GEOSTATIONARY_RADIUS = 42164160.0


def true_position(
    latitude: Any, longitude: Any, height: Any, zenith: Any, azimuth: Any
) -> tuple[Any, Any]:
    """Return the latitude and longitude beneath a top that appears at the given position.

    `height` is in m; `zenith` and `azimuth` are those of the satellite at the pixel, in degrees.
    Takes and returns NumPy arrays, or DataArrays (lazily). Longitudes run from -180 to 180.
    """
    return _apply(_true_position, latitude, longitude, height, zenith, azimuth)


def apparent_position(
    latitude: Any, longitude: Any, height: Any, satellite_longitude: Any
) -> tuple[Any, Any]:
    """Return where a geostationary satellite sees a top that stands over the given position.

    The inverse of `true_position`. NaN if the top is hidden, or is seen against space.
    """
    return _apply(_apparent_position, latitude, longitude, height, satellite_longitude)


def apparent_position_from_angles(
    latitude: Any, longitude: Any, height: Any, zenith: Any, azimuth: Any
) -> tuple[Any, Any]:
    """Return `apparent_position` for any satellite, given its angles at a pixel nearby.

    Take the pixel nearest to the true position, then repeat with the one nearest to the result.
    """
    return true_position(latitude, longitude, height, zenith, azimuth + 180)


def _apply(function: Any, *inputs: Any) -> tuple[Any, Any]:
    if any(isinstance(item, xr.DataArray) for item in inputs):
        floats = [item if isinstance(item, xr.DataArray) else float(item) for item in inputs]
        latitude, longitude = map_pixels(function, floats, ["f4", "f4"])
        return latitude, longitude
    arrays = np.broadcast_arrays(*inputs)
    flat = [np.array(array, np.float32).reshape(-1) for array in arrays]
    for array in flat:
        array.flags.writeable = False  # as map_pixels has them: one compiled version serves both
    latitude, longitude = function(*flat)
    return latitude.reshape(arrays[0].shape)[()], longitude.reshape(arrays[0].shape)[()]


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
        squeeze = 1.0 - _ECCENTRICITY_SQUARED * sin_phi * sin_phi
        across = _EQUATORIAL_RADIUS / math.sqrt(squeeze)
        along = across * (1.0 - _ECCENTRICITY_SQUARED) / squeeze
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


@kernel
def _apparent_position(
    latitude: np.ndarray, longitude: np.ndarray, height: np.ndarray, satellite: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    result = np.full((2, height.size), np.nan, np.float32)
    stretch = 1.0 / (1.0 - _ECCENTRICITY_SQUARED)
    for n in range(height.size):
        phi = math.radians(np.float64(latitude[n]))
        lam = math.radians(np.float64(longitude[n]) - satellite[n])
        across = _EQUATORIAL_RADIUS / math.sqrt(1.0 - _ECCENTRICITY_SQUARED * math.sin(phi) ** 2)
        # From the satellite, on the x axis, through the top, to the ellipsoid.
        dx = (across + height[n]) * math.cos(phi) * math.cos(lam) - _GEOSTATIONARY_RADIUS
        dy = (across + height[n]) * math.cos(phi) * math.sin(lam)
        dz = (across / stretch + height[n]) * math.sin(phi)
        a = dx * dx + dy * dy + stretch * dz * dz
        b = _GEOSTATIONARY_RADIUS * dx
        discriminant = b * b - a * (_GEOSTATIONARY_RADIUS**2 - _EQUATORIAL_RADIUS**2)
        if not (discriminant >= 0.0 and -b / a >= 1.0):
            continue
        reach = (-b - math.sqrt(discriminant)) / a
        x, y, z = _GEOSTATIONARY_RADIUS + reach * dx, reach * dy, reach * dz
        result[0, n] = math.degrees(math.atan2(stretch * z, math.hypot(x, y)))
        result[1, n] = _wrap(satellite[n] + math.degrees(math.atan2(y, x)))
    return result[0], result[1]
