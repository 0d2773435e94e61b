"""Optics of ice: NASA's aggregated columns, moved from NASA's bands to a sensor's.

NASA publishes its crystal's optics for a few bands only. Baum's habit mixture is spectrally
complete but scatters too far forward, so it supplies only the change between two spectra: the
ratio of co-albedos and the difference of asymmetry parameters.
"""

import numpy as np
from scipy.interpolate import PchipInterpolator, make_interp_spline

from congestus.core.files import load_netcdf
from congestus.radiation.build.optics import Optics, legendre_moments
from congestus.radiation.build.spectra import DATA, Response, sub_bands
from congestus.radiation.solar.grid import SCATTERING_ANGLES

SOURCE = (
    "severely roughened aggregated columns (Yang et al. 2013) from NASA's MODIS Collection 6 "
    "optics, moved to each band by the spectrum of the habit mixture of Baum et al. (2014)"
)
NASA_BANDS = {  # µm; boxes with the centre and variance of each response
    "modis_b1": (0.6211, 0.6715),
    "modis_b2": (0.8370, 0.8758),
    "modis_b6": (1.6098, 1.6463),  # Aqua's; the other MODIS bands are Terra's
    "modis_b7": (2.0797, 2.1486),
    "viirs_M11": (2.2300, 2.2844),
    "modis_b20": (3.6817, 3.8935),
}
_FORWARD_PEAK = 5.0  # degrees
_TYPICAL_RADIUS = np.array([30.0])


class IceLibrary:
    """The shipped ice optics, which checks/builder_inputs.py condensed from the published files."""

    def __init__(self) -> None:
        self._data = load_netcdf(DATA / "ice.nc").astype(float)

    @property
    def checksums(self) -> str:
        """The SHA-256 of each published file."""
        return str(self._data.attrs["files_sha256"])

    def absorption_spectrum(self, channel: Response) -> np.ndarray:
        """Return absorption per unit of backward scattering, for typical crystals."""
        _, coalbedo, g = self._mixture(channel.wavelength, _TYPICAL_RADIUS)[:, 0]
        return coalbedo / ((1 - coalbedo) * (1 - g))

    def bulk_optics(self, wavelengths: np.ndarray, radius: float) -> np.ndarray:
        """Return the mixture's mass extinction, single-scattering albedo and asymmetry."""
        extinction, coalbedo, g = self._mixture(wavelengths, np.array([radius]))[:, 0]
        return np.array([extinction, 1 - coalbedo, g])

    def band_optics(self, channel: Response, radii: np.ndarray) -> list[Optics]:
        """Return the optics of each sub-band of `channel`."""
        names = self._data["band"].values
        name = min(names, key=lambda band: abs(np.mean(NASA_BANDS[band]) - channel.centre))
        nasa = self._data.sel(band=name)

        def at_radii(quantity: str) -> np.ndarray:
            return PchipInterpolator(nasa["radius"], nasa[quantity])(radii)

        box = Response(name, np.linspace(*NASA_BANDS[name], 100), np.ones(100))
        _, anchor_coalbedo, anchor_g = self._mixture(box.wavelength, radii) @ box.solar_weights
        nasa_coalbedo = at_radii("coalbedo")
        # Below 1 µm NASA's three decimals round the co-albedo to 0; take the mixture's.
        scaled = nasa_coalbedo / np.maximum(anchor_coalbedo, 1e-12)
        ratio = np.where(nasa_coalbedo > 1e-9, scaled, 1)
        phase = np.exp(at_radii("log_phase_function"))
        spectrum = self._mixture(channel.wavelength, radii)

        optics = []
        for weights in sub_bands(channel.solar_weights, self.absorption_spectrum(channel)):
            _, coalbedo, g = spectrum @ weights
            asymmetry = at_radii("asymmetry") + g - anchor_g
            shape = _with_asymmetry(phase, nasa["angle"].values, nasa["weight"].values, asymmetry)
            optics.append(Optics(at_radii("efficiency"), 1 - ratio * coalbedo, *shape))
        return optics

    def _mixture(self, wavelengths: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Return mass extinction, co-albedo and asymmetry, each on (radius, wavelength)."""
        mixture = self._data["mixture"]
        by_radius = PchipInterpolator(mixture["radius"], mixture, axis=1)(radii)
        return make_interp_spline(mixture["wavelength"], by_radius, k=1, axis=2)(wavelengths)


def _with_asymmetry(
    phase: np.ndarray, angles: np.ndarray, weights: np.ndarray, asymmetry: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move light between the forward peak and the rest; return moments and phase function."""
    cosines = np.cos(np.radians(angles))
    peak, rest = phase * (angles < _FORWARD_PEAK), phase * (angles >= _FORWARD_PEAK)
    peak, rest = (2 * part / (part @ weights)[:, None] for part in (peak, rest))
    peak_g, rest_g = (part @ (weights * cosines) / 2 for part in (peak, rest))
    peak_share = ((asymmetry - rest_g) / (peak_g - rest_g))[:, None]
    moved = peak_share * peak + (1 - peak_share) * rest
    on_grid = np.array([np.interp(SCATTERING_ANGLES, angles, row) for row in moved])
    return legendre_moments(moved, cosines, weights), on_grid
