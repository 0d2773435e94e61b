"""Writes the products of one scan into its folder."""

import gc
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from congestus.core.errors import MissingInputError
from congestus.io.netcdf import write_netcdf
from congestus.io.writers import write_csv, write_figure, write_geojson, write_image
from congestus.output import store
from congestus.output.compact import pack
from congestus.output.folder import Name, with_scan_axis
from congestus.output.geotiff import write_geotiffs
from congestus.output.tracks import cluster_table
from congestus.pipeline.processing import Products

_ROWS = 700  # of a composite at a time, to save memory


def write_products(
    products: Products,
    with_bands: xr.Dataset,
    folder: Path,
    slot: datetime,
    *,
    zarr: bool,
    compact: bool,
    pictures: bool,
    geotiff: bool,
    icing_regions: bool,
) -> None:
    """Write all of a scan's files but its record."""
    # Compression and GEOS release the GIL, so they run beside matplotlib, which holds it.
    with _no_garbage_collection(), ThreadPoolExecutor(2) as background:
        large = [] if compact else [background.submit(_write_regions, products.pixels, folder)]
        large.append(background.submit(_write_pixels, products.pixels, folder, slot, zarr, compact))
        if geotiff:
            large.append(background.submit(write_geotiffs, products.pixels, folder))
        if icing_regions:
            large.append(background.submit(_write_icing, products.pixels, folder))
        _write_profiles(products, folder, slot)
        if pictures:
            large.append(background.submit(_write_composites, with_bands, folder))
            _write_figures(products, with_bands, folder)
    for written in large:
        written.result()


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """GeoJSON is made of millions of lists, which Python would search again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def with_origin(table: xr.Dataset) -> xr.Dataset:
    """Return a table with columns for what a CSV file has no header to say."""
    return table.assign(
        platform=table.attrs.get("platform_name", ""), simulated="simulated" in table.attrs
    )


def _write_pixels(
    pixels: xr.Dataset, folder: Path, slot: datetime, zarr: bool, compact: bool
) -> None:
    pixels = pack(pixels, integers=not zarr) if compact else pixels
    if zarr:
        store.write_scan(pixels, slot, folder / Name.PIXELS_ZARR)
    else:
        # As a coordinate of the rows, it would keep GIS tools from reprojecting an image.
        pixels = pixels.reset_coords([name for name in ["acq_time"] if name in pixels.coords])
        write_netcdf(pixels, folder / Name.PIXELS_NETCDF, one_at_a_time=True, smallest=compact)


def _write_profiles(products: Products, folder: Path, slot: datetime) -> None:
    write_netcdf(with_scan_axis(products.profiles, slot), folder / Name.PROFILES)
    write_netcdf(with_scan_axis(products.zones, slot), folder / Name.ZONES)
    write_netcdf(with_scan_axis(products.overshooting_tops, slot), folder / Name.OVERSHOOTS)
    write_csv(with_origin(cluster_table(products.profiles, products.zones)), folder / Name.CLUSTERS)


def _write_regions(pixels: xr.Dataset, folder: Path) -> None:
    regions = pixels.cloud.supercooled_regions()
    # GIS programs show only the features at the top level, so the unseen get a file of their own.
    unseen = regions.pop("unseen")
    write_geojson(regions, folder / Name.SUPERCOOLED)
    write_geojson(regions | unseen, folder / Name.UNSEEN)


def _write_icing(pixels: xr.Dataset, folder: Path) -> None:
    write_geojson(pixels.cloud.icing_regions(), folder / Name.ICING)


def _write_figures(products: Products, ds: xr.Dataset, folder: Path) -> None:
    from matplotlib.figure import Figure  # matplotlib is slow to import

    from congestus.plot import cloud_maps, overview
    from congestus.plot.map_frames import Frame

    # A map draws no more pixels than these, so nothing is computed for the others.
    ds = ds.isel(Frame(ds, None).thinning)
    write_figure(overview.storms(ds, products.profiles, products.zones), folder / Name.OVERVIEW)
    try:
        figure = overview.phase(ds)
    except MissingInputError:  # the imager lacks a band of the composite
        figure = Figure((8, 7), 130, layout="constrained")
        cloud_maps.phase(ds, ax=figure.add_subplot())
    write_figure(figure, folder / Name.PHASE)


def _write_composites(ds: xr.Dataset, folder: Path) -> None:
    edges = np.linspace(0, ds.sizes["y"], ds.sizes["y"] // _ROWS + 2, dtype=int)
    strips = [ds.isel(y=slice(*ends)) for ends in pairwise(edges)]
    for name in ("microphysics_rgb", "phase_rgb"):
        with suppress(MissingInputError):
            colours = (getattr(strip.cloud, name)().transpose(..., "bands") for strip in strips)
            write_image((strip.values for strip in colours), folder / Name[name.upper()])
