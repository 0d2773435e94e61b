"""The phase of Xu et al. (2023): k-means on the colours of their composite."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.decoding import mask_codes
from congestus.cloud.phase import kmeans_kernels
from congestus.cloud.rgb import PHASE_BANDS, PHASE_COLOURS
from congestus.core.codes import Phase
from congestus.core.constants import ALL_ICE, FREEZING
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_pixels

_CLUSTERS, _STARTS = 3, 20
_THICK = 0.4  # the paper's reflectance, but whatever the height of the Sun
_MEANING = {
    "deep ice": Phase.ICE,
    "thin ice": Phase.ICE,
    "precipitating water": Phase.LIQUID,
    "water": Phase.LIQUID,
}


class Conditions(NamedTuple):
    """See `classify_phase`. The paper's `min_reflectance` is 0.4."""

    min_reflectance: float | None = None
    max_solar_zenith: float = 65.0
    split_window: float | None = 2.5


def kmeans_phase(
    ds: xr.Dataset, centres: Any, conditions: Conditions
) -> tuple[xr.DataArray, dict[str, Any]]:
    """Return the phase in the codes of `Phase`, and the attributes that describe the clusters."""
    min_reflectance, max_solar_zenith, split_window = conditions
    if min_reflectance is not None and not 0 <= min_reflectance < 1:
        raise CongestusError(
            f"min_reflectance must be a fraction between 0 and 1; got {min_reflectance}."
        )
    a, b, state = chromaticity(ds, min_reflectance, max_solar_zenith)
    window = observation.brightness_temperature(ds, 10.8)
    other = window if split_window is None else observation.brightness_temperature(ds, 12.0)
    centres = fit_centres(a, b) if centres is None else _frozen(centres)
    names = name_centres(centres)
    (phase,) = map_pixels(
        _classify,
        [a, b, state, window, other],
        [np.uint8],
        centres=centres,
        phases=np.array([_MEANING[name] for name in names], np.uint8),
        split_window=np.inf if split_window is None else split_window,
    )
    return phase, {"centres": centres.ravel(), "centre_names": ", ".join(names)}


def chromaticity(
    ds: xr.Dataset, min_reflectance: float | None = None, max_solar_zenith: float = 65.0
) -> tuple[xr.DataArray, ...]:
    """Return Lab's a and b of the selected pixels (NaN elsewhere), and the others' phase."""
    channels = [observation.unnormalised_reflectance(ds, band) for band in PHASE_BANDS]
    brightness = channels[-1]
    if min_reflectance is None:
        # AGRI's 0.47 µm band loses its sensitivity far more quickly than the 0.65 µm band.
        band = 0.65 if observation.has_reflectance(ds, 0.65) else 0.47
        brightness, min_reflectance = observation.reflectance(ds, band), _THICK
    return map_pixels(
        kmeans_kernels.select,
        [*channels, brightness, observation.solar_zenith(ds), mask_codes(ds)],
        ["f4", "f4", "u1"],
        limits=(float(min_reflectance), float(max_solar_zenith)),
    )


def fit_centres(a: xr.DataArray, b: xr.DataArray) -> np.ndarray:
    """Return the best of 20 seeded starts, on a fine histogram in place of the pixels.

    There are fewer than three centres if there are fewer colours.
    """
    (bins,) = map_pixels(kmeans_kernels.bin_of, [a, b], [np.int32])
    counts = np.asarray(np.bincount(bins.data.ravel(), minlength=kmeans_kernels.BINS + 1))[:-1]
    taken = np.flatnonzero(counts > 0)
    points = kmeans_kernels.bin_centres(taken)
    if len(points) <= _CLUSTERS:
        return points
    draws = np.random.default_rng(0).random((_STARTS, _CLUSTERS))
    centres = kmeans_kernels.best_centres(points, counts[taken].astype(float), draws)
    return centres[np.argsort(centres[:, 1])]


def name_centres(centres: np.ndarray) -> list[str]:
    """Return, for each centre, the nearest kind of cloud in the paper's table of colours."""
    colours = np.array([PHASE_COLOURS[name] for name in _MEANING], np.float32)
    table = np.stack(kmeans_kernels.lab(*colours.T), axis=1)
    return [list(_MEANING)[np.linalg.norm(table - centre, axis=1).argmin()] for centre in centres]


def _frozen(centres: Any) -> np.ndarray:
    if isinstance(centres, xr.Dataset) and "cloud_top_phase" in centres:
        centres = centres["cloud_top_phase"]
    if isinstance(centres, xr.DataArray) and "flag_meanings" in centres.attrs:
        centres = centres.attrs.get("centres", ())
    try:
        points = np.array(centres, float).reshape(-1, 2)
    except (TypeError, ValueError):
        points = np.empty((0, 2))
    if not points.size or not np.isfinite(points).all():
        raise CongestusError(
            "centres must be pairs of a and b in the Lab colour space, or an earlier k-means "
            "result that found thick cloud."
        )
    return points


def _classify(
    a: np.ndarray,
    b: np.ndarray,
    state: np.ndarray,
    window: np.ndarray,
    other: np.ndarray,
    centres: np.ndarray,
    phases: np.ndarray,
    split_window: float,
) -> tuple[np.ndarray]:
    out, chosen = state.copy(), np.flatnonzero(np.isfinite(a))
    if not chosen.size:
        return (out,)
    window, difference = window[chosen], window[chosen] - other[chosen]
    phase = phases[kmeans_kernels.nearest(a[chosen], b[chosen], centres)]
    freezing = window < FREEZING
    phase[freezing & (phase == Phase.LIQUID.value)] = Phase.SUPERCOOLED
    phase[(window < ALL_ICE) | (freezing & (difference > split_window))] = Phase.ICE
    phase[np.isnan(difference)] = Phase.NO_DATA
    out[chosen] = phase
    return (out,)
