"""The angles of the Sun and the satellite: the Dataset's own, or else computed."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from congestus.core.errors import MissingInputError
from congestus.core.kernels import inlined, kernel
from congestus.core.mapping import map_pixels
from congestus.core.prepared import prepared
from congestus.observation import geostationary, sun
from congestus.observation.arrays import in_scans_of
from congestus.observation.checked import DEGREES, checked, unit_size
from congestus.observation.grid import has_position, position, satellite, subsatellite_point
from congestus.observation.times import has_time, observation_time
from congestus.observation.trigonometry import F, atan2d, cosd, sind


class Angles(NamedTuple):
    """In degrees. The relative azimuth runs from 0 (backscatter) to 180."""

    solar_zenith: xr.DataArray
    satellite_zenith: xr.DataArray
    relative_azimuth: xr.DataArray


def angles(ds: xr.Dataset) -> Angles:
    """Return the three angles on which a reflectance depends."""
    return Angles(solar_zenith(ds), satellite_zenith(ds), relative_azimuth(ds))


@prepared
def relative_azimuth(ds: xr.Dataset) -> xr.DataArray:
    """Return the angle between the two azimuths, from 0 (backscatter) to 180 degrees."""
    return map_pixels(_relative, [solar_azimuth(ds), satellite_angle(ds, "azimuth")], [F])[0]


def solar_zenith(ds: xr.Dataset) -> xr.DataArray:
    """Return the solar zenith angle in degrees."""
    return solar_angle(ds, "zenith")


def solar_azimuth(ds: xr.Dataset) -> xr.DataArray:
    """Return the Sun's azimuth in degrees, clockwise from north."""
    return solar_angle(ds, "azimuth")


def has_sun(ds: xr.Dataset) -> bool:
    """Return whether `solar_zenith` is known."""
    return "solar_zenith_angle" in ds.variables or (has_position(ds) and has_time(ds))


def satellite_zenith(ds: xr.Dataset) -> xr.DataArray:
    """Return the satellite's zenith angle in degrees."""
    return satellite_angle(ds, "zenith")


def satellite_angles(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the satellite's zenith angle and its azimuth, clockwise from north, in degrees."""
    return satellite_angle(ds, "zenith"), satellite_angle(ds, "azimuth")


def glint_angle(ds: xr.Dataset) -> xr.DataArray:
    """Return the angle between the line of sight and the Sun's mirror image in level water."""
    return map_pixels(_glint, angles(ds), [F])[0]


@inlined
def glint_cosine(sun_zenith: float, view_zenith: float, azimuth: float) -> float:
    """Return the cosine of `glint_angle`, inside a kernel."""
    across = sind(sun_zenith) * sind(view_zenith) * cosd(azimuth)
    return cosd(sun_zenith) * cosd(view_zenith) - across


def _stored(ds: xr.Dataset, *names: str) -> xr.DataArray | None:
    for name in names:
        if name in ds.variables:
            low, high = (0, 180.001) if "zenith" in name else (-360.001, 360.001)
            return checked(ds[name], low, high, scale=unit_size(ds[name], DEGREES, "degrees"))
    return None


@prepared
def solar_angle(ds: xr.Dataset, which: str) -> xr.DataArray:
    """Return the Sun's ``"zenith"`` or ``"azimuth"`` angle."""
    if (stored := _stored(ds, f"solar_{which}_angle")) is not None:
        return stored
    if not (has_position(ds) and has_time(ds)):
        lacking = "a time" if has_position(ds) else "latitude and longitude"
        raise MissingInputError(
            f"There is no solar_{which}_angle, and without {lacking} it cannot be computed."
        )
    time = in_scans_of(ds, observation_time(ds))
    return sun.lazy_sun_angles(*position(ds), time)[which == "azimuth"]


@prepared
def satellite_angle(ds: xr.Dataset, which: str) -> xr.DataArray:
    """Return the satellite's ``"zenith"`` or ``"azimuth"`` angle."""
    if (stored := _stored(ds, f"satellite_{which}_angle", f"sensor_{which}_angle")) is not None:
        return stored
    view = satellite(ds)
    if view is None or not has_position(ds):
        raise MissingInputError(
            f"There is no satellite_{which}_angle. Load it or, for a geostationary satellite, "
            "give latitude, longitude and the attribute satellite_longitude."
        )
    if (point := subsatellite_point(ds)) is not None:
        north, east = (in_scans_of(ds, degrees) for degrees in point)
        seen = geostationary.lazy_actual_view_angles(*position(ds), view, north, east)
        return seen[which == "azimuth"]
    return geostationary.lazy_view_angles(*position(ds), view)[which == "azimuth"]


@kernel
def _relative(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    out = np.empty(first.size, np.float32)
    for i in range(first.size):
        difference = F(first[i] - second[i])
        out[i] = abs(difference - F(360) * np.rint(difference * F(1 / 360)))
    return out


@kernel
def _glint(sun_zenith: np.ndarray, view_zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    out = np.empty(azimuth.size, np.float32)
    for i in range(azimuth.size):
        cosine = glint_cosine(sun_zenith[i], view_zenith[i], azimuth[i])
        out[i] = atan2d(np.sqrt(abs(F(1) - cosine * cosine)), cosine)
    return out
