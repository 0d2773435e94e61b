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
    return {name: as_image(scan, one) for name, one in computed(scan, **fields).items()}


def computed(scan: xr.Dataset, **fields: xr.DataArray) -> dict[str, xr.Variable]:
    """Return `images_of` as variables. Those that the main job holds compressed stay so."""
    fields["latitude"], fields["longitude"] = observation.position(scan)
    return dict(dask.compute({name: field.variable for name, field in fields.items()})[0])


def as_image(scan: xr.Dataset, variable: xr.Variable) -> np.ndarray:
    """Return a variable on the rows and columns of a scan."""
    sizes = {dim: scan.sizes[dim] for dim in observation.image_dims(scan) or ()}
    return np.ascontiguousarray(variable.set_dims(sizes).data)
