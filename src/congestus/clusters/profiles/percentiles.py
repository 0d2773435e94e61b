"""Percentiles of radius in many groups at once, when some radii are only bounds. NumPy only.

A sample is one uint64: its group, the bits of its radius, its censoring and its phase. Positive
floats order as their bits do, so one plain sort puts every group's radii in order.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from congestus.clusters.frames import Columns
from congestus.core.errors import CongestusError
from congestus.core.kernels import inlined, lean_kernel

BELOW, EXACT, ABOVE = 0, 1, 2
"""Where the true radius lies from the value held, which is then an end of the table."""
WATER, MIXED, ICE, UNKNOWN = 0, 1, 2, 3

GROUP_SHIFT = 36
_MOST_GROUPS = 2 ** (64 - GROUP_SHIFT)
_Z_95 = 1.959964


class ProfileStatus(IntEnum):
    """What a percentile is."""

    MEASURED = 0
    TOO_FEW_PIXELS = 1
    LOWER_BOUND = 2
    UPPER_BOUND = 3


def pack(groups: np.ndarray, radius: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Return the samples that have a radius. `kind` is 4 times the censoring plus the phase."""
    kept = radius > 0
    bits = radius[kept].view(np.uint32).astype(np.uint64) << np.uint64(4) | kind[kept]
    return regroup(bits, groups[kept])


def regroup(samples: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return `samples` in new `groups`."""
    own = samples & np.uint64(2**GROUP_SHIFT - 1)
    return own | (groups.astype(np.uint64) << np.uint64(GROUP_SHIFT))


def of_commoner_kind(samples: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's samples of water or else all its others, and which groups are water."""
    group = (samples >> np.uint64(GROUP_SHIFT)).astype(np.intp)
    water = samples & np.uint64(3) == WATER
    is_water = 2 * np.bincount(group, water, groups) > np.bincount(group, minlength=groups)
    return samples[water == is_water[group]], is_water


def describe(
    samples: np.ndarray, groups: int, percentiles: Sequence[float], min_pixels: int
) -> Columns:
    """Return each group's counts, ice fraction, and percentiles with their 95 % intervals.

    Percentiles are interpolated as NumPy does. A censored radius takes its place at the table's
    end, so a percentile is exact unless one of them could move it.
    """
    if groups > _MOST_GROUPS:
        raise CongestusError("Too many clusters times temperature bins; use a larger bin_width.")
    samples.sort()
    radii = np.right_shift(
        samples, np.uint64(4), out=np.empty(samples.size, np.uint32), casting="unsafe"
    ).view(np.float32)
    shares = np.asarray(percentiles, np.float64) / 100
    values = np.full((3, groups, shares.size), np.nan, np.float32)
    status = np.full((groups, shares.size), ProfileStatus.TOO_FEW_PIXELS, np.uint8)
    counts, ice = np.zeros((2, groups), np.int32), np.full(groups, np.nan, np.float32)
    _describe(samples, radii, shares, min_pixels, (values, status, counts, ice))
    return {
        "cloud_effective_radius": values[0],
        "cloud_effective_radius_lower": values[1],
        "cloud_effective_radius_upper": values[2],
        "profile_status": status,
        "pixel_count": counts[0],
        "censored_count": counts[1],
        "ice_fraction": ice,
    }


@inlined
def _interval_ranks(size: int, share: float) -> tuple[int, int]:
    """Return the ranks, from 0, that hold a percentile between them 95 times in 100."""
    spread = _Z_95 * np.sqrt(size * share * (1 - share))
    return int(np.floor(size * share - spread - 0.5)), int(np.ceil(size * share + spread - 0.5))


@lean_kernel
def _describe(
    samples: np.ndarray, radii: np.ndarray, shares: np.ndarray, min_pixels: int, results: tuple
) -> None:
    values, status, counts, ice_fraction = results
    end = 0
    while end < samples.size:
        start, group = end, samples[end] >> np.uint64(GROUP_SHIFT)
        # Ranks between the last radius that may be smaller and the first that may be larger hold.
        last_below, first_above, known, ice = -1, samples.size, 0, 0.0
        while end < samples.size and samples[end] >> np.uint64(GROUP_SHIFT) == group:
            kind = int(samples[end] & np.uint64(15))
            counts[1, group] += kind // 4 != EXACT
            last_below = end - start if kind // 4 == BELOW else last_below
            first_above = min(first_above, end - start) if kind // 4 == ABOVE else first_above
            if kind % 4 != UNKNOWN:
                known, ice = known + 1, ice + kind % 4 / ICE
            end += 1
        size = counts[0, group] = end - start
        if size < min_pixels:
            continue
        if 2 * known >= size:
            ice_fraction[group] = ice / known
        for k in range(shares.size):
            rank = shares[k] * (size - 1)
            low, high = int(np.floor(rank)), int(np.ceil(rank))
            first, second = radii[start + low], radii[start + high]
            values[0, group, k] = first + (rank - low) * (second - first)
            if high >= first_above:
                status[group, k] = ProfileStatus.LOWER_BOUND.value
            elif low <= last_below:
                status[group, k] = ProfileStatus.UPPER_BOUND.value
            else:
                status[group, k] = ProfileStatus.MEASURED.value
            low, high = _interval_ranks(size, shares[k])
            if low > last_below:
                values[1, group, k] = radii[start + low]
            if high < min(first_above, size):
                values[2, group, k] = radii[start + high]
