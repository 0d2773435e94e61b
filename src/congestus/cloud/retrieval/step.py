"""Optical thickness and effective radius from a visible and an absorbing band."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal, cast

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud import inputs
from congestus.cloud.albedo.step import with_albedos
from congestus.cloud.cover import Cover, cloudy_part
from congestus.cloud.decoding import mask_codes, phase_codes
from congestus.cloud.infrared.step import INFRARED, surface_temperatures
from congestus.cloud.preparing import prepare
from congestus.cloud.retrieval import rosenfeld_lensky
from congestus.cloud.retrieval.caveats import scene_flags, unevenness
from congestus.cloud.retrieval.inversion import Errors
from congestus.cloud.retrieval.kernel import Absorbing, Pixels, retrieve_block
from congestus.core.codes import Mask, Phase, RetrievalPhase, Status, flag_attrs
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_named
from congestus.core.prepared import PREPARED, keep
from congestus.observation.subpixel import with_fine
from congestus.products import COVER, RADIUS, THICKNESS, WATER_PATH
from congestus.radiation.atmosphere import air
from congestus.radiation.solar import grid
from congestus.radiation.solar.lookup import BAND_RANGES, Band
from congestus.retrievals import Retrieval, band_attrs, bands_in_words
from congestus.steps.needs import Arguments, Need, Needs, provide, run, step
from congestus.steps.results import attach
from congestus.steps.settings import known

_FIXED_PHASES = {"liquid": Phase.LIQUID, "ice": Phase.ICE, "blend": Phase.MIXED}
_METHODS = ("bispectral", "rosenfeld_lensky")
_RESULTS = {
    **dict.fromkeys((THICKNESS, RADIUS, WATER_PATH), "f4"),
    **{f"{name}_uncertainty": "f4" for name in (THICKNESS, RADIUS, WATER_PATH)},
    "retrieval_band": "f4",
    "retrieval_phase": "u1",
    "retrieval_status": "u4",
}
_ANY_TEMPERATURE = 273.0  # stands in where nothing depends on it
_FROM_EARLIER = {
    "confidence": "cloud_top_phase_confidence",
    "emissivity": "cloud_emissivity",
    "infrared_thickness": "infrared_optical_thickness",
    "infrared_uncertainty": "infrared_optical_thickness_uncertainty",
}

Bands = tuple[float, ...]
"""One absorbing band; or the band for single layers of drops, and that for all other cloud."""


def default_bands(ds: xr.Dataset, table: inputs.TablePath | None, phase: str = "auto") -> Bands:
    """Return the best absorbing bands that the data and the lookup table have; or none."""
    usable = [band for band in (1.6, 2.2, 3.7) if inputs.is_usable(ds, band, table)]
    if not (usable and inputs.thickness_band(ds, table)):
        return ()
    can_separate = observation.has_reflectance(ds, 3.7) or observation.has_band(ds, 10.8)
    for_drops = 3.7 if 3.7 in usable and can_separate else usable[0]
    chosen = {"auto": [for_drops, usable[0]], "liquid": [for_drops]}.get(phase, usable[:1])
    return tuple(dict.fromkeys(chosen))


def with_default_retrieval(ds: xr.Dataset, shared: Arguments) -> xr.Dataset:
    """Return `ds` with what `default_retrieval` reads, if the bands allow it."""
    table = known(shared).get("table")
    if THICKNESS not in ds and RADIUS not in ds:
        return provide(ds, [Need(THICKNESS, optional=True)], shared)
    if THICKNESS + PREPARED in ds or _suits(ds, table) or not default_bands(ds, table):
        return ds
    return cast(xr.Dataset, run(retrieve_re, ds, shared, suffix=PREPARED))


def default_retrieval(ds: xr.Dataset, table: inputs.TablePath | None) -> Retrieval:
    """Return the retrieval for later steps: the user's if it suits, or else one by the defaults."""
    return Retrieval(ds, "" if _suits(ds, table) else PREPARED)


def _suits(ds: xr.Dataset, table: inputs.TablePath | None) -> bool:
    """Return whether the optical thickness is the user's own, or what the defaults would give.

    One lookup table for all cloud gives the wrong thickness for the other phase.
    """
    if THICKNESS not in ds:
        return False
    made = ds[THICKNESS].attrs
    bands, visible = default_bands(ds, table), inputs.thickness_band(ds, table)
    return (
        made.get("phase", "auto") == "auto"
        and (not bands or Retrieval(ds).bands in ((), bands))
        and visible in (None, made.get("thickness_band", visible))
    )


def without_retrieval(ds: xr.Dataset, bands: Bands, phase: str) -> xr.Dataset:
    """Return `ds` with the results of `retrieve_re` for a scan that lacks one of its bands."""
    results = map_named(_nothing, [mask_codes(ds), *observation.angles(ds)[:2]], _RESULTS)
    settings = band_attrs(bands) | {"phase": phase, "method": "bispectral"}
    results = _labelled(results, "", settings, Errors())
    return attach(ds, "retrieve_re", settings, results, derived_from=["cloud_mask"], note="no band")


def _nothing(mask: np.ndarray, sun: np.ndarray, view: np.ndarray) -> list[np.ndarray]:
    unseen = (sun > grid.MAX_ZENITH) * Status.LOW_SUN.value
    unseen |= (view > grid.MAX_ZENITH) * Status.OBLIQUE_VIEW.value
    status = unseen | (mask == Mask.CLEAR) * Status.CLEAR.value
    status[(unseen == 0) | ((mask == Mask.NO_DATA) & ~(view > grid.MAX_ZENITH))] = Status.NO_DATA
    return [*[np.full(mask.size, np.nan, "f4")] * 7, np.zeros_like(mask), status]


def _needs(ds: xr.Dataset, arguments: Arguments) -> Needs:
    _, phase = settled(ds, **{key: arguments[key] for key in ("band", "phase", "method", "table")})
    yield lambda ds, _: with_fine(ds, arguments["fine"])
    if phase == "auto" or observation.has_band(ds, 10.8):
        yield "cloud_top_phase" if phase == "auto" else "cloud_mask"
        yield from [INFRARED] * (arguments["method"] == "bispectral")


@step(needs=_needs, possible=lambda ds, shared: bool(default_bands(ds, shared.get("table"))))
def retrieve_re(
    ds: xr.Dataset,
    band: float | None = None,
    *,
    phase: Literal["auto", "liquid", "ice", "blend"] = "auto",
    surface_albedo: Any = None,
    atmosphere: air.Atmosphere | None = "auto",
    suffix: str = "",
    method: Literal["bispectral", "rosenfeld_lensky"] = "bispectral",
    table: inputs.TablePath | None = None,
    surface_temperature: xr.DataArray | float | None = None,
    errors: Mapping[str, float] | None = None,
    thickness_band: float | None = None,
    fine: xr.Dataset | None = None,
) -> xr.Dataset:
    """Retrieve cloud optical thickness, effective radius and water path, lazily.

    The method is Nakajima and King's (1990): find the plane-parallel cloud whose reflectances at
    0.65 µm and in one absorbing band are those observed. It needs both zenith angles within 80°,
    and covers optical thicknesses of 0.11-160 and effective radii of 4-30 µm (liquid) or 5-60 µm
    (ice). If the data have a finer 0.65 µm band, it solves for the cloudy part of each pixel.

    Parameters
    ----------
    ds
        One or more scans, from `congestus.open_agri` or `congestus.from_scene`. Pixels that do not
        form an image, such as a list of stations, are accepted too.
    band
        The absorbing band: 1.6, 2.2 or 3.7 µm. By default a single layer of liquid cloud gets
        3.7 µm, which broken cloud spoils least, and all other cloud gets 1.6 µm. An absent band is
        replaced by the shortest. From a 3.7 µm band in K the emission of cloud, surface and gas is
        removed. A 3.7 µm band with the units % or 1 is taken as the reflected part.
    phase
        ``"auto"`` chooses the lookup table by ``cloud_top_phase``, which is classified if missing,
        and blends the two where the phase is mixed or unknown. ``"liquid"`` and ``"ice"`` use that
        lookup table for every pixel. Thin cirrus over liquid cloud gets the bit ``multilayer``.
        With ``"auto"`` the radius is then that of the drops, and a single thin cirrus gets its
        optical thickness from the infrared.
        ``"blend"`` is the rule of Chen et al. (2020): ice below 233 K, liquid above 273 K, and
        between them the lookup table that fits, or else a mean weighted by temperature.
    surface_albedo
        A number, a field, a mapping of those by wavelength, or the result of
        ``ds.cloud.surface_albedo()``. By default an image gets the albedo of each scan's own clear
        pixels, and pixels that do not form an image get constants for land and sea. ``"constant"``
        gives those constants on an image too.
    atmosphere
        For gases and Rayleigh scattering above the cloud: ``"auto"`` (a climatology), a Dataset
        from `congestus.open_sounding`, or None to take the reflectances as cloud-top values.
    suffix
        Text that is added to the name of each result, so that one Dataset can hold several
        retrievals.
    method
        ``"rosenfeld_lensky"`` is the method of Rosenfeld and Lensky (1998): 3.7 µm, the liquid
        lookup table, opaque cloud, their water vapour correction and pixel selection, and an upper
        limit of 30 µm.
    table
        A lookup table file from ``congestus tables build``. Default: the lookup table that is
        shipped for the sensor.
    surface_temperature
        The surface temperature in K, for the emission that passes through thin cloud at 3.7 µm.
        Default: ``skin_temperature``.
    errors
        One-sigma errors that replace the defaults of the uncertainty: ``calibration`` (0.05),
        ``albedo`` (0.3) and ``gas`` (0.2), all relative; ``noise`` (0.001 in stored reflectance);
        and for 3.7 µm ``top_temperature`` (1 K), ``surface_temperature`` (5 K) and
        ``radiance_noise`` (0.004 W m-2 sr-1 µm-1).
    thickness_band
        The band that gives the optical thickness: 0.65 or 0.86 µm. The default is 0.65 µm, or
        0.86 µm if that is absent. MODIS takes 0.86 µm over sea. Over vegetation, which is bright
        at 0.86 µm, thin cloud is less certain. The result is stated at 0.65 µm in both cases.
    fine
        The same scans with the 0.65 µm band at 500 m or 1 km. It is not needed if that file or
        band was given to `congestus.open_agri` or `congestus.from_scene`.

    Returns
    -------
    xarray.Dataset
        `ds` with ``cloud_optical_thickness`` (at 0.65 µm), ``cloud_effective_radius`` (µm),
        ``cloud_water_path`` (g m-2), the ``_uncertainty`` of each (one sigma), ``retrieval_band``
        (µm), ``retrieval_phase`` and ``retrieval_status``, whose bits give the reason for every NaN
        and mark values that are less reliable. A finer band adds ``subpixel_cloud_fraction``; the
        optical thickness and water path remain means over the whole pixel. The bits for edges,
        snow and uneven cloud depend on a pixel's eight neighbours, and the default albedo on the
        clear land within 4°. The phase and the skin temperature depend on the same surroundings as
        `retrieve_ir`.

    References
    ----------
    Nakajima and King (1990): Determination of the optical thickness and effective particle radius
    of clouds from reflected solar radiation measurements. Part I: Theory. J. Atmos. Sci., 47,
    1878-1893.

    Chen et al. (2020): Retrieval of the vertical evolution of the cloud effective radius from the
    Chinese FY-4 (Feng Yun 4) next-generation geostationary satellites. Atmos. Chem. Phys., 20,
    1131-1145, doi:10.5194/acp-20-1131-2020.

    Rosenfeld and Lensky (1998): Satellite-based insights into precipitation formation processes in
    continental and maritime convective clouds. Bull. Amer. Meteor. Soc., 79, 2457-2476.

    Examples
    --------
    >>> result = ds.cloud.retrieve_re(1.6).cloud.retrieve_re(3.7, suffix="_37")
    >>> result["cloud_effective_radius_37"].attrs["units"]
    'um'
    """
    absorbing, phase = settled(ds, band, phase, method, table)
    sigmas = _errors(errors)
    bands = _visible_band(ds, thickness_band, table), *absorbing
    channels = tuple(inputs.table_band(ds, wavelength, table) for wavelength in bands)
    opaque = method == "rosenfeld_lensky"
    emits = absorbing[0] == 3.7 and not opaque and observation.has_temperature(ds, 3.7)

    ds, albedos = with_albedos(prepare(ds), bands, surface_albedo, atmosphere, table)
    ds = keep(ds, unevenness, bands[0])
    pixels = _pixels(ds, bands[0], phase, atmosphere, emits=emits, opaque=opaque)
    seen = {bands[0]: observation.reflectance(ds, bands[0])}
    if opaque:
        flags = pixels["flags"]
        seen[3.7], pixels["flags"] = rosenfeld_lensky.reflectance_and_flags(ds, channels[1], flags)
    elif emits:
        seen[3.7] = inputs.shortwave_temperature(ds, channels[1], pixels["pressure"])
        pixels["surface_temperature"] = surface_temperatures(ds, atmosphere, surface_temperature)[0]
        pixels["sun_distance"] = observation.sun_distance(ds)
    seen |= {um: observation.reflectance(ds, um) for um in absorbing if um not in seen}
    if isinstance(pixels["temperature"], xr.DataArray):
        seen[10.8] = pixels["temperature"]
    cover, seen = (Cover(), seen) if opaque else cloudy_part(ds, seen, albedos, atmosphere, table)
    first, *others = (
        (seen[um], albedos[um], observation.calibration_error(ds, um)) for um in bands
    )
    pixels |= {"cover": cover.bright, "cloudy_temperature": seen.get(10.8, _ANY_TEMPERATURE)}
    arrays = [*Pixels(*first, **pixels)]
    for um, own in zip(absorbing, others, strict=True):
        arrays += Absorbing(*own, observation.saturated(ds, um))

    how = {"channels": channels, "emits": emits, "errors": sigmas, "opaque": opaque}
    results = map_named(retrieve_block, arrays, _RESULTS, **how)
    ds = ds.drop_vars(COVER + suffix, errors="ignore")
    results |= {COVER: cover.cloudy} if isinstance(cover.cloudy, xr.DataArray) else {}
    settings = band_attrs(absorbing) | {"phase": phase, "method": method}
    record = _record(ds, channels, "Rosenfeld and Lensky" if opaque else atmosphere)
    given: dict[str, Any] = {"surface_temperature": surface_temperature, "errors": errors}
    given["thickness_band"] = thickness_band
    parameters = {"band": absorbing[0] if len(absorbing) == 1 else None, "phase": phase}
    parameters |= {"method": method, "surface_albedo": surface_albedo, "atmosphere": atmosphere}
    used = [
        "cloud_mask",
        *["cloud_top_phase"] * (phase == "auto"),
        *["cloud_layering"] * (not opaque),
    ]
    return attach(
        ds,
        "retrieve_re",
        parameters | {"suffix": suffix} | {k: v for k, v in given.items() if v is not None},
        _labelled(results, suffix, settings | record | {"thickness_band": bands[0]}, sigmas),
        derived_from=used,
        suffix=suffix,
        note=f"table {record['table']}",
    )


def settled(
    ds: xr.Dataset, band: float | None, phase: str, method: str, table: inputs.TablePath | None
) -> tuple[Bands, Any]:
    """Check the arguments, and return the bands and phase that they come to."""
    if method not in _METHODS:
        raise CongestusError(f"method must be one of {_METHODS}, not {method!r}.")
    if phase != "auto" and phase not in _FIXED_PHASES:
        raise CongestusError(f"phase must be one of {('auto', *_FIXED_PHASES)}, not {phase!r}.")
    if band is None and method == "bispectral":
        return default_bands(ds, table, phase) or (1.6,), phase
    band = 3.7 if band is None else band
    known = tuple(
        name
        for name, (low, high) in BAND_RANGES.items()
        if name > 1 and isinstance(band, Real) and low <= band <= high
    )
    if not known:
        raise CongestusError(f"band must be 1.6, 2.2 or 3.7 (µm), not {band!r}.")
    if method == "bispectral":
        return known, phase
    if known != (3.7,) or phase not in ("auto", "liquid"):
        raise CongestusError(
            "method='rosenfeld_lensky' is defined only for band=3.7 and phase='liquid'. Leave "
            "out band and phase."
        )
    return known, "liquid"


def _visible_band(ds: xr.Dataset, wanted: float | None, table: inputs.TablePath | None) -> float:
    if wanted is None:
        return inputs.thickness_band(ds, table) or 0.65
    for band in inputs.THICKNESS_BANDS:
        if isinstance(wanted, Real) and BAND_RANGES[band][0] <= wanted <= BAND_RANGES[band][1]:
            return band
    raise CongestusError(f"thickness_band must be 0.65 or 0.86 (µm), not {wanted!r}.")


def _errors(given: Mapping[str, float] | None) -> Errors:
    for name, value in (given or {}).items():
        if name not in Errors._fields:
            raise CongestusError(
                f"errors has no {name!r}; choose from {', '.join(Errors._fields)}."
            )
        if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
            raise CongestusError(f"errors[{name!r}] must be a number, 0 or more, not {value!r}.")
    return Errors(**{name: float(value) for name, value in (given or {}).items()})


def _pixels(
    ds: xr.Dataset,
    visible: float,
    phase: str,
    atmosphere: air.Atmosphere | None,
    *,
    emits: bool,
    opaque: bool,
) -> dict[str, Any]:
    """Return the fields of `Pixels` that do not depend on the cloudy part of the pixel."""
    angles = observation.angles(ds)
    mask = mask_codes(ds) if "cloud_mask" in ds else None
    blends = phase in ("auto", "blend")
    has_temperature = blends or emits or observation.has_temperature(ds, 10.8)
    pressure, vapour, ozone = inputs.air_above(ds, None if opaque else atmosphere)
    is_auto = phase == "auto"
    codes = phase_codes(ds["cloud_top_phase"]) if is_auto else np.uint8(_FIXED_PHASES[phase])
    flags, codes, covered = scene_flags(ds, mask, visible, codes, layers=not opaque, choose=is_auto)
    earlier = {
        key: ds.get(name, np.nan) if is_auto else np.nan for key, name in _FROM_EARLIER.items()
    }
    return earlier | {
        "solar_zenith": angles.solar_zenith,
        "view_zenith": angles.satellite_zenith,
        "azimuth": angles.relative_azimuth,
        "pressure": pressure,
        "vapour": vapour,
        "ozone": ozone,
        "temperature": (
            observation.brightness_temperature(ds, 10.8) if has_temperature else _ANY_TEMPERATURE
        ),
        "temperature_12": inputs.temperature_or_nan(ds, 12.0),
        "surface_temperature": _ANY_TEMPERATURE,
        "sun_distance": 1.0,
        "mask": np.uint8(Mask.CLOUDY) if mask is None else mask,
        "phase": codes,
        "is_land": observation.is_land(ds) if observation.has_position(ds) else False,
        "flags": flags,
        "deviation": ds.get("subpixel_deviation", np.nan),
        "unevenness": unevenness(ds, visible),
        "under_cirrus": covered,
    }


def _record(ds: xr.Dataset, channels: tuple[Band, ...], atmosphere: Any) -> dict[str, str]:
    named = atmosphere is None or (isinstance(atmosphere, str) and atmosphere != "auto")
    return {
        "table": inputs.describe_table(ds, *channels),
        "atmosphere": (atmosphere or "none") if named else air.describe(atmosphere),
    }


def _labelled(
    results: dict[str, xr.DataArray], suffix: str, settings: dict[str, Any], errors: Errors
) -> dict[str, xr.DataArray]:
    """Return the results with the attributes that depend on this call."""
    status = f"retrieval_status{suffix}"
    budget = ", ".join(f"{name} {value:g}" for name, value in errors._asdict().items())
    uncertainty = {
        "comment": (
            f"It is computed from these errors: {budget}. It includes partly filled pixels and a "
            "doubtful phase, but not the shape of the crystals."
        )
    }
    attributes: dict[str, dict[str, Any]] = {
        THICKNESS: {
            "long_name": "cloud optical thickness at 0.65 um",
            "ancillary_variables": f"{status} {THICKNESS}_uncertainty{suffix}",
            **settings,
        },
        RADIUS: {
            "long_name": f"cloud effective radius from {bands_in_words(settings, 'um')}",
            "ancillary_variables": f"{status} {RADIUS}_uncertainty{suffix}",
            **grid.RADIUS_RANGES,
            **settings,
        },
        **{f"{name}_uncertainty": uncertainty for name in (THICKNESS, RADIUS, WATER_PATH)},
        WATER_PATH: {
            "long_name": "water path of a vertically uniform cloud",
            "ancillary_variables": f"{status} {WATER_PATH}_uncertainty{suffix}",
            **settings,
        },
        "retrieval_phase": flag_attrs(RetrievalPhase),
        "retrieval_status": flag_attrs(Status, np.uint32),
    }
    return {name: result.assign_attrs(attributes.get(name, {})) for name, result in results.items()}
