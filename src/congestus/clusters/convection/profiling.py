"""The profile and the levels of each storm, from its `pooling.SAMPLES`. NumPy only."""

from typing import Any, NamedTuple

import numpy as np

from congestus.clusters.convection import levels
from congestus.clusters.convection.sampling import fill_bins, resampled
from congestus.clusters.convection.screening import LOOSE, STRICT, USUAL
from congestus.clusters.frames import Columns
from congestus.clusters.profiles.percentiles import EXACT, GROUP_SHIFT, ICE, UNKNOWN, pack
from congestus.clusters.profiles.step import Bins
from congestus.clusters.zoning.rules import LevelStatus
from congestus.clusters.zoning.trust import (
    BASE_OFFSET,
    INDEPENDENT,
    WARMEST_BASE,
    Level,
    has_liquid_top,
    ice_level,
    radius_errors,
)
from congestus.core.constants import ALL_ICE, FREEZING
from congestus.products import RADIUS

# Each screening: the grade that a pixel needs, and the brightest share of a bin that is kept.
_SCREENINGS = ((USUAL, 0.4), (LOOSE, 0.7), (STRICT, 0.2))
_DRAWS = 40
_UNMIXED_KM = 2.5  # unmixed pixels of 4 km have the errors of whole pixels of this size


class Settings(NamedTuple):
    """See `storms`."""

    bins: Bins
    rain_radius: float
    only_convective: bool
    pixel_km: float


def with_profiles(table: Columns, samples: Columns, settings: Settings) -> Columns:
    """Return `table` with the profiles, and the ``levels`` that are read from the pixels."""
    count, bins = table["withheld"].size, settings.bins
    table = table | {
        "levels": np.full(count, None),
        "warmest_temperature": np.full(count, np.nan, np.float32),
        "lowest_top": np.full(count, np.nan),
        "unresolved_km": np.full(count, settings.pixel_km),
        "bin_span": np.full((count, bins.size), np.nan, np.float32),
        "layer_share": np.zeros((count, bins.size, 2), np.float32),
    }
    spread = np.zeros((count, bins.size, len(bins.percentiles)), np.float32)
    radii, crystals = [np.empty(0, np.uint64)], [np.empty(0, np.uint64)]
    # Positive floats order as their bits do.
    key = samples["row"].astype(np.int64) << 32 | samples["temperature"].view(np.int32)
    order = np.argsort(key, kind="stable")
    starts = np.searchsorted(samples["row"][order], np.arange(count + 1))
    for row in np.flatnonzero(np.diff(starts)).tolist():
        storm = {name: one[order[starts[row] : starts[row + 1]]] for name, one in samples.items()}
        found = _profile(storm, row, settings, resample=not table["withheld"][row])
        radii.append(found.pop("radii"))
        crystals.append(found.pop("crystals"))
        spread[row] = found.pop("spread", 0)
        for name, value in found.items():
            table[name][row] = value
    table |= bins.describe(np.concatenate(radii), count)
    table["ice_effective_radius"] = bins.describe(np.concatenate(crystals), count)[RADIUS]
    # Neighbouring pixels are alike, so the intervals of independent pixels are too narrow.
    lower, upper = table[f"{RADIUS}_lower"], table[f"{RADIUS}_upper"]
    np.minimum(lower, (table[RADIUS] - 1.96 * spread).clip(0), out=lower)
    np.maximum(upper, table[RADIUS] + 1.96 * spread, out=upper)
    return table


def _profile(storm: Columns, row: int, settings: Settings, *, resample: bool) -> dict[str, Any]:
    bins, centres = settings.bins, settings.bins.centres
    members, starts, span, medians = _binned(storm, bins, centres, *_SCREENINGS[0])
    sizes, radius = np.diff(starts), storm["radius"][members]
    groups = np.repeat(np.arange(bins.size), sizes)
    places, as_ice = row * bins.size + groups, np.full(groups.size, 4 * EXACT + ICE, np.uint8)
    found = {
        "radii": pack(places, radius, storm["kind"][members]),
        "crystals": pack(places, storm["ice_radius"][members], as_ice),
        "bin_span": span,
        "warmest_temperature": storm["temperature"][members].max() if members.size else np.nan,
    }
    if not resample or np.isnan(medians).all():
        return found
    if settings.only_convective:
        flat, under_cirrus = storm["flat"][members], storm["layered"][members]
        counts = [np.bincount(groups, chosen, bins.size) for chosen in (flat, flat | under_cirrus)]
        found["layer_share"] = (counts / sizes.clip(1)).T
    blocks = np.unique(storm["block"], return_inverse=True)[1]
    # A random half of the blocks varies about the whole as the whole does about the truth.
    chosen = np.random.default_rng(0).integers(0, 2, (blocks.max() + 1, _DRAWS // 2), np.uint8).T
    chosen = np.ascontiguousarray(np.vstack([chosen, 1 - chosen]))
    shares = np.array(bins.percentiles) / 100
    draws = resampled(radius, blocks[members], starts, bins.min_pixels, chosen, shares)
    others = [_binned(storm, bins, centres, *screening)[3] for screening in _SCREENINGS[1:]]
    unmixed = storm["unmixed"][members][storm["temperature"][members] > ALL_ICE]
    km = found["unresolved_km"] = min(
        settings.pixel_km, _UNMIXED_KM if 2 * unmixed.sum() > unmixed.size else np.inf
    )
    biased = medians + radius_errors(medians, km)
    profiles = np.vstack([medians, *others, *biased, draws[:, :, bins.percentiles.index(50)]])
    read = levels.read_levels(centres[::-1].copy(), profiles[:, ::-1].copy(), settings.rain_radius)
    known = np.isfinite(draws).sum(0).clip(1)
    spread = np.sqrt(np.nansum((draws - np.nansum(draws, 0) / known) ** 2, 0) / known)
    filled = centres[np.isfinite(medians)]
    # The lowest tops are small and dim, so only the loose screening shows where they end.
    edge = centres[np.isfinite(others[0])].max(initial=filled[-1])
    found["lowest_top"] = min(edge + bins.width / 2, storm["temperature"][-1])
    read_off = levels.with_errors(*read, filled) | {"ice_temperature": _ice(storm, members, bins)}
    return found | {"levels": read_off, "spread": spread}


def _ice(storm: Columns, members: np.ndarray, bins: Bins) -> Level:
    """Return `ice_level` from the pixels, since few bins between drops and ice are filled."""
    members = np.unique(members)
    members = members[storm["kind"][members] % 4 != UNKNOWN]
    ice, seen = storm["kind"][members] % 4 / ICE, storm["temperature"][members]
    if members.size and has_liquid_top(seen, ice):
        return Level(LevelStatus.NOT_REACHED)
    # A top of ice is diffuse, so its brightness temperature is that of a level well inside it.
    temperature = np.where(ice == 1, np.fmin(seen, storm["ice_top"][members]), seen)
    group = np.unique(temperature // bins.width, return_inverse=True)[1]
    count = np.bincount(group)
    temperature, ice = (np.bincount(group, values) / count for values in (temperature, ice))
    return ice_level(temperature, ice, count.clip(max=INDEPENDENT))


def _binned(
    storm: Columns, bins: Bins, centres: np.ndarray, grade: int, share: float
) -> tuple[np.ndarray, ...]:
    """Return `fill_bins` of one screening, with each bin in order of radius, and the medians."""
    above_base = storm["temperature"] < WARMEST_BASE - BASE_OFFSET
    passed = np.flatnonzero((storm["grade"] >= grade) & above_base)
    edges = np.append(centres, centres[-1] + bins.width) - bins.width / 2
    members, starts, span = fill_bins(
        storm["temperature"][passed], storm["brightness"][passed], edges, bins.min_pixels, share
    )
    members, sizes = passed[members], np.diff(starts)
    key = np.repeat(np.arange(bins.size) << GROUP_SHIFT, sizes)
    members = members[np.argsort(key | storm["radius"][members].view(np.int32))]
    medians, filled = np.full(bins.size, np.nan), np.flatnonzero(sizes >= bins.min_pixels)
    middle = (starts[filled] + (sizes[filled] - side) // 2 for side in (0, 1))
    medians[filled] = sum(storm["radius"][members[place]] for place in middle) / 2
    # The profile ends where hot ground begins to show.
    ground = np.flatnonzero((medians < levels.SMALLEST_DROPS) & (centres > FREEZING + 5))
    end = ground[0] if ground.size else bins.size
    medians[end:] = span[end:] = np.nan
    return members[: starts[end]], starts.clip(max=starts[end]), span, medians
