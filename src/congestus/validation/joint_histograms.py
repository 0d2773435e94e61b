"""Sets our joint histograms of optical thickness and radius beside a reference's."""

import numpy as np
import xarray as xr

from congestus.grids.histograms import AXES, bin_coordinates
from congestus.products import RADIUS
from congestus.validation.cell_times import at_cells
from congestus.validation.choices import Request
from congestus.validation.pairs import Columns


def in_reference(reference: xr.Dataset, request: Request) -> dict[str, str]:
    """Return the name of the reference's histogram for each phase that can be compared."""
    if RADIUS not in request.quantities or request.partly_cloudy:
        return {}
    names = {p: f"joint_histogram{request.suffix_for(p)}_{p}" for p in request.phases if p}
    return {phase: name for phase, name in names.items() if name in reference}


class JointHistograms:
    """Both sides' counts for one phase, in the bins that they share, summed over paired cells."""

    def __init__(self, ours: xr.DataArray, theirs: xr.DataArray) -> None:
        self.names = ours.name, theirs.name
        self._own_edges = [_edges(side) for side in (ours, theirs)]
        self.edges = [np.intersect1d(*pair) for pair in zip(*self._own_edges, strict=True)]
        self._sums = np.zeros((2, *(axis[1:].size for axis in self.edges)))

    def add(self, ours: np.ndarray, period: xr.Dataset, cells: Columns) -> None:
        """Add our counts in `cells` and those of a period, where both sides have some."""
        theirs = at_cells(bins_first(period[self.names[1]]).variable, cells)
        counts = np.array(list(map(self._rebinned, (ours, theirs), self._own_edges)))
        self._sums += counts[..., counts.any(axis=(1, 2)).all(axis=0)].sum(axis=-1)

    def _rebinned(self, counts: np.ndarray, edges: list[np.ndarray]) -> np.ndarray:
        stops = list(map(np.searchsorted, edges, self.edges))
        # MODIS gives thicker cloud its greatest thickness, so our last bin takes such cloud too.
        if self._own_edges[1][0][-1] in self.edges[0]:
            stops[0][-1] = len(counts)
        counts = np.nan_to_num(counts[: stops[0][-1], : stops[1][-1]])
        return np.add.reduceat(np.add.reduceat(counts, stops[0][:-1]), stops[1][:-1], axis=1)

    def table(self, phase: str) -> xr.Dataset:
        """Return each side's share of pixels in each bin, and how much the two overlap."""
        if not self._sums.any():
            return xr.Dataset()
        shares = (self._sums / self._sums.sum(axis=(1, 2), keepdims=True)).astype(np.float32)
        bins = bin_coordinates(self.edges, f"_{phase}")
        label = f"fraction of {phase} pixels by optical thickness and effective radius"
        overlap = "sum over the bins of the smaller of the two fractions"
        variables = {}
        for name, dims, values, long_name in (
            ("joint_histogram", tuple(bins), shares[0], label),
            ("reference_joint_histogram", tuple(bins), shares[1], f"reference's {label}"),
            ("histogram_overlap", (), shares.min(axis=0).sum(), overlap),
        ):
            variables[f"{name}_{phase}"] = dims, values, {"long_name": long_name, "units": "1"}
        return xr.Dataset(variables, bins)


def bins_first(histogram: xr.DataArray) -> xr.DataArray:
    """Return a histogram whose first dimensions are optical thickness and radius."""
    bins = (dim for axis in AXES for dim in histogram.dims if str(dim).startswith(axis))
    return histogram.transpose(*bins, ...)


def _edges(histogram: xr.DataArray) -> list[np.ndarray]:
    return [np.asarray(histogram[dim].edges, "f4") for dim in bins_first(histogram).dims[:2]]
