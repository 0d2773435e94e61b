"""Where the Sun is, by the Astronomical Almanac's short series (about 0.01°; no refraction)."""

import numpy as np
import numpy.typing as npt
import xarray as xr

from congestus.core.kernels import kernel
from congestus.core.mapping import map_pixels
from congestus.observation.arrays import on_any_shape
from congestus.observation.sphere import wrap
from congestus.observation.trigonometry import F, cosd, sind, zenith_and_azimuth

_J2000 = np.datetime64("2000-01-01T12:00:00", "ms")


def distance(time: npt.ArrayLike) -> np.ndarray:
    """Return the distance of the Sun in AU at UTC times (datetime64)."""
    anomaly = _mean_anomaly(_days(time))
    return (1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)).astype(F)


def subsolar_point(time: npt.ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the latitude and longitude where the Sun is overhead at UTC times; NaN for NaT."""
    days = _days(time)
    anomaly = _mean_anomaly(days)
    ecliptic = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    obliquity = np.radians(23.439 - 4e-7 * days)
    right_ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    sidereal = 280.46061837 + 360.98564736629 * days
    latitude = np.degrees(np.arcsin(np.sin(obliquity) * np.sin(ecliptic)))
    longitude = wrap(np.degrees(right_ascension) - sidereal)
    return latitude.astype(F), longitude.astype(F)


def sun_angles(
    latitude: npt.ArrayLike, longitude: npt.ArrayLike, time: npt.ArrayLike
) -> tuple[np.ndarray, ...]:
    """Return the Sun's zenith angle and azimuth (0-360 from north) in float32 degrees.

    The arguments broadcast together: give line times as ``time[:, None]``.
    """
    return on_any_shape(_sun_angles, *subsolar_point(time), latitude, longitude)


def lazy_sun_angles(
    latitude: xr.DataArray, longitude: xr.DataArray, time: xr.DataArray
) -> tuple[xr.DataArray, ...]:
    """Return `sun_angles` for DataArrays, lazily under dask. `time` may be a scalar or per line."""
    overhead = map_pixels(subsolar_point, [time], [F, F])
    # Time first, so that each scan's angles lie together in memory.
    angles = map_pixels(_sun_angles, [*overhead, latitude, longitude], [F, F])
    return tuple(angle.transpose(..., *latitude.dims) for angle in angles)


def _days(time: npt.ArrayLike) -> np.ndarray:
    return np.asarray((np.asarray(time, "datetime64[ms]") - _J2000) / np.timedelta64(1, "D"))


def _mean_anomaly(days: np.ndarray) -> np.ndarray:
    return np.radians(357.528 + 0.9856003 * days)


@kernel
def _sun_angles(
    sun_latitude: np.ndarray, sun_longitude: np.ndarray, latitude: np.ndarray, longitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    zenith, azimuth = np.empty(latitude.size, np.float32), np.empty(latitude.size, np.float32)
    for i in range(latitude.size):
        sin_lat, cos_lat = sind(latitude[i]), cosd(latitude[i])
        sin_sun, cos_sun = sind(sun_latitude[i]), cosd(sun_latitude[i])
        hour = sun_longitude[i] - longitude[i]
        along = cos_sun * cosd(hour)
        zenith[i], azimuth[i] = zenith_and_azimuth(
            cos_sun * sind(hour),
            cos_lat * sin_sun - sin_lat * along,
            sin_lat * sin_sun + cos_lat * along,
        )
    return zenith, azimuth
