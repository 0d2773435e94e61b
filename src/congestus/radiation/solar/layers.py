"""The adding of layers: cirrus over cloud, and cloud over the air and the surface beneath it."""

from typing import NamedTuple

import numpy as np

from congestus.core.constants import SEA_LEVEL_PRESSURE
from congestus.core.kernels import Single, inlined
from congestus.observation.albedo import CONSTANTS
from congestus.radiation.solar.lanes import Lanes

_F = np.float32
_SEA_LEVEL = _F(SEA_LEVEL_PRESSURE)
_SLOPE_VARIANCE = _F(0.003 + 0.00512 * 6)  # at a wind of 6 m/s (Cox and Munk 1954)
_INDEX_SQUARED = _F(1.33**2)
_HAZE = {0.65: 0.010, 0.86: 0.008, 1.6: 0.008, 2.2: 0.004, 3.7: 0.004}


class Sea(NamedTuple):
    """The sea in one band."""

    albedo: Single
    """The constant that marks a pixel as sea. Any other albedo is a Lambertian surface."""
    haze: Single
    """What clear sea reflects beyond air and glint, times both cosines; from a real disk."""


class Layer(NamedTuple):
    """All that lies beneath some level. The fields are numbers, or `Lanes`."""

    reflectance: Lanes
    toward_sun: Lanes
    toward_view: Lanes
    """These two are plane albedos."""
    spherical: Lanes


class Sheet(NamedTuple):
    """A cloud by itself, with the light that passes through it."""

    alone: Layer
    down: Lanes
    up: Lanes
    """These two are transmittances, which include the direct beams."""
    beam_down: Lanes
    beam_up: Lanes


class Waves(NamedTuple):
    """What a rough sea reflects, which is nearly the same in every band."""

    glint: Single
    toward_sun: Single
    toward_view: Single


def sea_in(band: float) -> Sea:
    """Return the sea in a nominal band, such as 1.6."""
    return Sea(_F(CONSTANTS[band][0]), _F(_HAZE[band]))


@inlined
def add(top: Sheet, low: Layer) -> tuple[Layer, Lanes]:
    """Return `top` over `low`, and the factor for the light that passes between them repeatedly.

    The direct beams keep their direction, and scattered light is taken as isotropic.
    """
    own, one = top.alone, _F(1)
    scattered_down, scattered_up = top.down - top.beam_down, top.up - top.beam_up
    rising = top.beam_down * low.toward_sun + scattered_down * low.spherical
    falling = top.beam_up * low.toward_view + scattered_up * low.spherical
    bounces = one / (one - own.spherical * low.spherical)
    direct = top.beam_down * (top.beam_up * low.reflectance + scattered_up * low.toward_sun)
    diffuse = falling * (scattered_down + rising * own.spherical * bounces)
    escaping = (one - own.spherical) * bounces  # exact without absorption
    both = Layer(
        own.reflectance + direct + diffuse,
        own.toward_sun + rising * escaping,
        own.toward_view + falling * escaping,
        own.spherical + low.spherical * (one - own.spherical) * escaping,
    )
    return both, bounces


@inlined
def waves(mu0: Single, mu: Single, scattering_cosine: Single) -> Waves:
    """Return the reflection of a sea with Gaussian slopes (Cox and Munk 1954)."""
    one, half = _F(1), _F(0.5)
    incidence = np.sqrt(half * (one - scattering_cosine))
    tilt = (half * (mu0 + mu) / incidence) ** 2  # the squared cosine of the mirroring facets' tilt
    inside, scaled = np.sqrt(_INDEX_SQUARED - one + incidence**2), _INDEX_SQUARED * incidence
    across = (incidence - inside) / (incidence + inside)
    along = (scaled - inside) / (scaled + inside)
    facets = np.exp((one - one / tilt) / _SLOPE_VARIANCE) / (_SLOPE_VARIANCE * tilt * tilt)
    glint = half * (across * across + along * along) * facets / (_F(4) * mu0 * mu)
    return Waves(glint, _sea_albedo(mu0), _sea_albedo(mu))


@inlined
def _sea_albedo(mu: Single) -> Single:
    return _F(0.026) / (np.exp(_F(1.7) * np.log(mu)) + _F(0.065))  # Briegleb et al. (1986)


@inlined
def ground(
    albedo: Single,
    sea: Sea,
    rough: Waves,
    rayleigh: Single,
    pressure: Single,
    mu0: Single,
    mu: Single,
    scattering_cosine: Single,
) -> Layer:
    """Return the surface with the air between it and `pressure`. At 0 hPa there is no air at all.

    `rayleigh` is the optical thickness of the air at sea level.
    """
    if not pressure > 0:
        return Layer(albedo, albedo, albedo, albedo)
    one, half = _F(1), _F(0.5)
    own = from_sun = to_view = albedo
    if albedo == sea.albedo:
        own = rough.glint + sea.haze / (mu0 * mu)
        from_sun, to_view = rough.toward_sun, rough.toward_view
    air = rayleigh * max(one - pressure / _SEA_LEVEL, _F(0))
    path = air * _F(0.1875) * (one + scattering_cosine * scattering_cosine) / (mu0 * mu)
    through = np.exp(_F(-0.84) * air * (one / mu0 + one / mu))
    added = air * (one - albedo) * (one - albedo)
    return Layer(
        path + through * own + half * air * (to_view / mu0 + from_sun / mu),
        from_sun + half * added / mu0,
        to_view + half * added / mu,
        albedo + added,
    )
