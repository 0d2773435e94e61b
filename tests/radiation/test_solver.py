"""The solver's set-up and the optics, against other people's numbers."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import legendre

from congestus.io.response import read_response
from congestus.radiation.solar import forward, grid

pytest.importorskip("nanodisort", reason="needs the tables extra")

from congestus.radiation.build import crystals, droplets, solver, spectra
from congestus.radiation.build.optics import MOMENTS, legendre_moments


def total_reflectance(layer, phase_function, solar_zenith, view_zeniths, azimuths):
    view_zeniths, azimuths = np.atleast_1d(view_zeniths), np.atleast_1d(azimuths)
    solution = solver.solve(layer, solar_zenith, view_zeniths, azimuths)
    phase = phase_function(solver.scattering_cosine(solar_zenith, view_zeniths[:, None], azimuths))
    mu0, mu = np.cos(np.radians(solar_zenith)), np.cos(np.radians(view_zeniths))[:, None]
    return solution.multiple_scattering + solver.single_scattering(layer, phase, mu0, mu)


@pytest.mark.parametrize("case", ["3a", "3b", "5a"])
def test_the_published_disort_benchmarks(shared, case):
    rows = pd.read_csv(shared / "reference/disort_benchmarks.csv").query("case == @case")[::-1]
    if case == "5a":
        series = pd.read_csv(shared / "reference/cloud_c1_legendre.csv").beta_l.to_numpy()
    else:  # the benchmark itself keeps 32 moments of Henyey and Greenstein's function
        series = (2 * np.arange(33) + 1) * 0.75 ** np.arange(33)
    moments = series[: MOMENTS + 1] / (2 * np.arange(MOMENTS + 1) + 1)
    layer = solver.Layer(rows.tau.iloc[0], 1.0, moments)
    zeniths = np.degrees(np.arccos(rows.mu.to_numpy()))
    ours = total_reflectance(layer, lambda cosine: legendre.legval(cosine, series), 0, zeniths, 0.0)
    # The answers to cases 3a and 3b were made with only 16 streams.
    np.testing.assert_allclose(ours[:, 0], rows.reflectance, rtol=0.002 if case == "5a" else 0.005)
    albedo = solver.solve(layer, 0, zeniths, np.zeros(1)).plane_albedo
    assert albedo == pytest.approx(rows.plane_albedo.iloc[0], rel=5e-4)


@pytest.mark.parametrize(
    ("phase", "band"),
    [("ice", "modis_b1"), ("ice", "modis_b6"), ("ice", "modis_b20"), ("liquid", "modis_b7")],
)
def test_platnicks_monte_carlo(shared, phase, band):
    folder = shared / "optics/modis_c6_optics"
    nasa = json.loads((folder / f"{phase}_{band}.json").read_text())
    quadrature = json.loads((folder / f"grid_{phase}.json").read_text())
    at, angles = nasa["cer_um"].index(10), np.array(quadrature["ang_deg"])
    values = 2 * np.array(nasa["pf"][at])
    moments = legendre_moments(values, np.cos(np.radians(angles)), np.array(quadrature["wt"]))
    order = np.argsort(angles)

    def phase_function(cosine):
        return np.interp(np.degrees(np.arccos(cosine)), angles[order], values[order])

    bins = pd.read_csv(shared / "reference/platnick_monte_carlo_brf.csv")
    bins = bins.query("phase == @phase and band == @band")
    mu, azimuths = np.linspace(0.999, 0.001, 300), np.linspace(0, 180, 121)
    layer = solver.Layer(10, nasa["ssa"][at], moments)
    field = total_reflectance(layer, phase_function, 30, np.degrees(np.arccos(mu)), azimuths)
    ours = []
    for cell in bins.itertuples():
        rows = (mu > cell.mu_lo) & (mu < cell.mu_hi)
        columns = (azimuths >= cell.raa_lo - 1e-6) & (azimuths <= cell.raa_hi + 1e-6)
        ours.append(np.average(field[rows][:, columns].mean(axis=1), weights=mu[rows]))
    assert abs(np.mean(ours / bins.brf - 1)) < 0.003
    assert np.sqrt(np.mean(((ours - bins.brf) / bins.sigma) ** 2)) < 1.5


def test_energy_is_conserved():
    layer = solver.Layer(7.0, 1.0, 0.85 ** np.arange(MOMENTS + 1))
    solution = solver.solve(layer, 40, np.zeros(1), np.zeros(1))
    assert solution.plane_albedo + solution.transmittance == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_droplets_against_nasas_optics(shared):
    nasa = json.loads((shared / "optics/modis_c6_optics/liquid_modis_b1.json").read_text())
    radii = np.array([4.0, 6.0])
    ours = droplets.mie_optics(0.646, 1.331 - 1.7e-8j, radii)
    at = [nasa["cer_um"].index(radius) for radius in radii]
    np.testing.assert_allclose(ours.extinction_efficiency, np.take(nasa["qext"], at), rtol=1e-3)
    np.testing.assert_allclose(ours.moments[:, 1], np.take(nasa["g"], at), atol=1.5e-3)


def test_ice_in_nasas_own_band_is_nasas(shared):
    channel = read_response(shared / "optics/srf/aqua_modis_06.csv")
    (ours,) = crystals.IceLibrary().band_optics(channel, np.array([10.0, 60.0]))
    np.testing.assert_allclose(1 - ours.single_scattering_albedo, [0.019, 0.1], rtol=0.003)
    np.testing.assert_allclose(ours.moments[:, 1], [0.7686, 0.8107], atol=2e-4)


def test_sub_bands_share_out_all_the_light():
    weights, absorption = np.full(100, 0.01), np.geomspace(0.002, 0.02, 100)[::-1]
    parts = spectra.sub_bands(weights, absorption)
    assert len(parts) > 2
    np.testing.assert_allclose(np.mean(parts, axis=0), weights)
    assert np.all(np.diff([part @ absorption for part in parts]) > 0)
    assert len(spectra.sub_bands(weights, np.full(100, 0.01))) == 1


SHIPPED = {
    "agri": ("fy4a_agri_02", "fy4a_agri_03", "fy4a_agri_05", "fy4a_agri_06", "fy4a_agri_07"),
    "abi": ("goes16_abi_02", "goes16_abi_05", "goes16_abi_06", "goes16_abi_07"),
    "ahi": ("himawari9_ahi_03", "himawari9_ahi_05", "himawari9_ahi_06", "himawari9_ahi_07"),
    "modis": ("aqua_modis_01", "aqua_modis_02", "aqua_modis_06", "aqua_modis_07", "aqua_modis_20"),
}


@pytest.mark.parametrize("phase", grid.PHASES)
@pytest.mark.parametrize("sensor", SHIPPED)
@pytest.mark.slow
def test_rebuilt_nodes_equal_the_shipped_ones(shared, sensor, phase):
    ice = crystals.IceLibrary()
    radius = grid.RADII[phase][[1 if phase == "liquid" else 9]]
    visible = None
    for name in SHIPPED[sensor]:
        channel = read_response(shared / f"optics/srf/{name}.csv")
        parts = (droplets.band_optics if phase == "liquid" else ice.band_optics)(channel, radius)
        visible = visible or parts[0].extinction_efficiency[0]
        # An even node was solved; an odd one comes from the spline between them.
        for node, angles in ((16, (30, 45.0, 60.0)), (25, (60, 20.0, 170.0))):
            thickness = grid.THICKNESSES[node]
            rebuilt = [_reflectance(part, thickness / visible, angles) for part in parts]
            shipped = forward.reflectance(sensor, channel.band, phase, thickness, radius, *angles)
            assert shipped.reflectance[0] == pytest.approx(np.mean(rebuilt), rel=1e-3)


def _reflectance(optics, thickness_per_efficiency, angles):
    layer = solver.Layer(
        thickness_per_efficiency * optics.extinction_efficiency[0],
        optics.single_scattering_albedo[0],
        optics.moments[0],
    )

    def phase_function(cosine):
        angle = np.degrees(np.arccos(cosine))
        return np.interp(angle, grid.SCATTERING_ANGLES, optics.phase_function[0])

    return total_reflectance(layer, phase_function, *angles).item()
