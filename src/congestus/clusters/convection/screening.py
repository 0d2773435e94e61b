"""Chooses the tops that are opaque and single-layered, and whose gaps are small or known."""

import numpy as np

from congestus.cloud.cover import cloudy_temperature
from congestus.cloud.decoding import mask_codes
from congestus.clusters.frames import Field
from congestus.clusters.profiles.percentiles import WATER
from congestus.clusters.profiles.screening import usable_radii
from congestus.clusters.summaries.types import MAX_ZENITH, Appearance
from congestus.core.codes import Mask, Status, has_flag
from congestus.core.constants import ALL_ICE
from congestus.core.mapping import map_pixels
from congestus.products import COVER, RADIUS
from congestus.radiation.atmosphere import air
from congestus.retrievals import Retrieval

REJECTED, LOOSE, USUAL, STRICT = range(4)
"""The strictest screening that a pixel passes."""

_THINNEST = 8.0
_DIMMEST = 0.4  # at 0.65 µm, as in Rosenfeld and Lensky (1998)
_FULL, _BRIGHT = 0.8, 0.65  # a pixel full of thick cloud; one that cannot have large gaps
# For each screening, in K: the most `cirrus_excess`, and the most that gaps may warm a pixel.
_LIMITS = {LOOSE: (0.75, 5.0), USUAL: (0.0, 2.25), STRICT: (-0.75, 1.5)}
_LAYERED = 1.5  # K, added to `cirrus_excess` where the infrared retrieval finds two layers
_LEAST_COVER = 0.2
_FAR_COLDER = 15.0  # K


def screening_fields(
    retrieval: Retrieval, with_ice: Retrieval | None, seen: Appearance
) -> dict[str, Field]:
    """Return, lazily, `usable_radii`, each pixel's ``grade`` and the reasons to distrust it.

    `with_ice` is a retrieval that uses the ice lookup table for ice.
    """
    ds, cover = retrieval.ds, retrieval.get(COVER, np.nan)
    # Whether a top has two layers is judged below.
    found: dict[str, Field] = {}
    found |= usable_radii(retrieval, seen.visible, _THINNEST, Status.TOO_THIN)
    found["temperature"] = cloudy_temperature(ds, cover) if COVER in retrieval else seen.temperature
    found["ice_top"] = ds.get("infrared_top_temperature", np.nan)
    layered = "cloud_layering" in ds and has_flag(ds["cloud_layering"], {"cirrus_over_lower_cloud"})
    inputs = [
        *seen,
        found["radius"],
        found["kind"],
        mask_codes(ds) if "cloud_mask" in ds else Mask.CLOUDY.value,
        layered,
        ds["skin_temperature"] if "skin_temperature" in ds else air.surface_temperature(ds, "auto"),
        cover,
        found["temperature"],
        found["ice_top"],
    ]
    results = map_pixels(_grade, inputs, [np.uint8, bool, bool, bool])
    found |= dict(zip(("grade", "low_sun", "blind", "unmixed"), results, strict=True))
    if with_ice is not None:
        found["ice_radius"] = with_ice[RADIUS]
        found["is_ice"] = has_flag(with_ice["retrieval_phase"], {"ice"})
    return found | {"visible": seen.visible, "layered": layered}


def _grade(*pixels: np.ndarray) -> tuple[np.ndarray, ...]:
    temperature, visible, excess, sun, view, radius, kind, mask, layered, ground, *inside = pixels
    cover, cloudy, highest = inside
    low_sun, unmixed = sun > MAX_ZENITH, cover > 0
    # Ice that is dim, or that the infrared finds far higher, is the edge of an anvil.
    is_water = kind % 4 == WATER
    dim = (visible < _DIMMEST * np.where(unmixed & is_water, cover, 1)) | (cover < _LEAST_COVER)
    dim |= ~is_water & (cloudy - highest > _FAR_COLDER) & (cloudy > ALL_ICE)
    fit = (radius > 0) & (mask == Mask.CLOUDY.value) & ~(low_sun | (view > MAX_ZENITH) | dim)
    # Below the anvil, a dim pixel may be a higher top with gaps, or the ground itself.
    gappy = (visible < _BRIGHT) & (temperature > ALL_ICE) & ~unmixed
    warming = gappy * (_FULL - visible) * (ground - temperature)
    # The flag of two layers also marks the flanks of towers, so alone it rejects nothing.
    excess = np.where(layered, np.fmin(excess + _LAYERED, np.inf), excess)  # NaN becomes infinite
    grade = np.zeros(radius.size, np.uint8)
    for most_excess, most_warming in _LIMITS.values():
        grade += fit & ~(excess > most_excess) & ~(warming > most_warming)
    blind = np.isnan(visible) & ~(radius > 0) & ~low_sun
    return grade, low_sun, blind, unmixed
