"""Longitudes across 180°, and positions as unit vectors, which know no date line and no pole."""

from typing import Any

import numpy as np
import numpy.typing as npt


def wrap(longitude: Any, middle: Any = 0) -> Any:
    """Return longitudes, or their differences, within 180° of `middle`."""
    return middle + (longitude - middle + 180) % 360 - 180


def without_seam(longitude: np.ndarray) -> np.ndarray:
    """Return longitudes from -180 or from 0, whichever keeps them closer together."""
    return min(wrap(longitude), longitude % 360, key=np.ptp)


def to_vectors(
    latitude: npt.ArrayLike, longitude: npt.ArrayLike, dtype: npt.DTypeLike = np.float32
) -> np.ndarray:
    """Return unit vectors, along a last axis, for degrees."""
    phi, lam = (np.radians(np.asarray(angle, dtype)) for angle in (latitude, longitude))
    across = np.cos(phi)
    return np.stack([across * np.cos(lam), across * np.sin(lam), np.sin(phi)], axis=-1)


def to_degrees(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the float32 latitude and longitude of vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    latitude, longitude = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    return np.degrees(latitude).astype(np.float32), np.degrees(longitude).astype(np.float32)
