"""Measures how far each of AGRI's bands lies from 10.8 µm, from their textures. NumPy only.

In each small tile a band is explained by a band that looks like it, and by that band's gradients.
The factor of a gradient is a distance. All bands are then fitted together, each with a constant,
slopes along the columns and the rows, and its own multiple of one curve along the columns.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from congestus.core.kernels import lean_kernel
from congestus.io.shifting import Shift, shifted

TILE_ROWS, TILE_COLUMNS = 16, 8
HALO = 8
"""The rows above and below the tiles that the filters need."""
LEAST_TILES = 100
FURTHEST = 2
"""No band is moved by more pixels than this along an axis."""

_HALF_DISK = 1374
_PULL = np.array([3.0, 3.0, 10.0, 3.0])  # of each term towards 0, where the tiles say nothing
_CURVE_PULL = 5.0
_MOST_UNEXPLAINED = 0.25  # of a tile's variance
_MOST_PASSES, _SETTLED = 5, 0.1  # a pass that moves no band by this many pixels is the last
_ROWS_ALIKE = 32


class Sample(NamedTuple):
    """Some whole lines of a scan: rows of tiles, between two halos."""

    top: int  # in the disk
    left: int
    textures: np.ndarray  # (band, row, column)
    usable: np.ndarray  # (band, row of tiles, column of tiles)


@dataclass(frozen=True)
class Offsets:
    """Where each band shows a feature less where 10.8 µm does, in 4 km pixels south and east."""

    columns: np.ndarray
    curve: np.ndarray
    """At `columns` of the disk; the shape that the eastward offsets of all bands share."""
    middle: float
    """The row at which the slope along the rows adds nothing."""
    terms: np.ndarray  # (band, south or east, constant or column or row or curve)

    def basis(self, rows: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
        """Return what each term multiplies. Only the third depends on the row."""
        along = (columns - self.columns.mean()) / _HALF_DISK
        curve = np.interp(columns, self.columns, self.curve)
        return [np.ones_like(along), along, (rows - self.middle) / _HALF_DISK, curve]

    def shift(self, band: int, rows: np.ndarray, columns: np.ndarray) -> Shift:
        """Return the offsets of a band at places in the disk."""
        basis = self.basis((rows // _ROWS_ALIKE + 0.5) * _ROWS_ALIKE, columns)
        one, along, down, curve = map(np.multiply.outer, self.terms[band].T, basis)
        limit = FURTHEST / 4
        return Shift(down.clip(-limit, limit), (one + along + curve).clip(-3 * limit, 3 * limit))


def texture(image: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the detail of 3 to 10 pixels, which all bands resolve."""
    smooth, line = np.empty_like(image), np.empty_like(image[0])
    _smooth(image, np.array([1, 4, 1], np.float32) / 6, smooth, line)
    _smooth(smooth, np.full(5, 0.2, np.float32), out, line)
    np.subtract(smooth, out, out=out)


def measure(
    samples: Sequence[Sample], links: Mapping[int, Sequence[int]], anchor: int, guide: int | None
) -> tuple[Offsets, np.ndarray]:
    """Return the offsets from the band `anchor`, and the root mean square of each band's.

    `links` gives the bands that explain a band. `guide` is the one that is most like the anchor,
    and gives the curve. A band that cannot be measured gets no offset.
    """
    count, _, width = samples[0].textures.shape
    columns = samples[0].left + np.arange(width).reshape(-1, TILE_COLUMNS).mean(1)
    rows = np.concatenate([_tile_rows(sample) for sample in samples])
    curve = 0 * columns if guide is None else _curve(samples, guide, anchor, columns)
    offsets = Offsets(columns, curve, rows.mean(), np.zeros((count, 2, 4)))
    basis = np.reshape(np.broadcast_arrays(*offsets.basis(rows[:, None], columns)), (4, -1))
    products = basis[:, None] * basis
    pull = np.tile(_PULL, (count, 2, 1))
    pull[anchor] = 1e12
    # No product or solver here is from BLAS, whose waiting threads treble the cost on a busy host.
    for done in range(_MOST_PASSES):
        matrix, vector = np.diag(pull.ravel()), -pull * offsets.terms
        used = np.zeros(basis.shape[1], bool)
        for band, (normal, right, good) in _fits(samples, links, offsets, is_first=not done):
            if good.sum() >= LEAST_TILES:
                used |= good
                signs = np.eye(count)[list(links[band])] - np.eye(count)[band]
                block = np.einsum("ijt,abt->iajb", normal, products).reshape(len(signs), 8, -1, 8)
                matrix += np.einsum("ob,pc,oipj->bicj", signs, signs, block).reshape(matrix.shape)
                sums = np.einsum("it,at->ia", right, basis).reshape(-1, 2, 4)
                vector += np.einsum("ob,oia->bia", signs, sums)
        system = np.column_stack([matrix, vector.ravel()])
        _eliminate(system, len(system))
        change = system[:, -1].reshape(count, 2, 4)
        offsets = replace(offsets, terms=offsets.terms + change)
        if _size(change, products[..., used]).max() < _SETTLED:
            break
    return offsets, _size(offsets.terms, products[..., used])


def _eliminate(system: np.ndarray, unknowns: int) -> None:
    """Solve normal equations for their first unknowns in place, by Gauss-Jordan elimination."""
    for pivot in range(unknowns):
        row = system[pivot] / (system[pivot, pivot] * (1 + 1e-6) + 1e-12)
        system -= system[:, pivot, None] * row
        system[pivot] = row


def _size(terms: np.ndarray, products: np.ndarray) -> np.ndarray:
    means = products.sum(-1) / max(products.shape[-1], 1)
    return np.sqrt(np.einsum("bia,ac,bic->b", terms, means, terms).clip(0))


def _tile_rows(sample: Sample) -> np.ndarray:
    return sample.top + HALO + (np.arange(sample.usable.shape[1]) + 0.5) * TILE_ROWS - 0.5


def _curve(samples: Sequence[Sample], guide: int, anchor: int, columns: np.ndarray) -> np.ndarray:
    """Return the eastward offset of the band `guide` at `columns`, less its mean."""
    found, pixels = np.zeros((2, columns.size)), np.arange(columns.size * TILE_COLUMNS)
    for done in range(3):
        by_column = np.array([np.interp(pixels + samples[0].left, columns, one) for one in found])
        moments = []
        for sample in samples:
            pair = sample.textures[[anchor, guide]]
            pair[1] = shifted(pair[1], Shift(np.zeros((2, pair.shape[1])), by_column), limit=False)
            moments.append(_moments(pair, [0, 1], sample.usable[guide]))
        normal, right, _ = _equations(np.concatenate(moments, -1), is_first=not done)
        sums = np.array([normal[(0, 1), (0, 1)], right]).reshape(2, 2, -1, columns.size).sum(2)
        weight, excess = ndimage.gaussian_filter1d(sums, 1.0)
        found = (found - excess / (weight + _CURVE_PULL)).clip(-FURTHEST, FURTHEST)
    trust = weight[1] / (weight[1] + _CURVE_PULL)
    return found[1] - trust * np.average(found[1], weights=weight[1] + 1e-9)


def _fits(
    samples: Sequence[Sample],
    links: Mapping[int, Sequence[int]],
    offsets: Offsets,
    *,
    is_first: bool,
) -> Iterator[tuple[int, tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """Yield each linked band with the `_equations` of what `offsets` leave."""
    moments: dict[int, list[np.ndarray]] = {band: [] for band in links}
    for top, left, textures, usable in samples:
        if not is_first:
            places = top + np.arange(textures.shape[1]), left + np.arange(textures.shape[2])
            textures = textures.copy()
            for band, image in enumerate(textures):
                image[:] = shifted(image, offsets.shift(band, *places), limit=False)
        for band, others in links.items():
            moments[band].append(_moments(textures, [*others, band], usable[band]))
    for band, parts in moments.items():
        yield band, _equations(np.concatenate(parts, -1), is_first=is_first)


def _moments(textures: np.ndarray, bands: Sequence[int], usable: np.ndarray) -> np.ndarray:
    """Return each tile's sums of products of the other bands, their gradients and the last band."""
    size, width = 3 * len(bands) - 2, textures.shape[2]
    lines, sums = np.zeros((size, width), np.float32), np.empty((size, size, width), np.float32)
    out = np.empty((size, size, *usable.shape))
    _sum_products(textures, np.array(bands), lines, sums, out)
    return np.where(usable, out, np.nan).reshape(size, size, -1)


def _equations(moments: np.ndarray, *, is_first: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each tile's weighted normal equations for the offsets of the others from the band.

    Each tile has its own gains, of either sign, so reversed contrast over land does no harm. The
    equations of a tile that is not good, the third result, are 0.
    """
    others, whole = len(moments) // 3, moments[-1, -1].copy()
    good = np.isfinite(moments.sum((0, 1))) & (moments[0, 0] > 1e-9) & (whole > 1e-9)
    moments[..., ~good], whole[~good] = 0, 1
    _eliminate(moments, others)
    gains, left = np.repeat(moments[:others, -1], 2, 0), moments[-1, -1]
    normal, right = moments[others:-1, others:-1], moments[others:-1, -1]
    if is_first:
        # Much of the misfit is then the offset itself, and it weakens the gains. Allowing for both
        # lets offsets of over a pixel be found, without overshooting.
        by_gradients = (right**2 / (np.diagonal(normal).T + 1e-12)).sum(0)
        good &= (left - by_gradients < 2 * _MOST_UNEXPLAINED * whole) & (left < 0.9 * whole)
        gains /= np.sqrt(1 - np.where(good, left / whole, 0))
    else:
        good &= left < _MOST_UNEXPLAINED * whole
    weighted = gains * good / (left + 0.01 * whole)  # a poor fit counts for little
    return normal * gains[:, None] * weighted, right * weighted, good


@lean_kernel
def _smooth(image: np.ndarray, weights: np.ndarray, out: np.ndarray, line: np.ndarray) -> None:
    """Filter along both axes; NaN at the border."""
    rows, reach = image.shape[0], weights.size // 2
    for row in range(rows):
        out[row] = np.nan
        if reach <= row < rows - reach:
            inner = out[row, reach : line.size - reach]
            line[:], inner[:] = 0, 0
            for tap in range(weights.size):
                _add(image[row + tap - reach], weights[tap], line)
            for tap in range(weights.size):
                _add(line[tap:], weights[tap], inner)


@lean_kernel
def _add(values: np.ndarray, weight: np.float32, total: np.ndarray) -> None:
    for k in range(total.size):
        total[k] += weight * values[k]


@lean_kernel
def _sum_products(
    textures: np.ndarray, bands: np.ndarray, lines: np.ndarray, sums: np.ndarray, out: np.ndarray
) -> None:
    size, others = len(lines), bands.size - 1
    for tile_row in range(out.shape[2]):
        sums[:] = 0
        for row in range(HALO + tile_row * TILE_ROWS, HALO + (tile_row + 1) * TILE_ROWS):
            lines[:] = 0
            _add(textures[bands[-1], row], np.float32(1), lines[-1])
            for other in range(others):
                image, down = textures[bands[other]], others + 2 * other
                _add(image[row], np.float32(1), lines[other])
                for by, weight in ((-2, 1 / 12), (-1, -8 / 12), (1, 8 / 12), (2, -1 / 12)):
                    _add(image[row + by], np.float32(weight), lines[down])
                    _add(image[row, 2 + by :], np.float32(weight), lines[down + 1, 2:-2])
            for i in range(size):
                for j in range(i + 1):
                    first, second, total = lines[i], lines[j], sums[i, j]
                    for k in range(total.size):
                        total[k] += first[k] * second[k]
        for i in range(size):
            for j in range(i + 1):
                for tile in range(out.shape[3]):
                    value = 0.0
                    for column in range(tile * TILE_COLUMNS, (tile + 1) * TILE_COLUMNS):
                        value += sums[i, j, column]
                    out[i, j, tile_row, tile] = out[j, i, tile_row, tile] = value
