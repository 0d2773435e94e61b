"""What a finer image at 0.65 µm tells about the inside of each pixel.

Both statistics are ratios to the pixel's mean, so they depend neither on the calibration nor on
the Sun. The image itself is too large to carry along.
"""

import math
from collections.abc import Hashable

import dask.array as da
import numpy as np
import xarray as xr

from congestus.core.cf import quantity
from congestus.core.errors import CongestusError
from congestus.core.kernels import kernel
from congestus.observation.bands import REFLECTANCE_UNITS, band_in
from congestus.observation.calibrated import measured
from congestus.observation.grid import image_dims
from congestus.observation.times import has_time, scan_time

SUBPIXEL = {
    "subpixel_deviation": quantity(
        "standard deviation of the 0.65 um reflectance within the pixel, over its mean", "1"
    ),
    "subpixel_minimum": quantity(
        "smallest 0.65 um reflectance within the pixel, over its mean", "1"
    ),
}
"""The variables that stand for a finer image, with their attributes."""
COARSEST_KM = 1.15
"""An image with larger pixels resolves too little of a cumulus."""
_USUAL_KM = 4.0


def has_subpixels(ds: xr.Dataset) -> bool:
    """Return whether `ds` has the `SUBPIXEL` variables."""
    return SUBPIXEL.keys() <= ds.variables.keys()


def statistics(image: da.Array, factor: int, km: float) -> dict[str, da.Array]:
    """Return, lazily, the `SUBPIXEL` images for squares of `factor` pixels of `km`."""
    # Cloud also varies within a fine pixel. This gives 1.15 at 500 m and 1.5 at 1 km, which were
    # fitted to large-eddy simulations of cumulus.
    gain = 1 + 0.5 * km**1.75
    edges = (np.unique(np.append(0, np.cumsum(sizes)) // factor) for sizes in image.chunks[-2:])
    chunks = [tuple(np.diff(edge).tolist()) for edge in edges]
    whole = [tuple(size * factor for size in sizes) for sizes in chunks]
    both = image.rechunk((*image.chunks[:-2], *whole)).map_blocks(
        _of_block,
        factor,
        gain,
        new_axis=0,
        chunks=((2,), *image.chunks[:-2], *chunks),
        meta=np.empty((0,) * (image.ndim + 1), np.float32),
    )
    return dict(zip(SUBPIXEL, both, strict=True))


def with_fine(ds: xr.Dataset, fine: xr.Dataset | None) -> xr.Dataset:
    """Return `ds` with the `SUBPIXEL` variables from the same scans at a finer resolution."""
    if fine is None:
        return ds
    dims = image_dims(ds)
    if not isinstance(fine, xr.Dataset) or dims is None or image_dims(fine) != dims:
        raise CongestusError("fine must be a Dataset with a finer image of the same scans.")
    if has_time(ds) and has_time(fine):
        ours, theirs = (np.ravel(scan_time(one)) for one in (ds, fine))
        if ours.size != theirs.size or (np.abs(ours - theirs) > np.timedelta64(60, "s")).any():
            raise CongestusError("fine must hold the same scans as the data, but its times differ.")
    factor = _factor(ds, fine, dims[0])
    km = float(fine.attrs.get("resolution") or 1000 * _USUAL_KM / max(factor, 1)) / 1000
    if factor < 2 or km > COARSEST_KM:
        raise CongestusError(
            "fine must have a 0.65 µm band at 1 km or finer, and smaller pixels than the data."
        )
    band = measured(fine, band_in(fine, 0.65, REFLECTANCE_UNITS)).variable.transpose(..., *dims)
    band = band if "time" in ds.dims else band.isel(time=0, missing_dims="ignore")
    firsts = {dim: _first_pixels(ds, fine, dim, factor) for dim in dims}
    spans = {dim: (first[first >= 0].min(), first.max() + factor) for dim, first in firsts.items()}
    band = band.isel({dim: slice(*span) for dim, span in spans.items()})
    found = {}
    for name, image in statistics(da.asarray(band.data), factor, km).items():
        variable = xr.Variable(band.dims, image if band.chunks else image.compute())
        for dim, first in firsts.items():
            variable = variable.isel({dim: (first - spans[dim][0]).clip(0) // factor})
            variable = variable.where(xr.Variable([dim], first >= 0))
        found[name] = xr.Variable(variable.dims, variable.data, SUBPIXEL[name])
    return ds.assign(found)


def _factor(ds: xr.Dataset, fine: xr.Dataset, dim: Hashable) -> int:
    """Return how many fine pixels lie along the side of a pixel."""
    if all(dim in one.indexes and one.sizes[dim] > 1 for one in (ds, fine)):
        ours, theirs = (np.abs(np.diff(one.indexes[dim])).min() for one in (ds, fine))
        return round(float(ours / theirs))
    return fine.sizes[dim] // ds.sizes[dim]


def _first_pixels(ds: xr.Dataset, fine: xr.Dataset, dim: Hashable, factor: int) -> np.ndarray:
    """Return the first fine pixel within each pixel along `dim`, or -1 if it is not covered."""
    if dim in ds.indexes and dim in fine.indexes:
        axis = fine.indexes[dim]
        step = axis[1] - axis[0]
        wanted = ds.indexes[dim] - step * (factor - 1) / 2
        first = axis.get_indexer(wanted, "nearest", tolerance=0.6 * abs(step))
        first[first + factor > axis.size] = -1
    else:
        fits = fine.sizes[dim] == factor * ds.sizes[dim]
        first = np.arange(ds.sizes[dim]) * factor if fits else np.array(-1)
    if not np.any(first >= 0):
        raise CongestusError(f"fine does not cover the same ground as the data along {dim}.")
    return np.asarray(first)


def _of_block(block: np.ndarray, factor: int, gain: float) -> np.ndarray:
    *scans, rows, columns = block.shape
    image = np.ascontiguousarray(block, np.float32).reshape(-1, columns)
    return _of_squares(image, factor, gain).reshape(2, *scans, rows // factor, columns // factor)


@kernel
def _of_squares(image: np.ndarray, factor: int, gain: float) -> np.ndarray:
    """Return both statistics; NaN if a fine pixel is missing, since it might be the gap."""
    out = np.full((2, image.shape[0] // factor, image.shape[1] // factor), np.nan, np.float32)
    for row in range(out.shape[1]):
        for column in range(out.shape[2]):
            total, squares, least = 0.0, 0.0, math.inf
            for y in range(row * factor, (row + 1) * factor):
                for x in range(column * factor, (column + 1) * factor):
                    value = np.float64(image[y, x])
                    total, squares, least = total + value, squares + value**2, min(least, value)
            if total > 0:
                mean = total / factor**2
                variance = max(squares / factor**2 - mean**2, 0.0)
                out[0, row, column] = gain * math.sqrt(variance) / mean
                out[1, row, column] = least / mean
    return out
