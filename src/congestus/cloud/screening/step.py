"""Flags garbage lines, spikes, dead bands and gaps, so that no later step takes them for cloud."""

import math
import warnings
from collections.abc import Hashable, Mapping
from itertools import pairwise, product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.overlap import ensure_minimum_chunksize

from congestus import observation
from congestus.cloud.preparing import with_geometry
from congestus.cloud.screening.rules import HALO, Band, View, find_damage
from congestus.core.codes import Mask, flag_attrs
from congestus.core.errors import CongestusWarning, MissingInputError
from congestus.core.mapping import in_threads, map_pixels
from congestus.core.prepared import without_prepared
from congestus.observation.arrays import if_known
from congestus.observation.bands import REFLECTANCE_UNITS, TEMPERATURE_UNITS, band_in, units_of
from congestus.observation.calibrated import as_stored
from congestus.observation.damage import DAMAGE, Damage, band_bit, damage_flags
from congestus.sensors import ROLES
from congestus.steps.needs import Need, step
from congestus.steps.results import attach

SCREENED = Need(DAMAGE, optional=True)
"""What a step declares to have images screened first. Tables of pixels go without."""

_LIMB = 80.0  # degrees of the satellite's zenith angle
_NIGHT, _DUSK, _HIGH_SUN = 100.0, 88.0, 70.0  # degrees of the Sun's
_STRIPE = 700_000  # pixels that one thread screens at a time


def _is_image(ds: xr.Dataset, _: Any = None) -> bool:
    if (dims := observation.image_dims(ds)) is None or not observation.has_temperature(ds, 10.8):
        return False
    band = band_in(ds, 10.8, TEMPERATURE_UNITS)
    return set(dims) <= set(band.dims) and band.size > 0


@step(possible=_is_image)
def screen(ds: xr.Dataset) -> xr.Dataset:
    """Flag corrupt lines, bands that disagree or have no signal, stray light and gaps.

    The cloud mask and the tracker run this step themselves. Every later step then takes a flagged
    pixel of a band as missing. Each damaged scan gives one warning, when its flags are computed.

    Parameters
    ----------
    ds
        Images with a 10.8 µm band, whose rows are the scan lines. Every band that congestus uses
        is screened.

    Returns
    -------
    xarray.Dataset
        `ds` with ``image_damage``, which is 0 for an undamaged pixel. Its bits give the kind of
        damage (``bad_line``, ``spike``, ``no_signal``) and the bands, such as ``band_10p8``.

    Examples
    --------
    >>> int(ds.cloud.screen()["image_damage"].max())
    0
    """
    band_in(ds, 10.8, TEMPERATURE_UNITS)
    if (dims := observation.image_dims(ds)) is None or not _is_image(ds):
        raise MissingInputError(
            "Only images can be screened, and these pixels do not form an image."
        )
    ds = with_geometry(without_prepared(ds))  # prepared bands would not obey the new flags
    raw = ds.drop_vars(DAMAGE, errors="ignore")
    chosen = _bands(raw)
    images = {role: as_stored(raw, band) for role, band in chosen.items()}
    window = images[10.8]
    images = {role: image for role, image in images.items() if set(image.dims) == set(window.dims)}
    order = (*(dim for dim in window.dims if dim not in dims), *dims)
    view = _view(raw, window, needs_sun=min(images) < 3)
    arrays = [
        array.variable.set_dims(window.sizes).transpose(*order).data
        for array in (view, *images.values())
    ]
    bands = {role: Band(str(chosen[role].name), _saturation(chosen[role])) for role in images}
    flags = _apply(_Screen(bands, _scan_names(raw, window, order[:-2])), arrays)
    result = xr.DataArray(flags, dims=order).transpose(*window.dims)
    if window.chunks is not None:
        result = result.chunk(window.chunksizes)
    return attach(ds, "screen", {}, {DAMAGE: result.assign_attrs(flag_attrs(Damage, np.uint16))})


def obey_screen(
    ds: xr.Dataset, mask: xr.DataArray, reason: xr.DataArray
) -> tuple[xr.DataArray, ...]:
    """Return the codes of a cloud mask and of its reason, as the flags of `ds` demand.

    A bad line or a spike has no data. A band without signal counts as absent, so a pixel in which
    the other bands find no cloud is clear. Otherwise only the cloudy pixels would be counted.
    """
    if (flags := damage_flags(ds)) is None:
        return mask, reason
    return map_pixels(_obey, [mask, reason, flags], [np.uint8] * 2)


def _obey(mask: np.ndarray, reason: np.ndarray, flags: np.ndarray) -> tuple[np.ndarray, ...]:
    if not flags.any():
        return mask, reason
    unusable = flags & int(Damage.BAD_LINE | Damage.SPIKE | band_bit(10.8)) != 0
    blind = (mask == Mask.NO_DATA) & (flags & (band_bit(0.65) | band_bit(3.7)) != 0)
    code = np.where(unusable, np.uint8(Mask.NO_DATA), np.uint8(Mask.CLEAR))
    return tuple(np.where(unusable | blind, code, codes) for codes in (mask, reason))


def _bands(ds: xr.Dataset) -> dict[float, xr.DataArray]:
    return {
        role: band_in(ds, role, REFLECTANCE_UNITS if role < 3 else TEMPERATURE_UNITS)
        for role in ROLES
        if band_bit(role)
        and (observation.has_reflectance if role < 3 else observation.has_temperature)(ds, role)
    }


def _saturation(band: xr.DataArray) -> float:
    scale = REFLECTANCE_UNITS.get(units_of(band), 1.0)
    return float(band.attrs.get("saturation", np.inf)) * scale * (1 - 1e-5)


def _view(ds: xr.Dataset, window: xr.DataArray, *, needs_sun: bool) -> xr.DataArray:
    """Return the `View` of each pixel, as far as it is known."""
    zenith = if_known(observation.satellite_zenith, ds)
    if zenith is None and observation.has_position(ds):
        zenith = observation.position(ds)[0] * 0
    sun = if_known(observation.solar_zenith, ds) if needs_sun else None
    angles = [
        angle
        if angle is not None and set(angle.dims) <= set(window.dims)
        else xr.DataArray(default)
        for angle, default in ((zenith, 0.0), (sun, 90.0))
    ]
    view = map_pixels(_view_block, angles, [np.uint8])[0]
    if "acq_time" in ds.variables and ds["acq_time"].chunks is None:
        time = ds["acq_time"].reset_coords(drop=True)
        if time.ndim and set(time.dims) <= set(window.dims) and (beyond := _beyond(time)).any():
            return view * ~(beyond & window.isnull())
    return view


def _beyond(time: xr.DataArray) -> xr.DataArray:
    """Return the lines that may lie outside a regional scan.

    In a series they have no time. In a larger ``bbox`` they repeat the scan's first or last time.
    """
    rows = time.dims[-1:]
    first, last = time.min(rows), time.max(rows)
    ends = (time == end for end in (first, last))
    repeated = [end & (end.sum(rows) > 1) & (first < last) for end in ends]
    return repeated[0] | repeated[1] | (time.isnull() & (time.ndim > 1))


def _view_block(zenith: np.ndarray, sun: np.ndarray) -> tuple[np.ndarray]:
    light = np.uint8(View.TWILIGHT) - (sun > _NIGHT) + (sun < _DUSK) + (sun < _HIGH_SUN)
    return ((zenith < _LIMB) * light,)


def _scan_names(ds: xr.Dataset, window: xr.DataArray, dims: tuple[Hashable, ...]) -> np.ndarray:
    sizes = {dim: window.sizes[dim] for dim in dims}
    time = if_known(observation.scan_time, ds)
    if time is None or time.chunks is not None or not set(time.dims) <= set(dims):
        return np.full(tuple(sizes.values()), "A scan")
    times = np.datetime_as_string(time.variable.set_dims(sizes).values, "s")
    return np.asarray(np.char.add("The scan of ", times))


class _Screen:
    """Screens blocks of whole lines, and warns once for each scan."""

    def __init__(self, bands: Mapping[float, Band], names: np.ndarray) -> None:
        self._bands, self._names = dict(bands), names
        self._reported: dict[tuple[int, ...], object] = {}

    def __dask_tokenize__(self) -> Any:
        return "screen", repr(self._bands), self._names.tolist()

    def __call__(self, view: np.ndarray, *images: np.ndarray, block_id: Any = None) -> np.ndarray:
        flags = np.empty(view.shape, np.uint16)
        rows, count = view.shape[-2], 1 if block_id else -(-math.prod(view.shape[-2:]) // _STRIPE)
        edges = np.linspace(0, rows, min(count, rows) + 1, dtype=int)

        def fill(task: tuple[tuple[int, ...], tuple[int, int]]) -> list[str]:
            scan, (start, stop) = task
            lines: Any = (*scan, slice(first := max(start - HALO, 0), stop + HALO))
            seen, *frames = (np.ascontiguousarray(array[lines]) for array in (view, *images))
            named = dict(zip(self._bands, frames, strict=True))
            found, findings = find_damage(named, seen, self._bands)
            flags[scan][start:stop] = found[start - first : stop - first]
            return findings

        tasks = list(product(np.ndindex(view.shape[:-2]), pairwise(edges)))
        for (scan, _), findings in zip(tasks, in_threads(fill, tasks), strict=True):
            if findings:
                self._report(scan if block_id is None else block_id[:-2], findings)
        return flags

    def _report(self, scan: tuple[int, ...], findings: list[str]) -> None:
        if self._reported.setdefault(scan, findings) is findings:  # atomic, unlike test and set
            listed = ", ".join(findings[:3]) + (" and more" if findings[3:] else "")
            warnings.warn(
                f"{self._names[scan]} is damaged: it has {listed}. These measurements are left "
                f"out, and the variable {DAMAGE} shows where."
                + " If a band has no signal, check its units and that none of its files is missing."
                * ("no signal" in listed),
                CongestusWarning,
                stacklevel=1,
            )


def _apply(function: _Screen, arrays: list[Any]) -> Any:
    """Map `function` over strips of whole lines that overlap, one scan deep."""
    lazy = next((array for array in reversed(arrays) if isinstance(array, da.Array)), None)
    if lazy is None:
        return function(*arrays)
    rows = ensure_minimum_chunksize(min(HALO, lazy.shape[-2]), lazy.chunks[-2])
    chunks = (*(1,) * (lazy.ndim - 2), rows, -1)
    strips = [da.asarray(array).rechunk(chunks) for array in arrays]
    meta = np.empty((0,) * lazy.ndim, np.uint16)
    if len(rows) == 1:
        return da.map_blocks(function, *strips, meta=meta)
    return da.map_overlap(
        function, *strips, depth={lazy.ndim - 2: HALO}, boundary="none", meta=meta
    )
