"""Cloud-top temperature, emissivity, thin-cloud optical thickness and layers, by day and night."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud import cells, inputs
from congestus.cloud.albedo.step import with_albedos
from congestus.cloud.decoding import mask_codes
from congestus.cloud.infrared import anchoring, kernel, layering
from congestus.cloud.infrared.bands import is_measured, match_bands, temperatures
from congestus.cloud.preparing import prepare
from congestus.core.codes import flag_attrs
from congestus.core.errors import MissingInputError
from congestus.core.mapping import map_named, map_pixels
from congestus.core.prepared import keep
from congestus.observation.bands import TEMPERATURE_UNITS, units_of
from congestus.observation.terrain import ground_height
from congestus.products import PRODUCTS
from congestus.radiation.atmosphere import air
from congestus.radiation.solar.lookup import Band
from congestus.steps.needs import Arguments, Need, step
from congestus.steps.results import attach, is_ours

INFRARED = Need("cloud_layering", optional=True)
"""For the steps that use the infrared retrieval if the data allow it."""

_RESULTS = {name: kind for name, kind in kernel.RESULTS.items() if name in PRODUCTS}
_RESULTS["cloud_layering"] = "u1"
_TELL_LAYERS = (
    "infrared_status",
    "infrared_ice_probability",
    "layered_probability",
    "infrared_top_temperature",
    "cloud_emissivity",
)


def is_useful(ds: xr.Dataset, shared: Arguments) -> bool:
    """Return whether the data and the lookup table allow a retrieval of cloud."""
    try:
        observation.satellite_zenith(ds)
        return observation.has_position(ds) and len(match_bands(ds, shared.get("table")).used) > 1
    except MissingInputError:
        return False


@step(needs=["cloud_mask"], possible=is_useful)
def retrieve_ir(
    ds: xr.Dataset,
    *,
    atmosphere: air.Atmosphere | None = "auto",
    surface_temperature: xr.DataArray | float | None = None,
    surface_albedo: Any = None,
    table: inputs.TablePath | None = None,
) -> xr.Dataset:
    """Retrieve thin cloud and cloud layers from the infrared bands, by day and night, lazily.

    A model of the clear sky is fitted to the scan's own clear pixels within 15°. Clouds of every
    height, phase and particle size, over the ground or over a lower cloud, are then weighted by how
    well they explain the bands from 6.2 to 13.3 µm. It needs 10.8 µm, one more of those bands, the
    position and the satellite zenith angle. By day, 1.38 µm adds evidence of ice, and 0.65 µm of a
    lower cloud. Pixels that do not form an image have no neighbours, so they keep the first guess
    of the clear sky.

    Parameters
    ----------
    ds
        One or more scans, from `congestus.open_agri` or `congestus.from_scene`.
    atmosphere
        The first guess: ``"auto"`` (a climatology) or a Dataset from `congestus.open_sounding`.
    surface_temperature
        The skin temperature in K, a number or a field. Default: your own variable
        ``skin_temperature``, if there is one, and otherwise an estimate from the clear pixels.
    surface_albedo
        As in ``retrieve_re``.
    table
        A lookup table file from ``congestus tables build``. By default, or if the file has no
        thermal bands, the lookup table that is shipped for the sensor is used.

    Returns
    -------
    xarray.Dataset
        `ds` with ``infrared_top_temperature`` (K), ``cloud_emissivity`` (at 10.8 µm, along the line
        of sight) and ``infrared_optical_thickness`` (at 0.65 µm, from 0.3 to 4), all of the highest
        layer and each with an ``_uncertainty``; ``infrared_ice_probability``; ``cloud_layering``
        (0 clear, 1 single layer, 2 cirrus over lower cloud, 3 unknown, 255 no data);
        ``skin_temperature`` (K) and the ``clear_sky_temperature`` that it gives at 10.8 µm; and
        ``infrared_status``, whose bits give the reason for every NaN.

    Examples
    --------
    >>> found = ds.cloud.retrieve_ir()
    >>> found["cloud_layering"].attrs["flag_meanings"]
    'clear single_layer cirrus_over_lower_cloud unknown no_data'
    """
    bands = match_bands(ds, table)
    first_guess = "auto" if atmosphere is None else atmosphere
    ds = with_anchors(ds, first_guess, table)
    ds, sunlit, visible = _sunlit(ds, surface_albedo, atmosphere, table)
    sounding, (time, *_) = air.located(ds, first_guess)
    latitude, longitude = observation.position(ds)
    has_138 = observation.has_reflectance(ds, 1.38) and observation.has_sun(ds)
    given = surface_temperature
    own = ds.get("skin_temperature")
    is_users = own is not None and not is_ours(own)
    if given is None and own is not None and is_users and units_of(own) in TEMPERATURE_UNITS:
        given = own
    p = kernel.Pixels(
        time=time,
        cell=cells.cell_of(latitude, longitude),
        view_zenith=observation.satellite_zenith(ds),
        land=observation.is_land(ds),
        height=ground_height(ds),
        given_skin=np.nan if given is None else air.given_surface_temperature(ds, given),
        mask=mask_codes(ds),
        latitude=latitude,
        longitude=longitude,
        solar_zenith=observation.solar_zenith(ds) if has_138 else np.nan,
        cirrus_reflectance=observation.reflectance(ds, 1.38) if has_138 else np.nan,
    )
    seen, settings = temperatures(ds, bands), {"bands": bands, "sounding": sounding}
    anchors = anchoring.anchors(ds, first_guess, table).rename(anchoring.AS_MAP)
    pixels = [anchors, *sunlit, *p, *seen]
    results = map_named(_retrieve, pixels, _RESULTS, visible=visible, **settings)

    for name in ("cloud_emissivity", "infrared_top_temperature", "infrared_optical_thickness"):
        results[name].attrs["ancillary_variables"] = f"infrared_status {name}_uncertainty"
    results["infrared_status"].attrs = flag_attrs(kernel.InfraredStatus, np.uint16)
    results["skin_temperature"].attrs["ancillary_variables"] = "infrared_status"
    if is_users:
        del results["skin_temperature"]
    used = ", ".join(f"{slot:g}" for slot in sorted(bands.used))
    about = {"atmosphere": air.describe(first_guess), "table": bands.path.name}
    results["cloud_layering"].attrs = flag_attrs(layering.Layering) | about
    optional = {"surface_temperature": given, "surface_albedo": surface_albedo, "table": table}
    parameters = {"atmosphere": atmosphere} | {k: v for k, v in optional.items() if v is not None}
    return attach(
        ds, "retrieve_ir", parameters, results, derived_from=["cloud_mask"], note=f"from {used} µm"
    )


def with_anchors(
    ds: xr.Dataset, first_guess: air.Atmosphere, table: inputs.TablePath | None
) -> xr.Dataset:
    """Return `ds` with what the retrieval learns from the whole scan prepared."""
    ds = keep(keep(prepare(ds), ground_height), air.place_in, first_guess)
    return keep(ds, anchoring.anchors, first_guess, table)


def known_background(ds: xr.Dataset, given: xr.DataArray | float | None) -> xr.DataArray | float:
    """Return the user's surface temperature, or else the skin's, for `background`."""
    if given is not None:
        return air.given_surface_temperature(ds, given)
    return ds.get("skin_temperature", np.nan)


def background(known: np.ndarray, *place: np.ndarray, sounding: Any, fill: bool) -> np.ndarray:
    """Return the surface temperature for other steps. With `fill`, the air's closes the gaps."""
    if not fill:
        return known
    otherwise = air.end_temperature(*place, sounding=sounding, level=0)
    return np.where(is_measured(known), known, otherwise)


def surface_temperatures(
    ds: xr.Dataset, atmosphere: air.Atmosphere | None, given: xr.DataArray | float | None = None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the `background`, and the 10.8 µm brightness temperature of clear sky over it."""
    sounding, place = air.located(ds, "auto" if atmosphere is None else atmosphere)
    known = known_background(ds, given)
    (skin,) = map_pixels(background, [known, *place], ["f4"], sounding=sounding, fill=given is None)
    return skin, ds.get("clear_sky_temperature", skin)


def _sunlit(
    ds: xr.Dataset,
    surface_albedo: Any,
    atmosphere: air.Atmosphere | None,
    table: inputs.TablePath | None,
) -> tuple[xr.Dataset, list[Any], Band | None]:
    """Return `ds` with the albedo, the four inputs that sunlight adds, and their band."""
    if band := inputs.thickness_band(ds, table):
        with suppress(MissingInputError):
            (sun, _, azimuth), seen = observation.angles(ds), observation.reflectance(ds, band)
            visible = inputs.table_band(ds, band, table)
            ds, albedos = with_albedos(ds, [band], surface_albedo, atmosphere, table)
            return ds, [seen, albedos[band], sun, azimuth], visible
    return ds, [np.nan] * 4, None


def _retrieve(
    anchors: np.ndarray, *arrays: np.ndarray, visible: Band | None, **settings: Any
) -> list[np.ndarray]:
    reflectance, albedo, sun, azimuth, *thermal = arrays
    p = kernel.Pixels(*thermal[: len(kernel.Pixels._fields)])
    estimates = kernel.retrieve_block(anchors, *thermal, **settings)
    found = dict(zip(kernel.RESULTS, estimates, strict=True))
    signs = [found[name] for name in _TELL_LAYERS]
    signs += [p.land, reflectance, albedo, sun, p.view_zenith, azimuth]
    found["cloud_layering"] = layering.classify(layering.Pixels(*signs), visible)
    return [found[name] for name in _RESULTS]
