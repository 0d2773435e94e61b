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


def scene_flags(ds: xr.Dataset, mask: xr.DataArray | None, bands: Iterable[float]) -> xr.DataArray:
    """Return `Status` bits for saturation, and for clear sky or snow within one pixel."""
    saturated = [observation.saturated(ds, band) for band in bands]
    ground: xr.DataArray | int = 0
    if mask is not None:
        snow = has_flag(ds["surface_type"], {"snow"}) if _knows_snow(ds) else False
        (ground,) = map_pixels(_ground, [mask, snow], [np.uint8])
        dims = observation.image_dims(ds)
        if dims and set(dims) <= set(ground.dims):
            ground = with_neighbours(ground, dims)
    return map_pixels(_flags, [ground, *saturated], [np.uint32])[0]


def under_cirrus(
    ds: xr.Dataset, phase: xr.DataArray | np.uint8, flags: xr.DataArray, *, choose: bool
) -> dict[str, xr.DataArray]:
    """Return `flags` with the bit for cirrus over lower cloud, and the phase that reflects most."""
    if "cloud_layering" not in ds:
        return {}
    layered = has_flag(ds["cloud_layering"], {"cirrus_over_lower_cloud"})
    has_lower = choose and "lower_cloud_phase" in ds
    lower = phase_codes(ds["lower_cloud_phase"]) if has_lower else np.uint8(Phase.CLEAR)
    inputs: list[Any] = [phase, flags, layered, lower]
    results = map_pixels(_layers, inputs, [np.uint8, np.uint32])
    return dict(zip(("phase", "flags"), results, strict=True))


def _layers(
    phase: np.ndarray, flags: np.ndarray, layered: np.ndarray, lower: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    drops = (lower == Phase.LIQUID.value) | (lower == Phase.SUPERCOOLED.value)
    return np.where(drops, lower, phase), flags | (layered | drops) * np.uint32(Status.MULTILAYER)


def _knows_snow(ds: xr.Dataset) -> bool:
    return "surface_type" in ds and "flag_meanings" in ds["surface_type"].attrs


def _ground(mask: np.ndarray, snow: np.ndarray) -> tuple[np.ndarray]:
    return ((mask == Mask.CLEAR.value) * np.uint8(_CLEAR) | snow * np.uint8(_SNOW),)


def _flags(ground: np.ndarray, *saturated: np.ndarray) -> tuple[np.ndarray]:
    bits = np.array([0, Status.CLOUD_EDGE, Status.SNOW, Status.CLOUD_EDGE | Status.SNOW], np.uint32)
    flags = bits[ground]
    flags[np.logical_or.reduce(saturated)] |= np.uint32(Status.SATURATED)
    return (flags,)
