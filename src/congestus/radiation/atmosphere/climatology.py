"""The built-in atmosphere: a mean and three harmonics of the year, by latitude and longitude.

``checks/climatology_fit.py`` fits them to the NCEP/NCAR reanalysis (NOAA; Kalnay et al. 1996).
"""

import math
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from congestus.core.kernels import inlined, kernel, lean_inlined
from congestus.radiation.atmosphere import columns
from congestus.radiation.atmosphere.columns import HEIGHT, TEMPERATURE

PATH = Path(__file__).with_name("climatology.npz")
UNKNOWN_DAY = -1
"""Gives the annual mean. Other days count from 0 on 1 January."""
DEFAULT_POSITION = 45.0, 216.0
"""For pixels that have none. The air there is near the mean of its latitude."""

_F = np.float32
_LEAST_LAPSE = 4e-3  # K/m
# Low cloud over the sea, after Zuidema et al. (2009), in K and K/m. The rule fades out between
# two differences of the top's temperature from that at sea level.
_MARINE_OFFSET, _MARINE_LAPSE, _MARINE_FADE = 0.35, 6.9e-3, (20.0, 30.0)
_OVERSHOOT, _WARMER = int(columns.Level.OVERSHOOT), int(columns.Level.WARMER_THAN_AIR)


def harmonics(day: float) -> np.ndarray:
    """Return the weight of each coefficient on a day."""
    angles = 2 * np.pi * day / 365.25 * np.array([1, 2, 3])
    return np.r_[1, np.r_[np.cos(angles), np.sin(angles)] * (day != UNKNOWN_DAY)].astype(_F)


def find_levels(day: int, *pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what `columns.find_levels` does, for the pixels' arrays of `_find_levels`."""
    return _find_levels(*_day(day), _stored()[2], *pixels)


def level_temperature(day: int, level: int, *position: np.ndarray) -> np.ndarray:
    """Return the air temperature in K at sea level (0) or at the tropopause (-1)."""
    table, sea_level = _day(day)
    return _on_map(table[:, :, level, TEMPERATURE].copy() if level else sea_level, *position)


def height_error(day: int, latitude: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Return the one-sigma error, in m, of the `height` that a known temperature is given."""
    winter = math.cos(2 * math.pi * (day - 19) / 365.25)
    return _height_error(latitude, height, winter * (day != UNKNOWN_DAY))


@cache
def _stored() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the codes of the coefficients, their steps, and the share of open sea."""
    with np.load(PATH) as stored:
        codes = stored["differences"].cumsum(-1, np.int16)
        return _closed(codes), stored["steps"], _closed(stored["sea"]) / _F(100)


def _closed(values: np.ndarray) -> np.ndarray:
    """Return a map whose first longitude is repeated as its last."""
    return np.concatenate([values, values[..., :1]], -1)


@lru_cache(maxsize=8)
def _day(day: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns from 90°S to 90°N and 0° to 360°E, and the temperature at sea level.

    The air beneath a stable layer is made warmer. An inversion would be a step in a map of heights,
    and the cloud that it holds down lies near its top, not on the ground.
    """
    codes, steps, _ = _stored()
    table = np.ascontiguousarray(np.einsum("lqhji,h->jilq", codes, harmonics(day)) * steps)
    sea_level, cooling = table[:, :, 0, TEMPERATURE].copy(), _LEAST_LAPSE * table[..., HEIGHT]
    downwards = (table[..., TEMPERATURE] + cooling)[..., ::-1]
    table[..., TEMPERATURE] = np.maximum.accumulate(downwards, -1)[..., ::-1] - cooling
    return table, sea_level


@lean_inlined
def _cell(grid: np.ndarray, latitude: Any, longitude: Any) -> tuple[Any, Any, Any, Any]:
    """Return the row and column south-west of a finite position, and the fractions beyond them."""
    rows, places = grid.shape[0] - 1, grid.shape[1] - 1
    y = min(max(latitude * _F(1 / 180) + _F(0.5), _F(0)), _F(1)) * _F(rows)
    turns = longitude * _F(1 / 360)
    x = (turns - np.floor(turns)) * _F(places)
    j, i = min(int(y), rows - 1), min(int(x), places - 1)
    return np.uint32(j), np.uint32(i), y - _F(j), x - _F(i)


@inlined
def _between(lower: Any, upper: Any, fraction: Any) -> Any:
    return lower + fraction * (upper - lower)


@lean_inlined
def _at(grid: np.ndarray, cell: Any, index: Any) -> Any:
    j, i, north, east = cell
    one = np.uint32(1)
    southern = _between(grid[(j, i, *index)], grid[(j, i + one, *index)], east)
    northern = _between(grid[(j + one, i, *index)], grid[(j + one, i + one, *index)], east)
    return _between(southern, northern, north)


@inlined
def _ramp(value: Any, none: float, full: float) -> Any:
    return min(max((value - _F(none)) * _F(1 / (full - none)), _F(0)), _F(1))


@kernel
def _on_map(grid: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    result = np.full(latitude.size, np.nan, _F)
    for n in range(latitude.size):
        if math.isfinite(latitude[n] + longitude[n]):
            result[n] = _at(grid, _cell(grid, latitude[n], longitude[n]), ())
    return result


@kernel
def _find_levels(
    table: np.ndarray,
    sea_level: np.ndarray,
    sea: np.ndarray,
    latitude: np.ndarray,
    longitude: np.ndarray,
    top: np.ndarray,
    is_water: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    values = np.full((4, top.size), np.nan, _F)
    flags = np.zeros(top.size, np.uint8)
    level = 0  # the search starts where that of the last pixel ended
    for n in range(top.size):
        if not math.isfinite(top[n] + latitude[n] + longitude[n]):
            continue
        cell = _cell(table, latitude[n], longitude[n])
        lower = _at(table, cell, (level, TEMPERATURE))
        upper = _at(table, cell, (level + 1, TEMPERATURE))
        while level > 0 and lower <= top[n]:
            level -= 1
            lower, upper = _at(table, cell, (level, TEMPERATURE)), lower
        while level < table.shape[2] - 2 and upper > top[n]:
            level += 1
            lower, upper = upper, _at(table, cell, (level + 1, TEMPERATURE))
        share = min(max((lower - top[n]) / (lower - upper), _F(0)), _F(1))
        for q in range(4):
            below = _at(table, cell, (level, HEIGHT + q))
            values[q, n] = _between(below, _at(table, cell, (level + 1, HEIGHT + q)), share)
        rise = _F(0)
        if top[n] < upper:
            flags[n], rise = _OVERSHOOT, _F(columns.overshoot(upper - top[n]))
        elif top[n] > lower:
            flags[n] = _WARMER
        elif is_water[n]:
            # The inversion that holds such cloud down is lost in a mean of many days.
            contrast = _at(sea_level, cell, ()) - top[n]
            by_lapse = max(contrast - _F(_MARINE_OFFSET), _F(0)) * _F(1 / _MARINE_LAPSE)
            weight = _at(sea, _cell(sea, latitude[n], longitude[n]), ())
            weight *= _ramp(contrast, _MARINE_FADE[1], _MARINE_FADE[0])
            rise = weight * min(by_lapse - values[0, n], _F(0))
        thinning = rise / (_F(columns.SCALE_HEIGHT_PER_KELVIN) * max(top[n], upper))
        values[0, n] += rise
        values[1, n] = np.exp(values[1, n] - thinning)
        values[2, n] = np.exp(values[2, n] - thinning)
    return values, flags


@kernel
def _height_error(latitude: np.ndarray, height: np.ndarray, northern_winter: float) -> np.ndarray:
    result = np.empty(height.size, _F)
    for n in range(height.size):
        z = height[n]
        tropical = 350 - 120 * _ramp(z, 2e3, 5e3) + 20 * _ramp(z, 5e3, 11e3)
        tropical += 350 * _ramp(z, 11e3, 15e3)
        weather = 600 + 200 * (northern_winter if latitude[n] > 0 else -northern_winter)
        weather *= _ramp(abs(latitude[n]), 15, 45) * (1 - 0.5 * _ramp(z, 3e3, 12e3))
        result[n] = tropical + weather
    return result
