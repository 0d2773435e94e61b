"""Fits a continuous broken line with as few corners as the noise allows."""

import numpy as np

from congestus.core.kernels import inlined, kernel, lean_inlined

MOST_CORNERS = 8
# In chi-squared. A slope at the far end is cheaper than a corner, having no place to choose.
_PRICE, _END_DISCOUNT = 8.0, 3.0
_COLLINEAR = 1e-7


def hinge_basis(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where corners may lie, at and between the rising `x`, and a row of values for each.

    Row 0 is the constant, and the last is the straight line. The others are level beyond their
    corner, so a fit ends level unless the data show a slope, which pins a plateau's start down.
    """
    inner = np.arange(1, 2 * x.size - 4)
    places = np.concatenate([x[:1], 0.5 * (x[(inner + 1) // 2] + x[inner // 2 + 1]), x[-1:]])
    basis = np.maximum(places[:, None] - x, 0)
    basis[0] = 1
    return places, basis


@kernel
def fit(
    hinges: tuple[np.ndarray, np.ndarray], y: np.ndarray, sigma: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the x and y of the ends and corners of the best line of at most `most` slopes.

    `hinges` are from `hinge_basis`. Corners are added, moved and removed one at a time, by sweeps
    of the normal equations.
    """
    places, basis = hinges
    size = places.size
    matrix = _normal_equations(basis, y, sigma)
    scale = np.empty(size)
    for k in range(size):
        scale[k] = matrix[k, k]
    used = np.zeros(size, np.bool_)
    _sweep(matrix, used, np.int64(0))
    best, best_cost, corners = np.zeros(size), np.inf, 0
    most = min(most, MOST_CORNERS, y.size // 2 + 1)
    # Up and down again: a step needs two corners, neither of which helps alone.
    for turn in range(2 * most + 1):
        if turn > 0:
            corner = _best_change(matrix, used, scale, turn > most)
            if corner < 0:
                continue
            corners += -1 if used[corner] else 1
            _sweep(matrix, used, corner)
            _move_corners(matrix, used, scale)
        cost = matrix[size, size] + _PRICE * corners - _END_DISCOUNT * used[-1] + 1e-6
        if cost < best_cost:
            best_cost = cost - 1e-6
            for k in range(size):
                best[k] = matrix[k, size] if used[k] else np.nan
    return _vertices(places, best)


@inlined
def _normal_equations(basis: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    size = basis.shape[0]
    matrix, row = np.zeros((size + 1, size + 1)), np.empty(size + 1)
    for i in range(y.size):
        for k in range(size + 1):
            row[k] = (basis[k, i] if k < size else y[i]) / sigma[i]
        for k in range(size + 1):
            factor = row[k]
            for other in range(size + 1):
                matrix[k, other] += factor * row[other]
    return matrix


@kernel
def _sweep(matrix: np.ndarray, used: np.ndarray, k: int | np.int64) -> None:
    """Put term `k` into the regression, or take it out; the operation is its own inverse."""
    pivot, line = matrix[k, k], matrix[k]
    line[k] = 1.0
    for column in range(line.size):
        line[column] /= pivot
    for row in range(line.size):
        if row != k:
            other = matrix[row]
            factor, other[k] = other[k], 0.0
            for column in range(line.size):
                other[column] -= factor * line[column]
    used[k] = not used[k]


@kernel
def _best_change(matrix: np.ndarray, used: np.ndarray, scale: np.ndarray, remove: bool) -> int:
    """Return the corner that helps most if added, or is missed least if removed; -1 if none."""
    best, best_gain = -1, -np.inf
    for k in range(1, used.size):
        if used[k] == remove and (remove or matrix[k, k] > _COLLINEAR * scale[k]):
            gain = matrix[k, -1] * matrix[-1, k] / matrix[k, k]
            if k == used.size - 1:
                gain += -_END_DISCOUNT if remove else _END_DISCOUNT
            if gain > best_gain + 1e-7:
                best, best_gain = k, gain
    return best


@lean_inlined
def _move_corners(matrix: np.ndarray, used: np.ndarray, scale: np.ndarray) -> None:
    for _ in range(3):
        before = matrix[-1, -1]
        for k in range(1, used.size):
            if used[k]:
                _sweep(matrix, used, k)
                better = _best_change(matrix, used, scale, used[k])
                _sweep(matrix, used, better if better >= 0 else k)
        if abs(matrix[-1, -1] - before) < 0.01:
            return


@inlined
def _vertices(places: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.empty(MOST_CORNERS + 2), np.empty(MOST_CORNERS + 2)
    count = 0
    for k in range(places.size):
        if k == 0 or k == places.size - 1 or not np.isnan(weights[k]):
            x[count], y[count] = places[k], weights[0]
            for term in range(k + 1, places.size):
                if not np.isnan(weights[term]):
                    y[count] += weights[term] * (places[term] - places[k])
            count += 1
    return x[:count], y[:count]
