"""The steps that the main job runs on a scan, and what it keeps of the results."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal

import numpy as np
import xarray as xr

from congestus import cloud, clusters, observation
from congestus.cloud.inputs import is_usable
from congestus.cloud.retrieval.step import default_band
from congestus.clusters.convection.screening import FILLED
from congestus.clusters.convection.step import RETRIEVAL
from congestus.clusters.tables import scan_tables
from congestus.core.codes import Mask, Phase
from congestus.core.errors import CongestusError, CongestusWarning
from congestus.io.sounding.opening import open_sounding
from congestus.output.folder import STORMS_SUFFIX, visible_band
from congestus.pipeline.loading import loaded
from congestus.products import PRODUCTS, RADIUS, THICKNESS, WATER_PATH, results_of
from congestus.radiation.atmosphere.air import Atmosphere
from congestus.retrievals import find_retrieval
from congestus.steps.needs import Need, ensure

SMALL_SCAN = 300_000  # pixels; below this a graph costs more than its threads save
_DRAWN_BANDS = (0.47, 1.6, 2.2, 3.7)
_READ_BY_STORMS = (RADIUS, THICKNESS, "retrieval_status")


@dataclass(frozen=True)
class Products:
    """The results of one scan, as the command writes them."""

    pixels: xr.Dataset
    profiles: xr.Dataset
    zones: xr.Dataset
    overshooting_tops: xr.Dataset = field(default_factory=xr.Dataset)


def process(
    ds: xr.Dataset,
    *,
    band: float | None = None,
    phase: Literal["auto", "liquid", "ice", "blend"] = "auto",
    sounding: xr.Dataset | str | PathLike[str] | None = None,
    fine: bool = False,
    surface_albedo: Any = None,
    table: str | PathLike[str] | None = None,
) -> Products:
    """Run the whole job of ``congestus run`` on one scan, in memory.

    Parameters
    ----------
    ds
        One scan, from `open_agri` or `from_scene`. A mask or clusters that it has are used.
    band, phase, surface_albedo, table
        As for `congestus.cloud.retrieve_re`.
    sounding
        A radiosonde or ERA5, as a file or from `open_sounding`. The default is a climatology.
    fine
        Whether to find small, young cells too.

    Returns
    -------
    Products
        Its ``pixels``, ``profiles``, ``zones`` and ``overshooting_tops`` are the Datasets that the
        command writes. ``zones`` is the result of `congestus.clusters.storms`.

    Examples
    --------
    >>> products = congestus.process(ds)
    >>> products.zones["rain_temperature"].attrs["units"]
    'K'
    """
    if ds.sizes.get("time", 1) != 1:
        raise CongestusError(
            f"process takes one scan, but the data hold {ds.sizes['time']}. Choose one with "
            "isel(time=0), or use congestus.run."
        )
    scan = ds.isel(time=0, missing_dims="ignore")
    shared = {
        "surface_albedo": surface_albedo,
        "table": table,
        "atmosphere": atmosphere_of(sounding),
    }
    return analyse(scan, band, phase, fine=fine, **shared)[0]


def atmosphere_of(sounding: xr.Dataset | str | PathLike[str] | None) -> Atmosphere:
    """Return a sounding as the steps' argument ``atmosphere``."""
    if sounding is None:
        return "auto"
    return sounding if isinstance(sounding, xr.Dataset) else open_sounding(sounding)


def analyse(
    ds: xr.Dataset,
    band: float | None,
    phase: Any,
    *,
    fine: bool,
    for_pictures: bool = False,
    to_write: bool = False,
    **shared: Any,
) -> tuple[Products, xr.Dataset]:
    """Return the products of one scan, and its pixels with the bands that the pictures need.

    If they are only `to_write`, many stay compressed in memory, as dask arrays.
    """
    cirrus_band = 8.5 if observation.has_temperature(ds, 8.5) else 12.0
    stored_bands = _bands(ds, (visible_band(ds), 10.8, cirrus_band))
    unstored = set(ds.data_vars) - stored_bands - {*PRODUCTS, FILLED}
    unneeded = unstored - _bands(ds, _DRAWN_BANDS if for_pictures else ())
    if observation.find_band(ds, 10.8).size <= SMALL_SCAN:
        ds = ds.compute()
    ds = _retrieved(ensure(ds, "cloud_top_phase", **shared), band, phase, shared)
    if fine:
        ds = clusters.segment(ds, fine=True)
    wanted = (name for name, product in PRODUCTS.items() if product.in_output)
    main_results = (name for name in wanted if results_of(PRODUCTS[name].step)[0] == name)
    ds = ensure(ds, *(Need(name, optional=True) for name in main_results), **shared)
    # The user's retrievals under a suffix are left out, and must not stand in for ours.
    theirs = {name for name in unneeded if str(name).startswith(_READ_BY_STORMS)}
    ds = _with_storm_retrieval(ds.drop_vars(theirs), shared)
    compressed = {*_seldom_read(), *unstored} if to_write else ()
    ds = loaded(ds.drop_vars(unneeded - theirs), compressed)
    # The tables come from exactly what is stored, so that users can make them again.
    pixels = ds.drop_vars(unstored - unneeded)
    return Products(pixels, *scan_tables(pixels)), ds


def _seldom_read() -> set[str]:
    """Return the large variables that the tables and the pictures do not use."""
    names = {*results_of("cloud.retrieve_ir"), *results_of("cloud.icing")}
    names |= {name for name in PRODUCTS if name.endswith(("_uncertainty", "_confidence"))}
    names |= {WATER_PATH, "cloud_top_pressure", "cloud_top_latitude", "cloud_top_longitude"}
    return names - {"cloud_layering", "skin_temperature"}


def _with_storm_retrieval(ds: xr.Dataset, shared: dict[str, Any]) -> xr.Dataset:
    """Add what `storms` reads of a retrieval at 3.7 µm, unless the main retrieval serves."""
    if find_retrieval(ds, **RETRIEVAL):
        return ds
    if not is_usable(ds, 3.7, shared.get("table")):
        if observation.has_band(ds, ds[RADIUS].attrs["band"]):  # or else that was the warning
            warnings.warn(
                "The zones and levels of storms need a band at 3.7 µm, which the scan or the "
                "lookup table lacks. The other products are made.",
                CongestusWarning,
                stacklevel=4,
            )
        return ds
    both = _retrieved(ds, 3.7, "liquid", {"suffix": STORMS_SUFFIX, **shared})
    kept = {*ds.data_vars, *(name + STORMS_SUFFIX for name in _READ_BY_STORMS)}
    both = both.drop_vars(set(both.data_vars) - kept)
    for name in kept - set(ds.data_vars):
        if "ancillary_variables" in (attrs := both.variables[name].attrs):
            attrs["ancillary_variables"] = "retrieval_status" + STORMS_SUFFIX
    return both


def _retrieved(ds: xr.Dataset, band: float | None, phase: Any, given: dict[str, Any]) -> xr.Dataset:
    """Run the retrieval. A band that is absent counts as one without data, as the status says."""
    table = given.get("table")
    band = band or next((um for um in (1.6, 2.2, 3.7) if is_usable(ds, um, table)), 1.6)
    absent = {} if observation.has_band(ds, band) else _blank_band(ds, band)
    if default_band(ds.assign(absent), table) is None:
        absent |= _blank_band(ds, 0.65)
    if absent and not given.get("suffix"):
        others = [um for um in (1.6, 2.2, 3.7) if is_usable(ds, um, table)]
        hint = f" Try band={others[0]} (--band)." if others and default_band(ds, table) else ""
        warnings.warn(
            f"The scan has no band at {' or '.join(absent)}, so it gets no optical thickness, "
            f"effective radius or profiles. The other products are made.{hint}",
            CongestusWarning,
            stacklevel=4,
        )
    return cloud.retrieve_re(ds.assign(absent), band, phase=phase, **given).drop_vars(absent)


def _blank_band(ds: xr.Dataset, wavelength: float) -> dict[str, xr.Variable]:
    blank = xr.full_like(observation.find_band(ds, 10.8).variable, np.nan, np.float32)
    blank.attrs = {"wavelength": wavelength, "units": "%"}
    return {f"{wavelength:g} µm": blank}


def _bands(ds: xr.Dataset, wavelengths: tuple[float, ...]) -> set[Hashable]:
    return {
        observation.find_band(ds, um).name for um in wavelengths if observation.has_band(ds, um)
    }


def counts(products: Products) -> dict[str, int]:
    """Return the numbers that ``scan.json`` keeps."""
    pixels = products.pixels
    radii = products.profiles["cloud_effective_radius"]
    has_profile = [
        table[RADIUS].notnull().any(["temperature", "percentile"]).values
        for table in (products.profiles, products.zones)
    ]
    found = {
        "pixels": pixels["cloud_mask"].values != Mask.NO_DATA,
        "cloudy": pixels["cloud_mask"].values == Mask.CLOUDY,
        "with_radius": np.isfinite(pixels["cloud_effective_radius"].values),
        "supercooled": pixels["cloud_top_phase"].values == Phase.SUPERCOOLED,
        "clusters": np.ones(radii.sizes["cluster"]),
        "profiles": has_profile[0] | has_profile[1],
    }
    return {name: int(np.count_nonzero(where)) for name, where in found.items()}
