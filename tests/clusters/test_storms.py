"""storms() on simulated scans, and on the real disk."""

import dask
import numpy as np
import pytest
import xarray as xr
from checks import storms as check
from checks.screening import open_abi
from checks.zones import CASES, noisy_profiles

import congestus
from congestus.cloud.drops.adiabatic import condensation_rate
from congestus.clusters.convection.cloud_base import adiabatic_water, drop_number
from congestus.clusters.convection.levels import read_levels
from congestus.clusters.convection.sampling import fill_bins
from congestus.clusters.summaries.types import ClusterType
from congestus.clusters.zoning.rules import LevelStatus, Zone
from congestus.clusters.zoning.trust import Level
from congestus.core.errors import CongestusError
from congestus.simulate import Deck, Sky, Storm, write_scans

RADIUS, LEVELS = "cloud_effective_radius", ["rain_temperature", "glaciation_temperature"]
STORED = ["C02", "C12", "C13", "cloud_mask", "cluster_id", "cloud_top_phase", "cloud_layering"]
STORED += ["skin_temperature", "infrared_top_temperature", RADIUS, "retrieval_phase"]
RETRIEVED = [RADIUS, "cloud_optical_thickness", "retrieval_status"]
STORM, DECK, VEIL = (108.2, 4.2, 110.8, 6.8), (112, 4.5, 114, 6.5), (112, 1, 114, 3)


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    storm = Storm(109.5, 5.5, birth=-90, size=90)
    decks = [Deck(DECK), Deck(VEIL, temperature=215, radius=25, thickness=1.5, ice=True)]
    sky = Sky(storms=[storm], decks=decks)
    paths = write_scans(
        tmp_path_factory.mktemp("scans"), sky, times=(0, 15), bbox=(108, 0, 115, 7.5)
    )
    return congestus.open_agri(paths).compute()


@pytest.fixture(scope="module")
def scan(scans):
    ds = scans.isel(time=0).cloud.retrieve_re()
    return ds.cloud.retrieve_re(band=3.7, phase="liquid", suffix="_w").clusters.segment()


@pytest.fixture(scope="module")
def found(scan):
    return scan.clusters.storms()


def same(first, second):
    xr.testing.assert_allclose(first.drop_attrs(), second.drop_attrs(), rtol=1e-4)


@pytest.mark.slow
def test_a_life_reaches_past_a_wide_anvil(scans):
    lives = scans.clusters.segment().clusters.track().clusters.storms(pool="life")
    assert check.within(lives, STORM).rain_temperature.item() == pytest.approx(267, abs=2)


@pytest.mark.slow
def test_tops_that_are_mostly_drops_have_no_ice_level(shared):
    scan = open_abi(shared / "data" / "goes17_abi" / "day_20191027T2000").drop_vars("C14")
    storms = scan.compute().clusters.storms()
    drops = (storms.ice_fraction.max("temperature") < 0.5) & (storms.ice_fraction > 0.2).any(
        "temperature"
    )
    assert drops.any()
    assert storms.ice_temperature[drops].isnull().all()


@pytest.mark.slow
def test_only_the_storm_gets_levels(found):
    storm, deck, veil = (
        check.within(found, box) for box in (STORM, (111, 4, 115, 7), (111, 0, 115, 4))
    )
    assert storm.cluster_type.item() == ClusterType.DEEP_CONVECTIVE
    assert storm.rain_temperature.item() == pytest.approx(267, abs=2)
    assert storm.glaciation_temperature.item() == pytest.approx(250, abs=2)
    for other, reason in ((deck, LevelStatus.LAYER_CLOUD), (veil, LevelStatus.CIRRUS)):
        assert set(other.rain_temperature_status.values) == {reason}
        assert other[LEVELS].to_dataarray().isnull().all()
        assert (other.zone == Zone.UNDETERMINED).all()


def test_the_layout_is_that_of_zones_and_they_agree_with_the_level(scan, found):
    chen = scan.clusters.profile(suffix="_w").clusters.zones()
    assert {name: found[name].dims for name in chen} == {name: chen[name].dims for name in chen}
    storm = check.within(found, STORM).isel(cluster=0).sel(percentile=50)
    frozen = (storm.temperature < storm.glaciation_temperature) & storm[RADIUS].notnull()
    np.testing.assert_array_equal(storm.zone == Zone.GLACIATED, frozen)
    same(found.clusters.zones(), found)
    with pytest.raises(CongestusError, match="Give rain_radius to storms"):
        found.clusters.zones(rain_radius=12)


def test_a_few_stored_variables_are_enough(scan, found, tmp_path):
    scan[STORED + [name + "_w" for name in RETRIEVED]].to_netcdf(tmp_path / "pixels.nc")
    with xr.open_dataset(tmp_path / "pixels.nc") as stored:
        same(stored.clusters.storms(), found)
        wide = stored.clusters.storms(bin_width=5)
    assert wide.sizes["temperature"] == 30
    assert abs(wide.glaciation_temperature - found.glaciation_temperature).max() < 3


def test_chunks_change_nothing_and_it_computes_once(scan, found):
    calls = []

    def counting(graph, keys, **options):
        calls.append(keys)
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=counting):
        same(scan.chunk(y=70, x=45).clusters.storms(), found)
    assert len(calls) == 1


def test_tracked_scans_need_no_earlier_step_and_give_early_signs(scans, found):
    tracked = scans.clusters.track().clusters.storms()
    first = tracked.isel(cluster=(tracked.time == tracked.time[0]).values)
    np.testing.assert_allclose(
        first.glaciation_temperature, found.glaciation_temperature, atol=0.01
    )
    assert np.unique(check.within(tracked, STORM).track_id).size == 1
    assert tracked.clusters.early_signs().max_linear_depth.notnull().any()


def test_without_sunlight_there_are_types_and_true_reasons(scan):
    bands = scan[["C12", "C13", "C14", "cloud_mask", "cluster_id"]]
    dusk = scan.assign(solar_zenith_angle=scan.solar_zenith_angle.copy(data=scan.C13 * 0 + 85))
    solar = [name for name in scan if scan[name].attrs.get("units") in ("%", "um")]
    blank = scan.assign({name: scan[name].where(False) for name in solar})
    missing = LevelStatus.MISSING_BANDS
    for ds, reason in ((bands, missing), (blank, missing), (dusk, LevelStatus.LOW_SUN)):
        storm = check.within(ds.clusters.storms(), STORM)
        assert storm.cluster_type.item() == ClusterType.DEEP_CONVECTIVE
        assert storm.glaciation_temperature_status.item() == reason


def test_an_oblique_view_has_no_type(scan):
    slanted = scan.satellite_zenith_angle.copy(data=scan.C13 * 0 + 75)
    found = scan.assign(satellite_zenith_angle=slanted).clusters.storms()
    assert set(found.cluster_type.values) == {ClusterType.UNKNOWN}
    assert set(found.rain_temperature_status.values) == {LevelStatus.OBLIQUE_VIEW}


def test_a_scan_without_clusters_gives_an_empty_table(scan, found):
    empty = scan.assign(cluster_id=scan.cluster_id * 0).clusters.storms()
    assert empty.sizes["cluster"] == 0
    assert set(empty) == set(found)


@pytest.mark.parametrize("method", ["storms", "profile"])
def test_windows_may_overlap_be_polygons_or_be_empty(scan, method, tmp_path):
    west, south, east, north = STORM
    corners = [(west, south), (east, south), (east, north), (west, north)]
    hole = [(109.3, 5.3), (109.7, 5.3), (109.7, 5.7), (109.3, 5.7)]
    windows = {"far": (10, 10, 12, 12), "box": STORM, "爪哇海": corners}
    windows["ring"] = {"type": "Polygon", "coordinates": [corners, hole]}
    options = {"suffix": "_w"} if method == "profile" else {}
    rows = getattr(scan.clusters, method)(windows=windows, **options)
    counts = rows.cluster_pixel_count.values
    assert counts[0] == 0 < counts[3] < counts[2] == counts[1]
    assert counts[1] == scan.clusters.summary(bbox=STORM).pixel_count.item()
    np.testing.assert_array_equal(rows[RADIUS][1], rows[RADIUS][2])
    rows.to_netcdf(tmp_path / "rows.nc")
    assert xr.load_dataset(tmp_path / "rows.nc").name.values.tolist() == list(windows)
    nothing = getattr(scan.clusters, method)(windows={"far": windows["far"]}, **options)
    assert nothing[RADIUS].isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windows": {"Sea": (1, 2, 3)}}, "Window 'Sea': bbox must be four"),
        ({"windows": {"Sea": [(2, 110), (3, 111), (4, 110)]}}, "longitude, latitude"),
        ({"windows": {"Sea": [(110, 2), (111, 3)]}}, "three or more"),
        ({"windows": [STORM]}, "must map names"),
        ({"windows": {"Sea": STORM}, "labels": "cloud_mask"}, "not both"),
        ({"surroundings": -1}, "surroundings"),
    ],
)
def test_bad_arguments_are_named(scan, options, message):
    with pytest.raises(CongestusError, match=message):
        scan.clusters.storms(**options)


def test_a_user_can_overrule_the_type(scan):
    deck = scan.clusters.storms(windows={"deck": DECK}, only_convective=False)
    assert deck.cluster_type.item() == ClusterType.LAYERED
    assert deck.glaciation_temperature_status.item() != LevelStatus.LAYER_CLOUD


def test_the_step_from_a_layer_to_an_anvil_is_no_glaciation(scan):
    """Lay a gently sloping sheet of supercooled drops around the frozen part of the storm."""
    top, radius = scan.C13, scan[RADIUS + "_w"]
    storm = scan.cluster_id == check.within(scan.clusters.summary(), STORM).cluster_id.item()
    sheet = storm & (top > 228)
    slope = top.copy(data=np.broadcast_to(np.linspace(0, 1, top.sizes["x"]), top.shape))
    slope = (slope - slope.where(sheet).min()) / np.ptp(slope.values[sheet])
    air = (240 + 28 * slope).astype("f4")
    changes = {"C13": air, "C12": air - 2, "C02": scan.C02.where(storm).max()}
    changes |= {RADIUS + "_w": xr.where(air > 250, 12, radius.where(storm).max())}
    changes |= {"cloud_optical_thickness_w": 30, "retrieval_status_w": 0}
    mixed = scan.assign({name: scan[name].where(~sheet, new) for name, new in changes.items()})
    mixed = mixed.drop_vars("cloud_top_phase").drop_vars(["C05", "C06"])
    strict, lenient = (
        check.within(mixed.clusters.storms(only_convective=only), STORM) for only in (True, False)
    )
    assert strict.cluster_type.item() == ClusterType.DEEP_CONVECTIVE
    assert lenient.glaciation_temperature.item() == pytest.approx(248, abs=4)
    for name in (*LEVELS, "glaciation_radius"):
        assert strict[f"{name}_status"].item() == LevelStatus.MIXED_WITH_LAYER_CLOUD
        assert strict[name].isnull().all()


@pytest.mark.parametrize("name", [name for name in CASES if name != "Mature storm"])
@pytest.mark.slow
def test_the_profiles_of_the_papers_give_their_glaciation(name):
    case = noisy_profiles(name, 0, 1).sortby("temperature", ascending=False)
    values, _ = read_levels(case.temperature.values, case[RADIUS].values[..., 0].copy(), 14.0)
    np.testing.assert_allclose(values[0, 1] - 273.15, CASES[name][2], atol=2)


def test_a_sparse_bin_borrows_equally_from_both_sides_and_never_extrapolates():
    temperature = np.float32([*np.linspace(255, 259, 4), *np.linspace(263, 264.9, 50)])
    edges = np.arange(250, 271, 2.5)
    members, starts, span = fill_bins(temperature, np.ones(54, np.float32), edges, 8, 1.0)
    borrowed = temperature[members[starts[4] : starts[5]]]
    assert (borrowed < 261.25).sum() == (borrowed > 261.25).sum() == 4
    assert np.isnan(span[[0, 1, 6, 7]]).all()


def test_the_drop_number_of_an_adiabatic_cloud():
    # The condensation rate of another module, times the 225 m in which saturated air cools by 1 K.
    first_kelvin = adiabatic_water(290, 900, np.array([289.0])).item()
    assert first_kelvin == pytest.approx(1e3 * condensation_rate(290, 900) * 225, rel=0.08)
    temperature = np.arange(284.0, 272, -2.5)
    volume = adiabatic_water(290, 900, temperature) / 1200 * 1e6  # µm3 for each of 1200 drops
    radius = 1.08 * np.cbrt(volume * 3 / (4 * np.pi))
    number = drop_number(temperature, radius, Level(LevelStatus.DETERMINED, 290, 2), 900, 14)
    assert number.status == LevelStatus.UNVALIDATED
    assert number.value == pytest.approx(1200, rel=0.01)
    bound = drop_number(temperature, radius, Level(LevelStatus.LOWER_BOUND, 290, 2), 900, 14)
    assert bound == number._replace(status=LevelStatus.LOWER_BOUND)


def test_overshooting_tops_are_cold_spots_near_the_tropopause(scan):
    image = np.full(scan.C13.shape, 295.0, np.float32)
    image[20:60, 20:60], image[100:140, 20:60] = 205, 222
    image[30, 30], image[31, 32] = 193, 196  # one top with two peaks
    image[50, 50], image[120, 40], image[80, 100] = 199.5, 210, 190  # shallow; low; without anvil
    tops = scan.assign(C13=scan.C13.copy(data=image), cluster_id=scan.cluster_id * 0 + 7)
    top = tops.clusters.overshooting_tops().squeeze("top")
    assert (top.latitude, top.longitude) == (scan.latitude[30, 30], scan.longitude[30, 30])
    assert top.depth == pytest.approx(12, abs=0.5)
    assert top.cluster_id == 7
    assert tops.clusters.overshooting_tops(min_depth=15).sizes["top"] == 0


def profile_of(pairs, **columns):
    temperature = np.arange(171.25, 320, 2.5)
    kelvin, radius = np.transpose(sorted(pairs.items()))
    median = np.interp(temperature, kelvin, radius, left=np.nan, right=np.nan)
    variables = {RADIUS: (("temperature", "percentile"), median[:, None]), **columns}
    return xr.Dataset(variables, {"temperature": temperature, "percentile": [50]}).clusters.zones()


def test_zones_withholds_a_base_that_is_the_ground_or_a_lone_pixel():
    desert = profile_of({303: 5, 270: 12}, warmest_temperature=302.4)
    assert desert.cloud_base_temperature_status == LevelStatus.AGAINST_PHYSICS
    lone = profile_of({255: 20, 220: 30}, warmest_temperature=289.0)
    assert lone.cloud_base_temperature_status == LevelStatus.BASE_HIDDEN
    assert np.isnan([desert.cloud_base_temperature, lone.cloud_base_temperature]).all()


def test_zones_lets_no_small_drops_coalesce():
    found = profile_of({294: 5, 280: 16, 274: 19})
    colliding = found[RADIUS].sel(percentile=50).where(found.zone == Zone.COALESCENCE)
    assert 10 < colliding.min() < 14


def test_zones_tells_sparse_bins_from_a_low_top():
    for top, status in ((200.0, LevelStatus.TOO_FEW_PIXELS), (274.0, LevelStatus.NOT_REACHED)):
        found = profile_of({288: 8, 275: 12}, min_temperature=top)
        assert found.glaciation_temperature_status == found.rain_temperature_status == status


def test_the_real_australian_storms_and_the_south_china_deck(real_disk):
    for box in check.AUSTRALIA:
        found = congestus.open_agri(real_disk, bbox=box).compute().clusters.storms()
        deep = found.isel(cluster=(found.min_temperature < 220).values)
        assert set(deep.cluster_type.values) == {ClusterType.DEEP_CONVECTIVE}
        assert deep[RADIUS].sel(percentile=50).count("temperature").min() >= 10
        assert found.cloud_base_temperature.max() < 299
    deck = congestus.open_agri(real_disk, bbox=(106, 21, 118, 28)).compute().clusters.storms()
    assert deck.sizes["cluster"] > 3
    assert deck[LEVELS].to_dataarray().isnull().all()


def test_a_real_base_in_moist_air_is_a_bound_unless_it_is_warm(real_disk):
    found = congestus.open_agri(real_disk, bbox=(120, -10, 130, -3)).compute().clusters.storms()
    table = found.clusters.to_table().dropna(subset="cloud_base_temperature")
    cold = table[table.cloud_base_temperature < 288]
    assert len(cold) > 0
    assert set(cold.cloud_base_temperature_status) == {"lower_bound"}
    assert set(cold.dropna(subset="cloud_base_drop_number").cloud_base_drop_number_status) <= {
        "lower_bound"
    }


def test_a_real_anvil_without_drops_has_no_glaciation(real_disk):
    found = congestus.open_agri(real_disk, bbox=(106, 1, 117, 6)).compute().clusters.storms()
    only_ice = found.ice_temperature_status == LevelStatus.BASE_HIDDEN
    assert only_ice.any()
    assert found.glaciation_temperature[only_ice].isnull().all()


def test_a_real_front_over_mountains_gets_no_level(real_disk):
    front = congestus.open_agri(real_disk, bbox=(66, 35, 78, 44)).compute().clusters.storms()
    assert LevelStatus.MIXED_WITH_LAYER_CLOUD in front.glaciation_temperature_status
    assert front[LEVELS].to_dataarray().isnull().all()
