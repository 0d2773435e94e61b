"""Opens MODIS cloud products: level 2 granules and level 3 grids."""

from itertools import pairwise

import xarray as xr

from congestus.core.errors import FileError
from congestus.core.paths import Paths
from congestus.core.provenance import record
from congestus.io.reference.modis_l2 import open_granules
from congestus.io.reference.modis_l3 import open_grids
from congestus.io.reference.modis_product import identify
from congestus.io.reference.source import PRODUCT_FILES, open_source


def open_modis(paths: Paths) -> xr.Dataset:
    """Open MODIS cloud products, with the names, units and codes of congestus.

    HDF4 files need the extra ``congestus[hdf4]``.

    Parameters
    ----------
    paths
        A file, a folder, a glob pattern or a list of those, all of one product.

    Returns
    -------
    xarray.Dataset
        MOD06_L2 and MYD06_L2 granules are joined lazily along ``y``, with positions and angles
        interpolated to 1 km. MOD08 and MYD08 (daily, eight-day or monthly) and MCD06COSP lie on
        ``(latitude, longitude)``, both ascending, and also on ``time`` if there are several files.
        Their variables are named like those of `congestus.cloud.to_grid`.

        As in the files, retrievals without a suffix are from 2.1 µm (3.7 µm in MCD06COSP). The
        others end in ``_16`` and ``_37``, and the attribute ``band`` gives the wavelength.
        Retrievals of partly cloudy pixels also end in ``_pcl``.

    Examples
    --------
    >>> modis = congestus.open_modis("modis/")
    >>> modis["cloud_effective_radius_16"].attrs["units"]
    'um'
    """
    products = [identify(open_source(path)) for path in PRODUCT_FILES.find(paths)]
    products.sort(key=lambda product: product.start)
    first = products[0]
    for before, product in pairwise(products):
        # Granules of Terra and Aqua are all just pixels; their grids are of different hours.
        if product.name != first.name and not (product.is_swath and first.is_swath):
            cause = f"is {product.name}, but {first.source.path.name} is {first.name}"
            raise FileError(product.source.path, f"{cause}; open them separately")
        if (product.name, product.start) == (before.name, before.start):
            raise FileError(product.source.path, f"has the same time as {before.source.path.name}")
    ds = open_granules(products) if first.is_swath else open_grids(products)
    names = ", ".join(sorted({product.name for product in products}))
    ds.attrs |= {
        "title": names,
        "source": f"{names} (NASA)",
        "sensor": "modis",
        "platform_name": " and ".join(sorted({p for item in products for p in item.platforms})),
    }
    if notes := [p.source.attrs["Simulated"] for p in products if "Simulated" in p.source.attrs]:
        ds.attrs["simulated"] = str(notes[0])
    return record(ds, "open_modis", {}, note=f"{len(products)} from {first.source.path.name}")
