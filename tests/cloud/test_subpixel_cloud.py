"""Cloud that is smaller than a pixel, layers, and the choice of the band."""

import numpy as np
import pytest
import xarray as xr
from checks import broken_cloud as check
from checks.pixels import pixel_table
from tests.cloud.test_retrieval import ANGLES, BARE, cloud, statuses

import congestus
from congestus.core.codes import Phase, Status, flag_attrs
from congestus.radiation.solar import forward

RADIUS, THICKNESS = "cloud_effective_radius", "cloud_optical_thickness"


def with_phase(ds, name, codes):
    return ds.assign({name: ("pixel", np.uint8(codes), flag_attrs(Phase))})


def test_cumulus_of_a_large_eddy_simulation(shared):
    without, with_band = (check.on_les(shared, cells) for cells in (None, 10))
    assert without["Status 0, %"] < 15
    assert without["Within one sigma, %"] >= 60
    assert 10.5 < check.LES_RADIUS + with_band["Median error, µm"] < 14
    assert with_band["Within one sigma, %"] >= 70


@pytest.mark.parametrize(("case", "limit"), [("polluted", 1.5), ("polluted_3d", 3.5)])
def test_towers_of_a_cloud_resolving_model(shared, case, limit):
    without, with_band = (check.on_nature_run(shared, case, has_fine=has) for has in (False, True))
    assert abs(with_band["Median error, µm"]) < limit
    assert abs(with_band["Error of the top, K"]) < 3
    assert min(without["Within one sigma, %"], with_band["Within one sigma, %"]) >= 50


def test_real_cumulus_averaged_to_4_km(shared):
    for (_, finer), scores in check.on_modis(shared).items():
        assert finer == "none" or abs(scores["Median difference, µm"]) < 1.5


@pytest.mark.parametrize("radius", [8, 18])
def test_a_half_covered_pixel_gives_the_radius_of_its_cloud(radius):
    """The clouds of the LES all have 12 µm, so any pull toward that size would look perfect."""
    table = cloud("liquid", 20, radius, albedo=0.05).drop_vars(["R2.2", "R3.7"])
    fine = table.isel(pixel=0).expand_dims(y=8, x=8).copy(deep=True)
    for name in ("R0.65", "R1.6"):
        fine[name][:4] = 0.05
    ds = fine.coarsen(y=8, x=8).mean(keep_attrs=True).assign(cloud_mask=True)
    options = {"phase": "liquid", "atmosphere": None, "surface_albedo": 0.05}
    out = ds.cloud.retrieve_re(fine=fine, **options)
    assert out.subpixel_cloud_fraction.item() == pytest.approx(0.6, abs=0.12)
    assert abs(out[RADIUS] - radius) < min(0.25 * radius, out[f"{RADIUS}_uncertainty"].item())
    assert not ds.cloud.retrieve_re(**options)[RADIUS].item() < radius + 4


def test_each_phase_gets_its_band_and_grids_record_it():
    ds = xr.concat([cloud("liquid", 20, 12), cloud("ice", 20, 30)], "pixel")
    ds["T10.8"] = "pixel", [280.0, 220.0], {"wavelength": 10.8, "units": "K"}
    ds = ds.assign_coords(latitude=("pixel", [1.5, 1.5]), longitude=("pixel", [110.5, 110.5]))
    ds = with_phase(ds, "cloud_top_phase", [Phase.LIQUID, Phase.ICE])
    out = ds.cloud.retrieve_re(**BARE)
    np.testing.assert_allclose(out.retrieval_band, [3.7, 1.6])
    np.testing.assert_allclose(out[RADIUS], [12, 30], atol=0.1)
    np.testing.assert_allclose(ds.cloud.retrieve_re(2.2, **BARE).retrieval_band, 2.2)
    with pytest.warns(congestus.CongestusWarning, match="only the cloudy pixels"):
        grid = out.cloud.to_grid(bbox=(110, 1, 111, 2))
    assert [grid[f"{RADIUS}_{phase}"].band for phase in ("liquid", "ice")] == [3.7, 1.6]
    sigma = grid[f"{RADIUS}_uncertainty_liquid"].item()
    assert sigma == pytest.approx(out[f"{RADIUS}_uncertainty"].values[0], rel=1e-3)
    out[RADIUS] = out[RADIUS].where(out[RADIUS] > 20)
    with pytest.warns(congestus.CongestusWarning, match="only the cloudy pixels"):
        grid = out.cloud.to_grid(bbox=(110, 1, 111, 2))
    known = [grid[f"{RADIUS}_uncertainty_{phase}"].count().item() for phase in ("liquid", "ice")]
    assert known == [0, 1]


def test_a_doubtful_phase_widens_the_uncertainty():
    ds = cloud("liquid", 20, [14, 14], temperatures={10.8: 255}).drop_vars("R3.7")
    ds = with_phase(ds, "cloud_top_phase", [Phase.SUPERCOOLED] * 2)
    out = ds.assign(cloud_top_phase_confidence=("pixel", [1, 0.7])).cloud.retrieve_re(**BARE)
    as_ice = ds.cloud.retrieve_re(phase="ice", **BARE)[RADIUS].values[0]
    sure, doubtful = out[f"{RADIUS}_uncertainty"].values
    assert doubtful == pytest.approx(np.hypot(sure, np.sqrt(0.21) * (14 - as_ice)), rel=0.02)


def test_a_radius_with_a_large_sigma_is_not_fit_to_publish():
    out = cloud("liquid", np.geomspace(0.2, 20, 30), 12).cloud.retrieve_re(
        1.6, phase="liquid", **BARE
    )
    is_large = out[f"{RADIUS}_uncertainty"] > out[RADIUS] / 2
    assert 0 < is_large.sum() < out[RADIUS].count()
    np.testing.assert_array_equal(out.retrieval_status & Status.UNCERTAIN.value > 0, is_large)


def test_the_water_path_has_the_error_that_calibration_gives_it():
    ds, random = cloud("liquid", [15] * 2000, 14), np.random.default_rng(0)
    for name in ("R0.65", "R2.2"):
        ds[name].values *= random.normal(1, 0.02, 2000).astype("f4")
    out = ds.cloud.retrieve_re(2.2, phase="liquid", errors={"calibration": 0.02}, **BARE)
    stated = out.cloud_water_path_uncertainty.values.mean()
    assert stated == pytest.approx(out.cloud_water_path.values.std(), rel=0.1)


def test_histograms_have_no_steps_at_the_nodes():
    for phase, node, absorbing in (("liquid", 5, (0.62, 0.72)), ("ice", 10, (0.3, 0.5))):
        ds = pixel_table({0.65: 0.65, 1.6: np.linspace(*absorbing, 20_000)}, ANGLES)
        radii = ds.cloud.retrieve_re(phase=phase, **BARE)[RADIUS]
        below, above = np.histogram(radii, node * np.array([0.99, 1, 1.01]))[0]
        assert above == pytest.approx(below, rel=0.05)
        assert below > 30


def test_drops_beneath_cirrus():

    ds = cloud("liquid", 20, 10, temperatures={10.8: 260}).drop_vars("R3.7")
    for band in (0.65, 1.6):  # the drops stand for the ground of the cirrus
        lower = ds[f"R{band}"].values
        ds[f"R{band}"].values = forward.reflectance(
            "agri", band, "ice", 1, 25, *ANGLES, albedo=lower
        )[0]
    ds = with_phase(with_phase(ds, "cloud_top_phase", [Phase.ICE]), "lower_cloud_phase", [1])
    layers = {"flag_values": [2], "flag_meanings": "cirrus_over_lower_cloud"}
    ds = ds.assign(cloud_layering=("pixel", [2], layers), cloud_emissivity=("pixel", [0.48]))
    out, plain = ds.cloud.retrieve_re(**BARE), ds.cloud.retrieve_re(phase="liquid", **BARE)
    assert statuses(out) == [Status.MULTILAYER]
    assert out[RADIUS].item() == pytest.approx(10, abs=1.5)
    assert plain[RADIUS].item() > out[RADIUS].item() + 3
    assert out[f"{RADIUS}_uncertainty"].item() > 4
    thick = ds.assign(cloud_emissivity=("pixel", [0.9])).cloud.retrieve_re(**BARE)
    assert statuses(thick)[0] & Status.RADIUS_ASSUMED
    assert thick[RADIUS].isnull().all()


@pytest.fixture(scope="module")
def java_sea(real_disk):
    return congestus.open_agri(real_disk, bbox=(106, -8, 117, 0)).compute().cloud.retrieve_re()


def test_real_cloud_has_a_thickness_and_no_radius_without_information(java_sea):
    cloudy = (java_sea.cloud_mask == 1).values
    assert java_sea[THICKNESS].notnull().values[cloudy].mean() > 0.95
    assert not (java_sea[f"{RADIUS}_uncertainty"] > java_sea[RADIUS]).any()
    assumed = java_sea.retrieval_status & int(Status.RADIUS_ASSUMED) > 0
    assert (assumed == (java_sea[THICKNESS].notnull() & java_sea[RADIUS].isnull())).all()


def test_real_thin_cirrus_has_no_step_at_the_coast(java_sea):
    infrared = java_sea.infrared_optical_thickness
    cirrus = (java_sea.cloud_top_phase == 4) & (java_sea.cloud_layering == 1) & (infrared < 3)
    ratio = (java_sea[THICKNESS] / infrared).where(cirrus)
    sea, land = (ratio.where(java_sea.surface_type == kind).median().item() for kind in (0, 1))
    assert land == pytest.approx(sea, rel=0.1)


def test_a_bin_of_a_real_profile_has_one_band(java_sea):
    found = java_sea.clusters.profile(bbox=(106, -8, 117, 0), min_pixels=8).isel(cluster=0)
    alone = java_sea.assign({RADIUS: java_sea[RADIUS].where(java_sea.retrieval_band > 3)})
    drops = alone.clusters.profile(bbox=(106, -8, 117, 0), min_pixels=8).isel(cluster=0)
    warm = (found.retrieval_band > 3) & (found.censored_count == 0) & (found.pixel_count >= 8)
    assert set(np.unique(found.retrieval_band.dropna("temperature"))) == {*np.float32([1.6, 3.7])}
    assert warm.sum() > 2
    np.testing.assert_allclose(found[RADIUS][warm], drops[RADIUS][warm])
