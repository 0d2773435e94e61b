"""Finds where each cluster's pattern of temperature has gone in the next image. NumPy only."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from congestus.clusters.segmentation.smoothing import smooth
from congestus.clusters.summaries.measures import row_and_column
from congestus.core.kernels import inlined, kernel, lean_kernel

_COARSE_STEPS = 8  # each way; the first search costs the same for any time step and resolution
_COARSE_POINTS, _FINE_POINTS = 160, 600
_HEADROOM = 10.0  # K above a cluster's warmest pixel, beyond which texture is the ground's
_LEAST_CORRELATION = 0.3
_NEIGHBOURS = 5
_MISFIT = 3.0  # K, at which a point has half its weight in the final fit
_TURNS, _SETTLED = 13, 0.02  # of that fit; pixels
_STILL = 0.1  # pixels; less is within the error of the match


class Members(NamedTuple):
    """The flat indices of the pixels of cluster k are ``pixels[starts[k]:starts[k + 1]]``."""

    pixels: np.ndarray
    starts: np.ndarray


class _Template(NamedTuple):
    points: np.ndarray
    values: np.ndarray
    """The temperatures there, less `cap`, and 0 at most."""
    cap: np.float32
    flat: np.ndarray
    room: tuple[int, int, int, int]
    """The ranges of shifts, down and right, that keep all the points in the image."""
    total: float
    squares: float


def members(labels: np.ndarray, sizes: np.ndarray) -> Members:
    """Return the pixels of labels 1, 2, ..., which have `sizes`."""
    index = np.flatnonzero(labels > 0)
    keys = np.sort(labels.take(index).astype(np.int64) << 32 | index)
    # The lower half of a key is the index.
    return Members(keys.astype(np.int32), np.append(0, np.cumsum(sizes, dtype=np.int64)))


def displacements(
    before: np.ndarray,
    after: np.ndarray,
    clusters: Members,
    centres: np.ndarray,
    expected: np.ndarray,
    wanted: np.ndarray,
    reach: float,
    slack: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (row, column) shift of the `wanted` clusters, and the correlation there.

    The shift is the peak of correlation within `reach` pixels, refined. Of several peaks the one
    near the `expected` shift wins, and one much more than `slack` away is no match. A cluster
    whose `expected` is NaN leans only lightly toward its neighbours' shift. Without a match the
    correlation is NaN and the shift is the expected one.
    """
    step = max(int(np.ceil(reach / _COARSE_STEPS)), 1)
    blurred = [
        smooth(image, step / 2, step / 2) if step > 1 else image for image in (before, after)
    ]
    images = (*blurred, before, after)
    known = np.isfinite(expected[:, 0])
    found = np.full((wanted.size, 3), np.nan)

    def search(rows: np.ndarray, guess: np.ndarray) -> None:
        _match_all(images, *clusters, np.flatnonzero(rows), guess, known, reach, step, slack, found)

    search(wanted, np.nan_to_num(expected))
    guess = np.where(known[:, None], expected, local_flow(centres, found, centres))
    search(wanted & ~known, guess)
    return found[:, :2], found[:, 2]


def local_flow(centres: np.ndarray, found: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the median shift of the matched clusters nearest `places`; 0 if there are none.

    `found` holds a row of shift and correlation for each of `centres`.
    """
    matched = np.isfinite(found[:, 2])
    if not matched.any() or not len(places):
        return np.zeros((len(places), 2))
    count = min(_NEIGHBOURS, int(matched.sum()))
    _, nearest = KDTree(centres[matched]).query(places, list(range(1, count + 1)))
    return np.median(found[matched, :2][nearest], axis=1)


@kernel
def _template(image: np.ndarray, pixels: np.ndarray, most: Any, margin: float) -> _Template:
    """Return a sample of the image in and up to `margin` around a cluster."""
    height, width = image.shape
    total = min(most, 16 * pixels.size)
    points, values = np.empty((total, 2), np.int32), np.empty(total, np.float32)
    count, cap, stride, u, v = 0, np.float32(0), pixels.size / total, 0.5, 0.5
    for k in range(total):
        row, column = row_and_column(pixels[int((k + 0.5) * stride)], width)
        cap = image[row, column] if image[row, column] > cap else cap
        # Multiples of these irrationals cover a square evenly.
        u, v = u + 0.7548776662, v + 0.5698402910
        row += int(np.rint(margin * (2 * (u - np.floor(u)) - 1)))
        column += int(np.rint(margin * (2 * (v - np.floor(v)) - 1)))
        if 0 <= row < height and 0 <= column < width and not np.isnan(image[row, column]):
            points[count, 0], points[count, 1], values[count] = row, column, image[row, column]
            count += 1
    cap += np.float32(_HEADROOM)
    flat, total_value, squares = np.empty(count, np.int64), 0.0, 0.0
    top, bottom, west, east = height, 0, width, 0
    for k in range(count):
        row, column, values[k] = points[k, 0], points[k, 1], min(values[k] - cap, np.float32(0))
        flat[k] = row * width + column
        total_value, squares = total_value + values[k], squares + np.float64(values[k]) ** 2
        top, bottom = min(top, row), max(bottom, row)
        west, east = min(west, column), max(east, column)
    room = (-top, height - bottom, -west, width - east)
    return _Template(points[:count], values[:count], cap, flat, room, total_value, squares)


@lean_kernel
def _correlation(template: _Template, image: np.ndarray, down: int, right: int) -> float:
    """Return the correlation of a template with the image; 0 if over half of it is out of sight."""
    values, cap, room = template.values, template.cap, template.room
    n, sa, saa, sb, sbb, sab = values.size, template.total, template.squares, np.nan, 0.0, 0.0
    if room[0] <= down < room[1] and room[2] <= right < room[3]:
        pixels, shift, sb = image.flat, down * image.shape[1] + right, 0.0
        for k in range(n):
            b = pixels[np.uint64(template.flat[k] + shift)] - cap
            b = np.float64(np.float32(0) if b > 0 else b)
            sb, sbb, sab = sb + b, sbb + b * b, sab + values[k] * b
    if np.isnan(sb):
        n, sa, saa, sb, sbb, sab = _sums_in_sight(template, image, down, right)
    spread_a, spread_b = n * saa - sa * sa, n * sbb - sb * sb
    if 2 * n < values.size or min(spread_a, spread_b) <= 1e-3 * n * n:
        return 0.0
    return (n * sab - sa * sb) / np.sqrt(spread_a * spread_b)


@lean_kernel
def _sums_in_sight(template: _Template, image: np.ndarray, down: int, right: int) -> tuple:
    """Return the sums of `_correlation` where an edge or a gap hides some of the points."""
    points, values, cap = template.points, template.values, template.cap
    height, width = np.uint64(image.shape[0]), np.uint64(image.shape[1])
    n, sa, sb, saa, sbb, sab = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(values.size):
        row, column = np.uint64(points[k, 0] + down), np.uint64(points[k, 1] + right)
        if row < height and column < width and not np.isnan(image[row, column]):
            a, b = np.float64(values[k]), np.float64(min(image[row, column] - cap, np.float32(0)))
            n, sa, sb = n + 1, sa + a, sb + b
            saa, sbb, sab = saa + a * a, sbb + b * b, sab + a * b
    return n, sa, saa, sb, sbb, sab


@kernel
def _climb(
    template: _Template, image: np.ndarray, down: int, right: int, step: Any, reach: float
) -> tuple[int, int, float]:
    """Walk uphill in correlation, halving `step` down to one pixel."""
    best = _correlation(template, image, down, right)
    while step > 0:
        start_down, start_right = down, right
        for row in range(start_down - step, start_down + step + 1, step):
            for column in range(start_right - step, start_right + step + 1, step):
                if (row != start_down or column != start_right) and np.hypot(row, column) <= reach:
                    value = _correlation(template, image, row, column)
                    if value > best:
                        best, down, right = value, row, column
        if down == start_down and right == start_right:
            step //= 2
    return down, right, best


@inlined
def _penalty(down: int, right: int, guess: np.ndarray, slack: float, firm: bool) -> float:
    squared = ((down - guess[0]) ** 2 + (right - guess[1]) ** 2) / slack**2
    return squared if firm else 0.4 * squared / (2 + squared)


@kernel
def _best_on_lattice(
    template: _Template,
    image: np.ndarray,
    guess: np.ndarray,
    firm: bool,
    reach: float,
    step: int,
    slack: float,
) -> tuple[int, int]:
    # Starting from the guess spares the places whose penalty alone makes them worse.
    down, right = step * int(np.rint(guess[0] / step)), step * int(np.rint(guess[1] / step))
    best = _correlation(template, image, down, right)
    best -= _penalty(down, right, guess, slack + step / 2, firm)
    if np.hypot(down, right) > reach:
        best, down, right = -np.inf, 0, 0
    for row in range(-_COARSE_STEPS * step, _COARSE_STEPS * step + 1, step):
        for column in range(-_COARSE_STEPS * step, _COARSE_STEPS * step + 1, step):
            penalty = _penalty(row, column, guess, slack + step / 2, firm)
            if penalty < 1 and 1 - penalty > best and np.hypot(row, column) <= reach:
                score = _correlation(template, image, row, column) - penalty
                if score > best:
                    best, down, right = score, row, column
    return down, right


@kernel
def _match_all(
    images: tuple,
    index: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    guesses: np.ndarray,
    known: np.ndarray,
    reach: float,
    step: int,
    slack: float,
    found: np.ndarray,
) -> None:
    blurred_before, blurred_after, before, after = images
    one, limit = np.int64(1), reach + 1
    for cluster in rows:
        pixels, guess = index[starts[cluster] : starts[cluster + 1]], guesses[cluster]
        radius, firm = np.sqrt(pixels.size / np.pi), known[cluster]
        margin, leeway = 2.5 + 0.3 * radius, slack + 0.5 * radius
        coarse = _template(blurred_before, pixels, np.int64(_COARSE_POINTS), margin + step)
        fine = _template(before, pixels, np.int64(_FINE_POINTS), margin)
        down, right = _best_on_lattice(coarse, blurred_after, guess, firm, reach, step, leeway)
        down, right, _ = _climb(coarse, blurred_after, down, right, step // 2, limit)
        found[cluster, 0], found[cluster, 1], found[cluster, 2] = guess[0], guess[1], np.nan
        best, peak = 0.0, (down, right)
        for start in ((down, right), (int(np.rint(guess[0])), int(np.rint(guess[1])))):
            if best > 0 and max(abs(start[0] - down), abs(start[1] - right)) <= 1:
                break
            down, right, value = _climb(fine, after, start[0], start[1], one, limit)
            score = value - _penalty(down, right, guess, leeway, firm)
            if value >= _LEAST_CORRELATION and score > best:
                best, peak, found[cluster, 2] = score, (down, right), value
        if best > 0:
            found[cluster, 0], found[cluster, 1] = _refined(fine, before, after, peak, leeway)


@kernel
def _refined(
    template: _Template, before: np.ndarray, after: np.ndarray, peak: tuple[int, int], leeway: float
) -> tuple[float, float]:
    """Return the shift of most of a template, to a fraction of a pixel, within `leeway` of `peak`.

    The peak of correlation is a compromise with any cell that runs into or out of the cluster. So
    these Gauss-Newton steps give little weight to the points that do not fit.
    """
    points, values, cap = template.points, template.values, template.cap
    slopes, seen = _slopes(before, points, cap), np.empty_like(values)
    down, right, gain, offset = float(peak[0]), float(peak[1]), 1.0, 0.0
    for turn in range(_TURNS):
        n = sa = sb = saa = sbb = dd = dr = rr = de = re = 0.0
        _sample(after, points, down, right, seen)
        for k in range(values.size):
            a, b, d, r = values[k], seen[k] - cap, slopes[k, 0], slopes[k, 1]
            if np.isnan(b + d + r):
                continue
            b = min(b, 0.0)
            error = gain * a + offset - b if turn else 0.0  # the first turn only finds the gain
            w = _MISFIT**2 / (_MISFIT**2 + error * error)
            n, sa, sb, saa, sbb = n + w, sa + w * a, sb + w * b, saa + w * a * a, sbb + w * b * b
            dd, dr, rr = dd + w * d * d, dr + w * d * r, rr + w * r * r
            de, re = de + w * d * error, re + w * r * error
        damping = 0.01 * (dd + rr)  # a straight edge says nothing of motion along it
        scale = gain * ((dd + damping) * (rr + damping) - dr * dr)
        move = ((rr + damping) * de - dr * re) / scale, ((dd + damping) * re - dr * de) / scale
        if not np.hypot(down + move[0] - peak[0], right + move[1] - peak[1]) <= leeway:
            break
        down, right = down + move[0], right + move[1]
        if turn and np.hypot(move[0], move[1]) < _SETTLED:
            break
        gain = np.sqrt((n * sbb - sb * sb) / (n * saa - sa * sa))  # a growing cell deepens
        offset = (sb - gain * sa) / n
    return (0.0, 0.0) if np.hypot(down, right) < _STILL else (down, right)


@kernel
def _slopes(image: np.ndarray, points: np.ndarray, cap: np.float32) -> np.ndarray:
    """Return the capped image's change a row and a column at `points`; NaN on its border."""
    slopes = np.full((len(points), 2), np.nan)
    for k in range(len(points)):
        row, column = points[k, 0], points[k, 1]
        if 0 < row < image.shape[0] - 1 and 0 < column < image.shape[1] - 1:
            for axis, (down, right) in enumerate(((1, 0), (0, 1))):
                ahead, behind = image[row + down, column + right], image[row - down, column - right]
                if not np.isnan(ahead + behind):
                    slopes[k, axis] = 0.5 * (min(ahead, cap) - min(behind, cap))
    return slopes


@lean_kernel
def _sample(
    image: np.ndarray, points: np.ndarray, down: float, right: float, out: np.ndarray
) -> None:
    """Fill `out` with the image's bilinear values at the shifted `points`; NaN outside it."""
    rows, columns, one = int(np.floor(down)), int(np.floor(right)), np.uint64(1)
    u, v = np.float32(down - rows), np.float32(right - columns)
    height, width = np.uint64(image.shape[0] - 1), np.uint64(image.shape[1] - 1)
    for k in range(out.size):
        i, j, out[k] = np.uint64(points[k, 0] + rows), np.uint64(points[k, 1] + columns), np.nan
        if i < height and j < width:
            upper = image[i, j] + v * (image[i, j + one] - image[i, j])
            lower = image[i + one, j] + v * (image[i + one, j + one] - image[i + one, j])
            out[k] = upper + u * (lower - upper)
