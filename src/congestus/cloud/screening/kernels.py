"""Measures of each scan line, and the tests of 10.8 against 12 µm. NumPy only."""

from typing import NamedTuple

import numpy as np

from congestus.core.kernels import kernel, lean_inlined, lean_kernel

WINDOW = 48
"""A line is judged by its worst run of this many pixels."""
NARROWEST = 24
REACH = 12
"""Damage is followed this many lines from its edge."""

_NOISY_SHARE, _EDGE_SHARE = 0.44, 0.9
# In K. `python -m checks.screening` shows that real imagery stays within these.
_LONE_COLD, _LONE_WARM, _COLD_SURROUNDINGS = 28.0, 40.0, 260.0
_LEAST_SPIKE, _MISMATCH, _MISMATCH_SHARE = 3.0, 5.0, 0.4
_MATCH, _MATCH_SHARE = 3.0, 0.05
_LEAST_STEP, _GREATEST_STEP = 4.5, 22.0
# Of 10.8 − 12 µm, in K: a typical value, the ends of the usual range, and the possible range.
# Real wave cirrus over hot ground reaches 30 K between ABI's 10.3 and 12.3 µm.
_TYPICAL, _USUAL, _POSSIBLE = 2.0, (-3.0, 10.0), (-6.0, 40.0)
_OPAQUE_TOP, _WARM_GROUND, _HOT = 205.0, 290.0, 315.0
_SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1))


class Lines(NamedTuple):
    """A number for each line of one band."""

    valid: np.ndarray
    missing: np.ndarray
    changes: np.ndarray
    """How many pixels differ from the one before."""
    turns: np.ndarray
    """How many pixels lie above or below both neighbours, as noise makes them."""
    garbage: np.ndarray
    rises: np.ndarray
    """Whether a run of the line lies far above the line before."""
    falls: np.ndarray


def measure_lines(image: np.ndarray, wanted: np.ndarray, jump: float, step: float) -> Lines:
    """Measure the `wanted` pixels. Garbage jumps along a line, and a stripe steps between lines."""
    counts = _count(readable(image), wanted, np.float32(jump), np.float32(step))
    return Lines(counts[0], counts[1], counts[2], counts[3], *(counts[4:] > 0))


def readable(image: np.ndarray) -> np.ndarray:
    """Return a read-only view, so that one compiled version serves all arrays."""
    image = image.view()
    image.flags.writeable = False
    return image


@lean_inlined
def _crowded(hits: np.ndarray, share: float) -> bool:
    """Return whether `share` of any run of `WINDOW` pixels are hits."""
    width, total = min(WINDOW, hits.size), 0
    for column in range(hits.size):
        total += hits[column]
    if width < NARROWEST or total < share * width:
        return False
    total, most = 0, 0
    for column in range(width):
        total += hits[column]
    leaving, entering = hits[: hits.size - width], hits[width:]
    for column in range(entering.size):
        most = max(most, total)
        total += int(np.int64(entering[column]) - np.int64(leaving[column]))
    return max(most, total) >= share * width


@kernel
def _count(image: np.ndarray, wanted: np.ndarray, jump: np.float32, step: np.float32) -> np.ndarray:
    rows, columns = image.shape
    counts, hits = np.zeros((7, rows), np.int64), np.zeros(columns, np.uint8)
    line, before = np.full(columns, np.nan, np.float32), np.empty(columns, np.float32)
    for row in range(rows):
        line, before = before, line
        values, chosen = image[row], wanted[row]
        valid, expected, changes, turns = np.int32(0), np.int32(0), np.int32(0), np.int32(0)
        for k in range(columns):
            value = values[k]
            line[k] = value if chosen[k] else np.float32(np.nan)
            valid = np.int32(valid + (chosen[k] & (value == value)))
            expected = np.int32(expected + chosen[k])
        second, third = line[1:], line[2:]
        for k in range(second.size):
            hits[k] = abs(second[k] - line[k]) > jump
            changes = np.int32(changes + (abs(second[k] - line[k]) > 0))
        for k in range(third.size):
            turns = np.int32(turns + ((second[k] - line[k]) * (third[k] - second[k]) < 0))
        counts[0, row], counts[1, row] = valid, expected - valid
        counts[2, row], counts[3, row] = changes, turns
        counts[4, row] = _crowded(hits[: second.size], _NOISY_SHARE)
        for k in range(columns):
            hits[k] = line[k] - before[k] > step
        counts[5, row] = _crowded(hits, _EDGE_SHARE)
        for k in range(columns):
            hits[k] = before[k] - line[k] > step
        counts[6, row] = _crowded(hits, _EDGE_SHARE)
    return counts


@lean_inlined
def _around(image: np.ndarray, row: int, column: int) -> tuple[float, float, float]:
    """Return the least, greatest and mean of the six pixels above and below; NaN if too few."""
    low, high, total, count = np.inf, -np.inf, 0.0, 0
    for other in (row - 1, row + 1):
        for k in range(max(column - 1, 0), min(column + 2, image.shape[1])):
            if 0 <= other < image.shape[0] and not np.isnan(image[other, k]):
                value = np.float64(image[other, k])
                low, high, total, count = (
                    min(low, value),
                    max(high, value),
                    total + value,
                    count + 1,
                )
    return (low, high, total / count) if count >= 4 else (np.nan, np.nan, np.nan)


@lean_inlined
def _is_spike(window: np.ndarray, split: np.ndarray, row: int, column: int) -> bool:
    """A small cloud, an overshooting top or a fire shows alike at 10.8 and 12 µm."""
    value, other = window[row, column], split[row, column]
    low, high, mean = _around(window, row, column)
    other_low, other_high, other_mean = _around(split, row, column)
    mismatch = abs((value - mean) - (other - other_mean))
    size = max(abs(value - mean), abs(other - other_mean))
    if low - value > _LONE_COLD or (value - high > _LONE_WARM and high < _COLD_SURROUNDINGS):
        return not mismatch < _MATCH + _MATCH_SHARE * size
    stands_out = max(low - value, value - high, other_low - other, other - other_high)
    return stands_out > _LEAST_SPIKE and mismatch > _MISMATCH + _MISMATCH_SHARE * size


@lean_kernel
def _contrast(image: np.ndarray, box: tuple[int, int, int, int]) -> float:
    """Return the range of the values in a box and in the pixels that touch it."""
    top, bottom, left, right = box
    low, high = np.inf, -np.inf
    for row in range(max(top - 1, 0), min(bottom + 2, image.shape[0])):
        for column in range(max(left - 1, 0), min(right + 2, image.shape[1])):
            low, high = np.fmin(low, image[row, column]), np.fmax(high, image[row, column])
    return high - low


@lean_kernel
def _border(window: np.ndarray, split: np.ndarray, gap: np.ndarray, j: int, i: int) -> float:
    """If no cloud explains a pixel's `gap`, return the one that parts it from sound pixels."""
    own = np.float64(gap[j, i])
    # Volcanic ash and dust are colder at 10.8 µm, but only where warmer ground shows through them.
    translucent = max(min(_WARM_GROUND - split[j, i], window[j, i] - _OPAQUE_TOP), 0.0)
    if own < _POSSIBLE[0] - 0.5 * translucent or own > _POSSIBLE[1]:
        return _USUAL[0] if own < 0 else _USUAL[1]
    for down, right in _SIDES:
        row, column = j + down, i + right
        if 0 <= row < gap.shape[0] and 0 <= column < gap.shape[1]:
            other = np.float64(gap[row, column])
            if abs(own - other) > _LEAST_STEP and abs(own - _TYPICAL) > abs(other - _TYPICAL):
                # The edge of a real cloud shows in both bands, even if they are not aligned.
                box = min(j, row), max(j, row), min(i, column), max(i, column)
                edge = min(_contrast(window, box), _contrast(split, box))
                if abs(own - other) > min(_LEAST_STEP + edge, _GREATEST_STEP):
                    return (own + other) / 2
    return np.nan


@lean_inlined
def _mark_steps(one: np.ndarray, other: np.ndarray, least: float, out: np.ndarray) -> None:
    for k in range(one.size):
        out[k] |= abs(one[k] - other[k]) > np.float32(least)


@kernel
def unexplained(window: np.ndarray, split: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return the pixels of the 10.8 and 12 µm bands that no cloud explains. `split` may be NaN.

    The difference of the bands shows damage of any shape in one of them. It is found at its edges,
    and followed along the line and the column for as long as the difference stays displaced.
    """
    rows, columns = window.shape
    gap, suspect = np.empty((rows, columns), np.float32), np.empty(columns, np.bool_)
    for j in range(rows):
        for i in range(columns):  # fires and hot ground saturate one band before the other
            known = seen[j, i] & ((window[j, i] < _HOT) | (split[j, i] < _HOT))
            gap[j, i] = window[j, i] - split[j, i] if known else np.float32(np.nan)
    found, starts = np.zeros((rows, columns), np.bool_), np.zeros((rows, columns), np.bool_)
    for j in range(rows):
        line = gap[j]
        for i in range(columns):
            suspect[i] = (line[i] < _POSSIBLE[0]) | (line[i] > _POSSIBLE[1])
        for row in (max(j - 1, 0), min(j + 1, rows - 1)):
            _mark_steps(line, gap[row], _LEAST_SPIKE, suspect)
            _mark_steps(window[j], window[row], _LONE_COLD, suspect)
        _mark_steps(line[1:], line[:-1], _LEAST_STEP, suspect[1:])
        _mark_steps(line[:-1], line[1:], _LEAST_STEP, suspect[:-1])
        for i in range(columns):
            if suspect[i]:
                found[j, i] |= 0 < j < rows - 1 and _is_spike(window, split, j, i)
                starts[j, i] = not np.isnan(_border(window, split, gap, j, i))
    for place in np.flatnonzero(starts):
        j, i = divmod(place, columns)
        border, found[j, i] = _border(window, split, gap, j, i), True
        for down, right in _SIDES:
            row, column = j + down, i + right
            while max(j - REACH, 0) <= row <= min(j + REACH, rows - 1) and 0 <= column < columns:
                if (
                    starts[row, column]
                    or not (gap[row, column] - border) * (gap[j, i] - border) > 0
                ):
                    break
                found[row, column] = True
                row, column = row + down, column + right
    return found
