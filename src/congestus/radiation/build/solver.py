"""One homogeneous cloud layer over a black surface, solved by DISORT."""

import os
from typing import NamedTuple

import nanodisort
import numpy as np
from numpy.polynomial import legendre

from congestus.radiation.build.optics import MOMENTS

# With as many moments as streams the solution rings. 48 keeps its nodes off our 5° grid.
STREAMS = 48
SETTINGS = f"DISORT, {STREAMS} streams, delta-M at {MOMENTS} moments, exact single scattering"
_MAX_ALBEDO = 1 - 1e-9  # at exactly 1, DISORT now and then returns NaN


class Layer(NamedTuple):
    thickness: float
    single_scattering_albedo: float
    moments: np.ndarray


class Solution(NamedTuple):
    multiple_scattering: np.ndarray
    """Reflectance less its single-scattering part, on (view zenith, relative azimuth)."""
    plane_albedo: float
    transmittance: float


def solve(
    layer: Layer, solar_zenith: float, view_zeniths: np.ndarray, azimuths: np.ndarray
) -> Solution:
    """Solve for one sun. Angles are in degrees and ascend; azimuth 0 is backscatter."""
    mu0, mu = np.cos(np.radians(solar_zenith)), np.cos(np.radians(view_zeniths))
    state = _state(layer, mu[::-1], 180.0 - azimuths)
    state.fbeam, state.umu0 = np.pi, mu0
    _run(state)
    reflectance = state.uu[::-1, 0, :] / mu0

    cosine = scattering_cosine(solar_zenith, view_zeniths[:, None], azimuths)
    degrees = np.arange(MOMENTS)
    truncated = legendre.legval(
        cosine, (2 * degrees + 1) * (layer.moments - layer.moments[-1])[:-1]
    )
    solution = Solution(
        reflectance - single_scattering(layer, truncated, mu0, mu[:, None]),
        state.flup[0] / (np.pi * mu0),
        (state.rfldir[1] + state.rfldn[1]) / (np.pi * mu0),
    )
    if not all(np.isfinite(part).all() for part in solution):
        raise FloatingPointError(f"DISORT gave no finite result for {layer} at {solar_zenith}°")
    return solution


def spherical_albedo(layer: Layer) -> float:
    """Return the layer's albedo under light that comes evenly from the whole sky."""
    state = _state(layer, np.ones(1), np.zeros(1))
    state.fbeam, state.umu0, state.fisot = 0.0, 1.0, 1.0
    _run(state)
    return float(state.flup[0] / np.pi)


def diffuse(layer: Layer, cosines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the transmittance and the reflectance of isotropic light, along rising `cosines`."""
    state = _state(layer, np.r_[-cosines[::-1], cosines], np.zeros(1))
    state.fbeam, state.umu0, state.fisot = 0.0, 1.0, 1.0
    _run(state)
    downward, upward = np.split(np.array(state.uu[..., 0]), 2)
    return downward[::-1, 1], upward[:, 0]


def scattering_cosine(
    solar_zenith: np.ndarray | float, view_zenith: np.ndarray | float, azimuth: np.ndarray | float
) -> np.ndarray:
    sun, view = np.radians(solar_zenith), np.radians(view_zenith)
    cosine = -np.cos(sun) * np.cos(view) - np.sin(sun) * np.sin(view) * np.cos(np.radians(azimuth))
    return np.clip(cosine, -1, 1)


def single_scattering(
    layer: Layer, phase: np.ndarray, mu0: np.ndarray | float, mu: np.ndarray | float
) -> np.ndarray:
    """Return the single-scattering reflectance of the delta-M scaled layer.

    This is the TMS term of Nakajima and Tanaka (1988). DISORT's own version needs thousands of
    moments for cloud particles, so we add it from the phase function instead.
    """
    albedo = layer.single_scattering_albedo
    scale = 1 - albedo * layer.moments[-1]
    escaped = -np.expm1(-layer.thickness * scale * (1 / mu + 1 / mu0))
    return albedo * phase / (4 * (mu + mu0) * scale) * escaped


def _state(layer: Layer, mu: np.ndarray, phi: np.ndarray) -> nanodisort.DisortState:
    state = nanodisort.DisortState()
    state.nstr = state.nmom = STREAMS
    state.nlyr, state.ntau, state.numu, state.nphi = 1, 2, len(mu), len(phi)
    state.usrtau = state.usrang = state.lamber = state.quiet = True
    state.planck = state.onlyfl = False
    state.intensity_correction = state.old_intensity_correction = False
    state.allocate()
    state.dtauc = np.array([layer.thickness], float)
    state.utau = np.array([0, layer.thickness], float)
    state.ssalb = np.array([min(layer.single_scattering_albedo, _MAX_ALBEDO)])
    # DISORT truncates at its last moment, so repeating ours makes it truncate there.
    moments = np.pad(layer.moments, (0, STREAMS - MOMENTS), mode="edge")
    state.pmom = np.asfortranarray(moments[:, None])
    state.umu, state.phi = np.array(mu, float), np.array(phi, float)
    state.phi0 = state.albedo = state.fisot = 0.0
    state.accur = 1e-9  # stops the azimuth series only where the truncated moments end it
    return state


def _run(state: nanodisort.DisortState) -> None:
    """Solve without stderr, where DISORT warns at every call that a correction is off."""
    saved, sink = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 2)
    try:
        state.solve()
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(sink)
