"""The bands from 6.2 to 13.5 µm over known clouds, from the shipped thermal lookup tables."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import map_coordinates

from congestus.core.constants import SEA_LEVEL_PRESSURE
from congestus.radiation import planck
from congestus.radiation.atmosphere import humidity
from congestus.radiation.atmosphere.columns import SCALE_HEIGHT_PER_KELVIN
from congestus.radiation.atmosphere.profiles import HEIGHTS, Profiles
from congestus.radiation.thermal import clear_sky, lookup
from congestus.simulate.sky import LAPSE_RATE

_COLDEST_AIR = 190.0
_RELATIVE_HUMIDITY = ((0, 4000, 12000, 17000), (0.75, 0.4, 0.4, 0.3))  # by height in m
_RADII = np.array([radius for _, radius in lookup.PARTICLES])
_IS_ICE = np.array([phase == "ice" for phase, _ in lookup.PARTICLES])


class ThermalBand:
    """Radiances of one band, for flat arrays of pixels with the view cosines `view`."""

    def __init__(self, wavelength: float, sea_temperature: float, view: np.ndarray) -> None:
        self.channel, self.sky = _air(wavelength, sea_temperature)
        self.view = view
        self.row = np.interp(view, lookup.COSINES, np.arange(lookup.COSINES.size))

    def clear(self, land: np.ndarray, skin: np.ndarray) -> np.ndarray:
        """Return the radiance of the ground, whose temperature is `skin`."""
        emissivity = clear_sky.emissivity([self.channel], 1 / self.view, land)[:, 0]
        black, through = self._at(0 * skin)
        air = self._planck(self.sky.temperature[0, 0])
        reflected = (1 - emissivity) * (1 - through) * 0.85 * air
        return black + through * (emissivity * self._planck(skin) + reflected - air)

    def cloud(
        self,
        below: np.ndarray,
        height: np.ndarray,
        thickness: np.ndarray,
        radius: np.ndarray,
        ice: np.ndarray,
    ) -> np.ndarray:
        """Return the radiance with a cloud at `height` (m) over a scene of the radiance `below`."""
        ice_class, liquid_class = (
            np.interp(radius, _RADII[kind], np.flatnonzero(kind)) for kind in (_IS_ICE, ~_IS_ICE)
        )
        node = np.interp(thickness, lookup.THICKNESSES, np.arange(lookup.THICKNESSES.size))
        place = [np.where(ice, ice_class, liquid_class), node, self.row]
        log_passed, mirrored = (
            map_coordinates(table, place, order=1, mode="nearest")
            for table in (np.log(self.channel.transmittance.clip(1e-30)), self.channel.reflectance)
        )
        black, through = self._at(height)
        emitted = self._planck(np.interp(height, HEIGHTS, self.sky.temperature[0]))
        return black + np.exp(log_passed) * (below - black) - mirrored * through**2 * emitted

    def temperature(self, radiance: np.ndarray) -> np.ndarray:
        return np.asarray(planck.temperature(self.channel.wavelength, radiance))

    def _planck(self, temperature: np.ndarray) -> np.ndarray:
        return np.asarray(planck.radiance(self.channel.wavelength, temperature))

    def _at(self, height: np.ndarray) -> list[np.ndarray]:
        """Return the radiance of a black cloud at `height`, and the transmittance above it."""
        level = np.interp(height, HEIGHTS, np.arange(HEIGHTS.size))
        return [
            map_coordinates(field[..., 0], [self.row, level], order=1, mode="nearest")
            for field in (self.sky.black, self.sky.transmittance)
        ]


@lru_cache(maxsize=32)
def _air(wavelength: float, sea_temperature: float) -> tuple[lookup.Channel, clear_sky.Sky]:
    """Return the band's channel, and the simulated air at each view cosine of the lookup table."""
    platform = "FY-4A" if wavelength in (7.1, 13.5) else "FY-4B"
    channels = [c for c in lookup.read(lookup.SHIPPED / "agri.nc") if c.platform == platform]
    channel = min(channels, key=lambda channel: abs(channel.wavelength - wavelength))
    temperature = np.maximum(sea_temperature - LAPSE_RATE * HEIGHTS / 1000, _COLDEST_AIR)
    temperature += 2e-3 * np.maximum(HEIGHTS - 18000, 0)  # the stratosphere
    scale_heights = np.diff(HEIGHTS, prepend=0) / (SCALE_HEIGHT_PER_KELVIN * (temperature + 1.6))
    pressure = SEA_LEVEL_PRESSURE * np.exp(-np.cumsum(scale_heights))
    vapour = np.interp(HEIGHTS, *_RELATIVE_HUMIDITY) * humidity.cloud_saturation(temperature)
    mixing_ratio = np.minimum.accumulate(vapour / pressure).clip(3e-6)
    air = (np.tile(v, (lookup.COSINES.size, 1)) for v in (pressure, temperature, mixing_ratio))
    return channel, clear_sky.sky([channel], Profiles(*air), 1 / lookup.COSINES)
