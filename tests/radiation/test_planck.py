import numpy as np
import pytest
import xarray as xr
from scipy import constants, integrate

from congestus.radiation import planck


def test_the_spectrum_sums_to_stefan_and_boltzmann_and_peaks_by_wien():
    wavelengths = np.geomspace(0.5, 5000, 20000)
    spectrum = planck.radiance(wavelengths, 280.0)
    flux = np.pi * integrate.trapezoid(spectrum, wavelengths)
    assert flux == pytest.approx(constants.sigma * 280**4, rel=1e-5)
    assert wavelengths[spectrum.argmax()] == pytest.approx(1e6 * constants.Wien / 280, rel=1e-3)


def test_the_inverse_keeps_lazy_float32_and_gives_nan_without_radiance():
    kelvin = xr.DataArray(np.float32([180, 250, 330]), dims="x").chunk()
    back = planck.temperature(3.7, planck.radiance(3.7, kelvin))
    assert (back.dtype, back.chunks) == (np.float32, kelvin.chunks)
    np.testing.assert_allclose(back, kelvin, rtol=1e-6)
    assert np.isnan(planck.temperature(3.7, np.array([0, -0.1, -1e9, np.nan]))).all()


def test_the_scalar_forms_agree():
    assert planck.scalar_radiance(10.8, 250.0) == pytest.approx(planck.radiance(10.8, 250.0))
    assert planck.scalar_temperature(10.8, 5.0) == pytest.approx(planck.temperature(10.8, 5.0))
    assert np.isnan(planck.scalar_temperature(10.8, -1.0))
