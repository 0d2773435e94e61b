"""Chooses the tops that are opaque, single-layered and fill their pixel."""

from functools import partial

import numpy as np
import xarray as xr
from scipy import ndimage

from congestus import observation
from congestus.cloud.decoding import mask_codes
from congestus.clusters.frames import Field
from congestus.clusters.neighbours import over_images, pixels_per_footprint
from congestus.clusters.profiles.screening import usable_radii
from congestus.clusters.summaries.types import (
    MAX_ZENITH,
    Appearance,
    visible_or_nan,
)
from congestus.core.codes import Mask, Status, has_flag
from congestus.core.constants import FREEZING
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_pixels
from congestus.radiation.atmosphere import air
from congestus.retrievals import Retrieval

REJECTED, LOOSE, USUAL, STRICT = range(4)
"""The strictest screening that a pixel passes."""

FILLED = "filled_fraction"
"""The variable in which `filled_share` may be stored, in place of the fine image."""

_THINNEST = 8.0
_DIMMEST = 0.4  # at 0.65 µm, as in Rosenfeld and Lensky (1998)
_FULL, _BRIGHT = 0.8, 0.65  # a pixel full of thick cloud; one that cannot have large gaps
# For each screening, in K: the most `cirrus_excess`, and the most that gaps may warm a pixel.
_LIMITS = {LOOSE: (0.75, 5.0), USUAL: (0.0, 2.25), STRICT: (-0.75, 1.5)}
_LAYERED = 1.5  # K, added to `cirrus_excess` where the infrared retrieval finds two layers
_LEAST_FILLED = 0.9
_FINE = 3  # pixels across 4 km, from which on an image can tell whether 4 km are filled


def screening_fields(
    retrieval: Retrieval, seen: Appearance, fine: xr.Dataset | None
) -> dict[str, Field]:
    """Return, lazily, `usable_radii`, each pixel's ``grade`` and the reasons to distrust it."""
    ds = retrieval.ds
    # Whether a top has two layers is judged below.
    found: dict[str, Field] = {}
    found |= usable_radii(retrieval, seen.visible, _THINNEST, Status.TOO_THIN)
    layered = "cloud_layering" in ds and has_flag(ds["cloud_layering"], {"cirrus_over_lower_cloud"})
    inputs = [
        *seen,
        found["radius"],
        mask_codes(ds) if "cloud_mask" in ds else Mask.CLOUDY.value,
        layered,
        ds["skin_temperature"] if "skin_temperature" in ds else air.surface_temperature(ds, "auto"),
        filled_share(ds, fine),
    ]
    results = map_pixels(_grade, inputs, [np.uint8, bool, bool])
    found |= dict(zip(("grade", "low_sun", "blind"), results, strict=True))
    return found | {"visible": seen.visible, "layered": layered}


def _grade(*pixels: np.ndarray) -> tuple[np.ndarray, ...]:
    temperature, visible, excess, sun, view, radius, mask, layered, ground, filled = pixels
    low_sun = sun > MAX_ZENITH
    unfit = low_sun | (view > MAX_ZENITH) | (visible < _DIMMEST)
    fit = (radius > 0) & (mask == Mask.CLOUDY.value) & ~unfit
    # A dim, warm pixel may be a higher top with gaps, or the ground itself.
    gappy = (visible < _BRIGHT) & (temperature > FREEZING)
    warming = gappy * (_FULL - visible) * (ground - temperature)
    # The flag of two layers also marks the flanks of towers, so alone it rejects nothing.
    excess = np.where(layered, np.fmin(excess + _LAYERED, np.inf), excess)  # NaN becomes infinite
    grade = np.zeros(radius.size, np.uint8)
    for most_excess, most_warming in _LIMITS.values():
        grade += fit & ~(excess > most_excess) & ~(warming > most_warming)
    # The loose screening finds the base, whose cumulus seldom fills a pixel.
    grade[(filled < _LEAST_FILLED) & (grade > LOOSE)] = LOOSE
    blind = np.isnan(visible) & ~(radius > 0) & ~low_sun
    return grade, low_sun, blind


def filled_share(ds: xr.Dataset, fine: xr.Dataset | None) -> xr.DataArray | float:
    """Return how far cloud fills each pixel: by `fine`, by the variable `FILLED`, or by `ds`."""
    if fine is not None:
        return _from_fine(ds, fine)
    return ds[FILLED].fillna(_filled_share(ds)) if FILLED in ds else _filled_share(ds)


def _filled_share(ds: xr.Dataset) -> xr.DataArray | float:
    """Return the bright share of the 4 km around each pixel; NaN if the pixels are too coarse."""
    dims, size = observation.image_dims(ds), pixels_per_footprint(ds)
    if dims is None or size < _FINE or not isinstance(visible := visible_or_nan(ds), xr.DataArray):
        return np.nan
    return over_images(partial(_bright_share, size=size), visible, dims, size)


def _bright_share(visible: np.ndarray, size: int) -> np.ndarray:
    return ndimage.uniform_filter((visible >= _DIMMEST).astype(np.float32), size, mode="nearest")


def _from_fine(ds: xr.Dataset, fine: xr.Dataset) -> xr.DataArray:
    """Return `_filled_share` of a finer image of the same ground, on the pixels of `ds`."""
    share, dims = _filled_share(fine), observation.image_dims(ds)
    if not isinstance(share, xr.DataArray) or dims is None:
        raise CongestusError("fine must be an image with a 0.65 µm band at 1 km or finer.")
    if observation.has_time(ds) and observation.has_time(fine):
        ours, theirs = (np.ravel(observation.scan_time(one)) for one in (ds, fine))
        if ours.size != theirs.size or (np.abs(ours - theirs) > np.timedelta64(60, "s")).any():
            raise CongestusError("fine must hold the same scans as the data, but its times differ.")
    index = {dim: _matching(ds, fine, dim) for dim in dims}
    picked = share.isel({dim: found.clip(0) for dim, found in index.items()})
    picked = picked.drop_vars(list(picked.coords))
    for dim, found in index.items():
        picked = picked.where(xr.DataArray(found >= 0, dims=[dim]))
    return picked if "time" in ds.dims else picked.isel(time=0, missing_dims="ignore")


def _matching(ds: xr.Dataset, fine: xr.Dataset, dim: object) -> np.ndarray:
    """Return the fine pixel at the middle of each coarse one along `dim`, or -1."""
    if dim in ds.indexes and dim in fine.indexes:
        axis = fine.indexes[dim]
        step = axis[1] - axis[0]
        # A filter of even size is centred on the edge before its pixel.
        found = axis.get_indexer(ds.indexes[dim] + step / 4, "nearest", tolerance=abs(step))
    else:
        factor, rest = divmod(fine.sizes.get(dim, 0), ds.sizes[dim])
        found = np.arange(ds.sizes[dim]) * factor + factor // 2 if factor and not rest else -1
    if not np.any(found >= 0):
        raise CongestusError(f"fine does not cover the same ground as the data along {dim}.")
    return np.asarray(found)
