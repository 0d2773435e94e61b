"""The single-scattering properties that the solver needs, for either phase."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

MOMENTS = 32
"""The Legendre moment at which delta-M truncates the phase function."""


@dataclass(frozen=True)
class Optics:
    """Bulk optics of one sub-band; the first axis is effective radius."""

    extinction_efficiency: np.ndarray
    single_scattering_albedo: np.ndarray
    moments: np.ndarray
    """chi_0 = 1, chi_1 = g, ... chi_32."""
    phase_function: np.ndarray
    """At `grid.SCATTERING_ANGLES`; its mean over the sphere is 1."""


def legendre_moments(phase: np.ndarray, cosines: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the normalised moments of phase functions given on a quadrature."""
    moments = (phase * weights) @ legendre.legvander(cosines, MOMENTS)
    return moments / moments[..., :1]
