"""Absorption and emission by clear air in a thermal band, from a band model of 11 coefficients.

Profiles have their levels on the last axis, from the ground upward.
"""

from typing import Any

import numpy as np

from congestus.core.kernels import lean_kernel
from congestus.radiation import planck
from congestus.radiation.atmosphere.profiles import VAPOUR_PER_HPA


def transmittance(
    coefficients: Any, pressure: Any, temperature: Any, vapour: Any, air_mass: Any
) -> np.ndarray:
    """Return the transmittance from each level to space.

    `pressure` (hPa), `temperature` (K) and `vapour` (volume mixing ratio) are given on the levels.
    The optical depth has three terms: vapour lines, the vapour's self-continuum, and dry air.
    """
    c = coefficients
    middle, humidity = (np.sqrt(v[..., 1:] * v[..., :-1]) for v in (pressure, vapour))
    x, y = np.log(middle / 500), np.log(_layers(temperature) / 260)
    mass = air_mass * -np.diff(pressure)
    water = mass * humidity * VAPOUR_PER_HPA
    lines = np.log(above(water * np.exp(c[0] * x + c[1] * y)) + 1e-12)
    continuum = above(water * humidity * middle / 10 * np.exp(c[5] * y))
    dry = np.log(above(mass / 1000 * np.exp(c[7] * x + c[8] * y)) + 1e-12)
    return np.exp(
        -np.exp(c[2] + c[3] * lines + c[4] * np.sqrt(lines * lines + 4))
        - np.exp(c[6]) * continuum
        - np.exp(c[9] + c[10] * dry)
    )


def black_cloud(wavelength: Any, temperature: Any, transmitted: Any) -> np.ndarray:
    """Return the radiance in space of a black surface at each level, with the air above it."""
    air = above(np.diff(transmitted) * planck.radiance(wavelength, _layers(temperature)))
    return air + transmitted * planck.radiance(wavelength, temperature)


def vapour_above(pressure: np.ndarray, vapour: np.ndarray) -> np.ndarray:
    """Return the precipitable water above each level, in cm."""
    return above(_layers(vapour) * -np.diff(pressure) * VAPOUR_PER_HPA)


def _layers(levels: np.ndarray) -> np.ndarray:
    return (levels[..., 1:] + levels[..., :-1]) / 2


def above(layers: np.ndarray) -> np.ndarray:
    """Return the sum of the layers above each level."""
    total = np.zeros((*layers.shape[:-1], layers.shape[-1] + 1), layers.dtype)
    _add_downwards(layers.reshape(-1, layers.shape[-1]), total.reshape(-1, total.shape[-1]))
    return total


@lean_kernel
def _add_downwards(layers: np.ndarray, total: np.ndarray) -> None:
    """`np.cumsum` is slow on rows this short."""
    for column in range(len(layers)):
        running = total[column, -1]
        for level in range(layers.shape[1] - 1, -1, -1):
            running += layers[column, level]
            total[column, level] = running
