"""The status bits that come from the scene rather than from the retrieval of one pixel."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.decoding import phase_codes
from congestus.core.codes import Mask, Phase, Status, has_flag
from congestus.core.mapping import map_pixels, with_neighbours

_CLEAR, _SNOW = 1, 2


def scene_flags(
    ds: xr.Dataset, mask: Any, bands: Iterable[float], phase: Any, *, layers: bool, choose: bool
) -> tuple[xr.DataArray, ...]:
    """Return `Status` bits, and the phase that reflects most.

    The bits are for saturation, for clear sky or snow within one pixel and, with `layers`, for
    cirrus over lower cloud. With `choose`, drops beneath cirrus take the place of its `phase`.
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
    saturated = [observation.saturated(ds, band) for band in bands]
    return map_pixels(_flags, [ground, phase, layered, lower, *saturated], [np.uint32, np.uint8])


def _knows_snow(ds: xr.Dataset) -> bool:
    return "surface_type" in ds and "flag_meanings" in ds["surface_type"].attrs


def _ground(mask: np.ndarray, snow: np.ndarray) -> np.ndarray:
    return np.asarray((mask == Mask.CLEAR.value) * np.uint8(_CLEAR) | snow * np.uint8(_SNOW))


def _flags(
    ground: np.ndarray, phase: np.ndarray, layered: np.ndarray, lower: np.ndarray, *saturated: Any
) -> tuple[np.ndarray, np.ndarray]:
    bits = np.array([0, Status.CLOUD_EDGE, Status.SNOW, Status.CLOUD_EDGE | Status.SNOW], np.uint32)
    drops = (lower == Phase.LIQUID.value) | (lower == Phase.SUPERCOOLED.value)
    flags = bits.take(ground)
    flags[np.logical_or.reduce(saturated)] |= np.uint32(Status.SATURATED)
    flags[layered | drops] |= np.uint32(Status.MULTILAYER)
    return flags, np.where(drops, lower, phase)
