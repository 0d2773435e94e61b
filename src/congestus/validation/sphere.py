"""Positions as unit vectors, which know no date line and no pole."""

import numpy as np
import numpy.typing as npt

EARTH_RADIUS_KM = 6371.0


def to_vectors(latitude: npt.ArrayLike, longitude: npt.ArrayLike) -> np.ndarray:
    """Return float32 unit vectors, along a last axis, for degrees."""
    phi, lam = (np.radians(np.asarray(angle, np.float32)) for angle in (latitude, longitude))
    across = np.cos(phi)
    return np.stack([across * np.cos(lam), across * np.sin(lam), np.sin(phi)], axis=-1)


def to_degrees(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the float32 latitude and longitude of vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    latitude, longitude = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    return np.degrees(latitude).astype(np.float32), np.degrees(longitude).astype(np.float32)
