"""Writes the products of one scan into its folder."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from congestus.cloud import rgb
from congestus.core.errors import MissingInputError
from congestus.io.netcdf import write_netcdf
from congestus.io.writers import write_csv, write_figure, write_geojson, write_image
from congestus.output.compact import pack
from congestus.output.folder import Name, with_origin, with_scan_axis
from congestus.output.geotiff import write_geotiffs
from congestus.output.tracks import cluster_table
from congestus.pipeline.processing import Products

_ROWS = 700  # of a composite at a time, to save memory


def write_pixels(
    pixels: xr.Dataset, folder: Path, *, zarr: bool, compact: bool, geotiff: bool, icing: bool
) -> None:
    """Write the files that need every variable. Many can then be let go."""
    with ThreadPoolExecutor(1) as background:
        wanted = [write_geotiffs] * geotiff + [_write_icing] * icing
        extras = [background.submit(write, pixels, folder) for write in wanted]
        stored = pack(pixels, integers=not zarr) if compact else pixels
        smallest = compact and not zarr
        write_netcdf(stored, folder / Name.PIXELS, one_at_a_time=True, smallest=smallest)
    for written in extras:
        written.result()


def write_products(
    products: Products,
    folder: Path,
    slot: datetime,
    *,
    regions: bool,
    pictures: bool,
    is_shown: bool,
) -> Any:
    """Write a scan's tables, regions and pictures. Its pixels must have the pictures' bands.

    If the scan `is_shown` in the report, return its map.
    """
    # GEOS and compression release the GIL, so they run beside matplotlib, which holds it. The
    # regions need the most memory, and only this thread can reuse what the pixels have freed.
    with ThreadPoolExecutor(1) as background:
        figures = [background.submit(_write_figures, products, folder)] if pictures else []
        if regions:
            _write_regions(products.pixels, folder)
        _write_profiles(products, folder, slot)
        drawn = _write_composites(products, folder, is_shown) if pictures else None
    for written in figures:
        written.result()
    return drawn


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


def _write_figures(products: Products, folder: Path) -> None:
    from congestus.plot import overview  # matplotlib is slow to import

    ds = products.pixels
    write_figure(overview.storms(ds, products.profiles, products.zones), folder / Name.OVERVIEW)
    write_figure(overview.phase(ds), folder / Name.PHASE)


def _write_composites(products: Products, folder: Path, is_shown: bool) -> Any:
    from congestus.report.layers import draw

    ds = products.pixels
    strips = [ds.isel(y=slice(row, row + _ROWS)) for row in range(0, ds.sizes["y"], _ROWS)]
    colours = {}
    for name in ("microphysics_rgb", "phase_rgb"):
        with suppress(MissingInputError):  # the imager lacks one of its bands
            colours[name] = np.concatenate([rgb.picture(strip, name) for strip in strips])
            write_image(np.array_split(colours[name], len(strips)), folder / Name[name.upper()])
    return draw(ds, products.zones, colours) if is_shown else None
