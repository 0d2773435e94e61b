"""Estimates the albedo of the ground from clear pixels."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.albedo import kernels
from congestus.cloud.decoding import mask_codes
from congestus.cloud.inputs import (
    TablePath,
    air_above,
    is_usable,
    shortwave_temperature,
    table_band,
    temperature_or_nan,
    with_air,
)
from congestus.cloud.preparing import prepare
from congestus.core.cf import OF_EACH_SCAN
from congestus.core.errors import MissingInputError
from congestus.core.mapping import map_pixels, map_scans
from congestus.core.prepared import is_kept, keep, prepared
from congestus.core.provenance import record
from congestus.observation.albedo import CONSTANTS, albedo_for
from congestus.observation.arrays import with_place_of
from congestus.radiation.atmosphere.air import Atmosphere
from congestus.steps.needs import step


@step(needs=["cloud_mask"])
def surface_albedo(
    ds: xr.Dataset,
    *,
    pool: bool = True,
    atmosphere: Atmosphere | None = "auto",
    table: TablePath | None = None,
) -> xr.Dataset:
    """Estimate the surface albedo from clear land nearby, also beneath the clouds.

    Clear pixels away from clouds and their shadows, with both zenith angles below 70°, are
    corrected for Rayleigh scattering and gases and averaged over about 25 km. All the scans of `ds`
    are pooled. Where there are no such pixels, the mean over about 100 km is used, and beyond
    300 km a constant for land. Water always gets a constant, so sun glint has no effect.

    Parameters
    ----------
    ds
        One or more scans, from `congestus.open_agri` or `congestus.from_scene`.
    pool
        If false, each scan gets the albedo from its own pixels, along ``time``.
    atmosphere, table
        As for ``retrieve_re``.

    Returns
    -------
    xarray.Dataset
        Pass it as ``surface_albedo=``, for these or other scans on the same pixels. It is lazy, and
        holds ``surface_albedo_0p65``, ``_0p86``, ``_1p6``, ``_2p2`` and ``_3p7``, for the bands
        that `ds` has. ``observed_share`` is 1 where they come from observations, and 0 where they
        are constants.

    Examples
    --------
    >>> albedo = scans.cloud.surface_albedo()
    >>> result = ds.cloud.retrieve_re(surface_albedo=albedo)
    """
    bands = [band for band in CONSTANTS if is_usable(ds, band, table)]
    if not bands:
        raise MissingInputError(
            "The surface albedo needs a band near 0.65, 0.86, 1.6, 2.2 or 3.7 µm."
        )
    ds = keep(with_air(prepare(ds), atmosphere), sample_cells)
    results = {}
    for band in bands:
        samples = _ground_albedo(ds, band, atmosphere, table)
        albedo = _on_pixels(ds, _map(ds, samples, CONSTANTS[band][1], pool), CONSTANTS[band][0])
        results[f"surface_albedo_{band}".replace(".", "p")] = _placed(ds, albedo).assign_attrs(
            standard_name="surface_albedo",
            long_name=f"Lambertian albedo of the surface at {band} µm",
            wavelength=band,
        )
    share = _on_pixels(ds, _map(ds, 1.0, 0.0, pool), 0.0)
    results["observed_share"] = _placed(ds, share).assign_attrs(
        long_name="weight of the observed clear pixels in the albedo; the rest is the constant"
    )
    kept = {key: ds.attrs[key] for key in ("history", "simulated") if key in ds.attrs}
    out = xr.Dataset(
        {name: result.variable for name, result in results.items()},
        results["observed_share"].coords,
        {"title": "surface albedo from clear pixels", **kept},
    )
    return record(out, "surface_albedo", {"pool": pool, "atmosphere": atmosphere, "table": table})


def with_albedos(
    ds: xr.Dataset,
    bands: Sequence[float],
    given: Any,
    atmosphere: Atmosphere | None,
    table: TablePath | None,
) -> tuple[xr.Dataset, dict[float, xr.DataArray | float]]:
    """Return `ds` with the air and the estimates prepared, and the albedo of each band.

    `given` is any form of the argument ``surface_albedo``. By default each scan of an image gets
    its own estimate. A table of pixels gets the constants, and so does an image without the mask,
    position or angles that the estimate needs.
    """
    ds = with_albedo_maps(ds, bands, given, atmosphere, table)
    if _is_estimated(ds, given):
        with suppress(MissingInputError):
            maps = {band: _own_map(ds, band, atmosphere, table) for band in bands}
            return ds, {band: _on_pixels(ds, maps[band], CONSTANTS[band][0]) for band in bands}
    return ds, {band: albedo_for(ds, band, given) for band in bands}


def with_albedo_maps(
    ds: xr.Dataset,
    bands: Sequence[float],
    given: Any,
    atmosphere: Atmosphere | None,
    table: TablePath | None,
) -> xr.Dataset:
    """Return `ds` with what `with_albedos` learns from the whole scan prepared."""
    ds = with_air(ds, atmosphere)
    for band in bands if _is_estimated(ds, given) else ():
        if not is_kept(ds, _own_map, band, atmosphere, table):
            ds = keep(keep(ds, sample_cells), _own_map, band, atmosphere, table)
    return ds


def _is_estimated(ds: xr.Dataset, given: Any) -> bool:
    is_image = observation.image_dims(ds) is not None
    return (
        given is None and is_image and "cloud_mask" in ds and observation.has_temperature(ds, 10.8)
    )


@prepared
def _own_map(
    ds: xr.Dataset, band: float, atmosphere: Atmosphere | None, table: TablePath | None
) -> xr.DataArray:
    return _map(ds, _ground_albedo(ds, band, atmosphere, table), CONSTANTS[band][1], False)


def _pixel_dims(ds: xr.Dataset) -> Sequence[Any]:
    """Return the dimensions of one scan."""
    return observation.image_dims(ds) or observation.position(ds)[0].dims


@prepared
def sample_cells(ds: xr.Dataset) -> xr.DataArray:
    """Return the map's cell of each pixel that is a sample."""
    inputs = [
        mask_codes(ds),
        observation.is_land(ds),
        temperature_or_nan(ds, 10.8),
        *observation.position(ds),
        observation.solar_zenith(ds),
        observation.solar_azimuth(ds),
        *observation.satellite_angles(ds),
    ]
    fine_cells = map_pixels(kernels.cells_and_shadows, inputs, [np.int32] * 2)
    return map_scans(kernels.unshadowed, fine_cells, _pixel_dims(ds), np.int32)


def _ground_albedo(
    ds: xr.Dataset, band: float, atmosphere: Atmosphere | None, table: TablePath | None
) -> xr.DataArray:
    cell, channel, above = sample_cells(ds), table_band(ds, band, table), air_above(ds, atmosphere)
    window: Any = 0.0
    split, distance, emission = window, window, (0.0, 0.0, 0.0, 0.0)
    if band < 3 or observation.has_reflectance(ds, band):
        signal = observation.reflectance(ds, band)
    else:
        signal = shortwave_temperature(ds, channel, above[0])
        window = split = observation.brightness_temperature(ds, 10.8)
        if atmosphere is not None and observation.has_temperature(ds, 12.0):
            split = observation.brightness_temperature(ds, 12.0)
        distance, emission = observation.sun_distance(ds), channel.emission
    inputs = [cell, window, split, signal, *observation.angles(ds), *above, distance]
    settings = {"gases": channel.gases, "upward": channel.emission_gases, "emission": emission}
    return map_pixels(kernels.ground_albedo, inputs, [np.float32], **settings)[0]


def _map(ds: xr.Dataset, values: xr.DataArray | float, land: float, pool: bool) -> xr.DataArray:
    """Return the map of the samples' `values`, of all scans or of each."""
    rows, columns = shape = kernels.ROWS, kernels.COLUMNS
    samples = [sample_cells(ds), values]
    totals = map_scans(kernels.totals, samples, _pixel_dims(ds), np.float32, (2 * rows, columns))
    totals = totals.sum(totals.dims[:-2], skipna=False) if pool else totals
    return map_scans(kernels.spread, [totals], (), np.float32, shape, default=land)


def _on_pixels(ds: xr.Dataset, grid: xr.DataArray, sea: float) -> xr.DataArray:
    place = [*observation.position(ds), observation.is_land(ds)]
    return map_pixels(kernels.read_map, [grid, *place], [np.float32], sea=sea)[0]


def _placed(ds: xr.Dataset, albedo: xr.DataArray) -> xr.DataArray:
    # Pooled, it is meant for other scans too, so it bears no time.
    timeless = ds.drop_vars({"time", "acq_time", *OF_EACH_SCAN} - set(albedo.dims), errors="ignore")
    return with_place_of(timeless, albedo).assign_attrs(units="1")
