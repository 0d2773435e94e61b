"""How far the levels of any profile can be trusted, beyond the scatter of its pixels."""

from typing import NamedTuple

import numpy as np

from congestus.clusters.zoning.rules import LevelStatus
from congestus.core.constants import ALL_ICE, FREEZING

BASE_OFFSET = 2.0
"""K from the warmest tops down to the cloud base, as in Rosenfeld and Lensky (1998)."""
WARMEST_BASE = 299.0
"""K. Even the most humid air condenses below this; anything warmer is the ground."""
BASE_SIGMA = 4.0

MOST_ICE = 0.25
"""The largest share of ice in a bin whose radius is taken as that of drops."""
INDEPENDENT = 8
"""The most pixels of one bin that count as independent."""

_CALIBRATION = 0.06  # of the radius, for an error of 5 % at 3.7 µm
_BIAS_PER_KM = 0.75  # µm by which screened cumulus reads too large, for each km of a pixel's size
# K. What mixed tops, and the place of the pixels' edges, do to the levels in a cloud model.
_UNRESOLVED, _UNRESOLVED_ICE = 3.0, 4.0
_WIDEST_ICE = 5.5  # K; a gap of about 25 K gives this
_ICE_LEVELS = np.arange(ALL_ICE, FREEZING, 0.5)
_FREEZING_WIDTH, _WRONG_PHASE = 3.0, 0.05  # K, and the share of pixels
_FEWEST_ICE = 2.0
_TOP_DEPTH = 5.0  # K


class Level(NamedTuple):
    """A level or depth of one profile, or the reason why it has none."""

    status: int
    value: float = np.nan
    uncertainty: float = np.nan


def radius_errors(median: np.ndarray, km: float) -> np.ndarray:
    """Return one sigma of the errors that all bins share: downward, and upward.

    `km` is the size of the smallest cloud that the pixels resolve.
    """
    return np.array([-np.hypot(_CALIBRATION * median, _BIAS_PER_KM * km), _CALIBRATION * median])


def with_shared_errors(name: str, level: Level, biased: np.ndarray) -> Level:
    """Add to a level's uncertainty how far it moves to `biased` under `radius_errors`."""
    if not name.endswith("_temperature") or np.isnan(level.value):
        return level
    if np.isnan(biased).any():
        return Level(LevelStatus.UNSTABLE)
    shift = np.abs(biased - level.value).max()
    sigma = np.sqrt(level.uncertainty**2 + shift**2 + _UNRESOLVED**2)
    return level._replace(uncertainty=float(sigma))


def base_level(lowest_top: float, surface: float) -> Level:
    """Return the base. It is only a bound, unless the air at the surface is little warmer."""
    base = min(lowest_top + BASE_OFFSET, WARMEST_BASE)
    if base < FREEZING + BASE_OFFSET:
        return Level(LevelStatus.BASE_HIDDEN)
    is_enclosed = min(surface, WARMEST_BASE) - base <= 2 * BASE_SIGMA
    return Level(
        LevelStatus.DETERMINED if is_enclosed else LevelStatus.LOWER_BOUND, base, BASE_SIGMA
    )


def has_liquid_top(temperature: np.ndarray, ice: np.ndarray) -> bool:
    """Return whether less than half of the coldest tops are ice."""
    return bool(ice[temperature < temperature.min() + _TOP_DEPTH].mean() < 0.5)


def ice_level(temperature: np.ndarray, ice: np.ndarray, weight: np.ndarray) -> Level:
    """Return where half of the tops are ice, from the share of `ice` in some pixels or bins.

    Each possible level is weighted by how well a logistic curve through it explains the phases. So
    a gap between the last drops and the first ice widens the uncertainty.
    """
    known = np.isfinite(ice)
    temperature, frozen, liquid = (
        temperature[known],
        (weight * ice)[known],
        (weight * (1 - ice))[known],
    )
    if not known.any():
        return Level(LevelStatus.NOT_SEEN)
    if liquid[temperature > ALL_ICE].sum() < INDEPENDENT:
        return Level(LevelStatus.BASE_HIDDEN)
    if frozen.sum() < _FEWEST_ICE or has_liquid_top(temperature, ice[known]):
        return Level(LevelStatus.NOT_REACHED)
    curve = 1 / (1 + np.exp((temperature - _ICE_LEVELS[:, None]) / _FREEZING_WIDTH))
    curve = _WRONG_PHASE + (1 - 2 * _WRONG_PHASE) * curve
    logs = np.log(curve) @ frozen + np.log(1 - curve) @ liquid
    chances = np.exp(logs - logs.max())
    level = np.average(_ICE_LEVELS, weights=chances)
    variance = np.average((_ICE_LEVELS - level) ** 2, weights=chances)
    if variance > _WIDEST_ICE**2:
        return Level(LevelStatus.IN_GAP)
    return Level(LevelStatus.DETERMINED, level, np.sqrt(variance + _UNRESOLVED_ICE**2))


def passed_only_if_shown(
    levels: dict[str, Level],
    temperature: np.ndarray,
    median: np.ndarray,
    ice: np.ndarray,
    rain_radius: float,
    km: float,
) -> None:
    """Keep ``already_passed`` only for rain, where the two lowest bins hold warm, large drops.

    A profile that begins in ice shows the anvil, and says nothing about the cloud beneath it.
    """
    are_drops = temperature.size > 1 and temperature[1] > FREEZING and not any(ice[:2] > MOST_ICE)
    least = median[:2] + radius_errors(median[:2], km)[0]
    for name, level in levels.items():
        if level.status != LevelStatus.ALREADY_PASSED:
            continue
        if name != "rain_temperature" or not are_drops:
            levels[name] = Level(LevelStatus.BASE_HIDDEN)
        elif least.min() < rain_radius:
            levels[name] = Level(LevelStatus.TOO_UNCERTAIN)


def from_base(base: Level, depth: Level) -> Level:
    """Return a depth that counts from the base, with the base's doubts."""
    if np.isnan(base.value):
        return Level(LevelStatus.BASE_HIDDEN)
    if np.isnan(depth.value):
        return depth
    status = depth.status if base.status == LevelStatus.DETERMINED else LevelStatus.LOWER_BOUND
    return Level(status, depth.value, float(np.hypot(depth.uncertainty, base.uncertainty)))
