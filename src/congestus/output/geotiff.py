"""A scan's products as cloud-optimised GeoTIFFs on a longitude-latitude grid."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.codes import fill_value
from congestus.core.errors import CongestusError
from congestus.io.writers import write_bytes
from congestus.observation.geostationary import project
from congestus.observation.sphere import wrap
from congestus.products import PRODUCTS
from congestus.retrievals import SETTINGS

_DEGREES_PER_KM = 0.01
_TAGS = ("long_name", "units", *SETTINGS, "flag_values", "flag_masks", "flag_meanings")


def require_rasterio() -> Any:
    """Return rasterio, or say how to install it."""
    try:
        import rasterio
    except ImportError:
        raise CongestusError("--geotiff needs: pip install 'congestus[geotiff]'") from None
    return rasterio


def write_geotiffs(pixels: xr.Dataset, folder: Path) -> None:
    """Write the 10.8 µm band and the products. Each cell takes the value of its pixel."""
    if (grid := _grid(pixels)) is None:
        return
    west, north, step, index = grid
    rasterio = require_rasterio()
    images = {
        name: pixels[name]
        for name, product in PRODUCTS.items()
        if name in pixels and (product.colours or product.series)
    }
    images["brightness_temperature"] = observation.find_band(pixels, 10.8)
    about = {key: pixels.attrs.get(key) for key in ("platform_name", "simulated")}
    about["time"] = f"{np.datetime_as_string(pixels['time'].values, 's')}Z"
    about["comment"] = "Positions are those seen from the satellite, with no parallax correction."
    for name, image in images.items():
        values = image.transpose("y", "x").values
        nodata = np.nan if values.dtype.kind == "f" else int(fill_value(image))
        cells = np.append(values, values.dtype.type(nodata))[index]
        tags = about | {key: image.attrs.get(key) for key in _TAGS}
        layout = {"height": index.shape[0], "width": index.shape[1], "count": 1}
        layout |= {"crs": "EPSG:4326", "transform": rasterio.Affine(step, 0, west, 0, -step, north)}
        packing = {"compress": "deflate", "level": 1, "overview_resampling": "nearest"}
        # In memory, since GDAL only logs a full disk, and cannot take every file name.
        with rasterio.MemoryFile() as memory:
            with memory.open("COG", dtype=cells.dtype, nodata=nodata, **layout, **packing) as file:
                file.write(cells, 1)
                file.update_tags(**{k: _text(v) for k, v in tags.items() if v is not None})
                file.set_band_description(1, name)
                file.set_band_unit(1, image.attrs.get("units", ""))
            write_bytes(memory.read(), folder / f"{name}.tif")


def _text(value: Any) -> str:
    return " ".join(map(str, np.atleast_1d(value)))


def _grid(pixels: xr.Dataset) -> tuple[float, float, float, np.ndarray] | None:
    """Return the west and north edges, the step, and each cell's pixel (-1 for none)."""
    view = observation.scan_geometry(pixels)
    latitude, longitude = (degrees.values for degrees in observation.position(pixels))
    if view is None or np.isnan(latitude).all():
        return None
    x, y = (axis.values for axis in observation.projected_axes(pixels))
    step = _DEGREES_PER_KM * max(round(2 * abs(x[1] - x[0]) / 1000) / 2, 0.5)
    # Across 180° the longitudes go on, so that the picture stays in one piece.
    longitude = view.longitude + wrap(longitude - view.longitude)
    longitude -= 360 * round(float(np.nanmin(longitude) + np.nanmax(longitude)) / 720)
    columns, rows = (
        np.arange(np.floor(np.nanmin(degrees) / step), np.floor(np.nanmax(degrees) / step) + 1)
        for degrees in (longitude, latitude)
    )
    index = np.empty((rows.size, columns.size), np.int32)
    for place, row in enumerate(rows[::-1]):
        seen = project((row + 0.5) * step, (columns + 0.5) * step, view)
        i, j = (
            np.rint((at - axis[0]) / (axis[-1] - axis[0]) * (axis.size - 1))
            for at, axis in zip(seen, (x, y), strict=True)
        )
        inside = (i >= 0) & (i < x.size) & (j >= 0) & (j < y.size)
        index[place] = np.where(inside, j * x.size + i, -1)
    return round(columns[0] * step, 6), round((rows[-1] + 1) * step, 6), step, index
