"""The temperature, height, pressure and true position of cloud tops."""

import math
import warnings
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud import inputs
from congestus.cloud.cover import cloudy_temperature
from congestus.cloud.decoding import mask_codes, phase_codes
from congestus.cloud.infrared.layering import LIKELY_ICE, SURELY_ICE
from congestus.cloud.infrared.step import (
    INFRARED,
    background,
    is_useful,
    known_background,
    retrieve_ir,
)
from congestus.cloud.masking.kernel import ICE_EMISSION
from congestus.cloud.retrieval.step import default_retrieval, with_default_retrieval
from congestus.core.codes import Mask, Phase, Status, flag_attrs, has_bit
from congestus.core.constants import ALL_ICE, COLDEST, EARTH_RADIUS_KM, WARMEST
from congestus.core.errors import CongestusWarning, MissingInputError
from congestus.core.kernels import inlined, kernel
from congestus.core.mapping import flat_input, map_named
from congestus.core.prepared import keep
from congestus.observation.parallax import true_position
from congestus.observation.terrain import ground_height, ground_height_at
from congestus.products import COVER, HEIGHT, THICKNESS, results_of
from congestus.radiation.atmosphere import air
from congestus.radiation.atmosphere.columns import SCALE_HEIGHT_PER_KELVIN, Level
from congestus.radiation.atmosphere.soundings import Sounding
from congestus.radiation.solar.grid import MAX_ZENITH
from congestus.radiation.thermal.emission import top_temperature, window_emissivity
from congestus.steps.needs import run, step
from congestus.steps.results import attach


class TopStatus(IntFlag):
    """The bits of ``cloud_top_status``. 0 is a top that looks opaque and fits one level."""

    # Why something is NaN.
    CLEAR = 1 << 0
    NO_DATA = 1 << 1
    OUTSIDE_SOUNDING = 1 << 2
    NO_POSITION = 1 << 3
    # The temperature.
    NOT_CORRECTED = 1 << 4
    SEMI_TRANSPARENT = 1 << 5
    CORRECTION_LIMITED = 1 << 6
    # The height.
    INVERSION = 1 << 7
    OVERSHOOT = 1 << 8
    ABOVE_SOUNDING = 1 << 9
    WARMER_THAN_AIR = 1 << 10
    FAR_FROM_SOUNDING = 1 << 11
    # Both.
    POSSIBLE_CIRRUS = 1 << 12
    # Why everything is NaN.
    OBLIQUE_VIEW = 1 << 13


_CLEAR, _NO_DATA = int(TopStatus.CLEAR), int(TopStatus.NO_DATA)
_NOT_CORRECTED, _LIMITED = int(TopStatus.NOT_CORRECTED), int(TopStatus.CORRECTION_LIMITED)
_SEMI_TRANSPARENT = int(TopStatus.SEMI_TRANSPARENT)
_POSSIBLE_CIRRUS, _OBLIQUE = int(TopStatus.POSSIBLE_CIRRUS), int(TopStatus.OBLIQUE_VIEW)
_MASK_CLEAR, _MASK_CLOUDY = int(Mask.CLEAR), int(Mask.CLOUDY)
_LIQUID, _SUPERCOOLED = int(Phase.LIQUID), int(Phase.SUPERCOOLED)
_MIXED, _ICE = int(Phase.MIXED), int(Phase.ICE)
_STATUS_OF_LEVEL = np.array(
    [sum(TopStatus[str(flag.name)] for flag in Level(bits)) for bits in range(2 ** len(Level))],
    np.uint16,
)

_OPAQUE = 0.95
# The error in the background is multiplied by (1 - e) / e. Low cloud has too little contrast to
# bear more than 1; for cirrus even a rough correction beats none.
_LEAST_EMISSIVITY, _LEAST_ICE_EMISSIVITY = 0.5, 0.1
_FROM_INFRARED = (
    "infrared_ice_probability",
    "infrared_top_temperature",
    "infrared_top_temperature_uncertainty",
    "cloud_emissivity",
)
_FAR_COLDER = 10.0  # K
_FAR = 500.0  # km from a radiosonde
_DOUBTFUL_LEVEL = TopStatus.INVERSION | TopStatus.ABOVE_SOUNDING | TopStatus.FAR_FROM_SOUNDING
_OPAQUE_ERROR = 1.0  # K
_INFRARED_SHARE = 0.9  # of its spread, which covers more than 68 % of its errors
_CIRRUS_BELOW_TROPOPAUSE = 20.0  # K, where it is commonest

_LONG_NAMES = {
    "cloud_top_temperature": "cloud-top temperature, corrected for semi-transparency",
    "cloud_top_height": "cloud-top height above sea level",
}
_RESULTS = dict.fromkeys(results_of("cloud.top"), "f4") | {"cloud_top_status": "u2"}


class _Pixels(NamedTuple):
    """NaN stands for what is not known."""

    observed: Any
    cloudy: Any
    """The brightness temperature of the cloudy part of the pixel, and its share."""
    cover: Any
    mask: Any
    phase: Any
    thickness: Any
    layered: Any
    surface: Any
    ice_probability: Any
    infrared_top: Any
    infrared_error: Any
    infrared_emissivity: Any
    at_85: Any
    is_land: Any
    latitude: Any
    longitude: Any
    ground: Any
    zenith: Any
    azimuth: Any


@step(needs=["cloud_mask", "cloud_top_phase", INFRARED, with_default_retrieval])
def top(
    ds: xr.Dataset,
    sounding: xr.Dataset | None = None,
    *,
    surface_albedo: Any = None,
    table: inputs.TablePath | None = None,
    surface_temperature: xr.DataArray | float | None = None,
) -> xr.Dataset:
    """Find the temperature, height, pressure and true position of cloud tops, lazily.

    Where ``retrieve_ir`` finds ice with high probability, its temperature is used, by day and
    night. Elsewhere the 10.8 µm radiance is split into that of the cloud, with an emissivity of
    ``1 - exp(-thickness / (2 cos(zenith)))``, and that of the surface seen through it. With a
    finer visible band, the clear part of the pixel is removed first. The top lies
    where the air has the cloud's temperature, and never below the ground. Without a sounding, low
    water cloud over the sea gets its height from a lapse rate. There are no tops beyond a satellite
    zenith angle of 80°. The earlier steps are run if `ds` lacks their results. A solar retrieval
    with another band or phase than the defaults is not used and is left as it is.

    Parameters
    ----------
    ds
        One or more scans, from `congestus.open_agri` or `congestus.from_scene`.
    sounding
        A Dataset from `congestus.open_sounding`; the earlier steps that are run use it too.
        Default: a climatology, whose error is 0.3 km in the tropics and 1 km in winter.
    surface_albedo, table
        For the earlier steps, as in `retrieve_re`.
    surface_temperature
        The surface temperature in K. Default: ``skin_temperature`` or, if there is none, the air
        temperature at the lowest level.

    Returns
    -------
    xarray.Dataset
        `ds` with ``cloud_top_temperature`` (K), ``cloud_top_height`` (m above sea level),
        ``cloud_top_height_uncertainty`` (m, one sigma, which includes any doubt about cirrus),
        ``cloud_top_pressure`` (hPa), ``cloud_top_latitude`` and ``cloud_top_longitude`` (corrected
        for parallax), and ``cloud_top_status``. Its bit ``not_corrected`` marks tops whose
        emissivity is not known, such as water cloud at night: thin clouds then appear too warm and
        too low. Tops marked ``possible_cirrus`` may be too low by kilometres: they show signs of a
        thin layer on top that the infrared retrieval could not confirm.

    Examples
    --------
    >>> ds.cloud.top().cloud_top_height.units
    'm'
    """
    atmosphere: air.Atmosphere = "auto" if sounding is None else sounding
    ds = keep(keep(keep(ds, observation.position), ground_height), air.place_in, atmosphere)
    infrared, solar = ds, default_retrieval(ds, table)
    if surface_temperature is not None and is_useful(ds, {"table": table}):
        shared = {"atmosphere": atmosphere, "surface_albedo": surface_albedo, "table": table}
        infrared = run(retrieve_ir, ds, shared, surface_temperature=surface_temperature)
    has_position = observation.has_position(ds)
    pixels = (
        observation.brightness_temperature(ds, 10.8),
        cloudy_temperature(ds, solar.get(COVER, np.nan)),
        solar.get(COVER, np.nan),
        mask_codes(ds),
        phase_codes(ds["cloud_top_phase"]),
        solar.get(THICKNESS, np.nan),
        solar.get("retrieval_status", 0),
        known_background(ds, surface_temperature),
        *(infrared.get(name, np.nan) for name in _FROM_INFRARED),
        inputs.temperature_or_nan(ds, 8.5),
        observation.is_land(ds) if "land_binary_mask" in ds.variables else False,
        *((*observation.position(ds), ground_height(ds)) if has_position else [np.nan] * 3),
        *_satellite_angles(ds, THICKNESS in solar),
    )
    profiles, place = air.located(ds, atmosphere)
    settings = {"sounding": profiles, "station": _station(sounding)}
    results = map_named(
        _tops, [*pixels, *place], _RESULTS, fill=surface_temperature is None, **settings
    )
    common = {"ancillary_variables": "cloud_top_status", "atmosphere": air.describe(atmosphere)}
    for name, result in results.items():
        result.attrs = common | ({"long_name": _LONG_NAMES[name]} if name in _LONG_NAMES else {})
    results[HEIGHT].attrs["ancillary_variables"] += f" {HEIGHT}_uncertainty"
    results["cloud_top_status"].attrs = flag_attrs(TopStatus, np.uint16)
    given = {"surface_albedo": surface_albedo, "surface_temperature": surface_temperature}
    parameters = {"sounding": sounding} | {k: v for k, v in given.items() if v is not None}
    used = ["cloud_mask", "cloud_top_phase", "cloud_optical_thickness", "cloud_layering"]
    return attach(ds, "top", parameters, results, derived_from=used)


def _tops(
    *arrays: np.ndarray, sounding: Sounding | None, station: Any, fill: bool
) -> tuple[np.ndarray, ...]:
    """Return the `_RESULTS`, from the arrays of `_Pixels` and then those of `air.place_in`."""
    p, place = _Pixels(*arrays[: len(_Pixels._fields)]), arrays[len(_Pixels._fields) :]
    surface = flat_input(background(p.surface, *place, sounding=sounding, fill=fill))
    tropopause = air.end_temperature(*place, sounding=sounding, level=-1)
    layered = has_bit(p.layered, Status.MULTILAYER)
    p = p._replace(surface=surface, layered=layered)
    temperature, error, status = _temperatures(p, tropopause)
    is_water = (p.phase != _ICE) & ~p.is_land
    height, pressure, level = air.level_at(
        temperature, *place, sounding=sounding, is_water=is_water
    )
    # No top lies under the pixel's ground, or under that of its true position.
    tried = np.maximum(height, p.ground)
    latitude, longitude = true_position(p.latitude, p.longitude, tried, p.zenith, p.azimuth)
    ground = np.fmax(p.ground, ground_height_at(flat_input(latitude), flat_input(longitude)))
    buried = np.flatnonzero((height < ground) & (ground > 0))
    rise = ground[buried] - height[buried]
    pressure[buried] *= np.exp(-rise / (SCALE_HEIGHT_PER_KELVIN * temperature[buried]))
    height[buried] = ground[buried]
    status[buried] |= np.uint16(TopStatus.WARMER_THAN_AIR)
    moved = np.flatnonzero(abs(height - tried) > 0)
    view = (array[moved] for array in (p.latitude, p.longitude, height, p.zenith, p.azimuth))
    latitude[moved], longitude[moved] = true_position(*view)
    status = _status(status, level, height, latitude, longitude, station)
    is_sounded = sounding is not None and ~has_bit(status, _DOUBTFUL_LEVEL)
    error = np.sqrt(error**2 + air.height_error(height, *place, is_sounded=is_sounded) ** 2)
    return temperature, height, error, pressure, latitude, longitude, status


def _satellite_angles(ds: xr.Dataset, has_thickness: bool) -> tuple[Any, Any]:
    """Return zenith and azimuth, or NaN for those that a table of pixels does not give."""
    try:
        return observation.satellite_angles(ds)
    except MissingInputError:
        pass
    try:
        return observation.satellite_zenith(ds), np.nan
    except MissingInputError as error:
        if has_thickness:
            message = (
                "The emissivity of thin cloud is computed for a satellite zenith angle of 0°. "
                f"{error}"
            )
            warnings.warn(message, CongestusWarning, stacklevel=3)
        return np.nan, np.nan


def _station(sounding: xr.Dataset | None) -> tuple[float, float] | None:
    if sounding is None or not {"latitude", "longitude"} <= sounding.coords.keys():
        return None
    latitude, longitude = sounding["latitude"], sounding["longitude"]
    return None if latitude.ndim else (float(latitude), float(longitude))


@kernel
def _temperatures(p: _Pixels, tropopause: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the temperature, the one-sigma error in m that it adds to the height, and status."""
    observed, mask, phase, thickness = p.observed, p.mask, p.phase, p.thickness
    result = np.full(observed.size, np.nan, np.float32)
    error = np.full(observed.size, np.nan, np.float32)
    status = np.zeros(observed.size, np.uint16)
    for n in range(observed.size):
        if p.zenith[n] > MAX_ZENITH and mask[n] != _MASK_CLEAR and observed[n] > 0:
            status[n] = _OBLIQUE
            continue
        if mask[n] != _MASK_CLOUDY or not COLDEST <= observed[n] <= WARMEST:
            status[n] = _CLEAR if mask[n] == _MASK_CLEAR else _NO_DATA
            continue
        is_liquid = phase[n] == _LIQUID or phase[n] == _SUPERCOOLED
        # Drops freeze at 233 K, and only opaque turrets pierce the tropopause.
        coldest = min(ALL_ICE if is_liquid else tropopause[n] + 0.1, observed[n])
        enough = SURELY_ICE if thickness[n] >= 0.0 else LIKELY_ICE
        if p.ice_probability[n] > enough and not is_liquid:
            result[n] = max(p.infrared_top[n], coldest)
            status[n] = _SEMI_TRANSPARENT * (p.infrared_emissivity[n] < _OPAQUE)
            error[n] = _INFRARED_SHARE * p.infrared_error[n] / _lapse_rate(result[n])
            continue
        inside = thickness[n] / p.cover[n] if p.cover[n] > 0 else thickness[n]
        result[n], status[n] = _by_sunlight(
            p.cloudy[n], inside, p.zenith[n], p.surface[n], coldest, phase[n] == _ICE
        )
        # Ice that reads warmer than drops freeze may be a glaciated top, or one seen through.
        warm_ice = (phase[n] == _ICE or phase[n] == _MIXED) and result[n] > ALL_ICE
        higher = p.ice_probability[n] > 0.5 and p.infrared_top[n] < result[n] - _FAR_COLDER
        seen_through = p.layered[n] or p.at_85[n] - observed[n] > ICE_EMISSION
        own = _OPAQUE_ERROR + 0.5 * (observed[n] - result[n])
        if status[n] and p.infrared_error[n] > 0:  # it is thin, or may be
            own = p.infrared_error[n]
        # The top may be that of cirrus. This share of the way up to it counts as one sigma.
        doubt, cirrus = 0.5 * seen_through, tropopause[n] + _CIRRUS_BELOW_TROPOPAUSE
        if p.ice_probability[n] > 0.5:
            doubt, cirrus = 1.0, p.infrared_top[n]
        elif p.ice_probability[n] > 0:
            doubt = max(doubt, 2 * p.ice_probability[n] ** 2)
        missed = doubt * (result[n] - cirrus) if result[n] > cirrus else 0.0
        error[n] = math.sqrt(own**2 + missed**2) / _lapse_rate(result[n] - missed / 2)
        if warm_ice or higher or seen_through:
            status[n] |= _POSSIBLE_CIRRUS
    return result, error, status


@inlined
def _lapse_rate(temperature: float) -> float:
    """Return the usual one in K/m. Cold air holds too little vapour to lessen it."""
    return min(max(6e-3 + (270.0 - temperature) * 5e-5, 6e-3), 8e-3)


@inlined
def _by_sunlight(
    observed: float, thickness: float, zenith: float, surface: float, coldest: float, ice: bool
) -> tuple[float, int]:
    """Return the temperature and its status, with the emissivity of the solar optical thickness."""
    if not thickness >= 0.0:
        return observed, _NOT_CORRECTED
    mu = math.cos(math.radians(zenith)) if zenith < 90.0 else 1.0
    emissivity = window_emissivity(thickness, mu)
    status = _SEMI_TRANSPARENT * (emissivity < _OPAQUE)
    if not surface > observed:  # the ground is warmer than we were told, or unknown
        return observed, status | _NOT_CORRECTED * (emissivity < _OPAQUE)
    least = _LEAST_ICE_EMISSIVITY if ice else _LEAST_EMISSIVITY
    corrected = top_temperature(observed, surface, max(emissivity, least))
    limited = emissivity < least or corrected < coldest - 0.5
    return max(corrected, coldest), status | _LIMITED * limited


def _status(
    status: np.ndarray,
    level: np.ndarray,
    height: np.ndarray,
    latitude: np.ndarray,
    longitude: np.ndarray,
    station: tuple[float, float] | None,
) -> np.ndarray:
    result: np.ndarray = status | _STATUS_OF_LEVEL[level]
    has_top = status & np.uint16(_CLEAR | _NO_DATA | _OBLIQUE) == 0
    unplaced = has_top & np.isnan(latitude) & (np.isfinite(height) | (level == 0))
    result |= unplaced * np.uint16(TopStatus.NO_POSITION)
    if station is not None:
        here, there = np.radians(latitude), math.radians(station[0])
        across = np.cos(here) * math.cos(there) * np.cos(np.radians(longitude - station[1]))
        is_far = np.sin(here) * math.sin(there) + across < math.cos(_FAR / EARTH_RADIUS_KM)
        result |= is_far * np.uint16(TopStatus.FAR_FROM_SOUNDING)
    return result
