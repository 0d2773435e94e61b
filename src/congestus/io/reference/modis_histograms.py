"""The joint histograms of optical thickness and effective radius in MODIS level 3."""

import re
from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr

from congestus.core.errors import FileError
from congestus.grids.histograms import bin_coordinates
from congestus.io.faults import warn
from congestus.io.reference.modis_product import BANDS, Product
from congestus.io.reference.source import Field, Source, as_array, lazily, missing

_NAME = re.compile(
    r"cloud_optical_thickness(_16|_37)?_(liquid|ice)[_/]j(?:histo|oint_histogram)_vs_"
    r"(?:eff[a-z]*_radius|cloud_particle_size)(?:_liquid|_ice)?(_16|_37)?"
)
_EDGES = (
    ("Histogram_Bin_Boundaries", "JHisto_Bin_Boundaries"),
    ("Joint_Parameter_Histogram_Bin_Boundaries", "JHisto_Bin_Boundaries_Joint_Parameter"),
)
_DIMS = ("time", "latitude", "longitude")


def joint_histograms(products: Sequence[Product], centres: Sequence[np.ndarray]) -> xr.Dataset:
    """Return the histograms, lazily, for cells with these latitudes and longitudes as stored.

    Each has bins of its own. One that cannot be understood is left out, with a warning.
    """
    first = products[0]
    found = xr.Dataset()
    for name in first.source.shapes:
        if not (parts := _NAME.fullmatch(name.lower())):
            continue
        suffix, phase = parts[1] or parts[3] or "", parts[2]
        try:
            edges = _edges(first.source, name, first.source.read(name)[name])
            shape = (*(axis.size - 1 for axis in edges), *(axis.size for axis in centres))
            if sorted(shape) != sorted(first.source.shapes[name]):
                raise FileError(first.source.path, f"{name} does not fit its bins and the grid")
            sources = [p.source.only(p.source.require(name)) for p in products]
        except FileError as error:
            warn(error.path, f"{error.cause}. It is left out")
            continue
        layers = [as_array(lazily(_counts, s, edges, centres), shape, np.int32) for s in sources]
        bins = bin_coordinates(edges, f"{suffix}_{phase}")
        attrs = {
            "long_name": f"pixels by optical thickness and effective radius, {phase}",
            "units": "1",
            "band": 3.7 if first.name.startswith("MCD") else BANDS[suffix],
            "original_name": name,
        }
        found = found.assign_coords(bins)
        found[f"joint_histogram{suffix}_{phase}"] = (*bins, *_DIMS), da.stack(layers, 2), attrs
    return found


def _edges(source: Source, name: str, field: Field) -> list[np.ndarray]:
    edges = []
    for spellings in _EDGES:
        stated = next((field.attrs[key] for key in spellings if key in field.attrs), "")
        axis = np.ravel(stated)
        if axis.dtype.kind not in "iuf" or axis.size < 2 or not (np.diff(axis) > 0).all():
            raise FileError(source.path, f"{name} does not state the edges of its bins")
        edges.append(axis.astype(np.float32))
    return edges


def _counts(source: Source, edges: list[np.ndarray], centres: list[np.ndarray]) -> np.ndarray:
    """Return counts on (thickness, radius, latitude, longitude), with all four rising."""
    ((name, field),) = source.read().items()
    if not all(map(np.array_equal, _edges(source, name, field), edges)):
        raise FileError(source.path, f"{name} has different bins from those in the first file")
    counts = np.where(missing(source.path, field), 0, field.values).astype(np.int32)
    dims = [dim.lower() for dim in field.dims] or [""] * 4
    cells = tuple(axis.size for axis in centres)
    if dims[0].startswith(("lon", "lat", "xdim", "ydim")):  # as in MCD06COSP
        counts, dims = counts.transpose(2, 3, 0, 1), [*dims[2:], *dims[:2]]
    if dims[2].startswith(("lon", "xdim")):
        counts = counts.swapaxes(2, 3)
    bins = tuple(axis.size - 1 for axis in edges)
    if counts.shape[:2] != bins or (bins[0] == bins[1] and re.search("radius|size", dims[0])):
        counts = counts.swapaxes(0, 1)
    if counts.shape != (*bins, *cells):
        raise FileError(source.path, f"{name} does not fit its bins and the grid")
    return counts[:, :, np.argsort(centres[0])][..., np.argsort(centres[1])]
