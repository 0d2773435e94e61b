"""Optical thickness and effective radius of one pixel, from two reflectances and one table."""

import math
from typing import NamedTuple

import numpy as np

from congestus.codes import Status
from congestus.kernels import inlined, kernel
from congestus.radiation import curves, emission, grid, model, planck
from congestus.radiation.lanes import ALL, WIDTH, Lanes, below, lane, row

_F = np.float32
_NAN = _F(np.nan)
_TOO_THIN = int(Status.TOO_THIN)
_BELOW_TABLE = int(Status.RADIUS_BELOW_TABLE)
_ABOVE_TABLE = int(Status.RADIUS_ABOVE_TABLE)
_LOWER_BOUND = int(Status.THICKNESS_LOWER_BOUND)
_TWO_SOLUTIONS = int(Status.TWO_SOLUTIONS)

# Thinner cloud misses the table because of the surface, which says nothing about its particles.
_THIN = 4.0
_TOP_ITERATIONS = 6
_TOP_TOLERANCE = 0.05  # K


class Errors(NamedTuple):
    """The errors, as one sigma, that the uncertainties carry."""

    calibration: float = 0.05
    """Of each band's reflectance, relative."""
    noise: float = 0.001
    """With quantisation, in reflectance before division by the cosine of the solar zenith."""
    albedo: float = 0.3
    """Of the surface in each band, relative."""
    gas: float = 0.2
    """Of the absorbing path, relative."""
    top_temperature: float = 1.0
    """K; 3.7 µm only, as are the next two."""
    surface_temperature: float = 5.0
    radiance_noise: float = 0.004
    """W m-2 sr-1 µm-1, which is 0.2 K at 300 K."""


class Measurement(NamedTuple):
    """One band at one pixel."""

    value: np.float32
    """Reflectance; for 3.7 µm in K, the whole radiance over `Heat.sunlight`."""
    albedo: np.float32
    air: model.Air


class Heat(NamedTuple):
    """What it takes to tell emission from reflection at 3.7 µm."""

    sunlight: float
    """The radiance of a perfect diffuser; 0 if the measurement holds no emission."""
    window_temperature: float
    surface_temperature: float
    gas_transmittance: float
    wavelength: float
    planck_offset: float
    planck_slope: float


class Solution(NamedTuple):
    thickness: np.float32
    radius: np.float32
    thickness_uncertainty: np.float32
    radius_uncertainty: np.float32
    status: int


@inlined
def black_body(heat: Heat, temperature: float) -> float:
    """Return a black body's radiance, in units of reflectance."""
    effective = heat.planck_offset + heat.planck_slope * temperature
    return planck.scalar_radiance(heat.wavelength, effective) / heat.sunlight


@kernel
def _sources(heat: Heat, top: float, surface: float, albedo: float) -> tuple[float, float, float]:
    """Return what reaches space from a black cloud, from the bare surface and from the gas."""
    through = heat.gas_transmittance
    return (
        through * black_body(heat, top),
        through * (1 - albedo) * black_body(heat, max(surface, heat.window_temperature)),
        (1 - through) * black_body(heat, top - model.GAS_COOLER_THAN_TOP),
    )


@inlined
def _at(values: Lanes, at: model.Between) -> np.float32:
    return lane(values, at.node) + at.weight * _step(values, at)


@inlined
def _step(values: Lanes, at: model.Between) -> np.float32:
    return lane(values, at.node + 1) - lane(values, at.node)


@inlined
def _largest_root(excess: Lanes, usable: int) -> tuple[model.Between, int]:
    """Return the largest radius at which `excess` is zero, or else the table's nearer edge."""
    dark = below(excess, 0)
    roots = (dark ^ (dark >> 1)) & usable & (usable >> 1)
    if roots == 0:
        if dark & usable:
            return model.Between(0, _F(0)), _BELOW_TABLE
        return model.Between(WIDTH - 2, _F(1)), _ABOVE_TABLE
    node = WIDTH - 2
    while not roots >> node:
        node -= 1
    weight = lane(excess, node) / (lane(excess, node) - lane(excess, node + 1))
    return model.Between(node, weight), _TWO_SOLUTIONS if roots != 1 << node else 0


@kernel
def invert(
    tables: tuple[int, int],
    is_ice: bool,
    view: model.Geometry,
    visible: Measurement,
    absorbing: Measurement,
    heat: Heat,
    errors: Errors,
    opaque: bool,
) -> Solution:
    """Search all radii. Outside the table, the result is the table's edge and says so.

    `tables` are the addresses of the visible and the absorbing band's. With `opaque`, the
    absorbing band sees a cloud too thick for anything below it to matter.
    """
    column = model.column(tables[0], view, visible.air, visible.albedo)
    curve = curves.match_visible(column, visible.value, is_ice, 1)
    usable = ALL & ~curve.too_thin
    if not usable:
        return Solution(_NAN, _NAN, _NAN, _NAN, _TOO_THIN)
    column = model.column(tables[1], view, absorbing.air, absorbing.albedo)
    seen, slope = curves.follow(column, curves.thickest() if opaque else curve)

    excess, top = seen.reflectance - absorbing.value, heat.window_temperature
    for _ in range(_TOP_ITERATIONS):
        if heat.sunlight:
            cloud, ground, gas = _sources(heat, top, heat.surface_temperature, absorbing.albedo)
            emitted = cloud * seen.emissivity + ground * seen.transmittance + gas
            excess = seen.reflectance + emitted - absorbing.value
        at, status = _largest_root(excess, usable)
        thickness = curves.thickness_at(_at(curve.position, at))
        if not heat.sunlight:
            break
        previous, top = top, _top(heat, thickness, view.mu, 0.0, 0.0)
        if abs(top - previous) < _TOP_TOLERANCE:
            break

    if status & (_BELOW_TABLE | _ABOVE_TABLE) and (thickness < _THIN or usable != ALL):
        status |= _TOO_THIN
    lower_bound = (curve.too_thick >> at.node) & 3
    log_radii = row(tables[0], grid.LOG_RADIUS)
    radius = np.exp(_at(log_radii, at))

    # The errors of both reflectances, from every source.
    noise = errors.noise / view.mu0
    solar = _at(seen.reflectance, at)
    visible_variance = (
        (errors.calibration * visible.value) ** 2
        + noise**2
        + (errors.albedo * visible.albedo * _at(curve.albedo_slope, at)) ** 2
    )
    variance = (errors.calibration * solar) ** 2
    thickness_slope, albedo_slope = (
        np.float64(_at(slope, at)),
        np.float64(_at(seen.albedo_slope, at)),
    )
    if heat.sunlight:
        emissivity, transmittance = _at(seen.emissivity, at), _at(seen.transmittance, at)
        extra = _emission_errors(
            heat, errors, thickness, view.mu, absorbing.albedo, emissivity, transmittance
        )
        variance += extra[0]
        thickness_slope += extra[1]
        albedo_slope += extra[2]
    else:
        variance += noise**2
    variance += (errors.albedo * absorbing.albedo * albedo_slope) ** 2
    visible_gas = errors.gas * visible.air.gas_path * visible.value
    variance += (errors.gas * absorbing.air.gas_path * solar) ** 2
    visible_variance += visible_gas**2

    # Through the Jacobian, in nodes of thickness and of radius.
    per_visible = 0.0 if lower_bound else 1.0 / _at(curve.slope, at)
    per_absorbing = 1.0 / _step(excess, at)
    radius_per_visible = -thickness_slope * per_visible * per_absorbing
    shear = _step(curve.position, at)
    radius_nodes = math.sqrt(variance * per_absorbing**2 + visible_variance * radius_per_visible**2)
    thickness_nodes = math.sqrt(
        variance * (shear * per_absorbing) ** 2
        + visible_variance * (per_visible + shear * radius_per_visible) ** 2
    )
    return Solution(
        thickness,
        radius,
        _NAN if lower_bound else _F(thickness * thickness_nodes * grid.LOG_THICKNESS_STEP),
        _F(radius * radius_nodes * _step(log_radii, at)),
        status | (_LOWER_BOUND if lower_bound else 0),
    )


@kernel
def _top(heat: Heat, thickness: float, mu: float, warmer: float, warmer_surface: float) -> float:
    return emission.top_temperature(
        heat.window_temperature + warmer,
        heat.surface_temperature + warmer_surface,
        emission.window_emissivity(thickness, mu),
    )


@kernel
def _emission_errors(
    heat: Heat,
    errors: Errors,
    thickness: float,
    mu: float,
    albedo: float,
    emissivity: float,
    transmittance: float,
) -> tuple[float, float, float]:
    """Return the variance that emission adds, and its slopes against thickness node and albedo."""
    surface = heat.surface_temperature
    top = _top(heat, thickness, mu, 0.0, 0.0)
    cloud, ground, gas = _sources(heat, top, surface, albedo)
    # Wien's law is exact enough here: d ln B / dT.
    rate = planck.C2 / (heat.wavelength * top**2)
    per_kelvin = rate * (cloud * emissivity + gas)
    variance = (errors.radiance_noise / heat.sunlight) ** 2
    if transmittance < 1e-4:
        return variance + (per_kelvin * errors.top_temperature) ** 2, 0.0, 0.0

    from_top = per_kelvin * (_top(heat, thickness, mu, 1.0, 0.0) - top)
    from_surface = per_kelvin * (_top(heat, thickness, mu, 0.0, 1.0) - top) + (
        transmittance * ground * planck.C2 / (heat.wavelength * surface**2)
    )
    variance += (from_top * errors.top_temperature) ** 2
    variance += (from_surface * errors.surface_temperature) ** 2
    step = grid.LOG_THICKNESS_STEP
    warming = (_top(heat, thickness * 1.01, mu, 0.0, 0.0) - top) * step / 0.01
    shading = transmittance * math.log(transmittance) * step  # as if it fell exponentially
    return (
        variance,
        per_kelvin * warming + shading * (ground - cloud),
        -transmittance * ground / max(1 - albedo, 1e-3),
    )
