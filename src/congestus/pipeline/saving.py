"""Writes the products of one scan into its folder."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import xarray as xr

from congestus.cloud.regions.step import regions_of
from congestus.io.netcdf import write_netcdf
from congestus.io.writers import write_csv, write_geojson
from congestus.output.compact import pack
from congestus.output.folder import Name, with_origin, with_scan_axis
from congestus.output.geotiff import write_geotiffs
from congestus.output.tracks import cluster_table
from congestus.pipeline.processing import Analysis, Products


def write_pixels(
    made: Analysis, folder: Path, *, zarr: bool, compact: bool, geotiff: bool, icing: bool
) -> None:
    """Write the files that need every variable. Many can then be let go."""
    wanted = [write_geotiffs] * geotiff + [_write_icing] * icing
    pixels, path = made.pixels.load() if wanted or compact else made.pixels, folder / Name.PIXELS
    with ThreadPoolExecutor(1) as background:
        extras = [background.submit(write, pixels, folder) for write in wanted]
        if compact:
            write_netcdf(
                pack(pixels, integers=not zarr), path, one_at_a_time=True, smallest=not zarr
            )
        else:
            write_netcdf(pixels, path, one_at_a_time=True, deflated=made.deflated)
    for written in extras:
        written.result()


def write_tables(products: Products, folder: Path, slot: datetime) -> None:
    """Write the profiles, the storms and the overshooting tops."""
    write_netcdf(with_scan_axis(products.profiles, slot), folder / Name.PROFILES)
    write_netcdf(with_scan_axis(products.zones, slot), folder / Name.ZONES)
    write_netcdf(with_scan_axis(products.overshooting_tops, slot), folder / Name.OVERSHOOTS)
    write_netcdf(products.storm_tops, folder / Name.STORM_TOPS)
    write_csv(with_origin(cluster_table(products.profiles, products.zones)), folder / Name.CLUSTERS)


def write_regions(pixels: xr.Dataset, folder: Path) -> None:
    """Write the supercooled regions and the unseen areas."""
    regions = regions_of(pixels, as_arrays=True)
    # GIS programs show only the features at the top level, so the unseen get a file of their own.
    unseen = regions.pop("unseen")
    write_geojson(regions, folder / Name.SUPERCOOLED)
    write_geojson(regions | unseen, folder / Name.UNSEEN)


def _write_icing(pixels: xr.Dataset, folder: Path) -> None:
    write_geojson(pixels.cloud.icing_regions(), folder / Name.ICING)
