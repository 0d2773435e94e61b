"""The adiabatic number of drops at a storm's cloud base."""

import numpy as np

from congestus.clusters.zoning.rules import LevelStatus
from congestus.clusters.zoning.trust import BASE_SIGMA, Level
from congestus.core.constants import FREEZING
from congestus.radiation.atmosphere.humidity import water_saturation

_GAS_CONSTANT, _HEAT_CAPACITY, _LATENT_HEAT, _MASS_RATIO = 287.05, 1005.0, 2.5e6, 0.622  # SI
_EFFECTIVE_TO_VOLUME = 1.08
_RADIUS_ERROR = 0.1
_COLDEST_DROPS = FREEZING - 10


def adiabatic_water(base: float, pressure: float, temperature: np.ndarray) -> np.ndarray:
    """Return the water (g m-3) of a parcel that has risen from `base` (K) at `pressure` (hPa)."""
    path = np.linspace(base, min(temperature.min(), base - 1), 40)
    vapour_pressure, pressures = water_saturation(path), np.full(path.size, float(pressure))
    for _ in range(4):
        vapour = _MASS_RATIO * vapour_pressure / (pressures - vapour_pressure)
        # The equivalent potential temperature is conserved.
        heat = _LATENT_HEAT * (vapour / path - vapour[0] / base) / _HEAT_CAPACITY
        pressures = pressure * (path / base * np.exp(heat)) ** (_HEAT_CAPACITY / _GAS_CONSTANT)
    water = 1e5 * pressures / (_GAS_CONSTANT * path) * (vapour[0] - vapour)
    return np.interp(-temperature, -path, water)


def drop_number(
    temperature: np.ndarray, median: np.ndarray, base: Level, pressure: float, rain_radius: float
) -> Level:
    """Return the number (cm-3) of drops that, sharing the adiabatic water, have these radii.

    Only the bins below the rain level count, since coalescence lowers the number. A warmer base
    would give more water and so more drops: if the base is a bound, so is the number.
    """
    if np.isnan(base.value):
        return Level(base.status)
    growing = np.maximum.accumulate(median) < rain_radius
    used = growing & (temperature > _COLDEST_DROPS) & (temperature < base.value - BASE_SIGMA)
    if used.sum() < 2:
        return Level(LevelStatus.TOO_FEW_BINS)
    mass = 4 / 3 * np.pi * (median[used] / _EFFECTIVE_TO_VOLUME) ** 3 * 1e-6  # g m-3 at 1 cm-3
    number, warmer = (
        float(np.median(adiabatic_water(start, pressure, temperature[used]) / mass))
        for start in (base.value, base.value + base.uncertainty)
    )
    sigma = float(np.hypot(warmer - number, 3 * _RADIUS_ERROR * number))
    if not sigma < number:
        return Level(LevelStatus.TOO_UNCERTAIN)
    is_bound = base.status == LevelStatus.LOWER_BOUND
    return Level(LevelStatus.LOWER_BOUND if is_bound else LevelStatus.UNVALIDATED, number, sigma)
