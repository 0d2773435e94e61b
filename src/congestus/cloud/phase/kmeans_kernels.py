"""Lab colour, and k-means on weighted points in its a-b plane."""

import math
from typing import Any

import numpy as np

from congestus.cloud.rgb import PHASE_RANGES
from congestus.core.codes import Mask, Phase
from congestus.core.kernels import kernel, lean_kernel
from congestus.core.mapping import flat_input

_SIDE, _BIN_WIDTH = 512, 0.5  # a and b of any colour lie within ±128
BINS = _SIDE * _SIDE

_RED, _GREEN, _BLUE = (high for _, high in PHASE_RANGES)
_STEPS = 2048
_LEVELS = np.arange(_STEPS + 2) / _STEPS
# sRGB's decoding and Lab's cube root, as tables over 0-1: powers would take most of the time.
_LINEAR = np.where(_LEVELS > 0.04045, ((_LEVELS + 0.055) / 1.055) ** 2.4, _LEVELS / 12.92)
_ROOT = np.where(_LEVELS > 0.008856, np.cbrt(_LEVELS), 7.787 * _LEVELS + 16 / 116)


def select(*pixels: np.ndarray, limits: tuple[float, float]) -> tuple[np.ndarray, ...]:
    """Return a and b of thick, well-lit cloud, and the phase of every other pixel."""
    arguments: Any = (*pixels, *limits)
    return _select(*arguments)


def bin_of(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray]:
    """Return each colour's bin; `BINS` for NaN."""
    return (_bin_of(a, b),)


def bin_centres(bins: np.ndarray) -> np.ndarray:
    """Return the a and b of bins, as rows."""
    return (np.stack(np.divmod(bins, _SIDE), axis=1) + 0.5 - _SIDE / 2) * _BIN_WIDTH


def lab(red: np.ndarray, green: np.ndarray, blue: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a and b (D65) of finite sRGB colours."""
    pixels = [red * _RED, green * _GREEN, blue * _BLUE]
    pixels += [blue, np.zeros(red.size), np.full(red.size, Mask.CLOUDY, np.uint8)]
    a, b, _ = select(*map(flat_input, pixels), limits=(-1.0, 90.0))
    return a, b


@lean_kernel
def _read(table: np.ndarray, value: float) -> float:
    place = min(max(value, 0.0), 1.0) * _STEPS
    node = int(place)
    return table[node] + (place - node) * (table[node + 1] - table[node])


@kernel
def _select(
    r16: Any,
    r22: Any,
    r04: Any,
    brightness: Any,
    zenith: Any,
    mask: Any,
    darkest: float,
    lowest: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    a, b = np.full(mask.size, np.nan, np.float32), np.full(mask.size, np.nan, np.float32)
    state = np.full(mask.size, Phase.NO_DATA.value, np.uint8)
    for i in range(mask.size):
        if mask[i] == Mask.CLEAR.value:
            state[i] = Phase.CLEAR.value
        elif mask[i] == Mask.CLOUDY.value and zenith[i] >= lowest:
            state[i] = Phase.UNKNOWN.value
        elif mask[i] == Mask.CLOUDY.value and math.isfinite(r16[i] + r22[i] + r04[i] + zenith[i]):
            state[i] = Phase.UNKNOWN.value
            if brightness[i] > darkest:
                red, green = _read(_LINEAR, r16[i] / _RED), _read(_LINEAR, r22[i] / _GREEN)
                blue = _read(_LINEAR, r04[i] / _BLUE)
                x = _read(_ROOT, (0.412453 * red + 0.357580 * green + 0.180423 * blue) / 0.95047)
                y = _read(_ROOT, 0.212671 * red + 0.715160 * green + 0.072169 * blue)
                z = _read(_ROOT, (0.019334 * red + 0.119193 * green + 0.950227 * blue) / 1.08883)
                a[i], b[i] = 500 * (x - y), 200 * (y - z)
    return a, b, state


@kernel
def _bin_of(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    out = np.full(a.size, BINS, np.int32)
    for i in range(a.size):
        if abs(a[i]) < 128 and abs(b[i]) < 128:
            out[i] = int((a[i] + 128) / _BIN_WIDTH) * _SIDE + int((b[i] + 128) / _BIN_WIDTH)
    return out


@lean_kernel
def _closest(a: float, b: float, centres: np.ndarray, count: int) -> tuple[int, float]:
    best, least = 0, math.inf
    for k in range(count):
        distance = (a - centres[k, 0]) ** 2 + (b - centres[k, 1]) ** 2
        if distance < least:
            best, least = k, distance
    return best, least


@kernel
def nearest(a: np.ndarray, b: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the index of the centre nearest each colour."""
    out = np.empty(a.size, np.int32)
    for i in range(a.size):
        out[i] = _closest(a[i], b[i], centres, len(centres))[0]
    return out


def best_centres(points: np.ndarray, weights: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Return the tightest clusters of several starts, each seeded by a row of uniform `draws`.

    The starts compete on pooled points; the winner then settles on all of them.
    """
    few = _pooled(points, weights) if len(points) > 1000 else (points, weights)
    fits = [_lloyd(*few, _seeds(*few, row)) for row in draws]
    return _lloyd(points, weights, min(fits, key=lambda fit: fit[1])[0])[0]


def _pooled(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centroids and weights of squares 3 units wide."""
    square = ((points + 128) // 3).astype(int) @ (100, 1)
    total, a, b = (np.bincount(square, weights * w) for w in (1, *points.T))
    taken = total > 0
    return np.stack([a[taken], b[taken]], axis=1) / total[taken, None], total[taken]


def _seeds(points: np.ndarray, weights: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """k-means++: draw each seed by its squared distance from those before it."""
    seeds: list[np.ndarray] = []
    distance = np.ones(len(points))
    for draw in draws:
        chances = np.cumsum(weights * distance)
        seed = points[np.searchsorted(chances, draw * chances[-1], "right")]
        to_seed = (points[:, 0] - seed[0]) ** 2 + (points[:, 1] - seed[1]) ** 2
        distance = np.minimum(distance, to_seed) if seeds else to_seed
        seeds.append(seed)
    return np.array(seeds)


@kernel
def _lloyd(
    points: np.ndarray, weights: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, float]:
    count, spread = len(centres), math.inf
    for _ in range(300):
        sums, before, spread = np.zeros((count, 3)), spread, 0.0
        for i in range(len(points)):
            k, distance = _closest(points[i, 0], points[i, 1], centres, count)
            spread += weights[i] * distance
            sums[k, 0] += weights[i] * points[i, 0]
            sums[k, 1] += weights[i] * points[i, 1]
            sums[k, 2] += weights[i]
        for k in range(count):
            if sums[k, 2] > 0:
                centres[k, 0], centres[k, 1] = sums[k, 0] / sums[k, 2], sums[k, 1] / sums[k, 2]
        if spread >= before * (1 - 1e-6):
            break
    return centres, spread
