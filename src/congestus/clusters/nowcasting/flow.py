"""Dense optical flow from several scans at once, which ignores missing pixels. NumPy only.

This is the method of Lucas and Kanade, from coarse to fine. Its equations are summed in cells of a
few pixels and solved there, and every earlier scan adds its own, scaled by its time step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from congestus.core.kernels import kernel, lean_kernel

_CELL = 4  # pixels of a level, along each side of a cell
_FINEST_KM, _COARSEST_KM = 6.0, 100.0  # the least size of a pixel on these levels
_FEWEST_PIXELS = 4  # along the shorter side of the coarsest level
_TURNS, _COARSE_TURNS = 3, 8  # on the finest level, and on the others, which cost little
_WINDOW_KM = 24.0  # the standard deviation of the Gaussian window
_LEAST_WINDOW = 0.75  # cells
_MISFIT = 4.0  # K, at which a pixel has half its weight
_STIFFNESS = 0.05  # (K per pixel)²; with less texture than this, the coarser level's motion stays
_FASTEST = 6.0  # km a minute, which is 100 m/s, as in a strong jet stream
_LEAST_SUPPORT = 0.02  # the share of a window that two scans must both have seen


class Earlier(NamedTuple):
    """An image of temperatures, and how many minutes before the last one it was taken."""

    image: np.ndarray
    minutes: float


class Field(NamedTuple):
    """Down and right components, on (2, rows, columns) of cells that are `cell` pixels wide."""

    vectors: np.ndarray
    cell: int

    def times(self, factor: float) -> "Field":
        return Field(self.vectors * np.float32(factor), self.cell)


def velocity(last: np.ndarray, earlier: Sequence[Earlier], pixel: float) -> Field:
    """Return the motion in pixels a minute; NaN where no two scans saw anything nearby.

    `pixel` is the nominal size of a pixel in km.
    """
    levels, size = [[last, *(scan.image for scan in earlier)]], 1
    while size * pixel < _COARSEST_KM and min(levels[-1][0].shape) >= 2 * _FEWEST_PIXELS:
        levels.append([_halved(image) for image in levels[-1]])
        size *= 2
    minutes = [scan.minutes for scan in earlier]
    vectors = np.zeros((2, 1, 1), np.float32)
    while True:
        now, *before = levels.pop()
        vectors = 2 * _finer(vectors, [-(-length // _CELL) for length in now.shape])
        window = max(_WINDOW_KM / (pixel * size * _CELL), _LEAST_WINDOW)
        is_finest = not levels or size * pixel < 2 * _FINEST_KM
        scans, turns = list(map(Earlier, before, minutes)), _TURNS if is_finest else _COARSE_TURNS
        vectors, support = _refined(now, scans, vectors, window, turns)
        vectors /= np.maximum(np.hypot(*vectors) * (size * pixel / _FASTEST), 1)
        if is_finest:
            return Field(np.where(support > _LEAST_SUPPORT, size * vectors, np.nan), size * _CELL)
        size //= 2


def _finer(vectors: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Return `vectors` on cells of half the size."""
    at = (np.indices(shape) - 0.5) / 2
    return np.stack([ndimage.map_coordinates(v, at, order=1, mode="nearest") for v in vectors])


def _refined(
    now: np.ndarray, earlier: list[Earlier], guess: np.ndarray, window: float, turns: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return one level's velocity, and the share of each window that had data to compare."""
    vectors, shortest = guess, min(scan.minutes for scan in earlier)
    stiffness = _STIFFNESS * shortest**2 * _CELL**2
    for _ in range(turns):
        sums = np.zeros((6, *guess.shape[1:]), np.float32)
        for image, minutes in earlier:
            moved = carried(image, Field(vectors, _CELL).times(minutes))
            _add_equations(now, moved, vectors, minutes, (shortest / minutes) ** 2, sums)
        dd, dr, rr, down, right, count = ndimage.gaussian_filter(sums, (0, window, window))
        dd, rr = dd + stiffness, rr + stiffness
        down, right = down + stiffness * guess[0], right + stiffness * guess[1]
        vectors = np.stack([rr * down - dr * right, dd * right - dr * down]) / (dd * rr - dr * dr)
    return vectors, count / _CELL**2


def carried(image: np.ndarray, shift: Field) -> np.ndarray:
    """Return `image` after a `shift` in pixels, which is given where the pixels arrive.

    Temperatures are interpolated, and labels are not. What comes from outside the image is NaN, or
    -1 among labels.
    """
    is_labels = image.dtype.kind == "i"
    out = np.full(image.shape, -1 if is_labels else np.nan, image.dtype)
    _carry(image, shift.vectors, shift.cell, not is_labels, out)
    return out


def _halved(image: np.ndarray) -> np.ndarray:
    """Return the mean of the known pixels in each square of four."""
    even = np.pad(image, [(0, length % 2) for length in image.shape], constant_values=np.nan)
    four = np.stack([even[row::2, column::2] for row in (0, 1) for column in (0, 1)])
    with np.errstate(invalid="ignore"):
        return np.nansum(four, 0) / np.isfinite(four).sum(0, np.float32)


@lean_kernel
def _between(position: float, size: int) -> tuple[int, int, float]:
    """Return the indices on both sides of a position, and the weight of the second."""
    position = min(max(position, 0.0), size - 1.0)
    first = int(position)
    return first, min(first + 1, size - 1), position - first


@kernel
def _carry(image: np.ndarray, shift: np.ndarray, cell: int, blend: bool, out: np.ndarray) -> None:
    height, width = image.shape
    for row in range(height):
        upper, lower, weight = _between((row + 0.5) / cell - 0.5, shift.shape[1])
        line = shift[:, upper] + weight * (shift[:, lower] - shift[:, upper])
        for column in range(width):
            west, east, weight = _between((column + 0.5) / cell - 0.5, shift.shape[2])
            y = row - line[0, west] - weight * (line[0, east] - line[0, west])
            x = column - line[1, west] - weight * (line[1, east] - line[1, west])
            if not (-0.5 < y < height - 0.5 and -0.5 < x < width - 0.5):
                continue
            if blend:
                (j, next_j, u), (i, next_i, v) = _between(y, height), _between(x, width)
                above = image[j, i] + v * (image[j, next_i] - image[j, i])
                below = image[next_j, i] + v * (image[next_j, next_i] - image[next_j, i])
                if not np.isnan(above + below):
                    out[row, column] = above + u * (below - above)
                    continue
            out[row, column] = image[int(y + 0.5), int(x + 0.5)]


@lean_kernel
def _add_equations(
    now: np.ndarray,
    moved: np.ndarray,
    vectors: np.ndarray,
    minutes: float,
    share: float,
    sums: np.ndarray,
) -> None:
    """Add each pixel's equation for the velocity to the normal equations of its cell."""
    for j in range(1, now.shape[0] - 1):
        for i in range(1, now.shape[1] - 1):
            d1, d2 = now[j + 1, i] - now[j - 1, i], moved[j + 1, i] - moved[j - 1, i]
            r1, r2 = now[j, i + 1] - now[j, i - 1], moved[j, i + 1] - moved[j, i - 1]
            d, r = 0.25 * minutes * (d1 + d2), 0.25 * minutes * (r1 + r2)
            error = moved[j, i] - now[j, i]
            if np.isnan(d + r + error):
                continue
            row, column = j // _CELL, i // _CELL
            # Only a slope that both images have shows motion. That of a new cell would be fitted
            # by any flow that takes the cell out of the comparison.
            alike = 2 * (d1 * d2 + r1 * r2) / (d1 * d1 + r1 * r1 + d2 * d2 + r2 * r2 + 1e-6)
            weight = share * max(alike, 0.0) * _MISFIT**2 / (_MISFIT**2 + error * error)
            target = error + d * vectors[0, row, column] + r * vectors[1, row, column]
            sums[0, row, column] += weight * d * d
            sums[1, row, column] += weight * d * r
            sums[2, row, column] += weight * r * r
            sums[3, row, column] += weight * d * target
            sums[4, row, column] += weight * r * target
            sums[5, row, column] += 1.0
