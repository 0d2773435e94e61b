"""Tells convective clusters from layer cloud and cirrus, from the bands alone."""

from enum import IntEnum
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.inputs import temperature_or_nan, thickness_band
from congestus.clusters.frames import Columns, window_temperature
from congestus.clusters.neighbours import local_range, pixels_per_footprint
from congestus.clusters.summaries.measures import Edge
from congestus.core.constants import ALL_ICE, FREEZING
from congestus.core.mapping import map_pixels
from congestus.observation.arrays import or_nan
from congestus.radiation.atmosphere import air


class ClusterType(IntEnum):
    """``cluster_type``."""

    UNKNOWN = 0
    DEEP_CONVECTIVE = 1
    SHALLOW_CONVECTIVE = 2
    LAYERED = 3
    CIRRUS = 4


CONVECTIVE = (ClusterType.DEEP_CONVECTIVE, ClusterType.SHALLOW_CONVECTIVE)
MAX_ZENITH = 70.0
"""Degrees, of the Sun and of the view. Beyond it, the sides of towers and shadows dominate."""

# What a pixel shows; one bit each.
_SIGNS = _TOWER, _VERY_DEEP, _STEEP, _THICK, _LUMPY, _SEE_THROUGH, _OBLIQUE, _FLAT = range(8)
_CORE_DEPTH = 10.0  # K above the coldest pixel
_FEWEST_PIXELS = 4


class Appearance(NamedTuple):
    """What the types and the screenings read of each pixel. What is unknown is NaN."""

    temperature: xr.DataArray
    visible: xr.DataArray | float
    excess: xr.DataArray
    """See `_cirrus_excess`."""
    sun: xr.DataArray | float
    view: xr.DataArray | float

    @classmethod
    def of(cls, ds: xr.Dataset) -> Self:
        temperature = window_temperature(ds)
        sun, view = or_nan(observation.solar_zenith, ds), or_nan(observation.satellite_zenith, ds)
        return cls(temperature, visible_or_nan(ds), _cirrus_excess(ds, temperature), sun, view)


def _cirrus_excess(ds: xr.Dataset, temperature: xr.DataArray) -> xr.DataArray:
    """Return, in K, how much more transparent a top is than opaque cloud of its temperature.

    Thin ice lets more through at 8.5 than at 10.8 µm, and more there than at 12 µm. It is NaN
    without those bands.
    """
    if observation.has_temperature(ds, 8.5):
        other, sign, limits = observation.brightness_temperature(ds, 8.5), 1, (4, 2.5, 1, -0.3)
    else:
        other, sign, limits = temperature_or_nan(ds, 12.0), -1, (4, 2.5, 2.5, 3)  # type: ignore[assignment]
    return map_pixels(_excess, [temperature, other], [np.float32], sign=sign, limits=limits)[0]


def _excess(window: np.ndarray, other: np.ndarray, sign: int, limits: tuple) -> tuple[np.ndarray]:
    opaque = np.interp(window, (215, 235, 260, 285), limits).astype(np.float32)
    return (sign * (other - window) - opaque,)


def visible_or_nan(ds: xr.Dataset) -> xr.DataArray | float:
    """Return the reflectance at 0.65 µm, or else at 0.86 µm, if `ds` has either."""
    band = thickness_band(ds, None)
    if band is None or not observation.has_reflectance(ds, band):
        return np.nan
    return or_nan(partial(observation.reflectance, wavelength=band), ds)


def type_signs(ds: xr.Dataset, seen: Appearance) -> dict[str, xr.DataArray]:
    """Return, lazily, the field that `classify` needs; none for a table of pixels."""
    dims = observation.image_dims(ds)
    if dims is None or not set(dims) <= set(seen.temperature.dims):
        return {}
    lag = pixels_per_footprint(ds)
    ranges = (
        local_range(field, dims, lag) if isinstance(field, xr.DataArray) else np.nan
        for field in (seen.temperature, seen.visible)
    )
    inputs = [*seen, *ranges, air.surface_temperature(ds, "auto")]
    return {"signs": map_pixels(_signs, inputs, [np.uint8])[0]}


def _signs(*pixels: np.ndarray) -> tuple[np.ndarray]:
    temperature, visible, excess, sun, view, relief, contrast, surface = pixels
    day = (visible >= 0) & ~(sun > MAX_ZENITH + 5)
    night, depth, opaque = ~day, surface - temperature, ~(excess > 0)
    # By day a tower is bright. At night only its cold tells it from the anvil that it leaves.
    dense = (day & (visible >= 0.72)) | (night & (temperature < 222) & ~(excess > -1.5))
    signs = {
        _TOWER: (temperature < 235) & (depth >= 60) & (dense | (temperature < 208)),
        _VERY_DEEP: depth >= 88,
        _STEEP: relief >= 14,
        _THICK: opaque & (night | (visible >= 0.55)),
        _LUMPY: (day & (relief >= 7) & ((contrast >= 0.2) | (relief >= 20)))
        | (night & (relief >= 12) & ~(excess > -1)),
        _SEE_THROUGH: ~opaque | ((temperature < 255) & ((visible < 0.6) & day | (excess > -1.5))),
        _OBLIQUE: view > MAX_ZENITH,
        # 7 K are about 1 km of height. Warm cumulus may be lower than that, but it is patchy.
        _FLAT: (relief < 7) & ~((temperature > FREEZING) & (contrast >= 0.2)),
    }
    bits = np.zeros(temperature.size, np.uint8)
    for bit, shown in signs.items():
        bits |= shown.view(np.uint8) * np.uint8(1 << bit)
    return (bits,)


def is_flat(signs: np.ndarray) -> np.ndarray:
    """Return which pixels have neighbours of nearly their own height, as in a layer."""
    return signs & np.uint8(1 << _FLAT) > 0


def classify(
    signs: np.ndarray | None, temperature: np.ndarray, rows: np.ndarray, table: Columns
) -> Columns:
    """Return ``cluster_type``, and ``at_limb`` for those that are seen too obliquely to tell."""
    count = table["pixel_count"].size
    if signs is None:
        return {"cluster_type": np.zeros(count, np.uint8), "at_limb": np.zeros(count, bool)}
    codes = rows.astype(np.int64) << len(_SIGNS) | signs
    in_core = temperature <= (table["min_temperature"] + _CORE_DEPTH)[rows]
    whole, core = (
        np.bincount(some, minlength=count << len(_SIGNS)).reshape(count, 1 << len(_SIGNS))
        for some in (codes, codes[in_core])
    )
    at_limb = (_share(core, _OBLIQUE) > 0.5) | (table["edge_flag"] & Edge.LIMB > 0)
    cellular = (_share(whole, _STEEP) >= 0.1) | (_share(core, _VERY_DEEP) > 0)
    lumpy = _share(whole, _THICK, _LUMPY) > 0.5 * _share(whole, _THICK)
    # Under shear the coldest part is the anvil, and the towers stand beside it.
    towers = (_share(core, _TOWER) >= 0.15) | (_share(whole, _TOWER, _STEEP) * whole.sum(1) > 4.5)
    cumulus = (_share(core, _THICK, _LUMPY) >= 0.4) & lumpy
    is_high = table["min_temperature"] < ALL_ICE
    rules = {
        ClusterType.UNKNOWN: at_limb | (whole.sum(1) < _FEWEST_PIXELS) | (core.sum(1) == 0),
        ClusterType.DEEP_CONVECTIVE: (towers & cellular) | (cumulus & is_high),
        ClusterType.SHALLOW_CONVECTIVE: cumulus,
        ClusterType.CIRRUS: _share(core, _SEE_THROUGH) > 0.5,
    }
    types = np.select(list(rules.values()), list(rules), ClusterType.LAYERED)
    return {"cluster_type": types.astype(np.uint8), "at_limb": at_limb}


def _share(counts: np.ndarray, *signs: int) -> np.ndarray:
    """Return the share of each row's pixels that show all of `signs`."""
    wanted = sum(1 << sign for sign in signs)
    shown = np.arange(counts.shape[1]) & wanted == wanted
    return counts[:, shown].sum(1) / counts.sum(1).clip(1)
