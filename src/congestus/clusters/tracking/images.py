"""One scan as the tracker sees it: images, a table of clusters, and its place on the grid."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from congestus import observation
from congestus.clusters.frames import Columns, whole_labels
from congestus.clusters.spacing import Spacing, measured_spacing, repeated, seam_margin
from congestus.clusters.summaries.measures import measure, members_of
from congestus.clusters.tracking.motion import members
from congestus.clusters.tracking.overlaps import shapes
from congestus.core.constants import KM_PER_DEGREE
from congestus.core.errors import CongestusError
from congestus.observation.sphere import wrap

_UNRULED = "positions"  # a grid without axes, on which no window can be placed
_MEASURES = ("pixel_count", "area", "min_temperature", "core_index", "edge_flag")


class Grid(NamedTuple):
    """The coordinates of an image's first pixel and their steps, by (row, column)."""

    system: str
    origin: tuple[float, ...]
    step: tuple[float, ...]

    @classmethod
    def of(cls, ds: xr.Dataset, dims: tuple) -> Self | None:
        """Return the grid of `ds`, or None if it has only a position for each pixel."""
        if (crs := observation.projection(ds)) is not None:
            system = str(observation.scan_geometry(ds) or crs.to_wkt())
            axes = observation.projected_axes(ds)[::-1]
        elif all(dim in ds.indexes and str(dim).lower()[:3] in ("lat", "lon") for dim in dims):
            system, axes = "degrees", tuple(ds[dim] for dim in dims)
        else:
            return None
        if not all(axis.ndim == 1 and axis.size > 1 for axis in axes):
            return None
        steps = (float(axis[-1] - axis[0]) / (axis.size - 1) for axis in axes)
        return cls(system, tuple(float(axis[0]) for axis in axes), tuple(steps))

    def offset(self, other: Self) -> np.ndarray:
        """Return the row and column of this grid at which `other` begins."""
        offset = np.subtract(other.origin, self.origin) / self.step
        aligned = np.allclose(
            offset, offset.round() * (not self.system.startswith(_UNRULED)), 0, 0.1
        )
        if self.system != other.system or not (
            aligned and np.allclose(self.step, other.step, 1e-4)
        ):
            raise CongestusError(
                "This scan is not on the grid of the previous scan: its satellite, resolution or "
                "projection differs. Resample the scans to one grid, or start a new Tracker."
            )
        return offset.round().astype(np.int64)


@dataclass(frozen=True)
class Image:
    """`labels` count the rows of `table` from 1. `pixel` is the nominal size in km."""

    time: np.datetime64
    grid: Grid
    pixel: float
    temperature: np.ndarray
    labels: np.ndarray
    table: Columns
    margin: int = 0
    """On a grid that circles the globe, the columns that are repeated on each side. `labels` then
    hold each cluster once, and in one piece."""

    def own_labels(self) -> np.ndarray:
        """Return the labels in the columns that the scan came with."""
        if not (margin := self.margin):
            return self.labels
        labels = self.labels[:, margin:-margin].copy()
        labels[:, :margin] += self.labels[:, -margin:]
        labels[:, -margin:] += self.labels[:, :margin]
        return labels

    def with_columns(self, **columns: np.ndarray) -> Self:
        """Return a scan whose table has these columns too."""
        return replace(self, table=self.table | columns)

    def seen_from(self, other: Self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the temperature and labels in the window of `other`, and where ours begins."""
        corner, shape = other.grid.offset(self.grid), other.labels.shape
        everywhere = repeated(self.own_labels(), self.margin)
        if not corner.any() and shape == self.labels.shape:
            return self.temperature, everywhere, corner
        low = np.clip(corner, 0, shape)
        high = np.maximum(np.clip(corner + self.labels.shape, 0, shape), low)
        temperature, labels = np.full(shape, np.nan, np.float32), np.zeros(shape, np.int32)
        if (high > low).all():
            target, source = (tuple(map(slice, low - at, high - at)) for at in (0, corner))
            temperature[target], labels[target] = self.temperature[source], everywhere[source]
        return temperature, labels, corner


def prepare(
    labels: np.ndarray,
    temperature: np.ndarray,
    latitude: np.ndarray,
    longitude: np.ndarray,
    area: np.ndarray,
    seen_at: np.ndarray,
    *,
    time: np.datetime64,
    grid: Grid | None,
    spacing: Spacing | None,
) -> Image:
    """Measure one frame, from images of one shape."""
    spacing = spacing or measured_spacing(latitude, longitude)
    grid = grid or _fingerprint(latitude, longitude)
    if margin := seam_margin(longitude):
        labels = _in_one_piece(whole_labels(labels), margin)
        temperature, latitude, longitude, area, seen_at = (
            repeated(image, margin) for image in (temperature, latitude, longitude, area, seen_at)
        )
        grid = grid._replace(origin=(grid.origin[0], grid.origin[1] - margin * grid.step[1]))
    temperature = np.array(temperature, order="C")
    fields = {"temperature": temperature, "latitude": latitude, "longitude": longitude}
    present, index, rows = members_of(whole_labels(labels))
    measured = measure(fields | {"area": area}, index, rows, present.size)
    table = {"cluster_id": present, **{name: measured[name] for name in _MEASURES}}
    compact = np.zeros(labels.shape, np.int32)
    compact.ravel()[index] = rows + 1
    geometry = shapes(*members(compact, table["pixel_count"]), temperature)
    table |= {"centre": geometry[:2].T.copy(), "rim": geometry[2], "norm": geometry[3]}
    centre = tuple(geometry[:2].round().astype(np.int64))
    delay = (seen_at[centre] - time) / np.timedelta64(1, "s")
    table |= {"delay": np.nan_to_num(delay), "axes": _ground_axes(latitude, longitude, *centre)}
    pixel = min(spacing.row, float(np.median(spacing.column)))
    return Image(time, grid, pixel, temperature, compact, table, margin)


def _in_one_piece(labels: np.ndarray, margin: int) -> np.ndarray:
    """Return labels with margins, in which a cluster on the seam continues past the last column."""
    wide = np.pad(labels, ((0, 0), (margin, margin)))
    moved = np.isin(labels[:, :margin], labels[:, -margin:])
    wide[:, -margin:][moved] = labels[:, :margin][moved]
    wide[:, margin : 2 * margin][moved] = 0
    return wide


def _fingerprint(latitude: np.ndarray, longitude: np.ndarray) -> Grid:
    """Return a grid that equals only that of the same pixels, to about 0.01 degree."""
    means = (np.nan_to_num(axis[::7, ::7]).mean(dtype=np.float64) for axis in (latitude, longitude))
    return Grid(f"{_UNRULED} {latitude.shape}", tuple(map(float, means)), (0.1, 0.1))


def _ground_axes(
    latitude: np.ndarray, longitude: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return the km (east, north) of a step in (row, column) at each pixel, as 2 × 2 matrices."""
    axes = np.empty((rows.size, 2, 2))
    for axis, along in enumerate((rows, columns)):
        ends = np.clip([along - 1, along + 1], 0, latitude.shape[axis] - 1)
        at = (ends, columns) if axis == 0 else (rows, ends)
        north, east = (
            np.diff(field[at].astype(np.float64), axis=0)[0] for field in (latitude, longitude)
        )
        east = wrap(east) * np.cos(np.radians(latitude[rows, columns]))
        steps = np.maximum(ends[1] - ends[0], 1)[:, None]
        axes[:, axis] = KM_PER_DEGREE * np.column_stack([east, north]) / steps
    return axes
