"""The patches of an image, and their outlines in longitude and latitude."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from congestus.core.errors import CongestusError
from congestus.core.kernels import kernel

Position = tuple[np.ndarray, np.ndarray]
"""Images of longitude and latitude."""

# The step across a pixel's top, right, bottom and left side.
_ROW_STEP, _COLUMN_STEP = np.array([-1, 0, 1, 0]), np.array([0, 1, 0, -1])
# Straight runs in the image curve on the map, so some of their points are kept.
_LONGEST_RUN = 8


class Patches(NamedTuple):
    """Sets of pixels of one kind that are joined by their sides."""

    labels: np.ndarray
    """The patch of each pixel, from 1 in order of kind and then of falling area; 0 is none."""
    kinds: np.ndarray
    areas: np.ndarray


def find_patches(kinds: np.ndarray, area: np.ndarray, min_area: float = 0.0) -> Patches:
    """Return the patches of each kind but 0, without those that are smaller than `min_area`."""
    # Join runs of one kind along a row, which are far fewer than pixels.
    begins = np.ones(kinds.shape, bool)
    begins[:, 1:] = kinds[:, 1:] != kinds[:, :-1]
    starts = np.flatnonzero(begins)
    above = np.flatnonzero((begins[1:] | begins[:-1]) & (kinds[1:] == kinds[:-1]))
    links = [np.searchsorted(starts, above + row, "right") - 1 for row in (0, kinds.shape[1])]
    graph = coo_array((np.ones(above.size, bool), links), (starts.size, starts.size))
    count, patch_of = connected_components(graph, directed=False)
    kind_of = np.zeros(count, kinds.dtype)
    kind_of[patch_of] = kinds.take(starts)
    areas = np.bincount(patch_of, np.add.reduceat(np.fmax(area, 0).ravel(), starts))
    kept = np.flatnonzero((kind_of > 0) & (areas >= min_area))
    kept = kept[np.lexsort((-areas[kept], kind_of[kept]))]
    ranks = np.zeros(count, np.int32)
    ranks[kept] = np.arange(1, kept.size + 1)
    labels = np.repeat(ranks[patch_of], np.diff(starts, append=kinds.size))
    return Patches(labels.reshape(kinds.shape), kind_of[kept], areas[kept])


class Rings(NamedTuple):
    """The arguments of `polygon_geometries`."""

    points: np.ndarray
    ring_of: np.ndarray
    patch_of: np.ndarray


def outlines(
    labels: np.ndarray,
    position: Position,
    beneath: Position | None = None,
    *,
    aloft: np.ndarray | None = None,
    area: np.ndarray | None = None,
    min_hole: float = 0.0,
) -> Rings:
    """Return the rings of the `Patches.labels`.

    Outlines pass through the middles of the outermost sides. To correct for parallax, each point
    moves as far as its pixel does from `position` to `beneath`; if `aloft` is given, only in the
    patches that it marks. Holes of a smaller `area` than `min_hole` are filled.
    """
    padded = np.pad(labels, 1)
    borders = sum(np.count_nonzero(rows[1:] != rows[:-1]) for rows in (padded, padded.T))
    sides = np.empty((4, 2 * borders), np.int32)
    enclosed = np.zeros(borders // 2 + 1, np.int64)
    ring, row, column, side = sides[
        :, : _trace(padded, np.zeros(padded.shape, bool), sides, enclosed)
    ]
    if not ring.size:
        return Rings(np.empty((0, 2)), ring, ring)
    if area is not None:
        mean_area = np.bincount(ring, area[row, column]) / np.bincount(ring)
        hole_area = -enclosed[: mean_area.size] * mean_area
        kept = ~((hole_area > 0) & (hole_area < min_hole))
        ring, row, column, side = (values[kept[ring]] for values in (ring, row, column, side))
        ring = (np.cumsum(kept) - 1)[ring]
    pixel = row.astype(np.intp) * labels.shape[1] + column
    patch = labels.take(pixel) - 1
    points = np.column_stack([_side_middles(image, row, column, side) for image in position])
    for axis, (seen, true) in enumerate(zip(position, beneath or (), strict=False)):
        shift = np.nan_to_num(_short(true.take(pixel) - seen.take(pixel)))
        points[:, axis] += shift if aloft is None else shift * aloft[patch]
    points[:, 1] = np.clip(points[:, 1], -90, 90)
    _make_continuous(points[:, 0], ring, patch)
    return Rings(points, ring, patch[np.diff(ring, prepend=-1) > 0])


def _short(step: np.ndarray) -> np.ndarray:
    """Return differences of longitude within 180°, without rounding the small ones."""
    return step - 360 * np.rint(step / 360)


def _side_middles(
    image: np.ndarray, row: np.ndarray, column: np.ndarray, side: np.ndarray
) -> np.ndarray:
    """Return the values half a step away; at an edge, from the step on the other side."""

    def change(sign: int, some: np.ndarray | slice) -> np.ndarray:
        j = row[some] + sign * _ROW_STEP[side[some]]
        i = column[some] + sign * _COLUMN_STEP[side[some]]
        inside = (j >= 0) & (j < image.shape[0]) & (i >= 0) & (i < image.shape[1])
        beside = image.take(j * image.shape[1] + i, mode="clip")
        return np.where(inside, sign * _short(beside - centre[some]), np.nan)

    centre = image[row, column].astype(float)
    step = change(1, slice(None))
    step[np.isnan(step)] = np.nan_to_num(change(-1, np.isnan(step)))
    return centre + step / 2


def _make_continuous(longitude: np.ndarray, ring: np.ndarray, patch: np.ndarray) -> None:
    """Remove the jumps of 360° from each ring, and bring holes to the turn of their outer ring."""
    starts = np.flatnonzero(np.diff(ring, prepend=-1))
    ends, owners = np.append(starts[1:], ring.size), patch[starts]
    west, east = (end.reduceat(longitude, starts) for end in (np.minimum, np.maximum))
    outer_west: dict[int, float] = {}
    for k in np.flatnonzero(np.isin(owners, owners[east - west > 180])):
        own = longitude[starts[k] : ends[k]]
        own[1:] = own[0] + np.cumsum(_short(np.diff(own)))
        if abs(own[-1] - own[0]) > 180:
            raise CongestusError("A region surrounds a pole. Crop the scene to leave it out.")
        own -= 360 * np.floor((own[0] - outer_west.setdefault(owners[k], own.min()) + 1) / 360)


@kernel
def _trace(labels: np.ndarray, visited: np.ndarray, sides: np.ndarray, enclosed: np.ndarray) -> int:
    """Write (ring, row, column, side) along every ring into `sides`, and return their number.

    `labels` have a border of zeros. `enclosed` gets the pixels within each ring, negative for a
    hole. Every ring has a top side, and in reading order a patch's first is on its outer ring.
    """
    count = ring = 0
    for row in range(1, labels.shape[0] - 1):
        for column in range(1, labels.shape[1] - 1):
            label = labels[row, column]
            if label == 0 or labels[row - 1, column] == label or visited[row, column]:
                continue
            j, i, side, run = row, column, 0, 0
            while not (side == 0 and visited[j, i]):
                visited[j, i] |= side == 0
                enclosed[ring] += _ROW_STEP[side] * j + (side == 2)
                onward = (side + 1) % 4
                next_j, next_i = j + _ROW_STEP[onward], i + _COLUMN_STEP[onward]
                corner_j, corner_i = next_j + _ROW_STEP[side], next_i + _COLUMN_STEP[side]
                outer_turn = labels[next_j, next_i] != label
                inner_turn = not outer_turn and labels[corner_j, corner_i] == label
                if outer_turn or inner_turn or run % _LONGEST_RUN == 0:
                    sides[0, count], sides[1, count] = ring, j - 1
                    sides[2, count], sides[3, count] = i - 1, side
                    count += 1
                if outer_turn:
                    side, run = onward, 0
                elif inner_turn:
                    j, i, side, run = corner_j, corner_i, (side + 3) % 4, 0
                else:
                    j, i, run = next_j, next_i, run + 1
            ring += 1
    return count
