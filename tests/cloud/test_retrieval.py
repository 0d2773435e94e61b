"""The retrieval. Pixels come from our own model unless a test takes `shared` or `real_disk`."""

import pickle

import numpy as np
import pytest
import xarray as xr
from checks import retrieval as checks
from checks.pixels import pixel_table
from hypothesis import given
from hypothesis import strategies as st
from satpy.tests.utils import assert_maximum_dask_computes

import congestus
from congestus.cloud.retrieval.rosenfeld_lensky import saturated_vapour
from congestus.core.codes import RetrievalPhase, Status
from congestus.core.errors import CongestusError, MissingInputError
from congestus.radiation.solar import forward, grid
from congestus.radiation.solar.lookup import load_tables

ANGLES = (30, 40, 100)
BARE = {"atmosphere": None, "surface_albedo": 0}
DATE = np.datetime64("2025-04-04", "ns")


def cloud(phase, thickness, radius, angles=ANGLES, temperatures=None, **settings):
    reflectances = {
        band: forward.reflectance("agri", band, phase, thickness, radius, *angles, **settings)[0]
        for band in (0.65, 1.6, 2.2, 3.7)
    }
    return pixel_table(reflectances, angles, temperatures)


def statuses(out):
    return [Status(int(bits)) for bits in out.retrieval_status.values.ravel()]


@pytest.mark.parametrize("band", checks.BANDS)
@pytest.mark.parametrize("phase", grid.PHASES)
def test_against_direct_solver_runs(shared, phase, band):
    assert checks.against_direct_runs(shared, phase, band)["within_%"] >= 95


@pytest.mark.parametrize("band", checks.BANDS)
@pytest.mark.parametrize("phase", grid.PHASES)
def test_one_sigma_covers_two_thirds(phase, band):
    result = checks.coverage(phase, band, 4000)
    assert 60 <= result["optical_thickness_%"] <= 76
    assert 60 <= result["effective_radius_%"] <= 76


def test_against_noaas_retrieval(shared):
    result = checks.against_noaa(shared, "liquid")
    assert result["retrieved"] > 0.8 * result["pixels"]
    assert result["r_log_thickness"] >= 0.98
    assert result["r_radius"] >= 0.93
    assert result["thickness_ratio"] == pytest.approx(1, abs=0.08)
    assert result["radius_ratio"] == pytest.approx(1, abs=0.05)


def test_ice_is_thinner_than_noaas_by_the_ratio_of_the_crystal_models(shared):
    result = checks.against_noaa(shared, "ice")
    assert result["r_log_thickness"] >= 0.98
    assert result["thickness_ratio"] == pytest.approx((1 - 0.857) / (1 - 0.753), abs=0.04)
    assert result["radius_ratio"] == pytest.approx(1.17, abs=0.08)


def test_on_the_real_disk(real_disk):
    found = checks.on_real_scene(congestus.open_agri(real_disk, bbox=(75, -30, 130, 32)))
    assert found.loc["thick", "found_1.6_%"] >= 90
    warm = found.loc["uniform, 274-288 K", ["radius_1.6", "radius_2.2", "radius_3.7"]]
    assert warm.max() - warm.min() < 2
    assert warm["radius_1.6"] == pytest.approx(11.2, abs=1.5)
    assert found.loc["uniform, below 225 K", "radius_1.6"] == pytest.approx(29.2, abs=3)


@given(
    thickness=st.floats(5, 120),
    radius=st.floats(7.5, 29),
    angles=st.tuples(st.floats(0, 70), st.floats(0, 70), st.floats(0, 180)),
    albedo=st.floats(0, 0.3),
    phase=st.sampled_from(grid.PHASES),
)
def test_the_inversion_undoes_the_model(thickness, radius, angles, albedo, phase):
    ds = cloud(phase, thickness, radius, angles, albedo=albedo)
    out = ds.cloud.retrieve_re(2.2, phase=phase, atmosphere=None, surface_albedo=albedo)
    assert out.cloud_optical_thickness.item() == pytest.approx(thickness, rel=0.01)
    assert out.cloud_effective_radius.item() == pytest.approx(radius, rel=0.01)
    density = 0.917 if phase == "ice" else 1
    assert out.cloud_water_path.item() == pytest.approx(2 / 3 * density * thickness * radius, 0.02)


@pytest.mark.parametrize(("phase", "radius", "top"), [("liquid", 12, 278), ("ice", 25, 225)])
@pytest.mark.parametrize("thickness", [2, 5, 30])
def test_emission_of_cloud_and_surface_is_removed(phase, radius, top, thickness):
    truth = {"tau": thickness, "radius": radius, "temperature": top}
    seen = checks.observed(phase, 3.7, truth, ANGLES, {0.65: 0, 3.7: 0, "temperature": 300}, {})
    whole = checks.temperature_at_37(seen[3.7], seen["emission"], ANGLES[0])
    ds = pixel_table({0.65: seen[0.65]}, ANGLES, {3.7: whole, 10.8: seen[10.8]})
    out = ds.assign_coords(time=DATE).cloud.retrieve_re(
        3.7, phase=phase, surface_temperature=300, **BARE
    )
    assert out.cloud_effective_radius.item() == pytest.approx(radius, rel=0.01)


@pytest.mark.parametrize("date", ["2025-01-03T06", "2025-07-04T06"])
@pytest.mark.parametrize("zenith", [20, 65])
def test_season_and_sun_height_change_nothing(date, zenith):
    ds = cloud("liquid", 20, 12, (zenith, 40, 100)).assign_coords(time=np.datetime64(date, "ns"))
    distance = 0.98331 if "01-03" in date else 1.01664
    for name in ("R0.65", "R1.6"):
        stored = 100 * ds[name] * np.cos(np.radians(zenith)) / distance**2
        ds[name] = stored.assign_attrs(ds[name].attrs, units="%", modifiers=())
    out = ds.cloud.retrieve_re(phase="liquid", **BARE)
    assert out.cloud_optical_thickness.item() == pytest.approx(20, rel=0.003)
    assert out.cloud_effective_radius.item() == pytest.approx(12, abs=0.03)


def test_dusk_and_the_limb_are_flagged():
    zeniths = np.array([60, 80, 80.1, 90, 100])
    ds = pixel_table({0.65: 0.6, 1.6: 0.5}, (zeniths, 40, 100))
    out = ds.cloud.retrieve_re(phase="liquid", **BARE)
    assert statuses(out) == [0, 0, *[Status.LOW_SUN] * 3]
    np.testing.assert_array_equal(np.isfinite(out.cloud_effective_radius), zeniths <= 80)
    limb = pixel_table({0.65: 0.6, 1.6: 0.5}, (40, 85, 100))
    assert statuses(limb.cloud.retrieve_re(phase="ice", **BARE)) == [Status.OBLIQUE_VIEW]


@pytest.mark.parametrize("method", ["bispectral", "rosenfeld_lensky"])
def test_a_nan_in_any_input_spoils_only_its_pixel(method):
    ds = pixel_table({0.65: [0.6] * 8}, ANGLES, {3.7: 305, 10.8: 275, 12.0: 275})
    inputs = [name for name in ds if name not in ("cloud_mask", "T12.0")]
    for pixel, name in enumerate(inputs):
        ds[name][pixel] = np.nan
    out = ds.assign_coords(time=DATE).cloud.retrieve_re(3.7, phase="liquid", method=method)
    assert statuses(out) == [Status.NO_DATA] * 7 + [0]
    assert out.cloud_effective_radius.notnull().values.tolist() == [False] * 7 + [True]


@pytest.mark.parametrize(
    ("visible", "absorbing", "window", "status"),
    [
        (0.6, 0.5, 120, Status.NO_DATA),
        (0.6, 0.5, 400, Status.NO_DATA),
        (-0.02, 0.5, 280, Status.OUT_OF_RANGE),
        (0.6, -0.02, 280, Status.OUT_OF_RANGE),
        (np.inf, 0.5, 280, Status.NO_DATA),
        (0.6, 1.4, 280, Status.RADIUS_BELOW_TABLE | Status.RADIUS_ASSUMED),
        (0.6, 0.1, 280, Status.RADIUS_ABOVE_TABLE | Status.RADIUS_ASSUMED),
        (0.0, 0.1, 280, Status.TOO_THIN),
        (0.05, 0.001, 280, Status.TOO_THIN | Status.RADIUS_ABOVE_TABLE | Status.RADIUS_ASSUMED),
    ],
)
def test_what_lies_outside_the_table_is_nan_with_a_reason(visible, absorbing, window, status):
    ds = pixel_table({0.65: visible, 1.6: absorbing}, ANGLES, {10.8: window})
    out = ds.cloud.retrieve_re(phase="liquid", **BARE)
    assert statuses(out) == [status]
    assert np.isnan([out.cloud_effective_radius, out.cloud_water_path]).all()
    assert out.cloud_optical_thickness.notnull() == (Status.RADIUS_ASSUMED in status)


def test_37_colder_than_the_window_is_not_the_largest_radius():
    ds = pixel_table({0.65: 0.8}, ANGLES, {3.7: 225, 10.8: 230}).assign_coords(time=DATE)
    out = ds.cloud.retrieve_re(3.7, phase="ice")
    assert statuses(out) == [Status.RADIUS_ABOVE_TABLE | Status.RADIUS_ASSUMED]
    assert np.isnan(out.cloud_effective_radius.item())


def test_beyond_the_thickest_cloud_the_radius_stays():
    ds = cloud("ice", 160, 30)
    ds["R0.65"][:] = 1.4
    out = ds.cloud.retrieve_re(phase="ice", **BARE)
    assert statuses(out) == [Status.THICKNESS_LOWER_BOUND]
    assert out.cloud_optical_thickness.item() == pytest.approx(160, rel=1e-4)
    assert out.cloud_effective_radius.item() == pytest.approx(30, abs=0.01)
    assert np.isnan(out.cloud_optical_thickness_uncertainty.item())


def test_of_two_solutions_the_larger_is_taken():
    radii = np.r_[4.05:4.5:0.1, 5.6:7:0.1]  # near the curve's peak the radius is not constrained
    ds = cloud("liquid", 2, radii)
    out = ds.cloud.retrieve_re(2.2, phase="liquid", **BARE)
    assert (out.cloud_effective_radius > radii - 0.1).all()
    moved = out.cloud_effective_radius.values > radii + 0.2
    assert moved.any()
    assert (out.retrieval_status.values[moved] == Status.TWO_SOLUTIONS).all()


def test_chens_blend():
    ds = cloud("liquid", 20, 14, temperatures={10.8: [230, 243, 275]})
    liquid, ice, blend = (
        ds.cloud.retrieve_re(phase=phase, **BARE) for phase in ("liquid", "ice", "blend")
    )
    share = np.array([0, 0.25, 1])
    for name in ("cloud_effective_radius", "cloud_optical_thickness", "cloud_water_path"):
        np.testing.assert_allclose(
            blend[name], share * liquid[name] + (1 - share) * ice[name], 1e-5
        )
    tables = [RetrievalPhase.ICE, RetrievalPhase.BLEND, RetrievalPhase.LIQUID]
    assert blend.retrieval_phase.values.tolist() == tables
    only_ice = cloud("ice", 20, 45, temperatures={10.8: 270}).cloud.retrieve_re(
        phase="blend", **BARE
    )
    assert only_ice.cloud_effective_radius.item() == pytest.approx(45, abs=0.2)


def test_auto_keeps_supercooled_drops_at_their_size():
    out = cloud("liquid", 20, 14, temperatures={10.8: 253}).cloud.retrieve_re(**BARE)
    assert out.cloud_effective_radius.item() == pytest.approx(14, abs=0.05)


def test_a_users_phase_is_decoded_by_its_meanings():
    ds = cloud("liquid", 20, [14] * 4, temperatures={10.8: 253})
    flags = {"flag_values": [1, 2, 3], "flag_meanings": "clear liquid_water ice"}
    ds["cloud_top_phase"] = "pixel", [1, 2, 3, 9], flags
    out = ds.cloud.retrieve_re(**BARE)
    assert out.retrieval_phase.values.tolist() == [0, RetrievalPhase.LIQUID, RetrievalPhase.ICE, 0]
    assert statuses(out) == [Status.CLEAR, 0, 0, Status.NO_DATA]
    ds["cloud_top_phase"].attrs = {}
    with pytest.raises(CongestusError, match="flag_meanings"):
        ds.cloud.retrieve_re(**BARE)


@pytest.mark.parametrize(
    ("status", "angles", "settings"),
    [
        (Status.GLORY, (30, 31, 0), {}),
        (Status.SUN_GLINT, (30, 40, 170), {}),
        (Status.SNOW, ANGLES, {"albedo": 0.6}),
        (Status.MULTILAYER, ANGLES, {"temperatures": {10.8: 255, 12.0: 251}}),
    ],
)
def test_caveats(status, angles, settings):
    ds = cloud("liquid", 30, 12, angles, **settings)
    albedo = settings.get("albedo", 0)
    out = ds.cloud.retrieve_re(phase="liquid", atmosphere=None, surface_albedo=albedo)
    assert statuses(out) == [status]
    assert out.cloud_effective_radius.item() == pytest.approx(12, abs=0.1)


def test_saturation_is_flagged():
    ds = cloud("liquid", [10, 60], 12)
    ds["R0.65"].attrs["saturation"] = ds["R0.65"].values[1]
    assert statuses(ds.cloud.retrieve_re(phase="liquid", **BARE)) == [0, Status.SATURATED]


@pytest.fixture
def image():
    table = cloud("liquid", np.linspace(5, 60, 99), 12, temperatures={10.8: 280})
    table.cloud_mask[3 * 11 + 4] = False
    fields = {name: (("y", "x"), v.values.reshape(9, 11), v.attrs) for name, v in table.items()}
    return xr.Dataset(fields, attrs=table.attrs)


def test_edges_are_flagged_whatever_the_chunks(image):
    whole = image.cloud.retrieve_re()
    edge = np.zeros((9, 11), bool)
    edge[2:5, 3:6] = True
    edge[3, 4] = False
    np.testing.assert_array_equal(whole.retrieval_status & int(Status.CLOUD_EDGE) > 0, edge)
    with assert_maximum_dask_computes(0):
        lazy = image.chunk(y=4, x=5).cloud.retrieve_re()
    xr.testing.assert_equal(pickle.loads(pickle.dumps(lazy)).compute(), whole)


def test_results_survive_netcdf_and_leave_the_input_alone(image, tmp_path):
    before = image.copy(deep=True)
    out = image.cloud.retrieve_re().cloud.retrieve_re(2.2, suffix="_22")
    xr.testing.assert_identical(image, before)
    out.to_netcdf(tmp_path / "out.nc")
    reopened = xr.load_dataset(tmp_path / "out.nc")
    xr.testing.assert_equal(reopened, out)
    xr.testing.assert_equal(reopened.cloud.retrieve_re(), out)
    assert out.cloud_effective_radius_22.attrs["band"] == 2.2
    assert "agri.nc" in out.attrs["history"]


def test_a_new_phase_drops_the_old_retrieval(image):
    out = image.cloud.retrieve_re().cloud.classify_phase("temperature")
    assert not {"cloud_effective_radius", "cloud_top_phase_confidence"} & set(out)


def test_fy4b_says_whose_responses_it_uses(image):
    out = image.assign_attrs(platform_name="FY-4B").cloud.retrieve_re()
    assert "FY-4B uses the spectral responses of FY-4A" in out.cloud_effective_radius.attrs["table"]


def test_rosenfeld_and_lenskys_recipe():
    channel, (mu0, mu) = load_tables("agri").band(3.7), np.cos(np.radians(ANGLES[:2]))
    opaque = forward.reflectance("agri", 3.7, "liquid", 160, 12, *ANGLES).reflectance
    reflectance = np.array([opaque, 0.005, opaque, opaque])
    through = np.exp(-0.837 * 1.0 / saturated_vapour(293.15) * 0.4 / (mu * mu0))
    radiance = through * channel.solar_irradiance * mu0 / np.pi * reflectance
    radiance += channel.radiance(275) * (1 - reflectance)
    temperatures = {3.7: channel.temperature(radiance), 10.8: 275, 12.0: [274, 274, 274, 270]}
    ds = pixel_table({0.65: [0.6, 0.6, 0.39, 0.6]}, ANGLES, temperatures).assign_coords(time=DATE)
    out = ds.cloud.retrieve_re(method="rosenfeld_lensky")
    np.testing.assert_allclose(out.cloud_effective_radius, [12, 30, np.nan, np.nan], atol=0.03)
    assert statuses(out) == [0, Status.RADIUS_ABOVE_TABLE, *[Status.NOT_SELECTED] * 2]
    larger = forward.reflectance("agri", 3.7, "liquid", 160, 12.4, *ANGLES).reflectance
    from_calibration = 0.05 * opaque * 0.4 / (opaque - larger)
    assert out.cloud_effective_radius_uncertainty[0] == pytest.approx(from_calibration, rel=0.1)
    assert 3.5 < saturated_vapour(293.15) < 5  # as in the moistest tropical air above 900 hPa


@pytest.mark.parametrize(
    "arguments",
    [
        {"band": 0.65},
        {"band": "C05"},
        {"phase": "water"},
        {"method": "chen"},
        {"method": "rosenfeld_lensky", "band": 1.6},
        {"errors": {"gain": 1}},
        {"errors": {"noise": -1}},
        {"atmosphere": "tropical"},
        {"table": "missing.nc"},
    ],
)
def test_bad_arguments_are_named(image, arguments):
    with pytest.raises(CongestusError, match=next(iter(arguments))):
        image.cloud.retrieve_re(**arguments)


def test_a_missing_band_is_named(image):
    with pytest.raises(MissingInputError, match=r"2\.2"):
        image.drop_vars("R2.2").cloud.retrieve_re(2.2)
