"""What the retrieval learns from the scene around a pixel, and from the earlier steps."""

import math
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.decoding import phase_codes
from congestus.core.codes import Mask, Phase, Status, has_flag
from congestus.core.kernels import kernel
from congestus.core.mapping import flat_input, map_pixels, map_scans, with_neighbours
from congestus.core.prepared import prepared

_CLEAR, _SNOW = 1, 2


def scene_flags(
    ds: xr.Dataset, mask: Any, band: float, phase: Any, *, layers: bool, choose: bool
) -> tuple[xr.DataArray, ...]:
    """Return `Status` bits, the phase that reflects most, and whether that lies beneath cirrus.

    The bits are for saturation of the visible `band`, for clear sky or snow within one pixel and,
    with `layers`, for cirrus over lower cloud. With `choose`, drops beneath cirrus take the place
    of its `phase`.
    """
    ground: Any = np.uint8(0)
    if mask is not None:
        snow = has_flag(ds["surface_type"], {"snow"}) if _knows_snow(ds) else False
        (ground,) = map_pixels(_ground, [mask, snow], [np.uint8])
        dims = observation.image_dims(ds)
        if dims and set(dims) <= set(ground.dims):
            ground = with_neighbours(ground, dims)
    layered: Any = False
    lower: Any = np.uint8(Phase.CLEAR)
    if layers and "cloud_layering" in ds:
        layered = has_flag(ds["cloud_layering"], {"cirrus_over_lower_cloud"})
        if choose and "lower_cloud_phase" in ds:
            lower = phase_codes(ds["lower_cloud_phase"])
    pixels = [ground, phase, layered, lower, observation.saturated(ds, band)]
    return map_pixels(_flags, pixels, [np.uint32, np.uint8, bool])


@prepared
def unevenness(ds: xr.Dataset, band: float) -> xr.DataArray:
    """Return the standard deviation over the mean of 3 × 3 reflectances; NaN without an image."""
    visible, dims = observation.reflectance(ds, band), observation.image_dims(ds)
    if dims is None or not set(dims) <= set(visible.dims):
        return xr.DataArray(np.float32(np.nan))
    return map_scans(_of_image, [visible], dims, np.float32)


def _knows_snow(ds: xr.Dataset) -> bool:
    return "surface_type" in ds and "flag_meanings" in ds["surface_type"].attrs


def _ground(mask: np.ndarray, snow: np.ndarray) -> np.ndarray:
    return np.asarray((mask == Mask.CLEAR.value) * np.uint8(_CLEAR) | snow * np.uint8(_SNOW))


def _flags(
    ground: np.ndarray, phase: np.ndarray, layered: np.ndarray, lower: np.ndarray, saturated: Any
) -> tuple[np.ndarray, ...]:
    bits = np.array([0, Status.CLOUD_EDGE, Status.SNOW, Status.CLOUD_EDGE | Status.SNOW], np.uint32)
    drops = (lower == Phase.LIQUID.value) | (lower == Phase.SUPERCOOLED.value)
    flags = bits.take(ground)
    flags[saturated] |= np.uint32(Status.SATURATED)
    flags[layered | drops] |= np.uint32(Status.MULTILAYER)
    return flags, np.where(drops, lower, phase), drops


def _of_image(image: np.ndarray) -> np.ndarray:
    return _relative_deviation(flat_input(image).reshape(image.shape))


@kernel
def _relative_deviation(image: np.ndarray) -> np.ndarray:
    rows, columns = image.shape
    out = np.full(image.shape, np.nan, np.float32)
    for row in range(rows):
        for column in range(columns):
            if not image[row, column] > 0:
                continue
            count, total, squares = 0, 0.0, 0.0
            for y in range(max(row - 1, 0), min(row + 2, rows)):
                for x in range(max(column - 1, 0), min(column + 2, columns)):
                    if image[y, x] > 0:
                        value = np.float64(image[y, x])
                        count, total, squares = count + 1, total + value, squares + value * value
            out[row, column] = math.sqrt(max(count * squares / (total * total) - 1, 0.0))
    return out
