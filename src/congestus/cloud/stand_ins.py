"""Reflectances that the mask works out for an imager whose own bands do not serve it directly."""

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud import inputs
from congestus.core.errors import CongestusError
from congestus.core.kernels import kernel
from congestus.core.mapping import map_pixels
from congestus.radiation.solar import model
from congestus.radiation.solar.lookup import Band

_BLUE_HAZE, _MOST_HAZE = 0.04, 0.3  # how much more the air reflects at 0.47 than at 0.65 µm


def red_reflectance(ds: xr.Dataset) -> xr.DataArray | None:
    """Return a stand-in for an absent 0.65 µm band, or None.

    Cloud is bright at both 0.47 and 0.86 µm, while vegetation is dark at the first and the sea at
    the second. Without 0.47 µm, cloud over land is left to the other tests.
    """
    if not (observation.has_reflectance(ds, 0.86) and observation.has_position(ds)):
        return None
    near = observation.reflectance(ds, 0.86)
    if not observation.has_reflectance(ds, 0.47):
        return near * ~observation.is_land(ds)
    zeniths = observation.solar_zenith(ds), observation.satellite_zenith(ds)
    return map_pixels(_darker, [near, observation.reflectance(ds, 0.47), *zeniths], ["f4"])[0]


def _darker(near: np.ndarray, blue: np.ndarray, *zeniths: np.ndarray) -> tuple[np.ndarray]:
    cosines = np.cos(np.radians(zeniths)).clip(0.01).prod(axis=0)
    return (np.minimum(near, blue - np.minimum(_BLUE_HAZE / cosines, _MOST_HAZE)),)


def shortwave_reflectance(ds: xr.Dataset) -> xr.DataArray | None:
    """Return the solar part of a 3.7 µm band that carbon dioxide darkens, and None for others.

    The mask's own estimate ignores gases, and would take water cloud in such a band for snow.
    """
    try:
        channel = inputs.table_band(ds, 3.7, None)
        if not any(channel.air_radiance):
            return None
        above = inputs.air_above(ds, "auto")
        fields = [
            inputs.shortwave_temperature(ds, channel, above[0]),
            observation.brightness_temperature(ds, 10.8),
            observation.solar_zenith(ds),
            observation.satellite_zenith(ds),
            observation.sun_distance(ds),
        ]
    except CongestusError:  # no such band or lookup table, or no angles
        return None
    return map_pixels(_solar_part, [*fields, *above], ["f4"], channel=channel)[0]


def _solar_part(
    observed: np.ndarray,
    window: np.ndarray,
    sun: np.ndarray,
    view: np.ndarray,
    distance: np.ndarray,
    *above: np.ndarray,
    channel: Band,
) -> tuple[np.ndarray]:
    mu0, mu = np.cos(np.radians([sun, view])).clip(0.02)
    up = _transmittance(channel.emission_gases, 1 / mu, *above)
    both = _transmittance(channel.gases, 1 / mu + 1 / mu0, *above)
    black = up * channel.radiance(window)
    gas = (1 - up) * channel.radiance(window - model.GAS_COOLER_THAN_TOP)
    sunlight = both * channel.solar_irradiance * mu0 / (np.pi * distance**2)
    contrast = np.where(sunlight > 1.5 * black, sunlight - black, np.nan)
    return (((channel.radiance(observed) - black - gas) / contrast).astype("f4"),)


@kernel
def _transmittance(
    gases: model.Gases,
    air_mass: np.ndarray,
    pressure: np.ndarray,
    vapour: np.ndarray,
    ozone: np.ndarray,
) -> np.ndarray:
    out = np.empty_like(air_mass)
    for i in range(len(out)):
        out[i] = np.exp(-model.gas_path(gases, air_mass[i], pressure[i], vapour[i], ozone[i]))
    return out
