"""Optical thickness and effective radius of one pixel, from two reflectances and one table."""

import math
from typing import NamedTuple

import numpy as np

from congestus.core.codes import Status
from congestus.core.kernels import Single, inlined
from congestus.radiation import planck
from congestus.radiation.solar import curves, grid, model
from congestus.radiation.solar.lanes import ALL, WIDTH, Lanes, below, lane, row
from congestus.radiation.solar.layers import Layer, Sheet
from congestus.radiation.thermal import emission

_F = np.float32
_NAN = _F(np.nan)
_TOO_THIN = int(Status.TOO_THIN)
_BELOW_TABLE = int(Status.RADIUS_BELOW_TABLE)
_ABOVE_TABLE = int(Status.RADIUS_ABOVE_TABLE)
_LOWER_BOUND = int(Status.THICKNESS_LOWER_BOUND)
_TWO_SOLUTIONS = int(Status.TWO_SOLUTIONS)

# Thinner cloud misses the table because of the surface, which says nothing about its particles.
_THIN = 4.0
_ASSUMED_ERROR = 0.1  # what a radius twice or half the usual one does to the thickness
_CLEAR_EMISSION_ERROR = 0.04  # 1 K at 3.7 µm
_TOP_ITERATIONS = 6
_TOP_TOLERANCE = 0.1  # K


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

    value: Single
    """Reflectance; for 3.7 µm in K, the whole radiance over `Heat.sunlight`."""
    albedo: Single
    air: model.Air
    ground: Layer
    cirrus: Sheet
    calibration: Single
    """The relative error."""
    cover: Single
    """The cloudy share of the pixel, of which `value` is. The errors of the rest add to its own."""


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


class Sources(NamedTuple):
    """What reaches space from a black cloud at `top`, from the bare ground and from the gas."""

    top: float
    cloud: float
    ground: float
    gas: float


class Solution(NamedTuple):
    thickness: Single
    radius: Single
    thickness_uncertainty: Single
    radius_uncertainty: Single
    water_error: Single
    """Relative."""
    assumed_thickness: Single
    assumed_uncertainty: Single
    """These two hold for the usual radius."""
    status: int


@inlined
def black_body(heat: Heat, temperature: float) -> float:
    """Return a black body's radiance, in units of reflectance."""
    effective = heat.planck_offset + heat.planck_slope * temperature
    return planck.scalar_radiance(heat.wavelength, effective) / heat.sunlight


@inlined
def _ground(heat: Heat, albedo: float) -> float:
    surface = max(heat.surface_temperature, heat.window_temperature)
    return heat.gas_transmittance * (1 - albedo) * black_body(heat, surface)


@inlined
def _sources(heat: Heat, top: float, ground: float) -> Sources:
    through = heat.gas_transmittance
    gas = (1 - through) * black_body(heat, top - model.GAS_COOLER_THAN_TOP)
    return Sources(top, through * black_body(heat, top), ground, gas)


@inlined
def _at(values: Lanes, at: model.Between) -> Single:
    return lane(values, at.node) + at.weight * _step(values, at)


@inlined
def _step(values: Lanes, at: model.Between) -> Single:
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


@inlined
def _refined(excess: Lanes, log_radii: Lanes, at: model.Between) -> tuple[model.Between, Single]:
    """Return the root of `curves.bent` that is near `at`, and the slope there."""
    weight, chord = at.weight, _step(excess, at)
    slope = chord
    for _ in range(3):
        value, slope = curves.bent(excess, log_radii, at.node, weight)
        slope = chord * max(slope / chord, _F(0.2))
        weight = min(max(weight - value / slope, _F(0)), _F(1))
    return model.Between(at.node, weight), slope


@inlined
def _variance(band: Measurement, solar: Single, from_ground: Single, errors: Errors) -> float:
    """Return that of a reflectance, but for noise."""
    gaps = (1 - band.cover) / band.cover * band.ground.reflectance
    relative = band.calibration**2 + (errors.gas * band.air.gas_path) ** 2
    return relative * solar**2 + (errors.albedo * (from_ground + gaps)) ** 2


@inlined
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
    column = model.column(tables[0], view, visible.air, visible.ground, visible.cirrus)
    curve = curves.match_visible(column, visible.value, is_ice, 1)
    usable = ALL & ~curve.too_thin
    if not usable:
        return Solution(_NAN, _NAN, _NAN, _NAN, _NAN, _NAN, _NAN, _TOO_THIN)
    column = model.column(tables[1], view, absorbing.air, absorbing.ground, absorbing.cirrus)
    seen, slope = curves.follow(column, curves.thickest() if opaque else curve)

    excess, sources = seen.reflectance - absorbing.value, Sources(0.0, 0.0, 0.0, 0.0)
    at, status = _largest_root(excess, usable)
    if heat.sunlight:
        ground = _ground(heat, absorbing.albedo)
        for _ in range(_TOP_ITERATIONS):
            top = _top(heat, curves.thickness_at(_at(curve.position, at)), view.mu)
            if abs(top - sources.top) < _TOP_TOLERANCE:
                break
            sources = _sources(heat, top, ground)
            emitted = sources.cloud * seen.emissivity + ground * seen.transmittance + sources.gas
            excess = seen.reflectance + emitted - absorbing.value
            at, status = _largest_root(excess, usable)
    log_radii, outside = row(tables[0], grid.LOG_RADIUS), status & (_BELOW_TABLE | _ABOVE_TABLE)
    per_node = _F(1)
    if not outside:
        at, per_node = _refined(excess, log_radii, at)
    thickness, radius = curves.thickness_at(_at(curve.position, at)), np.exp(_at(log_radii, at))

    noise = (errors.noise / (view.mu0 * visible.cover)) ** 2
    visible_variance = noise + _variance(visible, visible.value, _at(curve.from_ground, at), errors)
    usual = grid.USUAL_CRYSTALS if is_ice else grid.USUAL_DROPS
    assumed = curves.thickness_at(lane(curve.position, usual))
    nodes = math.sqrt(visible_variance) / abs(lane(curve.slope, usual))
    spread = _F(assumed * _length((min(nodes * grid.LOG_THICKNESS_STEP, 1.0), _ASSUMED_ERROR)))
    if outside:
        status |= _TOO_THIN if thickness < _THIN or usable != ALL else 0
        status |= _LOWER_BOUND if (curve.too_thick >> usual) & 1 else 0
        return Solution(thickness, radius, _NAN, _NAN, _NAN, assumed, spread, status)

    from_ground = _at(seen.from_ground, at)
    thickness_slope = 0.0 if opaque else np.float64(_at(slope, at))
    variance = noise
    if heat.sunlight:
        emissivity, transmittance = _at(seen.emissivity, at), _at(seen.transmittance, at)
        in_window = emission.window_emissivity(thickness, view.mu)
        extra = _emission_errors(heat, errors, sources, in_window, emissivity, transmittance)
        gaps = (1 - visible.cover) / visible.cover * _CLEAR_EMISSION_ERROR * sources.ground
        variance = extra[0] + gaps**2
        thickness_slope += extra[1]
        albedo = absorbing.albedo
        from_ground -= _F(transmittance * sources.ground * albedo / max(1 - albedo, 1e-3))
    variance += _variance(absorbing, _at(seen.reflectance, at), from_ground, errors)

    # Through the Jacobian: what each band's error does to the logarithms of radius and thickness.
    lower_bound = (curve.too_thick >> at.node) & 3
    from_visible = 0.0 if lower_bound else math.sqrt(visible_variance) / _at(curve.slope, at)
    first, second = -thickness_slope * from_visible / per_node, math.sqrt(variance) / per_node
    width, shear = _step(log_radii, at), _step(curve.position, at)
    of_radius = first * width, second * width
    step = _NAN if lower_bound else _F(grid.LOG_THICKNESS_STEP)
    of_thickness = (from_visible + shear * first) * step, shear * second * step
    of_water = of_radius[0] + of_thickness[0], of_radius[1] + of_thickness[1]
    return Solution(
        thickness,
        radius,
        _F(thickness * _length(of_thickness)),
        _F(radius * _length(of_radius)),
        _F(_length(of_water)),
        assumed,
        spread,
        status | (_LOWER_BOUND if lower_bound else 0),
    )


@inlined
def _length(errors: tuple[float, float]) -> float:
    return math.sqrt(errors[0] ** 2 + errors[1] ** 2)


@inlined
def _top(heat: Heat, thickness: float, mu: float) -> float:
    emissivity = emission.window_emissivity(thickness, mu)
    return emission.top_temperature(heat.window_temperature, heat.surface_temperature, emissivity)


@inlined
def _emission_errors(
    heat: Heat,
    errors: Errors,
    sources: Sources,
    window_emissivity: float,
    emissivity: float,
    transmittance: float,
) -> tuple[float, float]:
    """Return the variance that emission adds, and its slope against the node of thickness."""
    surface, top = heat.surface_temperature, sources.top
    by_window, by_surface, by_thickness = emission.top_slopes(
        heat.window_temperature, surface, window_emissivity, top
    )
    rate = planck.C2 / heat.wavelength  # over T², this is d ln B / dT
    per_kelvin = rate / top**2 * (sources.cloud * emissivity + sources.gas)
    from_surface = per_kelvin * by_surface + transmittance * sources.ground * rate / surface**2
    variance = (
        (errors.radiance_noise / heat.sunlight) ** 2
        + (errors.top_temperature * per_kelvin * by_window) ** 2
        + (errors.surface_temperature * from_surface) ** 2
    )
    # As if the transmittance fell exponentially with thickness.
    shading = transmittance * math.log(transmittance) if transmittance > 1e-4 else 0.0
    slope = per_kelvin * by_thickness + shading * (sources.ground - sources.cloud)
    return variance, slope * grid.LOG_THICKNESS_STEP
