"""Writes the products of one scan into its folder."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from pathlib import Path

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
    with ThreadPoolExecutor(2) as background:
        large = [background.submit(_write_pixels, products.pixels, folder, zarr, compact)]
        for wanted, write, ds in (
            (not compact, _write_regions, with_bands),
            (pictures, _write_composites, with_bands),
            (geotiff, write_geotiffs, products.pixels),
            (icing_regions, _write_icing, with_bands),
        ):
            if wanted:
                large.append(background.submit(write, ds, folder))
        _write_profiles(products, folder, slot)
        if pictures:
            _write_figures(products, with_bands, folder)
    for written in large:
        written.result()


def _write_pixels(pixels: xr.Dataset, folder: Path, zarr: bool, compact: bool) -> None:
    pixels = pack(pixels, integers=not zarr) if compact else pixels
    # As a coordinate of the rows, it would keep GIS tools from reprojecting an image.
    pixels = pixels.reset_coords([name for name in ["acq_time"] if name in pixels.coords])
    write_netcdf(pixels, folder / Name.PIXELS, one_at_a_time=True, smallest=compact and not zarr)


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
    from congestus.plot import overview  # matplotlib is slow to import

    write_figure(overview.storms(ds, products.profiles, products.zones), folder / Name.OVERVIEW)
    write_figure(overview.phase(ds), folder / Name.PHASE)


def _write_composites(ds: xr.Dataset, folder: Path) -> None:
    strips = [ds.isel(y=slice(row, row + _ROWS)) for row in range(0, ds.sizes["y"], _ROWS)]
    for name in ("microphysics_rgb", "phase_rgb"):
        with suppress(MissingInputError):  # the imager lacks one of its bands
            write_image((rgb.picture(strip, name) for strip in strips), folder / Name[name.upper()])
