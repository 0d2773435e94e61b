"""Fills the temperature bins of one storm, and resamples them by blocks of pixels. NumPy only."""

import numpy as np

from congestus.core.kernels import lean_kernel

REACH = 7.5
"""K from the middle of a sparse bin, within which it may borrow pixels."""


def fill_bins(
    temperature: np.ndarray,
    brightness: np.ndarray,
    edges: np.ndarray,
    min_pixels: int,
    share: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pixels of all bins, where each bin's begin among them, and each bin's span in K.

    `temperature` rises. A bin keeps the brightest `share` of its pixels, which fill their pixel
    best. A sparse one takes equally many from each side of its middle, so that it is not biased
    toward the side that has more.
    """
    half, middles, widths = (min_pixels + 1) // 2, 0.5 * (edges[1:] + edges[:-1]), np.diff(edges)
    places = (edges[:-1], middles, edges[1:], middles - REACH, middles + REACH)
    low, split, high, first, last = np.searchsorted(temperature, places)
    each = np.minimum(split - first, last - split).clip(max=min_pixels)
    full = high - low >= min_pixels
    wide = ~full & (each >= half)
    # Each bin has two runs of pixels. The second is empty unless the bin is widened.
    bounds = np.where(wide, [split - each, split, split + each], [low, high, high]).T
    fewest = np.where(wide, half, min_pixels).repeat(2)
    members, runs = _brightest(
        brightness, bounds[:, :2].ravel(), np.diff(bounds).ravel(), fewest, share
    )
    span = np.where(full, widths, np.nan).astype(np.float32)
    widened = temperature[bounds[wide, 2] - 1] - temperature[bounds[wide, 0]]
    span[wide] = np.maximum(widened, widths[wide])
    return members, np.searchsorted(runs, 2 * np.arange(edges.size)), span


def _brightest(
    brightness: np.ndarray, firsts: np.ndarray, sizes: np.ndarray, fewest: np.ndarray, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the brightest pixels of each run of `sizes` pixels from `firsts`, and their runs."""
    runs, offsets = np.repeat(np.arange(sizes.size), sizes), np.cumsum(sizes) - sizes
    pixels = np.arange(runs.size) + (firsts - offsets)[runs]
    keys = runs << 32 | brightness[pixels].view(np.uint32)  # positive floats order as their bits
    dropped = (sizes - np.maximum(fewest, (share * sizes).astype(int))).clip(0)
    kept = keys >= np.sort(keys)[(offsets + dropped)[runs]]
    return pixels[kept], runs[kept]


def resampled(
    radius: np.ndarray,
    block: np.ndarray,
    starts: np.ndarray,
    min_pixels: int,
    chosen: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """Return the percentiles on (draw, bin, share), of the blocks that are `chosen` (draw, block).

    Within each bin `radius` rises.
    """
    out = np.full((chosen.shape[0], starts.size - 1, shares.size), np.nan)
    kept = np.empty(radius.size + 1, np.float32)
    _resample((radius, block, starts, chosen, shares, kept, out), min_pixels)
    return out


@lean_kernel
def _resample(arrays: tuple, min_pixels: int) -> None:
    radius, block, starts, chosen, shares, kept, out = arrays
    for b in range(starts.size - 1):
        if starts[b + 1] - starts[b] < min_pixels:
            continue
        for draw in range(chosen.shape[0]):
            size = 0
            for pixel in range(starts[b], starts[b + 1]):
                kept[size] = radius[pixel]
                size += chosen[draw, block[pixel]]
            for k in range(shares.size if size else 0):
                rank = shares[k] * (size - 1)
                low = int(rank)
                out[draw, b, k] = kept[low] + (rank - low) * (
                    kept[min(low + 1, size - 1)] - kept[low]
                )
