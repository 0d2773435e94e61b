"""The steps that the main job runs on a scan, and what it keeps of the results."""

import warnings
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from congestus import cloud, clusters, observation
from congestus.cloud.albedo.step import sample_cells, with_albedo_maps
from congestus.cloud.infrared.step import INFRARED, is_useful, with_anchors
from congestus.cloud.inputs import is_usable, thickness_band
from congestus.cloud.preparing import prepare, without_reflectances
from congestus.cloud.retrieval.step import (
    Bands,
    settled,
    with_default_retrieval,
    without_retrieval,
)
from congestus.cloud.screening.step import SCREENED
from congestus.clusters.convection.step import RETRIEVAL
from congestus.clusters.tables import scan_tables
from congestus.core.codes import Mask, Phase
from congestus.core.errors import CongestusError, CongestusWarning
from congestus.core.prepared import forget, without_prepared
from congestus.io.deflating import Deflated
from congestus.io.sounding.opening import open_sounding
from congestus.observation.albedo import CONSTANTS, by_band
from congestus.observation.arrays import if_known
from congestus.observation.terrain import ground_height
from congestus.output.folder import STORMS_SUFFIX, visible_band
from congestus.output.rounding import rounded_pixels
from congestus.pipeline.pictures import Sketch, sketch
from congestus.pipeline.stripes import in_stripes
from congestus.products import COVER, PRODUCTS, RADIUS, THICKNESS, results_of
from congestus.radiation.atmosphere.air import Atmosphere
from congestus.retrievals import STATUS, Retrieval
from congestus.steps import settings
from congestus.steps.needs import Arguments, Need, provide, run

_READ_BY_STORMS = (RADIUS, THICKNESS, COVER, "retrieval_status")


@dataclass(frozen=True)
class Products:
    """The results of one scan, as the command writes them."""

    pixels: xr.Dataset
    profiles: xr.Dataset
    zones: xr.Dataset
    overshooting_tops: xr.Dataset = field(default_factory=xr.Dataset)
    storm_tops: xr.Dataset = field(default_factory=xr.Dataset)


class Analysis(NamedTuple):
    """The `pixels` of a scan, of which those that are `deflated` are lazy."""

    pixels: xr.Dataset
    deflated: dict[str, Deflated]
    sketch: Sketch | None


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
    pixels = analyse(scan, band, phase, fine=fine, lossless=lossless, **shared).pixels.load()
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
) -> Analysis:
    """Return the pixels that are stored of one scan. `given` holds the settings that steps share.

    The scan is read once. A first pass makes the mask, the clusters and the maps of the whole
    scan, and a second one makes the other products in stripes.
    """
    given = settings.given(given | {"surface_albedo": by_band(ds, given.get("surface_albedo"))})
    shared = settings.earlier(ds) | given
    table = settings.known(shared).get("table")
    bands = _checked_bands(ds, band, phase, table)
    cirrus_band = 8.5 if observation.has_temperature(ds, 8.5) else 12.0
    stored = _bands(ds, (visible_band(ds), 10.8, cirrus_band))
    # The user's retrievals under a suffix are left out, and must not stand in for ours.
    unneeded = set(ds.data_vars) - stored - {*PRODUCTS, "acq_time"}
    ds = ds.drop_vars(name for name in unneeded if str(name).startswith(_READ_BY_STORMS)).compute()

    ds = provide(ds, [SCREENED, "cloud_mask"], shared)
    background = ThreadPoolExecutor(1)  # segmentation leaves a core free
    sketched = background.submit(sketch, ds) if for_pictures else None
    background.shutdown(wait=False)
    unread = _bands(ds, (0.47, *[0.86] * (thickness_band(ds, table) != 0.86)))
    ds = ds.drop_vars(unread & unneeded)
    if fine or "cluster_id" not in ds:
        ds = run(clusters.segment, ds, shared, fine=fine)

    def steps(part: xr.Dataset) -> xr.Dataset:
        part = without_prepared(_pixel_steps(part, bands, phase, shared))
        return part.drop_vars(unneeded, errors="ignore")

    # A stripe could not find its part of a user's albedo, nor the time of a scan that states none.
    is_image = observation.find_band(ds, 10.8).dims == ("y", "x")
    if is_image and "time" in ds.coords and "surface_albedo" not in shared:
        ds = _with_maps(ds, settings.known(shared))
        ds, deflated = in_stripes(steps, ds, rounded=not lossless)
    else:
        ds, deflated = steps(ds), {}
    ds = settings.recorded(ds, RADIUS, given).copy()
    if not lossless:
        rounded_pixels(ds, in_place=True)
    return Analysis(ds, deflated, sketched.result() if sketched else None)


def _with_maps(ds: xr.Dataset, shared: Arguments) -> xr.Dataset:
    """Prepare all that `_pixel_steps` learn from the whole scan. They calibrate the bands again."""
    atmosphere, table = shared.get("atmosphere", "auto"), shared.get("table")
    bands = [um for um in CONSTANTS if is_usable(ds, um, table)]
    ds = forget(with_albedo_maps(prepare(ds), bands, None, atmosphere, table), sample_cells)
    ds = forget(without_reflectances(ds), observation.relative_azimuth)
    if is_useful(ds, shared):
        ds = with_anchors(ds, "auto" if atmosphere is None else atmosphere, table)
    return forget(forget(ds, ground_height), observation.brightness_temperature, 10.8)


def _pixel_steps(ds: xr.Dataset, bands: Bands, phase: Any, shared: Arguments) -> xr.Dataset:
    """Return a scan or a stripe of it with all products that follow the mask."""
    table = settings.known(shared).get("table")
    ds = provide(prepare(ds), [INFRARED, "cloud_top_phase"], shared)
    has_visible = thickness_band(ds, table) is not None
    if (bands, phase) != ((3.7,), "liquid") and is_usable(ds, 3.7, table) and has_visible:
        ds = _with_storm_retrieval(ds, shared)
    if observation.has_band(ds, bands[0]) and has_visible:
        ds = run(
            cloud.retrieve_re, ds, shared, band=bands[0] if len(bands) == 1 else None, phase=phase
        )
    else:
        ds = without_retrieval(ds, bands, phase)
    ds = with_default_retrieval(ds, shared)
    wanted = (name for name, product in PRODUCTS.items() if product.in_output)
    main_results = (name for name in wanted if results_of(PRODUCTS[name].step)[0] == name)
    return provide(ds, [Need(name, optional=True) for name in main_results], shared)


def for_tables(pixels: xr.Dataset) -> xr.Dataset:
    """Return the stored pixels with two angles, and with what the tables read most in memory.

    Even the angles come from exactly what is stored, so that users can make the tables again.
    """
    pixels = pixels.copy()
    for name, variable in pixels.variables.items():
        if str(name).removesuffix(STORMS_SUFFIX) in _READ_BY_STORMS or variable.dtype == np.uint8:
            variable.load()
    if observation.scan_geometry(pixels):  # otherwise each reader would navigate them again
        north, east = observation.position(pixels)
        pixels = pixels.assign_coords(latitude=north.variable, longitude=east.variable)
    finders = {"solar": observation.solar_zenith, "satellite": observation.satellite_zenith}
    found = {f"{name}_zenith_angle": if_known(find, pixels) for name, find in finders.items()}
    return pixels.assign({name: one.variable for name, one in found.items() if one is not None})


def _checked_bands(ds: xr.Dataset, band: float | None, phase: str, table: Any) -> Bands:
    """Return the nominal bands of the main retrieval. Warn of products that cannot be made."""
    usable = [um for um in (1.6, 2.2, 3.7) if is_usable(ds, um, table)]
    has_visible = thickness_band(ds, table) is not None
    band = band or (None if has_visible else next(iter(usable), None))
    bands, _ = settled(ds, band, phase, "bispectral", table)
    found = {f"{bands[0]:g} µm": observation.has_band(ds, bands[0]), "0.65 µm": has_visible}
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
        return bands
    warnings.warn(message, CongestusWarning, stacklevel=4)
    return bands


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
