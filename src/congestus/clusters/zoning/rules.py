"""Reads Rosenfeld and Lensky's zones and levels off one median profile. NumPy only.

The rules look at a broken line fitted to the medians. Their axis `z` is the depth of supercooling,
273.15 K minus the temperature, which rises with height: z = 10 is -10 °C.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from congestus.clusters.zoning.broken_line import fit
from congestus.core.kernels import kernel, lean_inlined


class Zone(IntEnum):
    """``zone``; 1 to 5 are the paper's numbers, in their order from base to top."""

    UNDETERMINED = 0
    DIFFUSIONAL = 1
    COALESCENCE = 2
    RAINOUT = 3
    MIXED_PHASE = 4
    GLACIATED = 5


class LevelStatus(IntEnum):
    """What a level or depth is, or why it is undetermined."""

    DETERMINED = 0
    LOWER_BOUND = 1
    TOO_FEW_BINS = 2
    NOT_REACHED = 3
    ALREADY_PASSED = 4
    IN_GAP = 5
    BASE_HIDDEN = 6
    UNSTABLE = 7
    NOT_SEEN = 8
    TOO_FEW_PIXELS = 9
    TOO_UNCERTAIN = 10
    AGAINST_PHYSICS = 11
    LAYER_CLOUD = 12
    CIRRUS = 13
    OBLIQUE_VIEW = 14
    LOW_SUN = 15
    MISSING_BANDS = 16
    UNVALIDATED = 17
    MIXED_WITH_LAYER_CLOUD = 18
    ONLY_GROWTH_SEEN = 19


class Thresholds(NamedTuple):
    """See `zoning.zones`."""

    rain_radius: float
    fast_slope: float
    steady_slope: float
    linear_tolerance: float


LEVELS = (
    "rain_temperature",
    "glaciation_temperature",
    "glaciation_radius",
    "diffusional_depth",
    "linear_depth",
)
_RAIN, _GLACIATION, _RADIUS, _DIFFUSIONAL, _LINEAR = range(5)

WIDEST_GAP = 7.6  # K between filled bins, across which a level may still be placed
_RAINOUT_RADII = (19.5, 25.0)
_FIRST_ICE, _FIRST_ICE_IN_RAIN = 10.0, 6.0
_HOMOGENEOUS_FREEZING = 38.0
_SURELY_ICE = 50.0  # leaves room for the plateau that Chen et al. see only at -43 °C
_SHALLOWEST_PLATEAU = 5.0
_SMALLEST_COLLIDING = 0.75  # of the rain radius; smaller drops hardly collide
_MARGIN = 1.0  # µm that a radius may stray from a rule's curve


@kernel
def analyse(
    z: np.ndarray,
    hinges: tuple[np.ndarray, np.ndarray],
    radius: np.ndarray,
    sigma: np.ndarray,
    base: float,
    noise: np.ndarray,
    thresholds: Thresholds,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the zones, and the `LEVELS` with their status, in z, µm and K.

    Row 0 of the levels is the profile's own. Each further row is for the fitted line plus a row of
    `noise` times `sigma`, which shows how well they are known.
    """
    levels = np.full((noise.shape[0] + 1, len(LEVELS)), np.nan)
    status, zones = np.zeros(levels.shape, np.uint8), np.zeros((len(levels), z.size), np.uint8)
    xs, ys = line = fit(hinges, radius, sigma, z.size)
    trial = np.empty(z.size)
    for draw in range(len(levels)):
        if draw:
            for i in range(z.size):
                trial[i] = _at(xs, ys, z[i]) + sigma[i] * noise[draw - 1, i]
            line = fit(hinges, trial, sigma, xs.size)
        _read(z, line[0], line[1], base, thresholds, zones[draw], levels[draw], status[draw])
    return zones[0], levels, status


@lean_inlined
def _piece(xs: np.ndarray, place: float) -> int:
    piece = 0
    while piece < xs.size - 2 and xs[piece + 1] < place:
        piece += 1
    return piece


@lean_inlined
def _slope(xs: np.ndarray, ys: np.ndarray, piece: int) -> float:
    return (ys[piece + 1] - ys[piece]) / (xs[piece + 1] - xs[piece])


@lean_inlined
def _at(xs: np.ndarray, ys: np.ndarray, place: float) -> float:
    piece = _piece(xs, place)
    return ys[piece] + _slope(xs, ys, piece) * (place - xs[piece])


@lean_inlined
def _in_gap(z: np.ndarray, place: float) -> bool:
    above = _piece(z, place) + 1
    return z[above] - z[above - 1] > WIDEST_GAP


@lean_inlined
def _read(
    z: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    base: float,
    thresholds: Thresholds,
    zones: np.ndarray,
    levels: np.ndarray,
    status: np.ndarray,
) -> None:
    """Fill in the `zones`, `levels` and `status` of one broken line."""
    plateau, status[_GLACIATION] = _plateau(z, xs, ys, thresholds.steady_slope)
    status[_RADIUS] = status[_GLACIATION]
    if status[_GLACIATION] == LevelStatus.DETERMINED.value:
        levels[_GLACIATION], levels[_RADIUS] = plateau, _at(xs, ys, plateau)
    _zones(z, xs, ys, base, plateau, thresholds, zones)
    levels[_RAIN], status[_RAIN] = _crossing(z, xs, ys, thresholds.rain_radius)
    levels[_DIFFUSIONAL], status[_DIFFUSIONAL] = _diffusional_depth(
        z, zones, base, ys[0] >= thresholds.rain_radius
    )
    levels[_LINEAR], status[_LINEAR] = _linear_depth(z, xs, ys, thresholds.linear_tolerance)


@lean_inlined
def _crossing(z: np.ndarray, xs: np.ndarray, ys: np.ndarray, radius: float) -> tuple[float, int]:
    if ys[0] >= radius:
        return np.nan, LevelStatus.ALREADY_PASSED.value
    for piece in range(xs.size - 1):
        if ys[piece + 1] >= radius:
            place = xs[piece] + (radius - ys[piece]) / _slope(xs, ys, piece)
            if _in_gap(z, place):
                return np.nan, LevelStatus.IN_GAP.value
            return place, LevelStatus.DETERMINED.value
    return np.nan, LevelStatus.NOT_REACHED.value


@lean_inlined
def _plateau(z: np.ndarray, xs: np.ndarray, ys: np.ndarray, steady: float) -> tuple[float, int]:
    """Return where the glaciated zone begins, and whether that is a glaciation level.

    It is the lowest corner, of radius above rainout's, beyond which growth has ended for good.
    """
    smallest = ys[0]
    for corner in range(xs.size - 1):
        smallest = min(smallest, ys[corner])
        large = ys[corner] > _RAINOUT_RADII[1] or xs[corner] >= _HOMOGENEOUS_FREEZING
        ended = xs[-1] - xs[corner] >= _SHALLOWEST_PLATEAU and xs[corner] <= _SURELY_ICE
        for later in range(corner + 1, xs.size):
            ended &= ys[later] - ys[corner] <= steady * (xs[later] - xs[corner]) + _MARGIN / 2
            ended &= ys[later] >= _RAINOUT_RADII[0] or xs[later] >= _HOMOGENEOUS_FREEZING
        if not (large and ended):
            continue
        if xs[corner] <= 0:  # large drops and ice look alike, until no drops can be left
            return _HOMOGENEOUS_FREEZING, LevelStatus.NOT_SEEN.value
        # One or two bins of large particles beneath a plateau do not show that there was water.
        watery = smallest <= min(ys[corner] - 2 * _MARGIN, _RAINOUT_RADII[1]) and xs[corner] > z[1]
        if not watery or xs[0] >= _HOMOGENEOUS_FREEZING:
            return xs[corner], LevelStatus.ALREADY_PASSED.value
        if _in_gap(z, xs[corner] - 1e-6):
            return xs[corner], LevelStatus.IN_GAP.value
        return xs[corner], LevelStatus.DETERMINED.value
    if xs[0] >= _HOMOGENEOUS_FREEZING:
        return xs[0], LevelStatus.ALREADY_PASSED.value
    if xs[-1] > _SURELY_ICE:
        return _SURELY_ICE, LevelStatus.NOT_SEEN.value
    return np.inf, LevelStatus.NOT_REACHED.value


@lean_inlined
def _zones(
    z: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    base: float,
    plateau: float,
    thresholds: Thresholds,
    zones: np.ndarray,
) -> None:
    highest, growth_from, cube_root = 0, np.nan, np.nan
    for i in range(z.size):
        piece = _piece(xs, z[i])
        slope, radius = _slope(xs, ys, piece), _at(xs, ys, z[i])
        unit = (z[i] - base) ** (1 / 3)
        small = radius < thresholds.rain_radius and z[i] < _HOMOGENEOUS_FREEZING
        # A spurt that stops short of rain is no coalescence: near the base even diffusion is fast.
        slow = slope < thresholds.fast_slope or ys[piece + 1] < thresholds.rain_radius
        level = abs(slope) <= 2 * thresholds.steady_slope
        if z[i] >= plateau:
            zone = Zone.GLACIATED.value
        elif (slope < 0 and not level) or _stands_alone(z, i):
            zone = Zone.UNDETERMINED.value
        elif _steps_into_plateau(z, xs, ys, i, plateau, thresholds.fast_slope):
            zone = Zone.MIXED_PHASE.value
        elif highest <= 1 and small and slow and not radius > cube_root * unit + _MARGIN:
            zone = Zone.DIFFUSIONAL.value
            cube_root = radius / unit if highest == 0 else cube_root
        elif level and _is_rainout(xs, ys, piece) and z[i] < 2 * _FIRST_ICE and highest <= 3:
            zone = Zone.RAINOUT.value
        elif radius < _SMALLEST_COLLIDING * thresholds.rain_radius and highest <= 1:
            zone = Zone.UNDETERMINED.value
        elif slope > thresholds.steady_slope and _nears_rain(z, xs, ys, i, thresholds):
            growth_from = max(xs[piece], z[i] - 2) if np.isnan(growth_from) else growth_from
            zone = _growth_zone(z[i], growth_from, highest)
        else:
            zone = Zone.UNDETERMINED.value
        if zone >= highest:
            zones[i] = highest = zone
    _join_pauses(zones)


@lean_inlined
def _stands_alone(z: np.ndarray, i: int) -> bool:
    below = i > 0 and z[i] - z[i - 1] <= WIDEST_GAP
    return not (below or (i < z.size - 1 and z[i + 1] - z[i] <= WIDEST_GAP))


@lean_inlined
def _steps_into_plateau(
    z: np.ndarray, xs: np.ndarray, ys: np.ndarray, i: int, plateau: float, fast: float
) -> bool:
    """Tell if bin `i` is the last before a glaciation so abrupt that no bin lies within it."""
    if z[i] <= 0 or i == z.size - 1 or z[i + 1] < plateau or z[i + 1] - z[i] > WIDEST_GAP:
        return False
    return _at(xs, ys, z[i + 1]) - _at(xs, ys, z[i]) > fast * (z[i + 1] - z[i])


@lean_inlined
def _is_rainout(xs: np.ndarray, ys: np.ndarray, piece: int) -> bool:
    middle = 0.5 * (ys[piece] + ys[piece + 1])
    return _RAINOUT_RADII[0] <= middle <= _RAINOUT_RADII[1] and xs[piece] < _FIRST_ICE_IN_RAIN


@lean_inlined
def _nears_rain(
    z: np.ndarray, xs: np.ndarray, ys: np.ndarray, i: int, thresholds: Thresholds
) -> bool:
    """Tell if unbroken growth from bin `i` on makes drops that are large enough to collide."""
    while _at(xs, ys, z[i]) < thresholds.rain_radius - _MARGIN:
        if i == z.size - 1 or z[i + 1] - z[i] > WIDEST_GAP:
            return False
        if _at(xs, ys, z[i + 1]) - _at(xs, ys, z[i]) <= thresholds.steady_slope * (z[i + 1] - z[i]):
            return False
        i += 1
    return True


@lean_inlined
def _growth_zone(place: float, growth_from: float, highest: int) -> int:
    """Tell coalescence from the growth of ice, by where the fast growth began."""
    if highest >= Zone.RAINOUT.value or growth_from >= _FIRST_ICE_IN_RAIN:
        return Zone.MIXED_PHASE.value if place > 0 else Zone.UNDETERMINED.value
    boundary = _FIRST_ICE_IN_RAIN if growth_from <= 0 else _FIRST_ICE
    return Zone.COALESCENCE.value if place < boundary else Zone.MIXED_PHASE.value


@lean_inlined
def _join_pauses(zones: np.ndarray) -> None:
    """Give a pause in growth to the mixed-phase zone that lies on both sides of it."""
    last = -1
    for i in range(zones.size):
        if zones[i] == Zone.MIXED_PHASE.value:
            for between in range(last + 1 if last >= 0 else i, i):
                zones[between] = zones[i]
            last = i


@lean_inlined
def _diffusional_depth(
    z: np.ndarray, zones: np.ndarray, base: float, rains_at_base: bool
) -> tuple[float, int]:
    if base > -2:
        return np.nan, LevelStatus.BASE_HIDDEN.value
    top = -1
    for i in range(z.size):
        top = i if zones[i] == Zone.DIFFUSIONAL.value else top
    if top < 0 and z[0] - base > WIDEST_GAP:
        return np.nan, LevelStatus.IN_GAP.value
    if top < 0:
        if rains_at_base or zones[0] > Zone.DIFFUSIONAL.value:
            return 0.0, LevelStatus.DETERMINED.value
        return np.nan, LevelStatus.NOT_SEEN.value
    if top == z.size - 1 or z[top + 1] - z[top] > WIDEST_GAP:
        return z[top] - base, LevelStatus.LOWER_BOUND.value
    return 0.5 * (z[top] + z[top + 1]) - base, LevelStatus.DETERMINED.value


@lean_inlined
def _linear_depth(
    z: np.ndarray, xs: np.ndarray, ys: np.ndarray, tolerance: float
) -> tuple[float, int]:
    """Return how far up from the warmest bin the radius keeps near one rising straight line."""
    top, status = 0, LevelStatus.LOWER_BOUND.value
    for i in range(1, z.size):
        if z[i] - z[i - 1] > WIDEST_GAP:
            break
        chord, straight = (_at(xs, ys, z[i]) - ys[0]) / (z[i] - z[0]), True
        for corner in range(1, _piece(xs, z[i]) + 1):
            straight &= abs(ys[corner] - ys[0] - chord * (xs[corner] - xs[0])) <= tolerance
        if not straight:
            status = LevelStatus.DETERMINED.value
            break
        top = i
    if top < 2 or _at(xs, ys, z[top]) - ys[0] <= tolerance:
        return np.nan, LevelStatus.NOT_SEEN.value
    return z[top] - z[0], status
