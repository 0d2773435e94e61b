"""The area, position and temperatures of the clusters of one frame. NumPy only."""

from enum import IntFlag

import numpy as np

from congestus.clusters.frames import Columns
from congestus.core.kernels import inlined, lean_kernel
from congestus.core.mapping import flat_input
from congestus.observation.sphere import wrap

TOP_SHARE = 0.1
"""The coldest part of a cluster, whose mean is its ``top_temperature``."""


class Edge(IntFlag):
    """The bits of ``edge_flag``: what a cluster touches, and may therefore be cut by."""

    SCAN_EDGE = 1
    LIMB = 2
    MISSING_DATA = 4


def members_of(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the labels above 0 in order, and the flat index and row of each pixel that has one."""
    index = np.flatnonzero(labels > 0)
    labels = labels.take(index)
    if labels.max(initial=0) > 10 * labels.size + 10_000:
        present, rows = np.unique(labels, return_inverse=True)
        return present, index, rows.astype(np.int32)
    occurs = np.zeros(labels.max(initial=0) + 1, bool)
    occurs[labels] = True
    places = np.cumsum(occurs, dtype=np.int32) - 1
    return np.flatnonzero(occurs).astype(np.int32), index, places[labels]


def measure(
    images: Columns, index: np.ndarray, rows: np.ndarray, count: int, *, is_image: bool = True
) -> Columns:
    """Return a row for each of `count` clusters, with the columns that `images` allow.

    `index` holds the flat indices of their pixels, and `rows` the cluster of each.
    """
    sizes = np.bincount(rows, minlength=count)
    core, *values = _temperatures(rows, sizes, images["temperature"].take(index))
    names = ("min_temperature", "top_temperature", "top_limit", "mean_temperature")
    table = {"pixel_count": sizes.astype(np.int32), "core_index": index[core].astype(np.int32)}
    table |= {name: value.astype(np.float32) for name, value in zip(names, values, strict=True)}
    if "latitude" in images:
        table |= _positions(images, index, rows, index[core])
    if is_image:
        table["edge_flag"] = _touched(images, index, rows, count)
    return table


def _temperatures(
    rows: np.ndarray, sizes: np.ndarray, temperature: np.ndarray
) -> tuple[np.ndarray, ...]:
    starts, grouped = np.cumsum(sizes) - sizes, np.empty(rows.size, np.float32)
    (core, valid), total = np.zeros((2, sizes.size), np.int64), np.zeros(sizes.size)
    _group(rows, starts, temperature, grouped, core, valid, total)
    top, limit = np.full((2, sizes.size), np.nan)
    for row in np.flatnonzero(valid):
        coldest = int(np.ceil(valid[row] * TOP_SHARE - 1e-9))
        own = grouped[starts[row] : starts[row] + valid[row]]
        own.partition(coldest - 1)
        top[row], limit[row] = own[:coldest].sum(dtype=np.float64) / coldest, own[coldest - 1]
    return core, temperature[core], top, limit, total / np.where(valid, valid, np.nan)


def _positions(images: Columns, index: np.ndarray, rows: np.ndarray, core: np.ndarray) -> Columns:
    latitude, longitude = flat_input(images["latitude"]), flat_input(images["longitude"])
    weights = flat_input(images["area"] if "area" in images else np.ones_like(latitude))
    reference = np.nan_to_num(longitude[core])
    area, north, east = sums = np.zeros((3, core.size))
    _moments(index, rows, weights, latitude, longitude, reference, sums)
    total = np.where(area > 0, area, np.nan)
    table = {
        "latitude": north / total,
        "longitude": wrap(reference + east / total),
        "core_latitude": latitude[core],
        "core_longitude": wrap(longitude[core].astype(np.float64)),
        **({"area": area} if "area" in images else {}),
    }
    return {name: values.astype(np.float32) for name, values in table.items()}


@inlined
def row_and_column(index: int, width: int) -> tuple[int, int]:
    """Return `divmod` of a flat index, without the cost of dividing whole numbers."""
    row = int((index + 0.5) * (1.0 / width))
    return row, index - row * width


@lean_kernel
def _group(
    rows: np.ndarray,
    starts: np.ndarray,
    temperature: np.ndarray,
    grouped: np.ndarray,
    core: np.ndarray,
    valid: np.ndarray,
    total: np.ndarray,
) -> None:
    """Fill in the temperatures by cluster, and each one's coldest pixel, valid count and sum."""
    for pixel in range(rows.size):
        row, value = rows[pixel], temperature[pixel]
        if valid[row] == 0 or value < temperature[core[row]]:
            core[row] = pixel
        if value == value:
            grouped[starts[row] + valid[row]] = value
            valid[row] += 1
            total[row] += value


@lean_kernel
def _moments(
    index: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    latitude: np.ndarray,
    longitude: np.ndarray,
    reference: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sum weights and weighted positions; longitudes from `reference`, so 180° is no seam."""
    for member in range(rows.size):
        pixel, row = index[member], rows[member]
        weight, east = np.float64(weights[pixel]), np.float64(longitude[pixel]) - reference[row]
        if np.isfinite(weight + east + latitude[pixel]):
            sums[0, row] += weight
            sums[1, row] += weight * latitude[pixel]
            sums[2, row] += weight * (east - 360 * np.rint(east * (1 / 360)))


def _touched(images: Columns, index: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    gaps = np.isnan(images["temperature"]) * np.uint8(Edge.MISSING_DATA)
    gaps[np.isnan(images.get("latitude", 0.0))] = Edge.LIMB
    around = np.pad(gaps, 1, constant_values=Edge.SCAN_EDGE.value)
    around = around[:-2] | around[1:-1] | around[2:]
    found = (around[:, :-2] | around[:, 1:-1] | around[:, 2:]).take(index)
    flags, touching = np.zeros(count, np.uint8), np.flatnonzero(found > 0)
    np.bitwise_or.at(flags, rows[touching], found[touching])
    return flags
