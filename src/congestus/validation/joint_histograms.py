"""Sets our joint histograms of optical thickness and radius beside a reference's."""

import numpy as np
import xarray as xr

from congestus.grids.histograms import AXES, bin_coordinates
from congestus.products import RADIUS
from congestus.validation.choices import Request

_CELLS = ("latitude", "longitude")


def in_reference(reference: xr.Dataset, request: Request) -> dict[str, str]:
    """Return the name of the reference's histogram for each phase that can be compared."""
    if RADIUS not in request.quantities or request.partly_cloudy:
        return {}
    names = {p: f"joint_histogram{request.reference_suffix}_{p}" for p in request.phases if p}
    return {phase: name for phase, name in names.items() if name in reference}


class JointHistograms:
    """Both sides' counts for one phase, in the bins that they share, summed over paired cells."""

    def __init__(self, ours: xr.DataArray, theirs: xr.DataArray) -> None:
        both = [_edges(side) for side in (ours, theirs)]
        self.edges = [np.intersect1d(*pair) for pair in zip(*both, strict=True)]
        self.name = str(theirs.name)
        # MODIS gives thicker cloud its greatest thickness, so our last bin takes such cloud too.
        self._open_ended = both[1][0][-1] in self.edges[0]
        self._sums = np.zeros((2, *(max(axis.size - 1, 0) for axis in self.edges)))

    @property
    def has_bins(self) -> bool:
        return all(axis.size > 1 for axis in self.edges)

    def rebinned(self, histogram: xr.DataArray) -> xr.Variable:
        """Return, lazily, counts in the shared bins, which lie along the one dimension ``bin``."""
        counts = histogram.variable
        for axis, dim, own, shared in zip(
            AXES, _bin_dims(histogram), _edges(histogram), self.edges, strict=True
        ):
            stops = np.searchsorted(own, shared)
            if axis == "thickness_bin" and self._open_ended:
                stops[-1] = own.size
            parts = (counts.isel({dim: slice(*stops[k : k + 2])}) for k in range(stops.size - 1))
            counts = xr.Variable.concat([part.sum(dim, dtype="i4") for part in parts], f"_{axis}")
        counts = counts.transpose(*(f"_{axis}" for axis in AXES), ..., *_CELLS)
        data = counts.data.reshape(-1, *counts.shape[2:])
        return xr.Variable(("bin", *counts.dims[2:]), data)

    def add(self, ours: np.ndarray, theirs: np.ndarray) -> None:
        """Add counts on (bin, cell), in the cells where both sides have some."""
        both = (ours.sum(axis=0) > 0) & (theirs.sum(axis=0) > 0)
        for total, counts in zip(self._sums, (ours, theirs), strict=True):
            total += counts[:, both].sum(axis=1).reshape(total.shape)

    def table(self, phase: str) -> xr.Dataset:
        """Return each side's share of pixels in each bin, and how much the two overlap."""
        if not self._sums.any():
            return xr.Dataset()
        shares = (self._sums / self._sums.sum(axis=(1, 2), keepdims=True)).astype(np.float32)
        bins = bin_coordinates(self.edges, f"_{phase}")
        label = f"fraction of {phase} pixels by optical thickness and effective radius"
        ours = xr.Variable(tuple(bins), shares[0], {"long_name": label, "units": "1"})
        theirs = xr.Variable(
            ours.dims, shares[1], {"long_name": f"reference's {label}", "units": "1"}
        )
        about = {"long_name": "sum over the bins of the smaller of the two fractions", "units": "1"}
        variables = {
            f"joint_histogram_{phase}": ours,
            f"reference_joint_histogram_{phase}": theirs,
            f"histogram_overlap_{phase}": xr.Variable((), shares.min(axis=0).sum(), about),
        }
        return xr.Dataset(variables, bins)


def _bin_dims(histogram: xr.DataArray) -> list[str]:
    return [str(dim) for axis in AXES for dim in histogram.dims if str(dim).startswith(axis)]


def _edges(histogram: xr.DataArray) -> list[np.ndarray]:
    return [np.asarray(histogram[dim].attrs["edges"], np.float32) for dim in _bin_dims(histogram)]
