"""Chooses the pixels whose radius and temperature may enter a profile."""

import numpy as np
import xarray as xr

from congestus.cloud.decoding import phase_codes
from congestus.clusters.profiles.percentiles import ABOVE, BELOW, EXACT, ICE, MIXED, UNKNOWN, WATER
from congestus.core.codes import Phase, RetrievalPhase, Status
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_pixels
from congestus.products import RADIUS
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
        retrieval.thickness_of_cloud(),
        visible if STATUS in retrieval else np.nan,
        Phase.UNKNOWN.value if phase is None else phase_codes(phase),
    ]
    ends = [end for key, ends in RADIUS_RANGES.items() for end in radius.attrs.get(key, ends)]
    results = map_pixels(
        _screen,
        inputs,
        [np.float32, np.uint8],
        ends=np.array(ends, np.float32),
        min_thickness=float(min_thickness),
        see_through=int(see_through),
    )
    return dict(zip(("radius", "kind"), results, strict=True))


def _codes(retrieval: Retrieval, name: str, dtype: type) -> xr.DataArray:
    codes = retrieval.get(name, xr.DataArray(0))
    return (codes.fillna(0) if codes.dtype.kind == "f" else codes).astype(dtype, copy=False)


def _screen(
    *pixels: np.ndarray, ends: np.ndarray, min_thickness: float, see_through: int
) -> tuple[np.ndarray, np.ndarray]:
    radius, status, table, thickness, visible, phase = pixels
    radius, kind = radius.astype(np.float32), _KINDS.take(phase) + np.uint8(4 * EXACT)
    censored = np.flatnonzero(status & (_TOO_SMALL | _TOO_LARGE) > 0)
    above = status[censored] & _TOO_LARGE > 0
    kind[censored] = _KINDS[phase[censored]] + 4 * np.where(above, ABOVE, BELOW)
    end = ends[2 * (table[censored] == _ICE_TABLE) + above]
    radius[censored] = np.where(np.isnan(radius[censored]), end, radius[censored])
    unusable = (radius <= 0) | (radius == np.inf)
    if min_thickness > 0:
        # A pixel without a thickness must be as bright as such a cloud (two streams).
        dim = visible < _BACKSCATTER * min_thickness / (2 + _BACKSCATTER * min_thickness)
        thin = (thickness < min_thickness) | (np.isnan(thickness) & dim)
        unusable |= thin | (status & see_through > 0)
    np.putmask(radius, unusable, np.nan)
    return radius, kind
