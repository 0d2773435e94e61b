"""Moves an image, or a series of them, between grids whose pixels divide one another exactly."""

from functools import reduce

import dask.array as da
import numpy as np

from congestus.radiation import planck

Chunks = tuple[tuple[int, ...], ...]


def coarsen(image: da.Array, factor: int, *, thermal_wavelength: float | None = None) -> da.Array:
    """Return the means of blocks of pixels; NaN unless more than half of a block is valid.

    Temperatures are averaged as radiances at `thermal_wavelength`, as a larger detector would.
    """
    edges = (np.unique(np.append(0, np.cumsum(sizes)) // factor) for sizes in image.chunks[-2:])
    chunks = (*image.chunks[:-2], *(tuple(np.diff(edge).tolist()) for edge in edges))
    whole_blocks = image.rechunk(_times(chunks, factor))
    meta = np.empty((0,) * image.ndim, np.float32)
    return whole_blocks.map_blocks(_means, factor, thermal_wavelength, chunks=chunks, meta=meta)


def refine(image: da.Array, factor: int) -> da.Array:
    """Return an image interpolated bilinearly; NaN exactly where the coarse pixel is NaN."""
    depth = (0, 1, 1)[-image.ndim :]
    padded = da.overlap.overlap(image, depth, boundary="nearest", allow_rechunk=False)
    meta = np.empty((0,) * image.ndim, np.float32)
    return padded.map_blocks(_interpolate, factor, chunks=_times(image.chunks, factor), meta=meta)


def _times(chunks: Chunks, factor: int) -> Chunks:
    return (*chunks[:-2], *(tuple(size * factor for size in sizes) for sizes in chunks[-2:]))


def _means(block: np.ndarray, factor: int, thermal_wavelength: float | None) -> np.ndarray:
    block = block.astype(np.float32, copy=False)
    if thermal_wavelength:
        block = planck.radiance(thermal_wavelength, block)
    valid = np.isfinite(block)
    total, count = _sums(np.where(valid, block, 0), factor), _sums(valid.astype(np.float32), factor)
    mean = total / np.where(2 * count > factor**2, count, np.float32(np.nan))
    return planck.temperature(thermal_wavelength, mean) if thermal_wavelength else mean


def _sums(block: np.ndarray, factor: int) -> np.ndarray:
    rows = reduce(np.add, (block[..., offset::factor, :] for offset in range(factor)))
    return reduce(np.add, (rows[..., offset::factor] for offset in range(factor)))


def _interpolate(padded: np.ndarray, factor: int) -> np.ndarray:
    along_rows = _between_rows(padded.astype(np.float32, copy=False).swapaxes(-1, -2), factor)
    return _between_rows(np.ascontiguousarray(along_rows.swapaxes(-1, -2)), factor)


def _between_rows(padded: np.ndarray, factor: int) -> np.ndarray:
    """Interpolate between rows, dropping their halo. A missing neighbour counts as level."""
    centre = padded[..., 1:-1, :]
    steps = np.diff(padded, axis=-2)
    steps[np.isnan(steps)] = 0
    out = np.empty((*centre.shape[:-1], factor, centre.shape[-1]), np.float32)
    for part in range(factor):
        offset = (part + 0.5) / factor - 0.5
        out[..., part, :] = centre + offset * (
            steps[..., :-1, :] if offset < 0 else steps[..., 1:, :]
        )
    return out.reshape(*centre.shape[:-2], -1, centre.shape[-1])
