"""Kernels that add pixels to their cells' totals.

Sums are whole numbers of a small step. Floating-point sums depend on the order of their terms;
these do not, so grids are the same for any chunking, and add up exactly.
"""

from typing import NamedTuple

import numpy as np

from congestus.kernels import inlined, kernel

SUM_STEPS = 2.0**26
SQUARE_STEPS = 2.0**28
"""Steps in a typical value and in its square: 64 bits then hold 2**35 typical pixels."""


class Series(NamedTuple):
    """How one quantity is summed."""

    typical: float
    """A power of two."""
    low: float
    high: float
    """Values outside `low` to `high` are fill, whatever they look like."""
    logarithm: bool = False


@kernel
def add_moments(
    totals: np.ndarray, cell: np.ndarray, values: np.ndarray, group: np.ndarray, series: Series
) -> None:
    """Add to ``totals[group, (count, sum, sum of squares), cell]``."""
    scale = 1 / series.typical
    for i in range(cell.size):
        if cell[i] < 0 or not series.low <= values[i] <= series.high:
            continue
        value = np.float64(np.log10(values[i]) if series.logarithm else values[i]) * scale
        totals[group[i], 0, cell[i]] += 1
        totals[group[i], 1, cell[i]] += np.int64(np.rint(value * SUM_STEPS))
        totals[group[i], 2, cell[i]] += np.int64(np.rint(value * value * SQUARE_STEPS))


@kernel
def add_counts(totals: np.ndarray, cell: np.ndarray, group: np.ndarray) -> None:
    """Add to ``totals[group, cell]``, for the groups that `totals` has."""
    for i in range(cell.size):
        if cell[i] >= 0 and group[i] < totals.shape[0]:
            totals[group[i], cell[i]] += 1


@kernel
def add_histogram(
    totals: np.ndarray,
    cell: np.ndarray,
    thickness: np.ndarray,
    radius: np.ndarray,
    group: np.ndarray,
    thickness_edges: np.ndarray,
    radius_edges: np.ndarray,
) -> None:
    """Add to ``totals[group, thickness bin, radius bin, cell]``."""
    for i in range(cell.size):
        if (
            cell[i] >= 0
            and thickness_edges[0] <= thickness[i] <= thickness_edges[-1]
            and radius_edges[0] <= radius[i] <= radius_edges[-1]
        ):
            row, column = _bin(thickness[i], thickness_edges), _bin(radius[i], radius_edges)
            totals[group[i], row, column, cell[i]] += 1


@inlined
def _bin(value: float, edges: np.ndarray) -> int:
    found = 0
    for k in range(1, edges.size - 1):
        found += value >= edges[k]
    return found


def statistic(totals: np.ndarray, group: int | None, series: Series, kind: str) -> np.ndarray:
    """Return the ``count``, ``mean`` or ``std`` of one group of `add_moments`' totals, or of all.

    The mean of logarithms is raised to a value again; their spread is not.
    """
    count, total, squares = totals.sum(axis=0) if group is None else totals[group]
    if kind == "count":
        return count
    out = np.full(count.shape, np.nan, np.float32)
    filled = count > 0
    mean = total[filled] / count[filled] / SUM_STEPS
    if kind == "mean":
        out[filled] = 10 ** (mean * series.typical) if series.logarithm else mean * series.typical
        return out
    variance = squares[filled] / count[filled] / SQUARE_STEPS - mean**2
    rounding = 0.5 / SQUARE_STEPS + np.abs(mean) / SUM_STEPS
    out[filled] = np.sqrt(np.where(variance > rounding, variance, 0)) * series.typical
    return out
