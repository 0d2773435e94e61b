"""Scores of paired values, with intervals that allow for correlated neighbours."""

from collections.abc import Callable

import numpy as np

SCORES = ("bias", "rmse", "r", "slope", "intercept")
_RESAMPLES = 1000
_FEWEST_BLOCKS = 12
_MOST_BLOCKS = 1000
_LARGEST_BLOCK = 8.0  # degrees


def blocks_of(latitude: np.ndarray, longitude: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Number the pairs by day and place, in the largest squares of which there are a dozen."""
    day = time.astype("datetime64[D]").astype(np.int64) % 100_000
    for size in _LARGEST_BLOCK / 2.0 ** np.arange(9):
        row, column = (((angle + 360) // size).astype(np.int64) for angle in (latitude, longitude))
        labels, blocks = np.unique((day << 32) + (row << 16) + column, return_inverse=True)
        if labels.size >= _FEWEST_BLOCKS:
            break
    return blocks % _MOST_BLOCKS


def with_interval(
    score: Callable[[np.ndarray], np.ndarray], terms: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `score` of the sums of `terms` (..., pair), and its 95 % interval on a last axis.

    Whole blocks are resampled, with a fixed seed. With fewer than five there is no interval.
    """
    sums = np.apply_along_axis(lambda term: np.bincount(blocks, term), -1, terms).astype(float)
    count = sums.shape[-1]
    with np.errstate(all="ignore"):
        estimate = score(sums.sum(axis=-1))
        interval = np.full((*estimate.shape, 2), np.nan)
        if count >= 5:
            draws = np.random.default_rng(0).multinomial(count, [1 / count] * count, _RESAMPLES)
            for k, values in enumerate(score(sums @ draws.T)):
                if (finite := values[np.isfinite(values)]).size > _RESAMPLES / 2:
                    interval[k] = np.percentile(finite, [2.5, 97.5])
    return estimate, interval


def continuous(
    ours: np.ndarray, reference: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `SCORES` and their intervals. The line is the least-squares one of ours on theirs."""
    centre = reference.mean(dtype=float) if reference.size else 0.0  # keeps the squares small
    x, y = reference.astype(float) - centre, ours.astype(float) - centre

    def score(sums: np.ndarray) -> np.ndarray:
        mean_x, mean_y, xx, yy, xy, squared = sums[1:] / sums[0]
        spread_x, spread_y = (
            np.where(square - mean**2 > 1e-10 * square, square - mean**2, np.nan)
            for square, mean in ((xx, mean_x), (yy, mean_y))
        )
        covariance = np.where(sums[0] >= 3, xy - mean_x * mean_y, np.nan)
        slope = covariance / spread_x
        r = np.clip(covariance / np.sqrt(spread_x * spread_y), -1, 1)
        intercept = mean_y + centre - slope * (mean_x + centre)
        return np.stack([mean_y - mean_x, np.sqrt(squared), r, slope, intercept])

    terms = np.stack([np.ones_like(x), x, y, x * x, y * y, x * y, (y - x) ** 2])
    return with_interval(score, terms, blocks)


def confusion(ours: np.ndarray, reference: np.ndarray, size: int) -> np.ndarray:
    """Count the pairs by (reference's class, ours), for classes below `size`."""
    known = (ours < size) & (reference < size)
    flat = reference[known].astype(int) * size + ours[known]
    return np.bincount(flat, minlength=size * size).reshape(size, size)


def hit_rates(matrix: np.ndarray) -> np.ndarray:
    """Return the share of each of the reference's classes that we found, and then of all."""
    hits, seen = np.einsum("ii...->i...", matrix), matrix.sum(axis=1)
    with np.errstate(all="ignore"):
        return np.concatenate([hits / seen, [hits.sum(axis=0) / seen.sum(axis=0)]])


def false_alarm_ratios(matrix: np.ndarray) -> np.ndarray:
    """Return the share of each of our classes that the reference contradicts, and then of all."""
    return 1 - hit_rates(matrix.swapaxes(0, 1))
