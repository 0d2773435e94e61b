"""Fits a channel's gas coefficients to the shipped spectra of the air's transmittance."""

from functools import cache

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

from congestus.core.constants import SEA_LEVEL_PRESSURE
from congestus.core.files import load_netcdf
from congestus.radiation import planck
from congestus.radiation.build.spectra import CARBON_DIOXIDE_EDGE, DATA, Response
from congestus.radiation.solar import model
from congestus.radiation.solar.lookup import AIR_RADIANCE_TERMS, air_radiance_terms
from congestus.radiation.solar.model import Gases
from congestus.radiation.thermal import gases as band_model

SOURCE = "REPTRAN coarse (Gasteiger et al. 2014)"
_CLOUD_LEVELS = slice(0, 33, 2)  # every kilometre up to 16 km
_CM_PER_HPA = 0.622 * 10 / 9.81  # of precipitable water, at a volume mixing ratio of 1
_FITTED_PROFILES = 40  # the others measure the error


@cache
def _spectra(name: str) -> xr.Dataset:
    return load_netcdf(DATA / f"{name}_gases.nc")


def solar_gases(channel: Response) -> tuple[Gases, float]:
    """Return the coefficients for sunlight, and their largest error in transmittance."""
    air = _spectra("solar")
    true = air["transmittance"].values @ _shares(air, channel, channel.solar_weights)
    paths = (air[name].values for name in ("air_mass", "pressure", "vapour", "ozone"))
    coefficients, error = _fit_path(true, *paths)
    # Beyond 1 µm, Rayleigh scattering is under 0.0013 and is left out.
    thickness = model.rayleigh_thickness(channel.wavelength) * (channel.centre < 1)
    return Gases(*np.array([*coefficients, channel.solar_weights @ thickness], np.float32)), error


def emission_gases(channel: Response) -> tuple[Gases, np.ndarray]:
    """Return the coefficients for the emission of a cloud, and those of `air_radiance_terms`.

    Emission lies at the long end of a 3.7 µm band and sunlight at the short end. If the long end
    reaches the absorption of carbon dioxide, as SEVIRI's does, the two need different
    coefficients, and the cold upper air emits in place of the cloud.
    """
    if channel.band != 3.7 or channel.response[channel.wavelength > CARBON_DIOXIDE_EDGE].sum() < 1:
        return solar_gases(channel)[0], np.zeros(AIR_RADIANCE_TERMS)
    seen, through, black, air_mass, pressure, vapour, temperature = black_clouds(channel)
    # Only warm cloud emits enough to matter.
    coefficients, _ = _fit_path(through, air_mass, pressure, vapour, 0 * vapour, black**0.5)
    coefficients[Gases._fields.index("ozone")] = 0  # its small share is in the dry term
    through = _transmittance(coefficients, air_mass, pressure, vapour, 0)
    cooler = channel.radiance(temperature - model.GAS_COOLER_THAN_TOP)
    excess = seen - through * black - (1 - through) * cooler
    terms = np.column_stack(np.broadcast_arrays(*air_radiance_terms(black, pressure, air_mass)))
    return Gases(*np.array([*coefficients, 0], np.float32)), np.linalg.lstsq(terms, excess)[0]


def black_clouds(channel: Response) -> list[np.ndarray]:
    """Return flat arrays that describe black clouds at many levels of many atmospheres.

    They are the radiance in space, the transmittance, the cloud's own radiance, the air mass,
    and the pressure (hPa), the vapour above (cm) and the temperature at the cloud.
    """
    air = _spectra("thermal")
    pressure, temperature = air["pressure"].values, air["temperature"].values
    seen, through, black = _black_clouds(channel)
    water = np.zeros_like(pressure)
    layers = np.sqrt(air["vapour"].values[:, 1:] * air["vapour"].values[:, :-1]) * np.diff(pressure)
    water[:, :-1] = -_CM_PER_HPA * np.cumsum(layers[:, ::-1], axis=1)[:, ::-1]
    air_mass = air["air_mass"].values[:, None, None]
    arrays = np.broadcast_arrays(seen, through, black, air_mass, pressure, water, temperature)
    return [array[..., _CLOUD_LEVELS].ravel() for array in arrays]


def thermal_gases(channel: Response) -> np.ndarray:
    """Return the coefficients of the thermal band model."""
    # The fit is held near these, since a band does not determine the terms that are weak in it.
    lines, dry = 2 if channel.centre < 7.7 else -3, -0.5 if channel.centre > 13 else -3
    usual = np.array([0.8, 2, lines, 0.6, 0, -5, -3, 0.8, 1, dry, 0.7])
    truth = _thermal_truth(channel)

    def misfit(coefficients: np.ndarray) -> np.ndarray:
        kelvin, through = _thermal_misfit(channel, coefficients, truth, slice(_FITTED_PROFILES))
        return np.r_[kelvin.ravel(), 30 * through.ravel(), 0.3 * (coefficients - usual)]

    with np.errstate(over="ignore"):
        return least_squares(misfit, usual, x_scale="jac", max_nfev=25).x


def thermal_error(channel: Response, coefficients: np.ndarray) -> float:
    """Return the rms error, in K, of black clouds in atmospheres that the fit has not seen."""
    unseen = slice(_FITTED_PROFILES, None)
    kelvin, _ = _thermal_misfit(channel, coefficients, _thermal_truth(channel), unseen)
    return float(np.sqrt(np.mean(kelvin**2)))


def _thermal_truth(channel: Response) -> np.ndarray:
    """Return the brightness temperature of a black cloud, and the transmittance above it."""
    seen, through, _ = _black_clouds(channel)
    kelvin = np.arange(150.0, 340)
    return np.array([np.interp(np.log(seen), np.log(channel.radiance(kelvin)), kelvin), through])


def _thermal_misfit(
    channel: Response, coefficients: np.ndarray, truth: np.ndarray, profiles: slice
) -> np.ndarray:
    air = _spectra("thermal").variables
    names = ("pressure", "temperature", "vapour")
    pressure, temperature, vapour = (air[name].values[profiles] for name in names)
    air_mass = air["air_mass"].values[:, None, None]
    through = band_model.transmittance(coefficients, pressure, temperature, vapour, air_mass)
    seen = band_model.black_cloud(channel.centre, temperature, through)
    fitted = np.array([planck.temperature(channel.centre, seen), through])
    return (fitted - truth[:, :, profiles])[..., _CLOUD_LEVELS]


def _black_clouds(channel: Response) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    air = _spectra("thermal")
    shares = _shares(air, channel, channel.response)
    inside = air.isel(wavelength=shares > 0)
    wavelength = inside["wavelength"].values[:, None, None, None]
    through, temperature = inside["transmittance"].values, air["temperature"].values
    black = planck.radiance(wavelength, temperature)
    spectra = (band_model.black_cloud(wavelength, temperature, through), through * black, black)
    seen, direct, black = (np.tensordot(shares[shares > 0], values, 1) for values in spectra)
    # The intervals are coarse, so their mean of Planck's law is not quite the channel's.
    exact = channel.radiance(temperature)
    return seen * exact / black, direct / black, exact


def _shares(air: xr.Dataset, channel: Response, weights: np.ndarray) -> np.ndarray:
    """Return the share of the channel's `weights` that falls in each interval of a spectrum."""
    centres = air["wavelength"].values
    edges = np.r_[0, (centres[1:] + centres[:-1]) / 2, np.inf]
    return np.diff(np.interp(edges, channel.wavelength, np.cumsum(weights), 0)) / weights.sum()


def _transmittance(
    coefficients: np.ndarray,
    air_mass: np.ndarray,
    pressure: np.ndarray,
    vapour: np.ndarray,
    ozone: np.ndarray | float,
) -> np.ndarray:
    gases = Gases(*np.r_[coefficients, 0])
    dry = air_mass**gases.dry_power * (pressure / SEA_LEVEL_PRESSURE) ** gases.pressure_power
    wet = (air_mass * vapour) ** gases.vapour_power
    return np.exp(-gases.vapour * wet - gases.ozone * air_mass * ozone / 1000 - gases.dry * dry)


def _fit_path(
    true: np.ndarray,
    air_mass: np.ndarray,
    pressure: np.ndarray,
    vapour: np.ndarray,
    ozone: np.ndarray,
    weights: np.ndarray | float = 1.0,
) -> tuple[np.ndarray, float]:
    def misfit(coefficients: np.ndarray) -> np.ndarray:
        return weights * (_transmittance(coefficients, air_mass, pressure, vapour, ozone) - true)

    limits = [0, 0.3, 0, 0, 0.05, 0.05], [2, 1.1, 1, 2, 1.1, 2.5]
    fit = least_squares(misfit, [0.01, 0.8, 0.01, 0.01, 0.8, 1.2], bounds=limits)
    return fit.x, float(np.abs(fit.fun).max())
