"""One scan at a time, as the images from which outlines are traced."""

from collections.abc import Iterator

import dask
import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.errors import MissingInputError
from congestus.observation.geojson import json_times


def require_regions(ds: xr.Dataset) -> None:
    """Refuse pixels that have no outline."""
    dims = observation.image_dims(ds)
    if dims is None:
        raise MissingInputError("Regions need an image, but these pixels do not form one.")
    if min(shape := [ds.sizes[dim] for dim in dims]) < 2:
        raise MissingInputError(
            f"Regions need at least 2 × 2 pixels, but the image has only {shape[0]} × {shape[1]}. "
            "Choose a larger box."
        )


def scans_of(ds: xr.Dataset, name: str) -> Iterator[xr.Dataset]:
    """Yield `ds` for each image of the variable `name`."""
    image = observation.image_dims(ds) or ()
    others = {dim: size for dim, size in ds[name].sizes.items() if dim not in image}
    for index in np.ndindex(*others.values()):
        yield ds.isel(dict(zip(others, index, strict=True)))


def start_of(scan: xr.Dataset) -> str | None:
    """Return the time at which a scan began, if it is known."""
    if not observation.has_time(scan):
        return None
    return json_times(observation.scan_time(scan).min().values)[0]


def images_of(scan: xr.Dataset, **fields: xr.DataArray) -> dict[str, np.ndarray]:
    """Compute `fields`, ``latitude`` and ``longitude`` together, as images of one shape."""
    fields["latitude"], fields["longitude"] = observation.position(scan)
    sizes = {dim: scan.sizes[dim] for dim in observation.image_dims(scan) or ()}
    (images,) = dask.compute({name: f.variable.set_dims(sizes).data for name, f in fields.items()})
    return {name: np.ascontiguousarray(image) for name, image in images.items()}
