"""Atmospheric columns as arrays, and the search for the level that has a given temperature.

A table of columns has the axes (time, latitude, longitude, level, quantity). Levels run from the
ground to the tropopause, whose values repeat to fill the table. Neighbouring columns can thus be
blended level by level, and the blend ends at the blended tropopause.
"""

import math
from enum import IntFlag

import numpy as np

from congestus.core.kernels import kernel, lean_inlined

TEMPERATURE, HEIGHT, LOG_PRESSURE, LOG_VAPOUR, OZONE, HUMIDITY, COMPLETE = range(7)
"""K, m, ln hPa, ln cm above, DU above, 0-1 or NaN, and 1 if the column reaches its tropopause."""
QUANTITIES = 7

GRAVITY = 9.80665
SCALE_HEIGHT_PER_KELVIN = 287.05 / GRAVITY

# An overshooting turret holds almost no vapour, and cools a little less than dry air as it mixes.
_OVERSHOOT_LAPSE = 8e-3
_LARGEST_OVERSHOOT = 3000.0
_STANDARD_LAPSE = 6.5e-3
_HIGHEST_TOP = 18000.0
# Tops under an inversion cool by radiation, and models smooth the inversion: both leave the top
# a little colder than any air at its height.
_CAPPED_TOP_COOLING = 3.0
_LEAST_INVERSION = 1.0
_DISTINCT_HEIGHTS = 500.0
# A higher level must be this much moister to be preferred to a lower one.
_HUMIDITY_MARGIN = 0.1


class Level(IntFlag):
    """How a level was found."""

    INVERSION = 1
    OVERSHOOT = 2
    ABOVE_SOUNDING = 4
    WARMER_THAN_AIR = 8
    OUTSIDE_SOUNDING = 16


_INVERSION, _OVERSHOOT, _ABOVE, _WARMER, _OUTSIDE = (int(flag) for flag in Level)


@lean_inlined
def _add_column(column: np.ndarray, source: np.ndarray, weight: float) -> None:
    if weight > 0.0:
        for level in range(column.shape[0]):
            for quantity in range(QUANTITIES):
                column[level, quantity] += weight * source[level, quantity]


@lean_inlined
def _blend(table: np.ndarray, time: float, row: float, place: float, column: np.ndarray) -> None:
    """Fill `column` from the columns around fractional indices."""
    t, j, i = int(time), int(row), int(place)
    for level in range(column.shape[0]):
        for quantity in range(QUANTITIES):
            column[level, quantity] = 0.0
    for corner in range(8):
        dt, dj, di = corner >> 2, (corner >> 1) & 1, corner & 1
        weight = abs(1 - dt - (time - t)) * abs(1 - dj - (row - j)) * abs(1 - di - (place - i))
        if weight > 0.0:
            _add_column(column, table[t + dt, j + dj, i + di], weight)


@lean_inlined
def _at(column: np.ndarray, position: float, quantity: int) -> float:
    level = min(int(position), column.shape[0] - 2)
    lower = column[level, quantity]
    return lower + (position - level) * (column[level + 1, quantity] - lower)


@lean_inlined
def _caps_cloud(column: np.ndarray, level: int, temperature: float) -> bool:
    """Whether an inversion starts at `level` that could hold down a top of `temperature`."""
    base = column[level, TEMPERATURE]
    if level == 0 or not 0.0 < base - temperature <= _CAPPED_TOP_COOLING:
        return False
    if column[level - 1, TEMPERATURE] <= base:
        return False
    for above in range(level + 1, column.shape[0]):
        if column[above, TEMPERATURE] < base:
            return False
        if column[above, TEMPERATURE] >= base + _LEAST_INVERSION:
            return True
    return False


@lean_inlined
def _search(column: np.ndarray, temperature: float) -> tuple[float, int]:
    """Return the fractional level of a top, or -1, and `Level` flags.

    Candidates are where the air cools through `temperature`, and the bases of inversions. The
    lowest wins unless a higher one is clearly moister.
    """
    best, humidity, lowest, flags = -1.0, 0.0, 0.0, 0
    for level in range(column.shape[0] - 1):
        lower, upper = column[level, TEMPERATURE], column[level + 1, TEMPERATURE]
        if lower >= temperature >= upper and lower > upper:
            position = level + (lower - temperature) / (lower - upper)
        elif _caps_cloud(column, level, temperature):
            position = float(level)
        else:
            continue
        height, moisture = _at(column, position, HEIGHT), _at(column, position, HUMIDITY)
        if best < 0.0:
            best, humidity, lowest = position, moisture, height
        elif moisture > humidity + _HUMIDITY_MARGIN:
            best, humidity = position, moisture
        if height - lowest > _DISTINCT_HEIGHTS:
            flags = _INVERSION
    return best, flags


@lean_inlined
def overshoot(excess: float) -> float:
    """Return the metres above the tropopause of a top that is `excess` K colder."""
    return min(excess / _OVERSHOOT_LAPSE, _LARGEST_OVERSHOOT)


@lean_inlined
def _beyond(column: np.ndarray, temperature: float) -> tuple[float, float, int]:
    """Return level, metres above it and flags for a top colder or warmer than all the air."""
    last = column.shape[0] - 1
    excess = column[last, TEMPERATURE] - temperature
    if excess < 0.0:
        warmest = 0
        for level in range(last + 1):
            if column[level, TEMPERATURE] > column[warmest, TEMPERATURE]:
                warmest = level
        return float(warmest), 0.0, _WARMER
    if column[last, COMPLETE] > 0.5:
        return float(last), overshoot(excess), _OVERSHOOT
    room = max(_HIGHEST_TOP - column[last, HEIGHT], 0.0)
    return float(last), min(excess / _STANDARD_LAPSE, room), _ABOVE


@kernel
def find_levels(
    table: np.ndarray, time: np.ndarray, row: np.ndarray, place: np.ndarray, top: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return (height, pressure, vapour above, ozone above) and `Level` flags for each `top` in K.

    `time`, `row` and `place` are each pixel's fractional indices in `table`, NaN outside it.
    """
    values = np.full((4, top.size), np.nan, np.float32)
    flags = np.zeros(top.size, np.uint8)
    column = np.empty(table.shape[3:], np.float32)
    blended = False
    for n in range(top.size):
        if not math.isfinite(top[n]):
            continue
        flags[n] = _OUTSIDE
        if math.isnan(time[n] + row[n] + place[n]):
            continue
        if table.size > column.size or not blended:
            _blend(table, time[n], row[n], place[n], column)
            blended = True
        if math.isnan(column[0, TEMPERATURE]):
            continue
        position, flag = _search(column, top[n])
        rise = 0.0
        if position < 0.0:
            position, rise, flag = _beyond(column, top[n])
        thinning = rise / (SCALE_HEIGHT_PER_KELVIN * _at(column, position, TEMPERATURE))
        values[0, n] = _at(column, position, HEIGHT) + rise
        values[1, n] = math.exp(_at(column, position, LOG_PRESSURE) - thinning)
        values[2, n] = math.exp(
            _at(column, position, LOG_VAPOUR) - thinning * (1 + 3 * (flag == _ABOVE))
        )
        values[3, n] = _at(column, position, OZONE)
        flags[n] = flag
    return values, flags


@kernel
def lowest_temperature(
    table: np.ndarray, time: np.ndarray, row: np.ndarray, place: np.ndarray
) -> np.ndarray:
    """Return the temperature of the lowest level, with indices as in `find_levels`."""
    result = np.full(time.size, np.nan, np.float32)
    column = np.empty((1, QUANTITIES), np.float32)
    for n in range(time.size):
        if not math.isnan(time[n] + row[n] + place[n]):
            _blend(table, time[n], row[n], place[n], column)
            result[n] = column[0, TEMPERATURE]
    return result


@kernel
def at_heights(
    table: np.ndarray, time: np.ndarray, row: np.ndarray, place: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """Return columns at `heights` (m), NaN beyond their ends. Indices are as in `find_levels`."""
    result = np.full((time.size, heights.size, QUANTITIES), np.nan, np.float32)
    column = np.empty(table.shape[3:], np.float32)
    for n in range(time.size):
        if n == 0 or table.size > column.size:
            _blend(table, time[n], row[n], place[n], column)
        level = 0
        for k in range(heights.size):
            while level < len(column) - 2 and column[level + 1, HEIGHT] < heights[k]:
                level += 1
            lower, upper = column[level, HEIGHT], column[level + 1, HEIGHT]
            if lower <= heights[k] <= upper and lower < upper:
                position = level + (heights[k] - lower) / (upper - lower)
                for quantity in range(QUANTITIES):
                    result[n, k, quantity] = _at(column, position, quantity)
    return result
