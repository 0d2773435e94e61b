"""Optical thickness and effective radius from a visible and an absorbing band."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal, cast

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud import inputs
from congestus.cloud.albedo.step import with_albedos
from congestus.cloud.decoding import mask_codes, phase_codes
from congestus.cloud.infrared.step import INFRARED, background, known_background
from congestus.cloud.preparing import prepare
from congestus.cloud.retrieval import rosenfeld_lensky
from congestus.cloud.retrieval.caveats import scene_flags
from congestus.cloud.retrieval.inversion import Errors
from congestus.cloud.retrieval.kernel import Pixels, retrieve_block
from congestus.core.codes import Mask, Phase, RetrievalPhase, Status, flag_attrs
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_named, map_pixels
from congestus.core.prepared import PREPARED
from congestus.products import RADIUS, THICKNESS, WATER_PATH
from congestus.radiation.atmosphere import air
from congestus.radiation.solar import grid
from congestus.radiation.solar.lookup import BAND_RANGES, Band
from congestus.retrievals import Retrieval
from congestus.steps.needs import Arguments, Need, Needs, provide, run, step
from congestus.steps.results import attach
from congestus.steps.settings import known

_FIXED_PHASES = {"liquid": Phase.LIQUID, "ice": Phase.ICE, "blend": Phase.MIXED}
_METHODS = ("bispectral", "rosenfeld_lensky")
_RESULTS = {
    THICKNESS: "f4",
    RADIUS: "f4",
    f"{THICKNESS}_uncertainty": "f4",
    f"{RADIUS}_uncertainty": "f4",
    WATER_PATH: "f4",
    "retrieval_phase": "u1",
    "retrieval_status": "u4",
}
_ANY_TEMPERATURE = 273.0  # stands in where nothing depends on it


def default_band(ds: xr.Dataset, table: inputs.TablePath | None) -> float | None:
    """Return the shortest absorbing band that both the data and the lookup table have."""
    bands = (band for band in (1.6, 2.2, 3.7) if inputs.is_usable(ds, band, table))
    return next(bands, None) if inputs.thickness_band(ds, table) else None


def with_default_retrieval(ds: xr.Dataset, shared: Arguments) -> xr.Dataset:
    """Return `ds` with what `default_retrieval` reads, if the bands allow it."""
    table = known(shared).get("table")
    if THICKNESS not in ds and RADIUS not in ds:
        return provide(ds, [Need(THICKNESS, optional=True)], shared)
    if THICKNESS + PREPARED in ds or _suits(ds, table) or default_band(ds, table) is None:
        return ds
    return cast(xr.Dataset, run(retrieve_re, ds, shared, suffix=PREPARED))


def default_retrieval(ds: xr.Dataset, table: inputs.TablePath | None) -> Retrieval:
    """Return the retrieval for later steps: the user's if it suits, or else one by the defaults."""
    return Retrieval(ds, "" if _suits(ds, table) else PREPARED)


def _suits(ds: xr.Dataset, table: inputs.TablePath | None) -> bool:
    """Return whether the optical thickness is the user's own, or what the defaults would give.

    One lookup table for all cloud gives the wrong thickness for the other phase, and the pixels
    that get a thickness differ from band to band.
    """
    if THICKNESS not in ds:
        return False
    made = ds[THICKNESS].attrs
    band, visible = default_band(ds, table), inputs.thickness_band(ds, table)
    return (
        made.get("phase", "auto") == "auto"
        and band in (None, made.get("band", band))
        and visible in (None, made.get("thickness_band", visible))
    )


def without_retrieval(ds: xr.Dataset, band: float, phase: str) -> xr.Dataset:
    """Return `ds` with the results of `retrieve_re` for a scan that lacks one of its two bands."""
    results = map_named(_nothing, [mask_codes(ds), *observation.angles(ds)[:2]], _RESULTS)
    settings = {"band": band, "phase": phase, "method": "bispectral"}
    results = _labelled(results, "", settings, Errors())
    return attach(ds, "retrieve_re", settings, results, derived_from=["cloud_mask"], note="no band")


def _nothing(mask: np.ndarray, sun: np.ndarray, view: np.ndarray) -> list[np.ndarray]:
    unseen = (sun > grid.MAX_ZENITH) * Status.LOW_SUN.value
    unseen |= (view > grid.MAX_ZENITH) * Status.OBLIQUE_VIEW.value
    status = unseen | (mask == Mask.CLEAR) * Status.CLEAR.value
    status[(unseen == 0) | ((mask == Mask.NO_DATA) & ~(view > grid.MAX_ZENITH))] = Status.NO_DATA
    return [*[np.full(mask.size, np.nan, "f4")] * 5, np.zeros_like(mask), status]


def _needs(ds: xr.Dataset, arguments: Arguments) -> Needs:
    _, phase = settled(ds, **{key: arguments[key] for key in ("band", "phase", "method", "table")})
    if phase != "auto" and not observation.has_band(ds, 10.8):
        return []
    first = "cloud_top_phase" if phase == "auto" else "cloud_mask"
    return [first, INFRARED] if arguments["method"] == "bispectral" else [first]


@step(needs=_needs, possible=lambda ds, shared: default_band(ds, shared.get("table")) is not None)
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
) -> xr.Dataset:
    """Retrieve cloud optical thickness, effective radius and water path, lazily.

    The method is Nakajima and King's (1990): find the plane-parallel cloud whose reflectances at
    0.65 µm and in one absorbing band are those observed. It needs both zenith angles within 80°,
    and covers optical thicknesses of 0.11-160 and effective radii of 4-30 µm (liquid) or 5-60 µm
    (ice).

    Parameters
    ----------
    ds
        One or more scans, from `congestus.open_agri` or `congestus.from_scene`. Pixels that do not
        form an image, such as a list of stations, are accepted too.
    band
        The absorbing band: 1.6, 2.2 or 3.7 µm. The default is the first of these that the data and
        the lookup table have. From a 3.7 µm band in K the emission of cloud, surface and gas is
        removed. A 3.7 µm band with the units % or 1 is taken as the reflected part.
    phase
        ``"auto"`` chooses the lookup table by ``cloud_top_phase``, which is classified if missing,
        and blends the two where the phase is mixed or unknown. ``"liquid"`` and ``"ice"`` use that
        lookup table for every pixel. Thin cirrus over liquid cloud gets the bit ``multilayer`` and,
        with ``"auto"``, the liquid lookup table, because the drops reflect most of the light.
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

    Returns
    -------
    xarray.Dataset
        `ds` with ``cloud_optical_thickness`` (at 0.65 µm), ``cloud_effective_radius`` (µm), the
        ``_uncertainty`` of each (one sigma), ``cloud_water_path`` (g m-2), ``retrieval_phase`` and
        ``retrieval_status``, whose bits give the reason for every NaN and mark values that are less
        reliable. The bits for edges and snow depend on a pixel's eight neighbours, and the default
        albedo on the clear land within 4°. The phase and the skin temperature depend on the same
        surroundings as `retrieve_ir`.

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
    band, phase = settled(ds, band, phase, method, table)
    sigmas = _errors(errors)
    bands = _visible_band(ds, thickness_band, table), band
    channels = [inputs.table_band(ds, wavelength, table) for wavelength in bands]
    opaque = method == "rosenfeld_lensky"
    emits = band == 3.7 and not opaque and observation.has_temperature(ds, band)

    ds, albedos = with_albedos(prepare(ds), bands, surface_albedo, atmosphere, table)
    pixels = _pixels(ds, bands, phase, albedos, atmosphere, emits=emits, opaque=opaque)
    if opaque:
        absorbing, flags = rosenfeld_lensky.reflectance_and_flags(ds, channels[1], pixels["flags"])
        pixels |= {"absorbing": absorbing, "flags": flags}
    elif emits:
        pixels |= {
            "absorbing": inputs.shortwave_temperature(ds, channels[1], pixels["pressure"]),
            "surface_temperature": _surface_temperature(ds, atmosphere, surface_temperature),
            "sun_distance": observation.sun_distance(ds),
        }
    else:
        pixels["absorbing"] = observation.reflectance(ds, band)

    results = map_named(
        retrieve_block,
        Pixels(**pixels),
        _RESULTS,
        visible=channels[0],
        absorbing=channels[1],
        emits=emits,
        errors=sigmas,
        opaque=opaque,
    )
    settings = {"band": band, "phase": phase, "method": method}
    record = _record(ds, channels, "Rosenfeld and Lensky" if opaque else atmosphere)
    given: dict[str, Any] = {"surface_temperature": surface_temperature, "errors": errors}
    given["thickness_band"] = thickness_band
    parameters = settings | {"surface_albedo": surface_albedo, "atmosphere": atmosphere}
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
) -> tuple[float, Any]:
    """Check the arguments, and return the band and phase that they come to."""
    if method not in _METHODS:
        raise CongestusError(f"method must be one of {_METHODS}, not {method!r}.")
    if phase != "auto" and phase not in _FIXED_PHASES:
        raise CongestusError(f"phase must be one of {('auto', *_FIXED_PHASES)}, not {phase!r}.")
    if band is None:
        band = 3.7 if method == "rosenfeld_lensky" else default_band(ds, table) or 1.6
    known = [
        name
        for name, (low, high) in BAND_RANGES.items()
        if name > 1 and isinstance(band, Real) and low <= band <= high
    ]
    if not known:
        raise CongestusError(f"band must be 1.6, 2.2 or 3.7 (µm), not {band!r}.")
    if method == "bispectral":
        return known[0], phase
    if known[0] != 3.7 or phase not in ("auto", "liquid"):
        raise CongestusError(
            "method='rosenfeld_lensky' is defined only for band=3.7 and phase='liquid'. Leave "
            "out band and phase."
        )
    return 3.7, "liquid"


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
    bands: tuple[float, float],
    phase: str,
    albedos: Mapping[float, xr.DataArray | float],
    atmosphere: air.Atmosphere | None,
    *,
    emits: bool,
    opaque: bool,
) -> dict[str, Any]:
    """Return the fields of `Pixels`, but for the absorbing band."""
    angles = observation.angles(ds)
    mask = mask_codes(ds) if "cloud_mask" in ds else None
    blends = phase in ("auto", "blend")
    has_temperature = blends or emits or observation.has_temperature(ds, 10.8)
    pressure, vapour, ozone = inputs.air_above(ds, None if opaque else atmosphere)
    is_auto = phase == "auto"
    codes = phase_codes(ds["cloud_top_phase"]) if is_auto else np.uint8(_FIXED_PHASES[phase])
    flags, codes = scene_flags(ds, mask, bands, codes, layers=not opaque, choose=is_auto)
    return {
        "visible": observation.reflectance(ds, bands[0]),
        "solar_zenith": angles.solar_zenith,
        "view_zenith": angles.satellite_zenith,
        "azimuth": angles.relative_azimuth,
        "visible_albedo": albedos[bands[0]],
        "absorbing_albedo": albedos[bands[1]],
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
    }


def _surface_temperature(ds: xr.Dataset, atmosphere: air.Atmosphere | None, given: Any) -> Any:
    sounding, place = air.located(ds, "auto" if atmosphere is None else atmosphere)
    known = known_background(ds, given)
    return map_pixels(background, [known, *place], ["f4"], sounding=sounding, fill=given is None)[0]


def _record(ds: xr.Dataset, channels: list[Band], atmosphere: Any) -> dict[str, str]:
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
            f"It is computed from these errors: {budget}. It leaves out three-dimensional "
            "effects, crystal shape and a wrong phase."
        )
    }
    attributes: dict[str, dict[str, Any]] = {
        THICKNESS: {
            "long_name": "cloud optical thickness at 0.65 um",
            "ancillary_variables": f"{status} {THICKNESS}_uncertainty{suffix}",
            **settings,
        },
        RADIUS: {
            "long_name": f"cloud effective radius from {settings['band']} um",
            "ancillary_variables": f"{status} {RADIUS}_uncertainty{suffix}",
            **grid.RADIUS_RANGES,
            **settings,
        },
        f"{THICKNESS}_uncertainty": uncertainty,
        f"{RADIUS}_uncertainty": uncertainty,
        WATER_PATH: {
            "long_name": "water path of a vertically uniform cloud",
            "ancillary_variables": status,
            **settings,
        },
        "retrieval_phase": flag_attrs(RetrievalPhase),
        "retrieval_status": flag_attrs(Status, np.uint32),
    }
    return {name: result.assign_attrs(attributes[name]) for name, result in results.items()}
