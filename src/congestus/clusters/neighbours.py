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
from congestus.core.mapping import flat_input

FOOTPRINT = 4.0
"""km. Texture is measured at this scale, whatever the size of the pixels."""
_ROWS = 64  # at a time, so that the temporaries stay in the cache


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


def _range(image: np.ndarray, lag: int) -> np.ndarray:
    out = np.empty(image.shape, np.float32)
    for first in range(0, len(image), _ROWS):
        rows = np.arange(first - lag, min(first + _ROWS, len(image)) + lag)
        part = np.pad(image.take(rows, 0, mode="clip"), ((0, 0), (lag, lag)), "edge")
        out[first : first + _ROWS] = _extreme(np.fmax, part, lag) - _extreme(np.fmin, part, lag)
    return out


def _extreme(of_two: np.ufunc, padded: np.ndarray, lag: int) -> np.ndarray:
    rows = of_two(of_two(padded[: -2 * lag], padded[lag:-lag]), padded[2 * lag :])
    return np.asarray(of_two(of_two(rows[:, : -2 * lag], rows[:, lag:-lag]), rows[:, 2 * lag :]))
