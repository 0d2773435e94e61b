"""Chooses the pixels whose radius and temperature may enter a profile."""

import numpy as np
import xarray as xr

from congestus.cloud.decoding import phase_codes
from congestus.clusters.profiles.percentiles import ABOVE, BELOW, EXACT, ICE, MIXED, UNKNOWN, WATER
from congestus.core.codes import Phase, RetrievalPhase, Status
from congestus.core.errors import CongestusError
from congestus.core.kernels import lean_kernel
from congestus.core.mapping import map_pixels
from congestus.core.units import micrometres_per_unit
from congestus.products import RADIUS, THICKNESS
from congestus.radiation.solar.grid import RADIUS_RANGES
from congestus.retrievals import STATUS, Retrieval

_TOO_SMALL, _TOO_LARGE = int(Status.RADIUS_BELOW_TABLE), int(Status.RADIUS_ABOVE_TABLE)
_ICE_TABLE = int(RetrievalPhase.ICE)
_BACKSCATTER = 0.15  # 1 - g of water drops
_KINDS = np.full(256, UNKNOWN, np.uint8)
_KINDS[[Phase.LIQUID, Phase.SUPERCOOLED, Phase.MIXED, Phase.ICE]] = WATER, WATER, MIXED, ICE


def usable_radii(
    retrieval: Retrieval,
    visible: xr.DataArray | float,
    min_thickness: float,
    see_through: Status = Status.MULTILAYER | Status.TOO_THIN,
) -> dict[str, xr.DataArray]:
    """Return, lazily, ``radius`` (NaN if screened out) and ``kind``, as `percentiles.pack` takes.

    Thin cloud lets the warm surface through, so an anvil's large ice would show up at the
    temperature of low cloud and pass for warm rain. Without a radius the result is empty.
    """
    if not min_thickness >= 0:
        raise CongestusError(f"min_thickness must be 0 or more; got {min_thickness}.")
    if RADIUS not in retrieval:
        return {}
    radius, phase = retrieval[RADIUS], retrieval.get("cloud_top_phase")
    inputs = [
        radius,
        _codes(retrieval, STATUS, np.uint32),
        _codes(retrieval, "retrieval_phase", np.uint8),
        retrieval.get(THICKNESS, np.nan),
        visible if STATUS in retrieval else np.nan,
        Phase.UNKNOWN.value if phase is None else phase_codes(phase),
    ]
    ranges = tuple(
        float(end) for key, ends in RADIUS_RANGES.items() for end in radius.attrs.get(key, ends)
    )
    # A censored pixel has no thickness, so it must be as bright as such a cloud (two streams).
    min_reflectance = _BACKSCATTER * min_thickness / (2 + _BACKSCATTER * min_thickness)
    limits = float(min_thickness), min_reflectance, int(see_through)
    rules = micrometres_per_unit(radius), ranges, limits
    results = map_pixels(_screen_block, inputs, [np.float32, np.uint8], rules=rules)
    return dict(zip(("radius", "kind"), results, strict=True))


def _codes(retrieval: Retrieval, name: str, dtype: type) -> xr.DataArray:
    codes = retrieval.get(name, xr.DataArray(0))
    return (codes.fillna(0) if codes.dtype.kind == "f" else codes).astype(dtype, copy=False)


def _screen_block(*pixels: np.ndarray, rules: tuple) -> tuple[np.ndarray, np.ndarray]:
    usable, kind = np.full(pixels[0].size, np.nan, np.float32), _KINDS.take(pixels[-1])
    _screen(pixels[:-1], rules, usable, kind)
    return usable, kind


@lean_kernel
def _screen(pixels: tuple, rules: tuple, usable: np.ndarray, kind: np.ndarray) -> None:
    """Fill in the radii that are `usable`, and add their censoring to `kind`."""
    radius, status, table, thickness, visible = pixels
    scale, ranges, (min_thickness, min_reflectance, see_through) = rules
    for i in range(radius.size):
        value, censoring = radius[i] * scale, EXACT
        if status[i] & (_TOO_SMALL | _TOO_LARGE):
            censoring = ABOVE if status[i] & _TOO_LARGE else BELOW
            if np.isnan(value):
                value = ranges[2 * (table[i] == _ICE_TABLE) + (censoring == ABOVE)]
        if not 0 < value < np.inf:
            continue
        if np.isnan(thickness[i]):
            thin = visible[i] < min_reflectance
        else:
            thin = thickness[i] < min_thickness
        if min_thickness == 0 or not (thin or status[i] & see_through):
            usable[i] = value
            kind[i] += 4 * censoring
