"""The steps that the main job runs on a scan, and what it keeps of the results."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal

import numpy as np
import xarray as xr

from congestus import cloud, clusters, observation
from congestus.cloud.infrared.step import INFRARED
from congestus.cloud.inputs import is_usable, thickness_band
from congestus.cloud.preparing import without_bands
from congestus.cloud.retrieval.step import (
    default_band,
    settled,
    with_default_retrieval,
    without_retrieval,
)
from congestus.cloud.screening.step import SCREENED
from congestus.clusters.convection.screening import FILLED
from congestus.clusters.convection.step import RETRIEVAL
from congestus.clusters.tables import scan_tables
from congestus.core.codes import Mask, Phase
from congestus.core.errors import CongestusError, CongestusWarning
from congestus.core.prepared import forget, without_prepared
from congestus.io.sounding.opening import open_sounding
from congestus.observation.albedo import by_band
from congestus.observation.arrays import if_known
from congestus.observation.terrain import ground_height
from congestus.output.folder import STORMS_SUFFIX, visible_band
from congestus.output.rounding import rounded_pixels
from congestus.products import PRODUCTS, RADIUS, THICKNESS, results_of
from congestus.radiation.atmosphere.air import Atmosphere
from congestus.retrievals import STATUS, Retrieval
from congestus.steps import settings
from congestus.steps.needs import Arguments, Need, provide, run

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
    lossless: bool = False,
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
    lossless
        Whether to leave the pixels unrounded. By default they are rounded, as the command stores
        them, to under a tenth of their uncertainty. The tables are made from them in either case.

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
    pixels, _ = analyse(scan, band, phase, fine=fine, lossless=lossless, **shared)
    return Products(pixels, *scan_tables(for_tables(pixels)))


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
    lossless: bool = False,
    for_pictures: bool = False,
    **given: Any,
) -> tuple[xr.Dataset, dict[Hashable, xr.Variable]]:
    """Return the pixels that are stored of one scan, and the other bands that the pictures need.

    `given` holds the settings that steps share. The scan is read once, and the steps run on its
    arrays in an order that lets each input go as early as possible.
    """
    given = settings.given(given | {"surface_albedo": by_band(ds, given.get("surface_albedo"))})
    shared = settings.earlier(ds) | given
    table = settings.known(shared).get("table")
    band = _checked_band(ds, band, phase, table)
    cirrus_band = 8.5 if observation.has_temperature(ds, 8.5) else 12.0
    stored = _bands(ds, (visible_band(ds), 10.8, cirrus_band))
    drawn = _bands(ds, _DRAWN_BANDS if for_pictures else ()) - stored
    # The user's retrievals under a suffix are left out, and must not stand in for ours.
    unneeded = set(ds.data_vars) - stored - drawn - {*PRODUCTS, FILLED, "acq_time"}
    ds = ds.drop_vars(name for name in unneeded if str(name).startswith(_READ_BY_STORMS)).compute()

    ds = provide(ds, [SCREENED, "cloud_mask"], shared)
    ds = _released(ds, (0.47, *[0.86] * (thickness_band(ds, table) != 0.86)), unneeded)
    if fine or "cluster_id" not in ds:
        ds = run(clusters.segment, ds, shared, fine=fine)
    ds = provide(ds, [INFRARED], shared)
    ds = _released(forget(ds, ground_height), (1.38, 6.2, 6.9, 7.3, 13.3), unneeded)
    ds = provide(ds, ["cloud_top_phase"], shared)
    if band != 2.2 and default_band(ds, table) != 2.2:
        ds = _released(ds, [2.2], unneeded)
    if (band, phase) != (3.7, "liquid") and is_usable(ds, 3.7, table) and thickness_band(ds, table):
        ds = _with_storm_retrieval(ds, shared)
    if observation.has_band(ds, band) and thickness_band(ds, table):
        ds = run(cloud.retrieve_re, ds, shared, band=band, phase=phase)
    else:
        ds = without_retrieval(ds, band, phase)
    ds = with_default_retrieval(ds, shared)
    ds = _released(without_prepared(ds, but=results_of(PRODUCTS[RADIUS].step)), [12.0], unneeded)
    wanted = (name for name, product in PRODUCTS.items() if product.in_output)
    main_results = (name for name in wanted if results_of(PRODUCTS[name].step)[0] == name)
    ds = provide(ds, [Need(name, optional=True) for name in main_results], shared)
    ds = settings.recorded(without_prepared(ds), RADIUS, given)
    ds = ds.drop_vars(unneeded, errors="ignore").copy()
    if not lossless:
        rounded_pixels(ds, in_place=True)
    return ds.drop_vars(drawn), {name: ds.variables[name] for name in drawn}


def for_tables(pixels: xr.Dataset) -> xr.Dataset:
    """Return what the tables, regions and pictures read of the stored pixels, with two angles.

    Even the angles come from exactly what is stored, so that users can make the tables again.
    """
    unread = {*results_of("cloud.retrieve_ir"), *results_of("cloud.icing")}
    unread -= {"skin_temperature", *(name for name in unread if PRODUCTS[name].layer)}
    pixels = pixels.drop_vars(unread, errors="ignore")
    finders = {"solar": observation.solar_zenith, "satellite": observation.satellite_zenith}
    found = {f"{name}_zenith_angle": if_known(find, pixels) for name, find in finders.items()}
    return pixels.assign({name: one.variable for name, one in found.items() if one is not None})


def _released(ds: xr.Dataset, wavelengths: Sequence[float], unneeded: set[Hashable]) -> xr.Dataset:
    """Return `ds` without bands that no later step reads, unless they are stored or drawn."""
    return without_bands(ds, wavelengths).drop_vars(_bands(ds, wavelengths) & unneeded)


def _checked_band(ds: xr.Dataset, band: float | None, phase: str, table: Any) -> float:
    """Return the nominal band of the main retrieval. Warn of products that cannot be made."""
    usable = [um for um in (1.6, 2.2, 3.7) if is_usable(ds, um, table)]
    band, _ = settled(ds, band or [*usable, 1.6][0], phase, "bispectral", table)
    has_visible = thickness_band(ds, table) is not None
    found = {f"{band:g} µm": observation.has_band(ds, band), "0.65 µm": has_visible}
    if absent := [name for name, present in found.items() if not present]:
        hint = f" Try band={usable[0]} (--band)." if usable and has_visible else ""
        message = (
            f"The scan has no band at {' or '.join(absent)}, so it gets no optical thickness, "
            f"effective radius or profiles. The other products are made.{hint}"
        )
    elif 3.7 not in usable:
        message = (
            "The zones and levels of storms need a band at 3.7 µm, which the scan or the lookup "
            "table lacks. The other products are made."
        )
    else:
        return band
    warnings.warn(message, CongestusWarning, stacklevel=4)
    return band


def _with_storm_retrieval(ds: xr.Dataset, shared: Arguments) -> xr.Dataset:
    """Add what `storms` reads of a retrieval at 3.7 µm."""
    ds = run(cloud.retrieve_re, ds, shared, suffix=STORMS_SUFFIX, **RETRIEVAL)
    storms = Retrieval(ds, STORMS_SUFFIX)
    for name in (RADIUS, THICKNESS):
        ds.variables[storms.name(name)].attrs["ancillary_variables"] = storms.name(STATUS)
    unread = set(results_of(PRODUCTS[RADIUS].step)) - set(_READ_BY_STORMS)
    return ds.drop_vars(map(storms.name, unread))


def _bands(ds: xr.Dataset, wavelengths: Sequence[float]) -> set[Hashable]:
    return {
        observation.find_band(ds, um).name for um in wavelengths if observation.has_band(ds, um)
    }


def counts(products: Products) -> dict[str, int]:
    """Return the numbers that ``scan.json`` keeps."""
    profiles, zones = (
        table[RADIUS].notnull().any(["temperature", "percentile"]).values
        for table in (products.profiles, products.zones)
    )
    found = {"clusters": profiles.size, "profiles": int(np.count_nonzero(profiles | zones))}
    return pixel_counts(products.pixels) | found


def pixel_counts(pixels: xr.Dataset) -> dict[str, int]:
    """Return how many pixels have data, cloud, a radius and supercooled water."""
    mask = pixels["cloud_mask"].values
    found = {
        "pixels": np.isfinite(mask) & (mask != Mask.NO_DATA),
        "cloudy": mask == Mask.CLOUDY,
        "with_radius": np.isfinite(pixels[RADIUS].values),
        "supercooled": pixels["cloud_top_phase"].values == Phase.SUPERCOOLED,
    }
    return {name: int(np.count_nonzero(where)) for name, where in found.items()}
