"""The 3.7 µm reflectance and pixel selection of Rosenfeld and Lensky (1998), section 3a."""

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.codes import Status
from congestus.core.constants import COLDEST, WARMEST
from congestus.core.mapping import map_pixels
from congestus.radiation.atmosphere import humidity
from congestus.radiation.solar.lookup import Band

_MIN_VISIBLE = 0.4
_VAPOUR_PER_KELVIN = 0.837  # cm for each K of the split-window difference; their equation 2
_SPLIT_MARGIN = 1.0  # K
_MAX_ABSORPTION, _REFERENCE_TOP = 0.4, 293.15  # their equation 6
_LAPSE_RATE = 6.0  # K per km; the paper states none


def reflectance_and_flags(
    ds: xr.Dataset, channel: Band, flags: xr.DataArray
) -> tuple[xr.DataArray, ...]:
    """Return the cloud-top reflectance, and `flags` with the pixels that the paper leaves out."""
    solar_only = not observation.has_temperature(ds, 3.7)
    read = observation.reflectance if solar_only else observation.brightness_temperature
    angles = observation.angles(ds)
    inputs = [
        read(ds, 3.7),
        observation.reflectance(ds, 0.65),
        observation.brightness_temperature(ds, 10.8),
        observation.brightness_temperature(ds, 12.0),
        angles.solar_zenith,
        angles.satellite_zenith,
        1.0 if solar_only else observation.sun_distance(ds),
        flags,
    ]
    return map_pixels(_recipe, inputs, ["f4", "u4"], channel=None if solar_only else channel)


def saturated_vapour(temperature: np.ndarray | float) -> np.ndarray:
    """Return the precipitable water, in cm, of saturated air above an isotherm."""
    levels = np.arange(COLDEST, WARMEST + 0.5, 0.5)
    pressure = 100 * humidity.water_saturation(levels)  # Pa
    layers = pressure / (461.5 * levels) * (0.5 / _LAPSE_RATE * 1000) / 10
    return np.asarray(np.interp(temperature, levels, np.cumsum(layers) - layers / 2))


def _recipe(
    band: np.ndarray,
    visible: np.ndarray,
    window: np.ndarray,
    split_window: np.ndarray,
    solar_zenith: np.ndarray,
    view_zenith: np.ndarray,
    distance: np.ndarray,
    flags: np.ndarray,
    channel: Band | None,
) -> tuple[np.ndarray, np.ndarray]:
    mu0, mu = np.cos(np.radians(solar_zenith)), np.cos(np.radians(view_zenith))
    difference = window - split_window
    limit = saturated_vapour(window) / _VAPOUR_PER_KELVIN + _SPLIT_MARGIN
    selected = (visible > _MIN_VISIBLE) & (difference < limit)
    vapour_share = _VAPOUR_PER_KELVIN * np.maximum(difference, 0) / saturated_vapour(_REFERENCE_TOP)
    with np.errstate(all="ignore"):  # at night; the retrieval screens those pixels
        transmittance = np.exp(-vapour_share * _MAX_ABSORPTION / (mu * mu0))
        if channel is None:
            reflectance = band / transmittance
        else:
            sunlight = transmittance * channel.solar_irradiance * mu0 / (np.pi * distance**2)
            emitted = channel.radiance(window)
            selected &= sunlight > emitted  # or the equation changes sign
            reflectance = (channel.radiance(band) - emitted) / (sunlight - emitted)
    # Noise takes the reflectance of large particles below zero; they belong at the ceiling.
    reflectance = np.maximum(reflectance, 0).astype(np.float32)
    return reflectance, np.where(selected, flags, flags | np.uint32(Status.NOT_SELECTED))
