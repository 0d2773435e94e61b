"""The nominal size of a pixel, which turns a scale in km into pixels."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.constants import EARTH_RADIUS_KM
from congestus.core.errors import CongestusError, MissingInputError
from congestus.observation.sphere import to_vectors, wrap

_SAMPLED_LINES = 64
_FEWEST_MERIDIANS = 16
_NARROWEST = 0.1  # of a row's height; keeps filters short near a pole


class Spacing(NamedTuple):
    """In km. On a grid of longitudes, `column` has a value for each row."""

    row: float
    column: np.ndarray


def require_image(ds: xr.Dataset, array: xr.DataArray) -> tuple[Hashable, Hashable]:
    """Return the dimensions of the rows and columns of `array`."""
    dims = observation.image_dims(ds)
    if dims is None or not set(dims) <= set(array.dims):
        raise MissingInputError(
            f"Clusters are found in images, but the 10.8 µm band has dimensions {array.dims}. For "
            "pixels that do not form an image, give your own labels to profile()."
        )
    return dims


def projected_spacing(ds: xr.Dataset) -> Spacing | None:
    """Return the step of projected coordinates, which for a satellite holds at nadir."""
    crs = observation.projection(ds)
    if crs is None or not crs.is_projected or observation.image_dims(ds) != ("y", "x"):
        return None
    steps = [np.abs(np.diff(axis.values)) for axis in observation.projected_axes(ds)]
    if not all(step.ndim == 1 and step.size for step in steps):
        return None
    if any(step.min() < 0.01 * step.mean() for step in steps):
        raise CongestusError(
            "Some values of x or y are nearly equal, as when scans whose coordinates differ by "
            'rounding are joined. Join scans of one grid with xr.concat(..., join="override").'
        )
    if any(np.ptp(step) > 0.5 * np.median(step) for step in steps):
        raise CongestusError(
            "Clusters need evenly spaced x and y, but rows or columns are missing from the data."
        )
    km = crs.axis_info[0].unit_conversion_factor / 1000
    # Rounded, so that the last digits of a crop's coordinates do not change the filter.
    column, row = (round(float(np.mean(step)) * km, 3) for step in steps)
    return Spacing(row, np.array([column]))


def measured_spacing(latitude: np.ndarray, longitude: np.ndarray) -> Spacing:
    """Return the median distance between neighbours, for a swath or a grid of degrees."""
    row, column = _median_step(latitude.T, longitude.T), _median_step(latitude, longitude)
    if not (row > 0 or column > 0):  # one pixel, or only space: there is nothing to smooth
        return Spacing(np.inf, np.array([np.inf]))
    row, column = (step if step > 0 else np.inf for step in (row, column))
    if np.isfinite(row + column) and (latitude == latitude[:, :1]).all():
        widths = _steps(latitude[:, [0, -1]], longitude[:, :2])[:, 0]
        return Spacing(row, np.maximum(widths, _NARROWEST * row))
    return Spacing(row, np.array([column]))


def circles_the_globe(longitude: np.ndarray) -> bool:
    """Return whether the last column of an image lies beside its first."""
    width = longitude.shape[1]
    if width < _FEWEST_MERIDIANS:
        return False
    rows = longitude[[0, -1]].astype(np.float64)
    steps = wrap(np.roll(rows, -1, axis=1) - rows) * width / 360
    return bool(np.allclose(steps, np.sign(steps[0, 0]), atol=0.1) and steps[0, 0])


def seam_margin(longitude: np.ndarray) -> int:
    """Return how many columns to repeat on each side of an image, so that it has no seam."""
    return longitude.shape[1] // 8 if circles_the_globe(longitude) else 0


def repeated(image: np.ndarray, margin: int) -> np.ndarray:
    """Return an image that goes on around the globe for `margin` columns on each side."""
    return np.pad(image, ((0, 0), (margin, margin)), mode="wrap") if margin else image


def _steps(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    chords = np.diff(to_vectors(latitude, longitude, np.float64), axis=1)
    return EARTH_RADIUS_KM * np.linalg.norm(chords, axis=-1)


def _median_step(latitude: np.ndarray, longitude: np.ndarray) -> float:
    stride = max(len(latitude) // _SAMPLED_LINES, 1)
    steps = _steps(latitude[::stride], longitude[::stride])
    steps = steps[np.isfinite(steps)]
    return round(float(np.median(steps)), 2) if steps.size else np.nan
