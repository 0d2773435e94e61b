"""Anchors the clear-sky model to the clear pixels of one scan."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud import cells
from congestus.cloud.decoding import mask_codes
from congestus.cloud.infrared.bands import SLOTS, Bands, match_bands, temperatures
from congestus.cloud.inputs import TablePath
from congestus.core.codes import Mask
from congestus.core.constants import COLDEST, WARMEST
from congestus.core.kernels import lean_kernel
from congestus.core.mapping import MAP_DIMS, in_threads, map_scans, sum_pixels, with_neighbours
from congestus.core.prepared import prepared
from congestus.observation.terrain import ground_height
from congestus.observation.trigonometry import cosd
from congestus.radiation import planck
from congestus.radiation.atmosphere import air, profiles
from congestus.radiation.atmosphere.soundings import Sounding
from congestus.radiation.solar.grid import MAX_ZENITH
from congestus.radiation.thermal import clear_sky

# The values of the map for each cell. Those from SURFACES on stand twice: for sea, then for land.
AIR_MASS, AIR, SURFACES = 0, 1, 1 + clear_sky.AIR_TERMS
SKIN, SHARE, RESIDUALS, PER_SURFACE = 0, 1, 2, 2 + len(SLOTS)
"""The skin's departure from the first guess, the weight of observations against that guess, and
what the model then misses in each band (K)."""
WIDTH = SURFACES + 2 * PER_SURFACE
AS_MAP = dict(zip(("anchored_cell", "anchored_value"), MAP_DIMS, strict=True))
"""In a Dataset the map has dimensions of its own, because the albedo's has another shape."""

HIGHEST_GROUND = 14
"""The level."""
_REACHES = (6, 3, 1)
_LEAST_PIXELS = 12
_AT_ONCE = 256  # cells, so that their profiles stay in the cache
_BANDS = len(SLOTS)
_HEIGHT, _TIME, _MEANS = range(_BANDS, _BANDS + 3)
_VIEW = 4


class Images(NamedTuple):
    """The pixels of a scan. The brightness temperatures follow them, in the order of `SLOTS`."""

    mask: Any
    cell: Any
    land: Any
    height: Any
    view_zenith: Any
    time: Any


@prepared
def anchors(ds: xr.Dataset, first_guess: air.Atmosphere, table: TablePath | None) -> xr.DataArray:
    """Return the map of each scan, lazily. Pixels that are no image learn nothing: NaN."""
    shape, bands = (cells.COUNT, WIDTH), match_bands(ds, table)
    if (image := observation.image_dims(ds)) is None:
        return xr.DataArray(np.full(shape, np.nan, np.float32), dims=list(AS_MAP))
    seen, (sounding, (time, *_)) = temperatures(ds, bands), air.located(ds, first_guess)
    p = Images(
        mask=~with_neighbours(mask_codes(ds) != Mask.CLEAR.value, image),
        cell=cells.cell_of(*observation.position(ds)),
        land=observation.is_land(ds),
        height=ground_height(ds),
        view_zenith=observation.satellite_zenith(ds),
        time=time,
    )
    windows = sum_pixels(_window_sums, [*p, seen[0]], image, (cells.COUNT, _VIEW + 2))
    sums = sum_pixels(_warmer_sums, [windows, *p, *seen], image, (cells.COUNT, 4 * _MEANS))
    found = map_scans(_map, [windows, sums], (), np.float32, shape, bands=bands, sounding=sounding)
    return found.rename(dict(zip(MAP_DIMS, AS_MAP, strict=True)))


def _map(
    windows: np.ndarray, sums: np.ndarray, bands: Bands, sounding: Sounding | None
) -> np.ndarray:
    totals, counts = np.moveaxis(sums.reshape(cells.COUNT, 2, _MEANS, 2), -1, 0)
    values = np.full((cells.COUNT, WIDTH), np.nan, np.float32)
    anchored = np.flatnonzero(counts[..., _TIME].any(1))
    with np.errstate(invalid="ignore"):
        air_mass = windows[:, _VIEW + 1] / windows[:, _VIEW]

    def fit(first: int) -> None:
        some = anchored[first : first + _AT_ONCE]
        with np.errstate(invalid="ignore"):
            means = totals[some] / counts[some]
        when = np.rint(np.nanmax(means[..., _TIME], 1)).astype(np.int32)
        first_guess = profiles.first_guess(sounding, when, *cells.centres(some))
        values[some] = _fitted(bands, first_guess, air_mass[some], means)

    in_threads(fit, range(0, anchored.size, _AT_ONCE))
    values[:, AIR:] = cells.spread(values[:, AIR:], _REACHES)
    values[:, AIR_MASS] = air_mass
    return values


def corrected(radiance: Any, offset: Any, warm: Any) -> Any:
    """Return a radiance without its band's cold `offset`. `warm` is the radiance at 300 K."""
    return radiance - offset * (1 - radiance / warm)


def level_of(height: np.ndarray) -> np.ndarray:
    """Return the level that is nearest the ground's height in m."""
    return np.minimum(np.rint(height / profiles.LEVEL_STEP), HIGHEST_GROUND).astype(np.intp)


def _fitted(
    bands: Bands, first_guess: profiles.Profiles, air_mass: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Return the map's values for cells that have clear pixels of sea, of land or of both."""
    channels, count = bands.channels(), len(means)
    um, each = clear_sky.wavelengths(channels), np.arange(count)
    radiance = planck.radiance(um, means[..., :_BANDS])
    seen = planck.temperature(
        um, corrected(radiance, np.array(bands.offsets), planck.radiance(um, 300.0))
    )
    height = np.nan_to_num(means[..., _HEIGHT])
    level = level_of(height)
    # The sea tells more about the air, since its temperature and emissivity are better known.
    land = np.isnan(seen[:, 0, 0])
    best = each, land.astype(int)
    terms = clear_sky.fit_air(channels, first_guess, air_mass, level[best], land, seen[best])
    above = clear_sky.sky(channels, clear_sky.adjusted(first_guess, terms), air_mass)
    parts = [air_mass[:, None], terms]
    for surface in range(2):
        emissivity = clear_sky.emissivity(channels, air_mass, np.full(count, bool(surface)))
        ground = clear_sky.Ground(each, level[:, surface], emissivity)
        skin = clear_sky.fit_skin(channels, above, ground, seen[:, surface, 0])
        residuals = seen[:, surface] - clear_sky.clear_temperature(channels, above, ground, skin)
        departure = skin - first_guess.temperature[each, ground.level]
        parts += [departure[:, None], 1 + 0 * skin[:, None], residuals]
    return np.concatenate(parts, 1)


def _window_sums(*pixels: np.ndarray) -> np.ndarray:
    """Return each cell's sum and count of the clear 10.8 µm for sea, for land, and of the view."""
    sums = np.zeros((cells.COUNT, _VIEW + 2))
    _add_windows(Images(*pixels[:-1]), pixels[-1], sums)
    return sums


def _warmer_sums(windows: np.ndarray, *pixels: np.ndarray) -> np.ndarray:
    """Return each cell's sums and counts of the bands, height and time, for sea and for land.

    They are over the clear pixels that are warmer than their mean: missed cloud is colder.
    """
    sums = np.zeros((cells.COUNT, 2, _MEANS, 2))
    _add_warmer(Images(*pixels[:-_BANDS]), pixels[-_BANDS:], windows, sums)
    return sums.reshape(cells.COUNT, -1)


@lean_kernel
def _add_windows(p: Images, window: np.ndarray, sums: np.ndarray) -> None:
    for i in range(window.size):
        if p.cell[i] != cells.NOWHERE and 0 <= p.view_zenith[i] <= MAX_ZENITH:
            sums[p.cell[i], _VIEW] += cosd(p.view_zenith[i])
            sums[p.cell[i], _VIEW + 1] += 1
            if p.mask[i] and COLDEST <= window[i] <= WARMEST:
                sums[p.cell[i], 2 * p.land[i]] += window[i]
                sums[p.cell[i], 2 * p.land[i] + 1] += 1


@lean_kernel
def _add_warmer(p: Images, seen: Any, windows: np.ndarray, sums: np.ndarray) -> None:
    for i in range(p.cell.size):
        cell, surface = p.cell[i], int(p.land[i])
        if not (p.mask[i] and cell != cells.NOWHERE and 0 <= p.view_zenith[i] <= MAX_ZENITH):
            continue
        total, count = windows[cell, 2 * surface], windows[cell, 2 * surface + 1]
        if count < _LEAST_PIXELS or not total / count - 1e-3 <= seen[0][i] <= WARMEST:
            continue
        for k in range(_MEANS):
            value = seen[k][i] if k < _BANDS else p.height[i] if k == _HEIGHT else p.time[i]
            if k >= _BANDS or COLDEST <= value <= WARMEST:
                sums[cell, surface, k, 0] += value
                sums[cell, surface, k, 1] += 1
