"""Reads the rain and glaciation levels off median profiles, with their uncertainties.

Medians come from the base upward. They are smoothed and made to rise steadily, by isotonic
regression, so that each level is one crossing and no single bin can move it far.
"""

from typing import Any

import numpy as np

from congestus.clusters.zoning.rules import LevelStatus
from congestus.clusters.zoning.trust import Level, with_shared_errors
from congestus.core.constants import ALL_ICE, FREEZING
from congestus.core.kernels import lean_inlined, lean_kernel

NAMES = ("rain_temperature", "glaciation_temperature", "glaciation_radius")
SMALLEST_DROPS = 6.0
"""µm. Opaque cumulus has larger drops; hot ground in the pixel makes them seem smaller."""
_NO_DROPS, _PLATEAU_DEPTH = FREEZING - 38, 10.0  # K
_WARMEST_ICE = FREEZING - 3
_SATURATED, _SMALLEST_ICE, _LARGEST_DROPS = 29.0, 20.0, 25.0  # µm, with the liquid lookup table
_MARGIN, _LAST_STEP = 3.0, 4.0  # µm and K; see `_end_of_growth`
_WIDEST_GAP, _SMOOTHED = 15.1, 5.1  # K
_FEWEST_BINS = 3


def read_levels(
    temperature: np.ndarray, medians: np.ndarray, rain_radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the levels of `NAMES`, and their status, for each row of `medians`."""
    values = np.full((medians.shape[0], len(NAMES)), np.nan)
    status = np.full(values.shape, LevelStatus.TOO_FEW_PIXELS.value, np.uint8)
    _read(temperature, medians, rain_radius, (values, status, *np.empty((2, temperature.size))))
    return values, status


@lean_kernel
def _read(temperature: np.ndarray, medians: np.ndarray, rain_radius: float, room: tuple) -> None:
    values, status, t, radius = room
    for row in range(medians.shape[0]):
        size: Any = np.int64(0)  # for a literal 0, the helpers would be compiled twice
        frozen, ice = 0, 0.0
        for b in range(temperature.size):
            if np.isnan(medians[row, b]):
                continue
            if frozen and t[size - frozen] - temperature[b] >= _PLATEAU_DEPTH:
                break  # the small crystals of the anvil say nothing about glaciation
            t[size], radius[size] = temperature[b], medians[row, b]
            size += 1
            if temperature[b] < _NO_DROPS:
                frozen, ice = frozen + 1, ice + medians[row, b]
        if size < _FEWEST_BINS:
            continue
        _smooth(t, radius, size)
        _make_rising(radius, size)
        values[row, 0], status[row, 0] = _crossing(t, radius, size, rain_radius)
        ice = ice / frozen if frozen else radius[size - 2]
        level, why = _end_of_growth(t, radius, size, ice)
        if t[0] < _NO_DROPS:
            why = LevelStatus.ALREADY_PASSED.value
        elif not frozen and (ice < _SATURATED or t[size - 2] > _WARMEST_ICE):
            why = LevelStatus.NOT_REACHED.value
        elif ice < _SMALLEST_ICE or level > _WARMEST_ICE:
            why = LevelStatus.NOT_SEEN.value  # large drops and ice look alike
        elif radius[0] > min(ice - _MARGIN, _LARGEST_DROPS) or level > t[1]:
            warm = t[0] > _WARMEST_ICE
            why = LevelStatus.NOT_SEEN.value if warm else LevelStatus.ALREADY_PASSED.value
        status[row, 1] = status[row, 2] = why
        if why == LevelStatus.DETERMINED.value:
            values[row, 1], values[row, 2] = level, ice


@lean_inlined
def _smooth(t: np.ndarray, values: np.ndarray, size: int) -> None:
    """Move each value half way to the line between its neighbours, if they are near."""
    before = values[0]
    for b in range(1, size - 1):
        span = t[b - 1] - t[b + 1]
        line = before + (values[b + 1] - before) * (t[b - 1] - t[b]) / span
        before = values[b]
        if span < _SMOOTHED:
            values[b] = 0.5 * (values[b] + line)


@lean_inlined
def _make_rising(values: np.ndarray, size: int) -> None:
    """Replace each run of values that falls by its mean."""
    for end in range(1, size):
        start, total = end, values[end]
        while start > 0 and values[start - 1] > total / (end - start + 1):
            start -= 1
            total += values[start]
        for b in range(start, end + 1):
            values[b] = total / (end - start + 1)


@lean_inlined
def _crossing(t: np.ndarray, radius: np.ndarray, size: int, target: float) -> tuple[float, int]:
    if radius[0] >= target:
        return np.nan, LevelStatus.ALREADY_PASSED.value
    for b in range(1, size):
        if radius[b] >= target:
            if t[b - 1] - t[b] > _WIDEST_GAP:
                return np.nan, LevelStatus.IN_GAP.value
            part = (target - radius[b - 1]) / (radius[b] - radius[b - 1])
            return t[b - 1] + part * (t[b] - t[b - 1]), LevelStatus.DETERMINED.value
    return np.nan, LevelStatus.NOT_REACHED.value


@lean_inlined
def _end_of_growth(t: np.ndarray, radius: np.ndarray, size: int, ice: float) -> tuple[float, int]:
    """Return where growth would reach the radius of the `ice`, going on as it does just below it.

    The last micrometres are approached so slowly that their crossing would follow the noise.
    """
    near, status = _crossing(t, radius, size, ice - _MARGIN)
    step = _crossing(t, radius, size, ice - 2 * _MARGIN)[0] - near
    return near - (step if step < _LAST_STEP else _LAST_STEP), status


def with_errors(values: np.ndarray, status: np.ndarray, filled: np.ndarray) -> dict[str, Level]:
    """Return the levels from `read_levels` of a profile and of its variants.

    Those are two other screenings, the two `radius_errors`, and resamplings.
    `filled` holds the rising temperatures of the profile's filled bins.
    """
    levels = {}
    for k, name in enumerate(NAMES):
        value, screenings, draws = values[0, k], values[1:3, k], values[5:, k]
        screenings, found = screenings[np.isfinite(screenings)], draws[np.isfinite(draws)]
        if np.isnan(value):
            levels[name] = Level(status[0, k])
        elif 2 * found.size < draws.size:
            levels[name] = Level(LevelStatus.UNSTABLE)
        elif name == "glaciation_radius":
            levels[name] = Level(LevelStatus.DETERMINED, value, np.hypot(found.std(), 0.3))
        else:
            shift = np.append(screenings, value).var()
            gap = np.diff(filled)[np.searchsorted(filled[1:-1], value)]
            level = Level(LevelStatus.DETERMINED, value, np.sqrt(found.var() + shift + gap**2 / 12))
            levels[name] = with_shared_errors(name, level, values[3:5, k])
            if value < ALL_ICE:
                levels[name] = Level(LevelStatus.AGAINST_PHYSICS)
    return levels
