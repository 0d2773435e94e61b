"""How much a field varies within a few kilometres of each pixel."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from congestus import observation
from congestus.clusters.spacing import measured_spacing, projected_spacing
from congestus.core.errors import CongestusError
from congestus.core.kernels import kernel
from congestus.core.mapping import flat_input

FOOTPRINT = 4.0
"""km. Texture is measured at this scale, whatever the size of the pixels."""


def pixels_per_footprint(ds: xr.Dataset) -> int:
    """Return how many pixels span `FOOTPRINT`, and at least 1. Computes nothing."""
    size = float(ds.attrs.get("resolution") or 1000 * FOOTPRINT) / 1000
    dims = observation.image_dims(ds)
    with suppress(CongestusError):
        if spacing := projected_spacing(ds):
            size = spacing.row
        elif dims and all(a.chunks is None for a in observation.position(ds)):
            places = (a.transpose(..., *dims).values for a in observation.position(ds))
            size = measured_spacing(*(a.reshape(-1, *a.shape[-2:])[0] for a in places)).row
    return max(round(FOOTPRINT / size), 1)


def over_images(
    function: Callable[[np.ndarray], np.ndarray],
    field: xr.DataArray,
    dims: tuple[Hashable, Hashable],
    reach: int,
) -> xr.DataArray:
    """Apply to each image, lazily, a filter that looks `reach` pixels far. Results are float32."""
    field = field.reset_coords(drop=True).transpose(..., *dims)
    data, each = field.data, partial(_each_image, function)
    if not isinstance(data, da.Array):
        return field.copy(data=each(data))
    depth = {
        axis: min(reach, data.shape[axis]) * (data.numblocks[axis] > 1)
        for axis in (data.ndim - 2, data.ndim - 1)
    }
    meta = np.empty((0,) * data.ndim, np.float32)
    filtered = data.map_overlap(each, depth=depth, boundary="none", meta=meta)
    return field.copy(data=filtered.rechunk(data.chunks))


def local_range(field: xr.DataArray, dims: tuple[Hashable, Hashable], lag: int) -> xr.DataArray:
    """Return the highest less the lowest value of each pixel and eight that are `lag` away."""
    return over_images(partial(_range, lag=lag), field, dims, lag)


def _each_image(function: Callable[[np.ndarray], np.ndarray], images: np.ndarray) -> np.ndarray:
    out = np.empty(images.shape, np.float32)
    for index in np.ndindex(images.shape[:-2]):
        out[index] = function(flat_input(images[index]).reshape(images.shape[-2:]))
    return out


@kernel
def _range(image: np.ndarray, lag: int) -> np.ndarray:
    rows, columns = image.shape
    out = np.empty((rows, columns), np.float32)
    high, low = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for y in range(rows):
        above, below = image[max(y - lag, 0)], image[min(y + lag, rows - 1)]
        for x in range(columns):
            high[x] = np.fmax(np.fmax(above[x], below[x]), image[y, x])
            low[x] = np.fmin(np.fmin(above[x], below[x]), image[y, x])
        for x in range(columns):
            left, right = max(x - lag, 0), min(x + lag, columns - 1)
            highest = np.fmax(np.fmax(high[left], high[right]), high[x])
            out[y, x] = highest - np.fmin(np.fmin(low[left], low[right]), low[x])
    return out
