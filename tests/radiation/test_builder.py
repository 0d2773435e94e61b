"""The gas coefficients and the thermal lookup tables that the builder makes from responses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from checks import builder_inputs
from checks.pixels import pixel_table
from click.testing import CliRunner

from congestus.cli.build import tables
from congestus.cloud import inputs
from congestus.io.response import read_response
from congestus.radiation.solar import lookup, model
from congestus.radiation.thermal import lookup as thermal
from congestus.sensors import INSTRUMENTS

pytest.importorskip("nanodisort", reason="needs the tables extra")

from congestus.radiation.build import crystals, gases, solver
from congestus.radiation.build.spectra import Response


@pytest.mark.parametrize("name", ["fy4a_agri_03", "goes16_abi_07", "aqua_modis_07"])
def test_fitted_gases_against_other_runs_of_libradtran(shared, name):
    rows = pd.read_csv(shared / "optics/gas/two_way_transmittance.csv")
    fitted, _ = gases.solar_gases(read_response(shared / f"optics/srf/{name}.csv"))
    paths = rows[["airmass", "p_hPa", "h2o_above_cm", "o3_above_DU"]].to_numpy("f4")
    ours = [np.exp(-model.gas_path(fitted, *path)) for path in paths]
    np.testing.assert_allclose(ours, rows[name], atol=0.01)


def test_the_shipped_ice_optics_are_the_published_ones(shared):
    shipped = xr.load_dataset(crystals.DATA / "ice.nc")
    xr.testing.assert_allclose(shipped, builder_inputs.condense(shared / "optics"), rtol=1e-5)


def test_carbon_dioxide_is_taken_out_of_seviris_shortwave_band():
    """A black cloud at 280 K must have no reflectance left. The truth is REPTRAN's spectrum."""
    band = lookup.load_tables("seviri").band(3.7)
    assert band.gases.dry > 1.5 * lookup.load_tables("abi").band(3.7).gases.dry
    # A trapezoid stands in for the real response, which costs about 0.003.
    response = Response.from_samples("", np.r_[3.53, 3.63, 4.12, 4.29], np.r_[0, 1, 1, 0.0])
    seen, _, _, air_mass, pressure, vapour, kelvin = gases.black_clouds(response)
    low = (abs(kelvin - 280) < 5) & (air_mass < 3)
    angles = 60, np.degrees(np.arccos(1 / air_mass[low])), 90
    ds = pixel_table({}, angles, {3.9: band.temperature(seen[low]), 10.8: kelvin[low]})

    def reflectance(observed, coefficients):
        paths = np.array([air_mass, pressure, vapour, 0 * vapour + 300], "f4").T[low]
        through = np.exp([-model.gas_path(coefficients, *path) for path in paths])
        cloud, gas = (band.radiance(kelvin[low] - k) for k in (0, model.GAS_COOLER_THAN_TOP))
        left = band.radiance(observed) - through * cloud - (1 - through) * gas
        return np.mean(left) / (band.solar_irradiance * 0.5 / np.pi)

    corrected = inputs.shortwave_temperature(ds, band, ds["T10.8"].copy(data=pressure[low]))
    assert reflectance(ds["T3.9"].values, band.gases) < -0.012
    assert abs(reflectance(corrected.values, band.emission_gases)) < 0.005


def test_a_cloud_that_only_absorbs_follows_beers_law():
    layer = solver.Layer(1.5, 0.0, 0.9 ** np.arange(33))
    transmittance, reflectance = solver.diffuse(layer, thermal.COSINES)
    np.testing.assert_allclose(transmittance, np.exp(-1.5 / thermal.COSINES), atol=1e-6)
    np.testing.assert_allclose(reflectance, 0, atol=1e-9)


@pytest.mark.parametrize("sensor", sorted(INSTRUMENTS.keys() - {"ami"}))  # it has no lookup table
def test_every_sensor_has_thermal_bands_in_which_cloud_conserves_energy(sensor):
    channels = thermal.read(thermal.shipped(sensor))
    for platform in {channel.platform for channel in channels}:
        assert any(10.2 < c.wavelength < 11.35 for c in channels if c.platform == platform)
    for channel in channels:
        assert (channel.transmittance + channel.reflectance).max() < 1 + 1e-5
        assert np.diff(channel.transmittance, axis=1).max() < 1e-6


@pytest.mark.slow
def test_thermal_bands_from_responses_alone_equal_an_independent_build(shared, tmp_path):
    paths = []
    for centre, width in ((10.78, 1.0), (13.3, 0.6)):
        paths.append(tmp_path / f"{centre}.csv")
        rows = zip(centre + width * np.array([-0.6, -0.4, 0.4, 0.6]), (0, 1, 1, 0), strict=True)
        paths[-1].write_text("".join(f"{x},{y}\n" for x, y in rows))
    output = tmp_path / "mine.nc"
    result = CliRunner().invoke(tables, ["build", *map(str, paths), "--sensor=mine", f"-o{output}"])
    assert result.exit_code == 0, result.output
    assert lookup.open_tables(output).channels == ()

    with np.load(shared / "infrared/thermal_cloud.npz") as file:
        expected = dict(file)
    fits = pd.read_csv(shared / "infrared/thermal_gas.csv", index_col=0).filter(regex=r"^c\d")
    for channel, path, index in zip(thermal.read(output), paths, (4, 6), strict=True):
        np.testing.assert_allclose(channel.transmittance, expected["fy4b_t"][:, index], atol=0.005)
        np.testing.assert_allclose(channel.reflectance, expected["fy4b_r"][:, index], atol=0.001)
        response = read_response(path)
        theirs = gases.thermal_error(response, fits.iloc[index].to_numpy())
        assert gases.thermal_error(response, channel.gas) < 1.2 * theirs < 0.3
