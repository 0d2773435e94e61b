"""Finds the pixel and the scan in which a point was seen, and fetches our values there."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import dask
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from congestus import observation
from congestus.core.constants import EARTH_RADIUS_KM
from congestus.core.errors import CongestusError, MissingInputError
from congestus.observation.parallax import apparent_position
from congestus.observation.sphere import to_vectors
from congestus.validation.pairs import Columns, seconds

_MARGIN = 150 / EARTH_RADIUS_KM  # the parallax of an 18 km top at a zenith angle of 83°
_TABLE_DISTANCE_KM = 5.0
_ANGLE_PIXELS = 100_000


class Scans:
    """Our pixels, numbered flat, and when each scan saw them."""

    def __init__(self, ds: xr.Dataset) -> None:
        latitude, longitude = (axis.variable for axis in observation.position(ds))
        self.stacked = "time" in ds.dims and latitude.dims != ("time",)
        if self.stacked and "time" in latitude.dims:
            repeated = {"time": [0] * ds.sizes["time"]}
            if not all(axis.equals(axis[repeated]) for axis in (latitude, longitude)):
                raise CongestusError("The pixels move from scan to scan. Compare each scan alone.")
            latitude, longitude = latitude.isel(time=0), longitude.isel(time=0)
        self.sizes = dict(latitude.sizes)
        self.shape = latitude.shape or (1,)
        self.latitude, self.longitude = map(np.ravel, dask.compute(latitude.data, longitude.data))
        self.vectors = to_vectors(self.latitude, self.longitude)
        times = observation.observation_time(ds).variable.compute()
        if "acq_time" in ds.variables and ds["acq_time"].notnull().any():
            times = ds.variables["acq_time"].compute()  # NaT marks the lines that a scan left out
        count = ds.sizes["time"] if self.stacked else 0
        self._times = [times.isel(time=k, missing_dims="ignore") for k in range(count)] or [times]
        self.spans = np.array(
            [[t.min(skipna=True).values, t.max(skipna=True).values] for t in self._times], "M8[ns]"
        )
        self.angles: dict[str, xr.DataArray] = {}
        with suppress(MissingInputError):
            self.angles["zenith"], self.angles["azimuth"] = observation.satellite_angles(ds)

    def around(self, times: np.ndarray, minutes: float) -> np.ndarray:
        """Return the scans that come within `minutes` of the span of `times`."""
        known = times[~np.isnat(times)]
        if not known.size:
            return np.empty(0, int)
        apart = np.maximum(self.spans[:, 0] - known.max(), known.min() - self.spans[:, 1])
        return np.flatnonzero(seconds(apart) <= 60 * minutes)

    def nearest(
        self, pixel: np.ndarray, time: np.ndarray, minutes: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the scan that saw each pixel nearest to `time`, or -1, and how many s later."""
        scan, delay = np.full(pixel.size, -1), np.full(pixel.size, np.inf)
        where = np.unravel_index(np.maximum(pixel, 0), self.shape)
        for k in self.around(time, minutes):
            seen = self._times[k].set_dims(self.sizes).values.reshape(self.shape)[where]
            later = seconds(seen - time)
            better = (pixel >= 0) & (abs(later) <= 60 * minutes) & (abs(later) < abs(delay))
            scan[better], delay[better] = k, later[better]
        return scan, delay

    def sample(
        self, fields: Mapping[str, xr.DataArray], scan: np.ndarray, pixel: np.ndarray
    ) -> Columns:
        """Return the fields at the pixels, computing only the chunks that hold them."""
        if not pixel.size:
            return {name: np.zeros(0, field.dtype) for name, field in fields.items()}
        size = self.latitude.size
        places, back = np.unique(scan.astype(np.int64) * size + pixel, return_inverse=True)
        where = dict(zip(self.sizes, np.unravel_index(places % size, self.shape), strict=False))
        where |= {"time": places // size} if self.stacked else {}
        # A window first, since picking points costs in proportion to the number of chunks.
        window = {dim: slice(index.min(), index.max() + 1) for dim, index in where.items()}
        points = {dim: xr.Variable("place", index - index.min()) for dim, index in where.items()}
        picked = (
            field.variable.isel(window, missing_dims="ignore").isel(points, missing_dims="ignore")
            for field in fields.values()
        )
        found = dask.compute(*(variable.data for variable in picked))
        return {
            name: np.broadcast_to(values, places.shape)[back]
            for name, values in zip(fields, found, strict=True)
        }


class Locator:
    """Finds pixels in the neighbourhood of some points."""

    def __init__(
        self, scans: Scans, latitude: np.ndarray, longitude: np.ndarray, max_distance: float | None
    ) -> None:
        self._scans, self._max_distance = scans, max_distance
        self._latitude, self._longitude = latitude, longitude
        points = to_vectors(latitude, longitude)
        points = points[np.isfinite(points).all(axis=1)]
        margin = _MARGIN + (max_distance or 0) / EARTH_RADIUS_KM
        near = np.full(len(scans.vectors), bool(points.size))
        for ours, theirs in zip(scans.vectors.T, points.T if points.size else (), strict=False):
            near &= (ours > theirs.min() - margin) & (ours < theirs.max() + margin)
        self._pixels = np.flatnonzero(near)
        self._tree = KDTree(scans.vectors[self._pixels], balanced_tree=False, compact_nodes=False)

    def pixels(self, height: np.ndarray | float | None = None) -> np.ndarray:
        """Return the pixel in which each point appears if it is `height` m up, or -1."""
        latitude, longitude = self._latitude, self._longitude
        if not self._pixels.size:
            return np.full(latitude.size, -1)
        if height is not None:
            view = self._angles
            latitude, longitude = apparent_position(
                latitude, longitude, np.nan_to_num(height), view["zenith"], view["azimuth"]
            )
        reach = _MARGIN / 3 if self._max_distance is None else self._max_distance / EARTH_RADIUS_KM
        distance, found = _query(self._tree, to_vectors(latitude, longitude), reach)
        hit = np.isfinite(distance)
        if self._max_distance is None:
            hit[hit] = distance[hit] <= self._reach(found[hit])
        return np.where(hit, self._pixels[np.where(hit, found, 0)], -1)

    def _reach(self, found: np.ndarray) -> np.ndarray | float:
        """Return how far a pixel extends: to its corners, judged by its fourth neighbour."""
        if len(self._scans.shape) < 2 or self._pixels.size < 5:
            return _TABLE_DISTANCE_KM / EARTH_RADIUS_KM
        unique, back = np.unique(found, return_inverse=True)
        return 0.75 * self._tree.query(self._tree.data[unique], k=[5])[0][back, 0]

    @cached_property
    def _angles(self) -> Columns:
        """Our satellite's angles near each point. They change by 0.01° a kilometre."""
        some = self._pixels[:: 1 + self._pixels.size // _ANGLE_PIXELS]
        view = self._scans.sample(self._scans.angles, np.zeros_like(some), some)
        known = np.isfinite(view["zenith"] + view["azimuth"])
        tree = KDTree(self._scans.vectors[some[known]], balanced_tree=False)
        _, found = _query(tree, to_vectors(self._latitude, self._longitude), 2 * _MARGIN)
        return {name: np.append(angle[known], np.nan)[found] for name, angle in view.items()}


def _query(tree: KDTree, points: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return `KDTree.query`'s answer, in which points that are NaN find nothing."""
    distance, found = np.full(len(points), np.inf), np.full(len(points), tree.n)
    placed = np.isfinite(points).all(axis=1)
    distance[placed], found[placed] = tree.query(points[placed], distance_upper_bound=reach)
    return distance, found
