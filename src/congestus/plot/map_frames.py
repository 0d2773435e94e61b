"""The plane on which a Dataset is drawn: its own projection, longitude and latitude, or pixels."""

from typing import Any

import numpy as np
import numpy.typing as npt
import pyproj
import xarray as xr
from matplotlib.transforms import Transform
from scipy.ndimage import distance_transform_edt

from congestus import observation
from congestus.core.errors import MissingInputError
from congestus.observation import geostationary
from congestus.observation.grid import thinning
from congestus.observation.sphere import wrap

_MOST_PIXELS = 1400  # along an axis; a figure shows no more


class Frame:
    """Where the pixels of one scan lie in axes coordinates.

    `x` and `y` are the 1-D axes of a regular image, or else one value for each pixel drawn.
    `onto` is a cartopy projection, to use in place of the data's own.
    """

    def __init__(self, ds: xr.Dataset, onto: Any = None) -> None:
        self.dims = observation.image_dims(ds)
        self.thinning = thinning(ds, _MOST_PIXELS)
        self.located = observation.has_position(ds)
        self._view = self._crs = None
        self.onto, self.torn = onto, False
        self._middle, self.aspect, self.regular, self.north_up = 0.0, 1.0, True, True
        ds = ds.isel(self.thinning)
        self.shape = tuple(ds.sizes[dim] for dim in self.dims or ())
        crs = observation.projection(ds) if self.dims == ("y", "x") else None
        if onto is not None:
            self._on_projection(ds)
        elif crs is not None and crs.is_projected:
            self._view, self._crs = observation.scan_geometry(ds), crs
            self.x, self.y = (axis.values for axis in observation.projected_axes(ds))
        elif self.located:
            self._on_degrees(ds)
        elif self.dims is not None:
            self.y, self.x = (np.arange(ds.sizes[d]) * self.thinning[d].step for d in self.dims)
            self.north_up = False
        else:
            raise MissingInputError("A map needs an image, or pixels with latitude and longitude.")
        if not np.isfinite(self.x).any():
            raise MissingInputError("There is nothing to draw: no pixel lies on the Earth.")

    @property
    def is_disk(self) -> bool:
        """Whether this is the view from a geostationary satellite."""
        return self._view is not None

    @property
    def in_degrees(self) -> bool:
        """Whether the axes are longitude and latitude."""
        return self.located and self._crs is None and self.onto is None

    @property
    def half_world(self) -> float:
        """A step in x longer than this crosses the map's seam."""
        if self.onto is not None:
            return float(np.ptp(self.onto.x_limits)) / 2
        return 180.0 if self.in_degrees else 1e7

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top."""
        (left, right), (low, high) = (self._span(axis) for axis in (self.x, self.y))
        return (left, right, low, high) if self.north_up else (left, right, high, low)

    def to_axes(
        self, longitude: npt.ArrayLike, latitude: npt.ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the axes coordinates of places; NaN for those behind the limb."""
        lon, lat = np.asarray(longitude, float), np.asarray(latitude, float)
        if self.onto is not None:
            return _transformed(self.onto, self.onto.as_geodetic(), lon, lat)
        if self._view is not None:
            return geostationary.project(lat, lon, self._view)
        if self._crs is None:
            return wrap(lon, self._middle), lat
        return _nan_in_space(*pyproj.Proj(self._crs)(lon, lat))

    def to_degrees(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the longitude and latitude of axes coordinates; NaN in space."""
        if self.onto is not None:
            return _transformed(self.onto.as_geodetic(), self.onto, x, y)
        if self._crs is None:
            return x, y
        return _nan_in_space(*pyproj.Proj(self._crs)(x, y, inverse=True))

    def _on_projection(self, ds: xr.Dataset) -> None:
        lat, lon = self._places(ds)
        self.x, self.y = self.to_axes(lon, lat)
        self.regular = False
        self._close_mesh()
        if self.x.ndim == 2:
            steps = (np.abs(np.diff(self.x, axis=axis)) for axis in (0, 1))
            self.torn = any((step > self.half_world).any() for step in steps)

    def _places(self, ds: xr.Dataset) -> list[np.ndarray]:
        order = self.dims or ()
        return [one_scan(a).transpose(..., *order).values for a in observation.position(ds)]

    def _on_degrees(self, ds: xr.Dataset) -> None:
        lat, lon = self._places(ds)
        if np.isfinite(lon).any():
            self._middle = middle_longitude(lon)
            self.aspect = 1 / max(np.cos(np.radians((np.nanmin(lat) + np.nanmax(lat)) / 2)), 0.2)
        self.x, self.y = self.to_axes(lon, lat)
        self.regular = lat.ndim == 2 and _is_even(self.x) and _is_even(self.y.T)
        if self.regular:
            self.x, self.y = self.x[0], self.y[:, 0]
        else:
            self._close_mesh()

    def _close_mesh(self) -> None:
        if self.x.ndim == 2 and (lost := np.isnan(self.x + self.y)).any() and not lost.all():
            # A mesh needs finite corners: shrink the cells in space to nothing at its edge.
            nearest = distance_transform_edt(lost, return_distances=False, return_indices=True)
            self.x, self.y = self.x[tuple(nearest)], self.y[tuple(nearest)]

    def _span(self, axis: np.ndarray) -> tuple[float, float]:
        low, high = float(np.nanmin(axis)), float(np.nanmax(axis))
        if high == low:
            half = 0.5 if self._crs is None else 2000.0
        else:
            half = (high - low) * (0.5 / (axis.size - 1) if self.regular else 0.02)
        return low - half, high + half


def _transformed(to: Any, source: Any, x: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
    points = to.transform_points(source, np.ravel(x), np.ravel(y))
    return _nan_in_space(*points.T[:2].reshape(2, *np.shape(x)))


def _nan_in_space(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    seen = np.isfinite(x) & np.isfinite(y)
    return np.where(seen, x, np.nan), np.where(seen, y, np.nan)


class FromDegrees(Transform):
    """Takes longitude and latitude to the axes coordinates of a `Frame`."""

    input_dims = output_dims = 2

    def __init__(self, frame: Frame) -> None:
        super().__init__()
        self._frame = frame

    def transform_non_affine(self, values: npt.ArrayLike) -> np.ndarray:
        """Return the axes coordinates of rows of longitude and latitude."""
        return np.stack(self._frame.to_axes(*np.asarray(values).T), -1)


def middle_longitude(longitude: np.ndarray) -> float:
    """Return the longitude opposite the widest gap in the data, so that no seam runs through it."""
    taken = np.unique(np.floor(longitude[np.isfinite(longitude)]) % 360)
    gaps = np.diff(taken, append=taken[0] + 360)
    if gaps.max() <= gaps.min() + 1 and gaps.max() < 30:  # all the way round
        return float(np.nanmin(longitude) + np.nanmax(longitude)) / 2
    return float(taken[gaps.argmax()] + 0.5 + gaps.max() / 2) % 360 - 180


def one_scan(data: xr.DataArray) -> xr.DataArray:
    """Return `data` without a time dimension of length 1."""
    return data.isel(time=0) if data.sizes.get("time") == 1 else data


def _is_even(values: np.ndarray) -> bool:
    """Return whether every row holds the same, evenly spaced values."""
    steps = np.diff(values[0])
    same_rows = np.allclose(values, values[0], rtol=0, atol=1e-4)
    return bool(same_rows and np.allclose(steps, steps[:1], rtol=0.02))
