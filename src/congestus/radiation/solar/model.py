"""The forward model for one pixel and all radii: cloud, surface, Rayleigh scattering and gases.

Tables are passed by address, which spares the inner loops numba's reference counting.
"""

import math
from typing import NamedTuple

import numpy as np

from congestus.core.constants import SEA_LEVEL_PRESSURE
from congestus.core.kernels import Single, inlined
from congestus.radiation.solar import grid, layers
from congestus.radiation.solar.lanes import Lanes, decay, fill, lane, row
from congestus.radiation.solar.layers import Layer, Sea, Sheet, Waves

_F = np.float32
_RADIANS = _F(math.pi / 180)
_SEA_LEVEL = _F(SEA_LEVEL_PRESSURE)
_TINY = _F(1e-30)
_THICKNESSES = grid.THICKNESSES.astype(np.float32)
_AZIMUTH_STRIDE = grid.NODE_COUNT
_VIEW_STRIDE = _AZIMUTH_STRIDE * grid.AZIMUTH_COUNT
_SUN_STRIDE = _VIEW_STRIDE * grid.ZENITH_COUNT

GAS_COOLER_THAN_TOP = 15.0
"""K. The gas that absorbs above a cloud emits too, from about one vapour scale height up."""


class Gases(NamedTuple):
    """A band's coefficients, for air mass m, vapour W (cm), ozone O (DU) and pressure p (atm).

    The optical path is ``vapour (m W)^vapour_power + ozone m O / 1000 +
    dry m^dry_power p^pressure_power``. `rayleigh` is the optical thickness at sea level.
    """

    vapour: Single
    vapour_power: Single
    ozone: Single
    dry: Single
    dry_power: Single
    pressure_power: Single
    rayleigh: Single


class Between(NamedTuple):
    """A place between two neighbouring nodes of an axis."""

    node: int
    weight: Single


class Geometry(NamedTuple):
    sun: Between
    satellite: Between
    azimuth: Between
    angle: Between
    mu0: Single
    mu: Single
    air_mass: Single
    scattering_cosine: Single


class Air(NamedTuple):
    """What the air above the cloud does to one band.

    At the top of the atmosphere we see
    ``path + direct R + from_view a(mu) + from_sun a(mu0)``, where a is the plane albedo of cloud
    and surface (Wang and King 1997). The gases' transmittance is folded into each term.
    """

    gas_path: Single
    direct: Single
    path: Single
    from_view: Single
    from_sun: Single


class Column(NamedTuple):
    """All that a band's reflectance depends on at one pixel, but the optical thickness."""

    table: int | np.intp
    geometry: Geometry
    air: Air
    ground: Layer
    cirrus: Sheet
    """Above the cloud. Its spherical albedo is 0 if there is none."""
    single_scattering: Lanes
    extinction: Lanes


class Signal(NamedTuple):
    reflectance: Lanes
    from_ground: Lanes
    """Its slope against the logarithm of the ground's brightness."""
    emissivity: Lanes
    transmittance: Lanes


def rayleigh_thickness(wavelength: np.ndarray) -> np.ndarray:
    """Return the air's optical thickness at sea level, from µm (Hansen and Travis 1974)."""
    return 0.008569 * wavelength**-4 * (1 + 0.0113 * wavelength**-2 + 0.00013 * wavelength**-4)


@inlined
def within_table(solar_zenith: float, view_zenith: float, azimuth: float) -> bool:
    """Say whether `geometry` may be called. Table reads are unchecked, so this must be."""
    return (
        0 <= solar_zenith <= grid.MAX_ZENITH
        and 0 <= view_zenith <= grid.MAX_ZENITH
        and 0 <= azimuth <= 180
    )


@inlined
def _between(position: Single, count: int) -> Between:
    node = max(min(int(position), count - 2), 0)
    return Between(node, position - _F(node))


@inlined
def geometry(solar_zenith: Single, view_zenith: Single, azimuth: Single) -> Geometry:
    mu0, mu = np.cos(solar_zenith * _RADIANS), np.cos(view_zenith * _RADIANS)
    # Double precision here, or the angle is lost where its cosine nears -1: in the glory.
    sines = np.float64(np.sin(solar_zenith * _RADIANS) * np.sin(view_zenith * _RADIANS))
    cosine = max(-np.float64(mu0) * mu - sines * np.cos(azimuth * _RADIANS), -1.0)
    angle = np.arccos(_F(cosine)) / _RADIANS
    return Geometry(
        _between(solar_zenith / _F(grid.ZENITH_STEP), grid.ZENITH_COUNT),
        _between(view_zenith / _F(grid.ZENITH_STEP), grid.ZENITH_COUNT),
        _between(azimuth / _F(grid.AZIMUTH_STEP), grid.AZIMUTH_COUNT),
        _between((angle - _F(grid.MIN_ANGLE)) / _F(grid.ANGLE_STEP), grid.ANGLE_COUNT),
        mu0,
        mu,
        _F(1) / mu0 + _F(1) / mu,
        _F(cosine),
    )


@inlined
def gas_path(
    gases: Gases, air_mass: Single, pressure: Single, vapour: Single, ozone: Single
) -> Single:
    """Return minus the logarithm of the transmittance; 0 where there is no air."""
    path = gases.ozone * air_mass * ozone * _F(1e-3)
    # Outside the branches, so that the compiler takes each logarithm once for all bands.
    log_vapour, log_air_mass = np.log(max(air_mass * vapour, _TINY)), np.log(air_mass)
    log_pressure = np.log(max(pressure / _SEA_LEVEL, _TINY))
    if vapour > 0:
        path += gases.vapour * np.exp(gases.vapour_power * log_vapour)
    if pressure > 0:
        path += gases.dry * np.exp(
            gases.dry_power * log_air_mass + gases.pressure_power * log_pressure
        )
    return path


@inlined
def air(gases: Gases, view: Geometry, pressure: Single, vapour: Single, ozone: Single) -> Air:
    absorbed = gas_path(gases, view.air_mass, pressure, vapour, ozone)
    through = np.exp(-absorbed)
    rayleigh = gases.rayleigh * pressure / _SEA_LEVEL
    if rayleigh == 0:
        return Air(absorbed, through, _F(0), _F(0), _F(0))
    phase = _F(0.75) * (_F(1) + view.scattering_cosine * view.scattering_cosine)
    scattered = through * rayleigh / _F(2)
    return Air(
        absorbed,
        through * np.exp(_F(-0.84) * rayleigh * view.air_mass),
        scattered * phase / (_F(2) * view.mu * view.mu0),
        scattered * np.exp(-rayleigh / view.mu) / view.mu0,
        scattered * np.exp(-rayleigh / view.mu0) / view.mu,
    )


@inlined
def _blend(table: int | np.intp, first: int, stride: int, at: Between) -> Lanes:
    low = row(table, first + at.node * stride)
    return low + at.weight * (row(table, first + (at.node + 1) * stride) - low)


@inlined
def waves(view: Geometry) -> Waves:
    return layers.waves(view.mu0, view.mu, view.scattering_cosine)


@inlined
def ground(
    gases: Gases, sea: Sea, view: Geometry, rough: Waves, albedo: Single, pressure: Single
) -> Layer:
    """Return what lies beneath a cloud at `pressure`."""
    angles = view.mu0, view.mu, view.scattering_cosine
    return layers.ground(albedo, sea, rough, gases.rayleigh, pressure, *angles)


@inlined
def lambertian(albedo: Single) -> Layer:
    return Layer(albedo, albedo, albedo, albedo)


@inlined
def no_cirrus() -> Sheet:
    return Sheet(lambertian(_F(0)), _F(1), _F(1), _F(1), _F(1))


@inlined
def column(
    table: int | np.intp, view: Geometry, above: Air, beneath: Layer, cirrus: Sheet
) -> Column:
    amplitude = _blend(table, grid.SINGLE_SCATTERING, 1, view.angle) * (1 / (view.mu + view.mu0))
    return Column(
        table, view, above, beneath, cirrus, amplitude, row(table, grid.SCALED_EXTINCTION)
    )


@inlined
def _multiple_scattering(table: int | np.intp, node: int, view: Geometry) -> Lanes:
    first = grid.MULTIPLE_SCATTERING + node + view.sun.node * _SUN_STRIDE
    first += view.satellite.node * _VIEW_STRIDE + view.azimuth.node * _AZIMUTH_STRIDE
    near = far = fill(0)
    for corner in range(4):
        index = first + (corner >> 1) * _SUN_STRIDE + (corner & 1) * _VIEW_STRIDE
        weight = _share(view.sun, corner >> 1) * _share(view.satellite, corner & 1)
        near = near + weight * row(table, index)
        far = far + weight * row(table, index + _AZIMUTH_STRIDE)
    return near + view.azimuth.weight * (far - near)


@inlined
def _share(at: Between, upper: int) -> Single:
    return at.weight if upper else _F(1) - at.weight


@inlined
def _sheet(at: Column, node: int) -> Sheet:
    """Return the clouds, one for each radius, whose thickness is that of `node`."""
    table, view = at.table, at.geometry
    path = at.extinction * _THICKNESSES[node]
    beam_down, beam_up = decay(path * (_F(1) / view.mu0)), decay(path * (_F(1) / view.mu))
    single = at.single_scattering * (1 - beam_down * beam_up)
    alone = Layer(
        _multiple_scattering(table, node, view) + single,
        _blend(table, grid.PLANE_ALBEDO + node, grid.NODE_COUNT, view.sun),
        _blend(table, grid.PLANE_ALBEDO + node, grid.NODE_COUNT, view.satellite),
        row(table, grid.SPHERICAL_ALBEDO + node),
    )
    down = _blend(table, grid.TRANSMITTANCE + node, grid.NODE_COUNT, view.sun)
    up = _blend(table, grid.TRANSMITTANCE + node, grid.NODE_COUNT, view.satellite)
    return Sheet(alone, down, up, beam_down, beam_up)


@inlined
def cirrus(table: int | np.intp, view: Geometry, above: Air, thickness: Single) -> Sheet:
    """Return a cloud of the usual crystals, from an ice table."""
    at = column(table, view, above, lambertian(_F(0)), no_cirrus())
    place = np.log(max(thickness / _THICKNESSES[0], _F(1))) / _F(grid.LOG_THICKNESS_STEP)
    between = _between(place, grid.NODE_COUNT)
    reflectance = toward_sun = toward_view = spherical = down = up = beam_down = beam_up = _F(0)
    for upper in range(2):
        own, weight = _sheet(at, between.node + upper), _share(between, upper)
        reflectance += weight * lane(own.alone.reflectance, grid.USUAL_CRYSTALS)
        toward_sun += weight * lane(own.alone.toward_sun, grid.USUAL_CRYSTALS)
        toward_view += weight * lane(own.alone.toward_view, grid.USUAL_CRYSTALS)
        spherical += weight * lane(own.alone.spherical, grid.USUAL_CRYSTALS)
        down += weight * lane(own.down, grid.USUAL_CRYSTALS)
        up += weight * lane(own.up, grid.USUAL_CRYSTALS)
        beam_down += weight * lane(own.beam_down, grid.USUAL_CRYSTALS)
        beam_up += weight * lane(own.beam_up, grid.USUAL_CRYSTALS)
    alone = Layer(reflectance, toward_sun, toward_view, spherical)
    return Sheet(alone, down, up, beam_down, beam_up)


@inlined
def from_space(above: Air, seen: Layer) -> Lanes:
    """Return the reflectance at the top of the atmosphere."""
    scattered = above.from_view * seen.toward_view + above.from_sun * seen.toward_sun
    return above.path + above.direct * seen.reflectance + scattered


@inlined
def signal(at: Column, node: int) -> Signal:
    """Return what the satellite sees of a cloud whose thickness is that of `node`."""
    cloud = _sheet(at, node)
    seen, bounces = layers.add(cloud, at.ground)
    from_ground = at.air.direct * (seen.reflectance - cloud.alone.reflectance) * bounces
    if at.cirrus.alone.spherical > 0:
        seen = layers.add(at.cirrus, seen)[0]
    emissivity = 1 - cloud.alone.toward_view - cloud.up
    return Signal(from_space(at.air, seen), from_ground, emissivity, cloud.up)


@inlined
def no_signal() -> Signal:
    return Signal(fill(0), fill(0), fill(0), fill(0))
