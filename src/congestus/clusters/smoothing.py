"""A Gaussian filter that ignores missing pixels (normalised convolution)."""

import numpy as np
import numpy.typing as npt

from congestus.kernels import inlined, kernel

_TRUNCATION = 4.0
# Summing departures from a typical temperature keeps the float32 rounding near 1e-5 K.
_REFERENCE = np.float32(260.0)


def smooth(image: np.ndarray, row_sigma: float, column_sigma: npt.ArrayLike) -> np.ndarray:
    """Return the Gaussian-weighted mean of the valid temperatures around each pixel.

    Sigmas are in pixels; `column_sigma` may have a value for each row. A missing pixel gets a
    value only if valid ones hold half the weight around it, which bridges a lost line but
    does not reach into space.
    """
    column_weights = _weights(np.atleast_1d(column_sigma))
    image = np.ascontiguousarray(image, np.float32)
    return _convolve(image, _weights(np.array([row_sigma]))[0], column_weights)


def _weights(sigmas: np.ndarray) -> np.ndarray:
    """Return one side of each filter, from its centre outward."""
    sigmas = np.maximum(sigmas, 1e-3)[:, None]
    reach = np.floor(_TRUNCATION * sigmas + 0.5)
    offsets = np.arange(reach.max() + 1)
    weights = np.exp(-0.5 * (offsets / sigmas) ** 2) * (offsets <= reach)
    return (weights / (2 * weights.sum(axis=1, keepdims=True) - 1)).astype(np.float32)


@inlined
def _add_row(row: np.ndarray, weight: float, total: np.ndarray, support: np.ndarray) -> None:
    for column in range(row.size):
        value = row[column]
        valid = value == value
        total[column] += weight * (value - _REFERENCE if valid else np.float32(0))
        support[column] += weight if valid else np.float32(0)


@inlined
def _filter_line(padded: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    reach = weights.size - 1
    centre = padded[reach:]
    for column in range(out.size):
        out[column] = weights[0] * centre[column]
    for offset in range(1, reach + 1):
        weight, left, right = weights[offset], padded[reach - offset :], padded[reach + offset :]
        for column in range(out.size):
            out[column] += weight * (left[column] + right[column])


@kernel
def _convolve(image: np.ndarray, row_weights: np.ndarray, column_weights: np.ndarray) -> np.ndarray:
    rows, columns = image.shape
    reach, pad = row_weights.size - 1, column_weights.shape[1] - 1
    out = np.empty((rows, columns), np.float32)
    total, support = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for row in range(rows):
        line_total = np.zeros(columns + 2 * pad, np.float32)
        line_support = np.zeros(columns + 2 * pad, np.float32)
        for other in range(max(row - reach, 0), min(row + reach + 1, rows)):
            weight = row_weights[abs(other - row)]
            _add_row(image[other], weight, line_total[pad:], line_support[pad:])
        weights = column_weights[min(row, column_weights.shape[0] - 1)]
        _filter_line(line_total, weights, total)
        _filter_line(line_support, weights, support)
        for column in range(columns):
            known = image[row, column] == image[row, column] or support[column] >= 0.5
            out[row, column] = total[column] / support[column] + _REFERENCE if known else np.nan
    return out
