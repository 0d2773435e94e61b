"""Pressure, temperature and humidity on fixed heights from sea level to 50 km.

Without a sounding they are the AFGL atmospheres, which the infrared retrieval fits to the scan.
Starting from `climatology` instead, it takes more layer cloud for cirrus.
"""

from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd

from congestus.radiation.atmosphere import air, climatology, columns
from congestus.radiation.atmosphere.soundings import Sounding

LEVEL_STEP = 500.0
"""m, up to 18 km."""
HEIGHTS = np.r_[np.arange(37) * LEVEL_STEP, 1e3 * np.array([19, 20, 22, 25, 30, 35, 40, 50])]
VAPOUR_PER_HPA = 0.622 * 10 / 9.81
"""cm of precipitable water in 1 hPa of air, at a volume mixing ratio of 1."""

_NORTHERN_MIDSUMMER = 196
_FADING = 0.85  # for each level above a sounding's end, of its difference from the first guess


class Profiles(NamedTuple):
    """Each on (column, level), in hPa, K and as a volume mixing ratio."""

    pressure: np.ndarray
    temperature: np.ndarray
    vapour: np.ndarray

    def take(self, index: np.ndarray) -> "Profiles":
        return Profiles(*(field[index] for field in self))


def first_guess(
    sounding: Sounding | None, time: np.ndarray, latitude: np.ndarray, longitude: np.ndarray
) -> Profiles:
    """Return the sounding's profiles, which AFGL continues above, below and outside.

    `time` is in minutes since 1970.
    """
    values = np.empty((time.size, HEIGHTS.size, 3), np.float32)
    position = np.clip(latitude + 90, 0, 179.999)
    row, north = position.astype(int), (position % 1).astype(np.float32)[:, None, None]
    for day, chosen in air.by_day(time):
        south_side, north_side = _climate(day)[row[chosen]], _climate(day)[row[chosen] + 1]
        values[chosen] = south_side + north[chosen] * (north_side - south_side)
    if sounding is not None:
        wanted = np.ones(time.size, bool)
        for chosen, (table, when, y, x) in sounding.tiles(wanted, time, latitude, longitude):
            measured = _measured(columns.at_heights(table, when, y, x, HEIGHTS))
            values[chosen] += _continued(measured - values[chosen])
    return Profiles(np.exp(values[..., 0]), values[..., 1].copy(), np.exp(values[..., 2]))


def blend(standard: dict[str, np.ndarray], day: float, latitude: np.ndarray) -> np.ndarray:
    """Return any values of the AFGL atmospheres, on a day and at each latitude.

    They stand for 15°, 45° and 60° north in July and January. The south takes them half a year
    later, with a third of their seasonal swing, as it is mostly ocean.
    """
    season = np.cos(2 * np.pi * (day - _NORTHERN_MIDSUMMER) / 365.25)
    season *= day != climatology.UNKNOWN_DAY

    def zone(name: str, swing: float) -> np.ndarray:
        summer, winter = standard[f"{name}_summer"], standard[f"{name}_winter"]
        return (summer + winter + swing * (summer - winter)) / 2

    south = zone("subarctic", -season / 3), zone("midlatitude", -season / 3)
    north = zone("midlatitude", season), zone("subarctic", season)
    nodes = np.stack([*south, standard["tropical"], standard["tropical"], *north])
    weights = [np.interp(latitude, (-60, -45, -15, 15, 45, 60), unit) for unit in np.eye(6)]
    return np.einsum("nj,n...->j...", np.stack(weights), nodes).astype(np.float32)


@lru_cache(maxsize=8)
def _climate(day: int) -> np.ndarray:
    """Return ln pressure, temperature and ln vapour, on (degree of latitude, level, quantity)."""
    return blend(_standard(), day, np.arange(-90.0, 91.0))


@cache
def _standard() -> dict[str, np.ndarray]:
    with files(__package__).joinpath("standard_profiles.csv").open("rb") as file:
        levels = pd.read_csv(file, comment="#", index_col=[0, 1])
    for name in ("pressure_hPa", "vapour_mixing_ratio"):
        levels[name] = np.log(levels[name])
    return {str(name): one.to_numpy() for name, one in levels.groupby("atmosphere")}


def _measured(column: np.ndarray) -> np.ndarray:
    """Return the quantities of `_climate` from those of `columns`."""
    log_pressure, log_above = column[..., columns.LOG_PRESSURE], column[..., columns.LOG_VAPOUR]
    power = np.gradient(log_above, axis=1) / np.gradient(log_pressure, axis=1)
    log_vapour = np.log(np.maximum(power, 0.01) / VAPOUR_PER_HPA) + log_above - log_pressure
    return np.stack([log_pressure, column[..., columns.TEMPERATURE], log_vapour], -1)


def _continued(difference: np.ndarray) -> np.ndarray:
    """Fill the NaN: constant below the sounding, and fading above it except for pressure."""
    fading = np.array([1, _FADING, _FADING], np.float32)
    for level in range(1, HEIGHTS.size):
        here = difference[:, level]
        np.copyto(here, fading * difference[:, level - 1], where=np.isnan(here))
    for level in range(HEIGHTS.size - 2, -1, -1):
        here = difference[:, level]
        np.copyto(here, difference[:, level + 1], where=np.isnan(here))
    return np.nan_to_num(difference)
