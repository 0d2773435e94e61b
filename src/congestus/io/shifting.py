"""Moves an image by parts of a pixel, which may change slowly across it. NumPy only."""

from typing import NamedTuple

import numpy as np

from congestus.core.kernels import lean_kernel

REACH = 3
"""A value is made from pixels up to this far from the place where it is read."""
_STEPS = 64  # in a pixel
_DISTANCES = np.arange(1 - REACH, REACH + 1)[:, None] - np.arange(_STEPS) / _STEPS
_LANCZOS = np.sinc(_DISTANCES) * np.sinc(_DISTANCES / REACH)
_WEIGHTS = (_LANCZOS / _LANCZOS.sum(0)).round(9).astype(np.float32)


class Shift(NamedTuple):
    """How far down and to the right each pixel is read: the sum of two parts, in pixels."""

    by_row: np.ndarray  # (2, rows); a run of equal rows is quicker
    by_column: np.ndarray  # (2, columns)


def shifted(
    image: np.ndarray, shift: Shift, *, limit: bool = True, by_whole_pixels: bool = False
) -> np.ndarray:
    """Return a float32 image read at other places, by Lanczos interpolation along each axis.

    With `limit`, a value stays between those of the two nearest pixels, so edges do not ring. It is
    NaN if one of those is, and near the border. If a further pixel is NaN, it is linear.
    """
    steps = 1 if by_whole_pixels else _STEPS
    for axis, (by_row, by_column) in enumerate(zip(*shift, strict=True)):
        source, image = np.ascontiguousarray(image).ravel(), np.empty(image.shape, np.float32)
        parts = np.ascontiguousarray(by_row, float), np.ascontiguousarray(by_column, float)
        weights, whole = np.empty((7, by_column.size), np.float32), np.empty(by_column.size, int)
        _shift(source, image, axis == 0, *parts, steps, limit, weights, whole, np.empty_like(whole))
    return image


@lean_kernel
def _shift(
    source: np.ndarray,
    out: np.ndarray,
    is_down: bool,
    by_row: np.ndarray,
    by_column: np.ndarray,
    steps: int,
    limit: bool,
    weights: np.ndarray,
    whole: np.ndarray,
    ends: np.ndarray,
) -> None:
    rows, columns = out.shape
    stride = columns if is_down else 1
    for row in range(rows):
        if row == 0 or by_row[row] != by_row[row - 1]:
            _plan(by_row[row], by_column, steps, weights, whole, ends)
        line, end = out[row], 0
        for column in range(columns):
            line[column] = np.nan
        while end < columns:
            start, by, end = end, whole[end], ends[end]
            if is_down:
                stop = end if REACH - 1 <= row + by < rows - REACH else start
            else:
                start, stop = max(start, REACH - 1 - by), min(end, columns - REACH - by)
            if start < stop:
                taps = source[row * columns + start + (by + 1 - REACH) * stride :]
                _interpolate(taps, stride, weights, start, limit, line[start:stop])


@lean_kernel
def _plan(
    extra: float,
    by_column: np.ndarray,
    steps: int,
    weights: np.ndarray,
    whole: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Fill in each column's weights and fraction, its whole pixels, and where those next change."""
    for column in range(by_column.size - 1, -1, -1):
        whole[column], step = divmod(int(np.rint((extra + by_column[column]) * steps)), steps)
        for tap in range(6):
            weights[tap, column] = _WEIGHTS[tap, step]
        weights[6, column] = step / _STEPS
        goes_on = column + 1 < by_column.size and whole[column + 1] == whole[column]
        ends[column] = ends[column + 1] if goes_on else column + 1


@lean_kernel
def _interpolate(
    taps: np.ndarray, stride: int, weights: np.ndarray, start: int, limit: bool, out: np.ndarray
) -> None:
    # Slices that all begin at 0 let the compiler work on eight pixels at once.
    a, b, c = taps, taps[stride:], taps[2 * stride :]
    d, e, f = taps[3 * stride :], taps[4 * stride :], taps[5 * stride :]
    wa, wb, wc = weights[0, start:], weights[1, start:], weights[2, start:]
    wd, we, wf = weights[3, start:], weights[4, start:], weights[5, start:]
    fraction = weights[6, start:]
    for k in range(out.size):
        near, far = c[k], d[k]
        value = wa[k] * a[k] + wb[k] * b[k] + wc[k] * near
        value = value + wd[k] * far + we[k] * e[k] + wf[k] * f[k]
        linear = near + fraction[k] * (far - near)
        value = value if value == value else linear
        low, high = (near, far) if near < far else (far, near)
        value = low if limit & (value < low) else value
        out[k] = high if limit & (value > high) else value
