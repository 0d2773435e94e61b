"""Counts of pixels by optical thickness and effective radius together."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr

from congestus.core.errors import CongestusError
from congestus.grids import totals
from congestus.grids.binning import Binner
from congestus.grids.cells import Cells
from congestus.grids.statistics import GROUPS, reduce_leading
from congestus.products import QUANTITIES, RADIUS, THICKNESS

THICKNESS_EDGES = (0.0, 1.3, 3.6, 9.4, 23.0, 60.0, 200.0)
RADIUS_EDGES = (4.0, 8.0, 11.0, 14.0, 20.0, 30.0, 40.0, 60.0)
MAX_HISTOGRAM_VALUES = 500_000_000
AXES = {"thickness_bin": "1", "radius_bin": "um"}

Edges = tuple[Sequence[float], Sequence[float]]


def checked_edges(histogram: bool | Edges | xr.Dataset, cells: Cells) -> list[np.ndarray]:
    """Return the edges of thickness and radius that `to_grid`'s argument stands for."""
    if isinstance(histogram, xr.Dataset):
        histogram = edges_of(histogram)
    given = (THICKNESS_EDGES, RADIUS_EDGES) if isinstance(histogram, bool) else histogram
    edges = [np.asarray(axis, np.float32) for axis in given]
    if len(edges) != 2 or any(e.ndim != 1 or e.size < 2 or not all(np.diff(e) > 0) for e in edges):
        raise CongestusError(
            "histogram must be (optical thickness edges, effective radius edges), each in "
            "ascending order."
        )
    if len(GROUPS) * math.prod((*cells.shape, *(e.size - 1 for e in edges))) > MAX_HISTOGRAM_VALUES:
        raise CongestusError(
            f"Histograms for {math.prod(cells.shape):,} cells would take over 2 GB for each scan. "
            "Pass histogram=False, or a bbox."
        )
    return edges


def edges_of(reference: xr.Dataset) -> Edges:
    """Return edges whose bins add up to those of every joint histogram of `reference`."""
    thickness, radius = (
        {
            float(edge)
            for name in reference.indexes
            if str(name).startswith(axis)
            for edge in reference[name].attrs["edges"]
        }
        for axis in AXES
    )
    if not thickness:
        raise CongestusError("The Dataset given as histogram= has no joint histogram.")
    # A last bin for the thickest cloud, which MODIS counts at its own upper limit.
    return sorted(thickness | {QUANTITIES[THICKNESS].high}), sorted(radius)


def bin_coordinates(edges: Sequence[np.ndarray], ending: str = "") -> dict[str, xr.Variable]:
    """Return the two coordinates of a joint histogram."""
    return {
        name + ending: xr.Variable(
            name + ending,
            (axis[1:] + axis[:-1]) / 2,
            {"long_name": f"middle of the {name.replace('_', ' ')}", "units": units, "edges": axis},
            {"_FillValue": None},
        )
        for (name, units), axis in zip(AXES.items(), edges, strict=True)
    }


def count_jointly(
    binner: Binner,
    fields: dict[str, xr.DataArray],
    groups: xr.DataArray | None,
    edges: list[np.ndarray],
    suffix: str,
) -> Iterator[tuple[str, xr.Variable]]:
    """Yield the histogram of all cloud, and those of liquid and ice if `groups` tells them."""
    leading = {"table_group": 1 if groups is None else len(GROUPS)}
    leading |= {name: axis.size - 1 for name, axis in zip(AXES, edges, strict=True)}
    inputs = [fields[THICKNESS], fields[RADIUS], groups]
    counts = binner.total(totals.add_histogram, inputs, leading, *edges, dtype=np.int32)
    parts = {"": reduce_leading(partial(np.sum, axis=0, dtype=np.int32), counts, 1, np.int32)}
    if groups is not None:
        parts |= {f"_{name}": counts[GROUPS.index(name)] for name in ("liquid", "ice")}
    for ending, part in parts.items():
        label = f"pixels by optical thickness and effective radius{ending.replace('_', ', ')}"
        part.attrs = {"long_name": label, "units": "1"}
        yield f"joint_histogram{suffix}{ending}", part
