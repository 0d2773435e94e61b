"""Microphysical zones and levels of temperature-radius profiles."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from congestus.clusters.profiles.percentiles import ProfileStatus
from congestus.clusters.zoning.broken_line import fit, hinge_basis
from congestus.clusters.zoning.rules import (
    LEVELS,
    WIDEST_GAP,
    LevelStatus,
    Thresholds,
    Zone,
    analyse,
)
from congestus.clusters.zoning.trust import (
    BASE_OFFSET,
    INDEPENDENT,
    WARMEST_BASE,
    Level,
    base_level,
    from_base,
    ice_level,
    passed_only_if_shown,
    radius_errors,
    with_shared_errors,
)
from congestus.core.cf import kelvin, quantity
from congestus.core.codes import flag_attrs
from congestus.core.constants import ALL_ICE, FREEZING
from congestus.core.errors import CongestusError, CongestusWarning, MissingInputError
from congestus.products import RADIUS
from congestus.radiation.atmosphere import air
from congestus.retrievals import in_our_units
from congestus.steps.results import attach

_FEWEST_BINS = 4
_DRAWS = 20
_LEAST_SIGMA = 0.3  # µm; finer wiggles of a median are beyond the retrieval
_USUAL_KM = 4.0
MOST_UNCERTAIN = 8.0
"""K. A level or depth with a larger uncertainty is withheld."""
RAIN_RADIUS = 14.0
DEFAULTS = Thresholds(RAIN_RADIUS, 0.6, 0.12, 1.0)
ABOUT = {
    "cloud_base_temperature": kelvin("temperature of the warmest cloud, plus 2 K"),
    "rain_temperature": kelvin("temperature at which the median radius reaches the rain radius"),
    "glaciation_temperature": kelvin("temperature at which the glaciated zone begins"),
    "glaciation_radius": quantity("median radius where the glaciated zone begins", "um"),
    "diffusional_depth": kelvin("depth from the base to the diffusional top", difference=True),
    "linear_depth": kelvin("depth of the profile's straight lowest part", difference=True),
    "ice_temperature": kelvin("temperature at which half of the tops are ice"),
}


class _Profile(NamedTuple):
    """The filled bins of one profile, from the base upward."""

    temperature: np.ndarray
    median: np.ndarray
    half_interval: np.ndarray
    is_bound: np.ndarray
    ice_fraction: np.ndarray
    surface: float
    """The temperature of the air at sea level."""
    km: float
    """The size of the smallest cloud that the pixels resolve."""


def zones(
    profiles: xr.Dataset,
    *,
    rain_radius: float = 14.0,
    fast_slope: float = 0.6,
    steady_slope: float = 0.12,
    linear_tolerance: float = 1.0,
) -> xr.Dataset:
    """Find the microphysical zone of each bin, and the levels of each profile.

    Parameters
    ----------
    profiles
        The result of `profile`, with the median among its percentiles. The result of `storms` has
        its zones already, and is returned unchanged.
    rain_radius
        Drops of this effective radius, in µm, coalesce into rain.
    fast_slope
        Growth of more than this many µm per K of cooling is too fast for diffusion.
    steady_slope
        In the glaciated zone the radius grows by less than this, in µm per K. In the rainout zone
        it grows by less than twice this.
    linear_tolerance
        The largest distance, in µm, of the linear part of a profile from a straight line.

    Returns
    -------
    xarray.Dataset
        `profiles` with ``zone`` and these levels: ``cloud_base_temperature``,
        ``rain_temperature``, ``glaciation_temperature``, ``ice_temperature`` (K),
        ``glaciation_radius`` (µm), ``diffusional_depth`` and ``linear_depth`` (K). Each has an
        ``_uncertainty`` (one sigma), and a ``_status`` that says why it is NaN or that it is only a
        lower bound. Nothing is extrapolated.

    Notes
    -----
    The zones are those of Rosenfeld and Lensky (1998), section 4, which gives no slopes. Its radii
    are valid for ``retrieve_re(band=3.7, phase="liquid")``, and other retrievals get a warning. The
    uncertainties include the scatter of the medians, an error of 5 % in calibration, and partly
    filled pixels of 4 km.

    References
    ----------
    Rosenfeld and Lensky (1998): Satellite-based insights into precipitation formation processes in
    continental and maritime convective clouds. Bull. Amer. Meteor. Soc., 79, 2457-2476.

    Examples
    --------
    >>> profiles = ds.cloud.retrieve_re(3.7, phase="liquid").clusters.profile()
    >>> profiles.clusters.zones()["zone"].dims
    ('cluster', 'temperature')
    """
    thresholds = Thresholds(*map(float, (rain_radius, fast_slope, steady_slope, linear_tolerance)))
    if not all(0 < value < np.inf for value in thresholds) or steady_slope >= fast_slope:
        raise CongestusError(
            "All thresholds must be above 0, and steady_slope must be less than fast_slope; got "
            f"{thresholds._asdict()}."
        )
    if "bin_span" in profiles:
        if thresholds != DEFAULTS:
            raise CongestusError(
                "The result of storms() has its zones and levels already, and they need the "
                "pixels. Give rain_radius to storms(), or use profile() for other thresholds."
            )
        return profiles.copy()
    profiles = in_our_units(profiles)
    median = _median(profiles, RADIUS)
    retrieval = _check_retrieval(profiles[RADIUS].attrs)
    codes, found = analyse_all(profiles, median, thresholds)
    results = zone_variables(codes, found, median, retrieval)
    return attach(profiles, "zones", thresholds._asdict(), results)


def zone_variables(
    codes: np.ndarray, found: list[dict[str, Level]], median: xr.DataArray, retrieval: dict
) -> dict[str, xr.DataArray]:
    """Return ``zone`` and the variables of the levels, laid out like `median`."""
    about = {"long_name": "microphysical zone", **flag_attrs(Zone), **retrieval}
    results = {"zone": xr.DataArray(codes.reshape(median.shape), dims=median.dims, attrs=about)}
    for name, attrs in ABOUT.items():
        results |= level_variables(name, attrs, [levels[name] for levels in found], median)
    return results


def _median(profiles: xr.Dataset, name: str) -> xr.DataArray:
    if name not in profiles or "temperature" not in profiles[name].indexes:
        raise MissingInputError("zones() works on profiles. Call ds.clusters.profile() first.")
    values = profiles[name]
    if "percentile" in values.coords and 50 not in values["percentile"]:
        raise MissingInputError("zones() needs the median: include 50 in profile's percentiles.")
    values = values.sel(percentile=50) if "percentile" in values.dims else values
    if not ((values["temperature"] > 100).all() and values.indexes["temperature"].is_unique):
        raise CongestusError("A profile's temperatures must be in K, and each occur once.")
    return values.transpose(..., "temperature")


def _check_retrieval(attrs: dict[Any, Any]) -> dict[str, Any]:
    retrieval = {key: attrs[key] for key in ("band", "phase") if key in attrs}
    band = retrieval.get("band", 3.7)
    if isinstance(band, str) or abs(band - 3.7) > 0.01 or attrs.get("phase", "liquid") != "liquid":
        warnings.warn(
            "The radii that define the zones are for retrieve_re(band=3.7, phase='liquid'), but "
            f"these profiles have band={retrieval.get('band')}, phase={retrieval.get('phase')!r}. "
            "Other bands see deeper into the cloud, and the change from the liquid to the ice "
            "lookup table makes a step in the profile. Compare the glaciation level with "
            "ice_temperature, or use storms().",
            CongestusWarning,
            stacklevel=3,
        )
    return retrieval


def analyse_all(
    profiles: xr.Dataset, median: xr.DataArray, thresholds: Thresholds
) -> tuple[np.ndarray, list[dict[str, Level]]]:
    """Return the zone of each bin and the levels of each profile."""
    temperature = median["temperature"].values.astype(np.float64)
    upward = np.argsort(-temperature)

    def rows(name: str, default: float = np.nan) -> np.ndarray:
        values = profiles[name] if name in profiles else xr.DataArray(default)
        values = values.sel(percentile=50) if "percentile" in values.dims else values
        spread = values.variable.set_dims(median.sizes).values.astype(np.float64)
        return spread.reshape(-1, temperature.size)

    radius, ice = rows(RADIUS), rows("ice_fraction")
    radius[:, temperature > WARMEST_BASE] = np.nan
    warmest, coldest = rows("warmest_temperature")[:, 0], rows("min_temperature")[:, 0]
    surface = air.surface_temperature(profiles.drop_dims("temperature"), "auto")
    surfaces = surface.variable.set_dims(median.sizes).values.reshape(-1, temperature.size)[:, 0]
    sizes = rows("unresolved_km", _USUAL_KM)[:, 0]
    half = (rows(f"{RADIUS}_upper") - rows(f"{RADIUS}_lower")) / 2
    bound = rows("profile_status", ProfileStatus.MEASURED.value) != ProfileStatus.MEASURED
    width = float(np.abs(np.diff(temperature[upward])).min()) if temperature.size > 1 else 0.0
    # The same draws for every profile, so that none depends on which others are there.
    noise = np.random.default_rng(0).standard_normal((temperature.size, _DRAWS)).T.copy()
    codes, found = np.zeros(radius.shape, np.uint8), []
    for row in range(len(radius)):
        filled = upward[np.isfinite(radius[row, upward])]
        at = row, filled
        bins = temperature[filled], radius[at], half[at], bound[at], ice[at]
        one = _Profile(*bins, surfaces[row], sizes[row])
        codes[row, filled], levels = _analyse_one(one, warmest[row], width, noise, thresholds)
        top = one.temperature.min(initial=np.inf) - width / 2
        found.append({name: checked(name, v, top, coldest[row]) for name, v in levels.items()})
    return codes, found


def checked(name: str, level: Level, top: float, coldest: float) -> Level:
    """Withhold a level that is too uncertain, and do not call one unreached for lack of pixels.

    `top` is where the profile ends, and `coldest` where the cloud does, in K.
    """
    if level.status == LevelStatus.NOT_REACHED and coldest < top - WIDEST_GAP:
        return Level(LevelStatus.TOO_FEW_PIXELS)
    frozen = name != "rain_temperature" and coldest < min(top, ALL_ICE)
    if level.status == LevelStatus.NOT_REACHED and frozen:
        return Level(LevelStatus.TOO_FEW_PIXELS)
    if ABOUT[name]["units"] == "K" and level.uncertainty > MOST_UNCERTAIN:
        return Level(LevelStatus.TOO_UNCERTAIN)
    return level


def _analyse_one(
    profile: _Profile, warmest: float, width: float, noise: np.ndarray, thresholds: Thresholds
) -> tuple[np.ndarray | int, dict[str, Level]]:
    if profile.temperature.size < _FEWEST_BINS:
        return Zone.UNDETERMINED, dict.fromkeys(ABOUT, Level(LevelStatus.TOO_FEW_BINS))
    z, edge = FREEZING - profile.temperature, profile.temperature[0] + width / 2
    warmest = warmest if np.isfinite(warmest) else edge
    hinges = hinge_basis(z)
    base, sigma = warmest + BASE_OFFSET, _sigma(profile, hinges)
    beneath = min(FREEZING - base, z[0] - 0.5)  # the middle of a wide bin may lie below the base
    noise = np.vstack([radius_errors(profile.median, profile.km) / sigma, noise[:, : z.size]])
    codes, values, status = analyse(z, hinges, profile.median, sigma, beneath, noise, thresholds)
    values[:, :2] = FREEZING - values[:, :2]
    binning = width / np.sqrt(12)
    levels = {}
    for k, name in enumerate(LEVELS):
        least = _LEAST_SIGMA if name == "glaciation_radius" else binning
        level = _with_uncertainty(status[0, k], np.delete(values[:, k], [1, 2]), least)
        levels[name] = with_shared_errors(name, level, values[1:3, k])
    _qualify_glaciation_radius(levels, profile)
    # A lone warm pixel, far from the filled bins, says little about the base.
    start = base_level(min(warmest, edge + BASE_OFFSET), profile.surface)
    start = Level(LevelStatus.AGAINST_PHYSICS) if base > WARMEST_BASE else start
    levels["cloud_base_temperature"] = start
    levels["diffusional_depth"] = from_base(start, levels["diffusional_depth"])
    weights = np.full(z.size, INDEPENDENT)
    levels["ice_temperature"] = ice_level(profile.temperature, profile.ice_fraction, weights)
    bins = profile.temperature, profile.median, profile.ice_fraction
    passed_only_if_shown(levels, *bins, thresholds.rain_radius, profile.km)
    return codes, levels


def _sigma(profile: _Profile, hinges: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Return each median's error: from its interval or, if larger, the scatter about a first fit.

    That fit goes by the roughness, which corners inflate, and so errs toward too many corners.
    """
    z, radius, measured = FREEZING - profile.temperature, profile.median, ~profile.is_bound
    stated = np.fmax(profile.half_interval / 1.96, _LEAST_SIGMA)
    rough = _roughness(z, radius, measured)
    xs, ys = fit(hinges, radius, np.fmax(stated, 0.6 * rough), z.size)
    misfit = (radius - np.interp(z, xs, ys))[measured]
    spare = misfit.size - (2 * xs.size - 2.5)  # each corner takes two degrees of freedom
    # Among few bins a true corner could pass for any amount of noise.
    return np.fmax(stated, np.sqrt(misfit @ misfit / spare) if spare >= 3 else min(rough, 1.0))


def _roughness(z: np.ndarray, radius: np.ndarray, measured: np.ndarray) -> float:
    """Return the noise that would put radii as far as they are from their neighbours' chord."""
    share = (z[1:-1] - z[:-2]) / (z[2:] - z[:-2])
    off_chord = radius[1:-1] - (1 - share) * radius[:-2] - share * radius[2:]
    wiggles = np.abs(off_chord / np.sqrt(1 + share**2 + (1 - share) ** 2))[measured[1:-1]]
    return 1.4826 * float(np.median(wiggles)) if wiggles.size else 0.0


def _with_uncertainty(status: int, values: np.ndarray, least: float) -> Level:
    """Return a level, from its own value followed by those of the disturbed profiles."""
    if np.isnan(values[0]):
        return Level(status)
    errors = values[1:][np.isfinite(values[1:])] - values[0]
    if 2 * errors.size < _DRAWS:
        return Level(LevelStatus.UNSTABLE)
    return Level(status, values[0], float(np.sqrt(np.mean(errors**2) + least**2)))


def _qualify_glaciation_radius(levels: dict[str, Level], profile: _Profile) -> None:
    plateau = profile.temperature <= levels["glaciation_temperature"].value
    if profile.is_bound[plateau][:2].any():
        radius = levels["glaciation_radius"]
        levels["glaciation_radius"] = radius._replace(status=LevelStatus.LOWER_BOUND)


def level_variables(
    name: str, about: dict[str, Any], levels: list[Level], median: xr.DataArray
) -> dict[str, xr.DataArray]:
    """Return a level of each profile, with its ``_uncertainty`` and ``_status``."""
    status, value, uncertainty = np.reshape(levels, (-1, 3)).T
    spread = f"one-sigma uncertainty of {name}"
    in_kelvin = about["units"] == "K"
    variables = {
        name: (value, about | {"ancillary_variables": f"{name}_uncertainty {name}_status"}),
        f"{name}_uncertainty": (
            uncertainty,
            kelvin(spread, difference=True) if in_kelvin else quantity(spread, about["units"]),
        ),
        f"{name}_status": (status, {"long_name": f"status of {name}", **flag_attrs(LevelStatus)}),
    }
    return {
        key: xr.DataArray(
            values.astype(np.uint8 if "flag_values" in attrs else np.float32).reshape(
                median.shape[:-1]
            ),
            dims=median.dims[:-1],
            attrs=attrs,
        )
        for key, (values, attrs) in variables.items()
    }
