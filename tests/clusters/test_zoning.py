import numpy as np
import pytest
from checks.zones import CASES, noisy_profiles, score_case
from tests.clusters.scenes import pixel_table
from tests.clusters.test_profiles import censored

from congestus import CongestusError, CongestusWarning
from congestus.clusters.profiles.step import main_clusters
from congestus.clusters.zoning.rules import LevelStatus, Zone


def zones_of(name, where=None):
    profiles = noisy_profiles(name, 0, 1)
    if where is not None:
        profiles = profiles.where(where(profiles["temperature"] - 273.15))
    return profiles.clusters.zones().isel(cluster=0)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_the_papers_cases(name):
    assert score_case(name, 0, 1)[:2] == [1, 1]
    assert score_case(name, 0, 1, width=1)[:2] == [1, 1]
    assert score_case(name, 0, 1, width=5)[1] == 1
    assert min(score_case(name, 0.5, 20)[:2]) >= 0.85
    assert score_case(name, 1, 50)[0] >= 0.7


@pytest.mark.parametrize("name", CASES)
def test_the_papers_cases_from_noisy_censored_pixels(name):
    levels, expected, glaciation = CASES[name]
    celsius, radius = np.transpose(sorted(levels.items()))
    rng = np.random.default_rng(3)
    seen = rng.uniform(celsius[0], celsius[-1], 5000)
    truth = np.interp(seen, celsius, radius) * rng.lognormal(0, 0.1, seen.size)
    found = censored(truth, seen + 273.15).clusters.profile().clusters.zones().isel(cluster=0)
    assert sorted(set(found["zone"].values) - {0}) == expected
    np.testing.assert_allclose(found["glaciation_temperature"] - 273.15, glaciation, atol=3)
    assert found["cloud_base_temperature"] - 273.15 == pytest.approx(celsius[-1] + 2, abs=0.1)


def test_levels_of_a_continental_cloud():
    found = zones_of("Sumatra")
    assert found["rain_temperature"] - 273.15 == pytest.approx(-10 - 13 * 3 / 19, abs=0.7)
    assert found["glaciation_radius"] == pytest.approx(30, abs=0.3)
    assert found["diffusional_depth"] == pytest.approx(29, abs=2)
    assert found["linear_depth"] == pytest.approx(27, abs=2.5)
    assert zones_of("Manila")["diffusional_depth"] == pytest.approx(21, abs=2)
    assert zones_of("Indian Ocean")["diffusional_depth"] == 0


@pytest.mark.parametrize(
    ("name", "where", "level", "status"),
    [
        ("Shallow cloud", None, "rain_temperature", "NOT_REACHED"),
        ("Shallow cloud", None, "glaciation_temperature", "NOT_REACHED"),
        ("Indian Ocean", lambda c: c < 16, "rain_temperature", "ALREADY_PASSED"),
        ("Indian Ocean", None, "rain_temperature", "TOO_UNCERTAIN"),
        ("Sumatra", lambda c: c < -15, "rain_temperature", "BASE_HIDDEN"),
        ("Sumatra", lambda c: c > -21, "glaciation_temperature", "NOT_REACHED"),
        ("Sumatra", lambda c: c < -20, "glaciation_temperature", "BASE_HIDDEN"),
        ("Sumatra", lambda c: c < -3, "cloud_base_temperature", "BASE_HIDDEN"),
        ("Sumatra", lambda c: c < -3, "diffusional_depth", "BASE_HIDDEN"),
        ("Sumatra", lambda c: abs(c + 16) > 9, "rain_temperature", "IN_GAP"),
        ("Sumatra", lambda c: abs(c + 16) > 9, "glaciation_temperature", "IN_GAP"),
        ("Sumatra", lambda c: c > 10, "linear_depth", "TOO_FEW_BINS"),
    ],
)
def test_nothing_is_extrapolated(name, where, level, status):
    found = zones_of(name, where)
    assert np.isnan([found[level], found[f"{level}_uncertainty"]]).all()
    assert found[f"{level}_status"] == LevelStatus[status]


def test_any_profile_has_ordered_zones_and_a_value_or_a_reason():
    rng = np.random.default_rng(4)
    profiles = noisy_profiles("Mature storm", 0, 40)
    radius = profiles["cloud_effective_radius"].values
    radius += rng.normal(0, 2, radius.shape).cumsum(axis=1)
    radius[rng.random(radius.shape) < rng.random((40, 1, 1))] = np.nan
    found = profiles.clusters.zones()
    for zones, radii in zip(found["zone"].values, radius[..., 0], strict=True):
        assert (np.diff(zones[zones > 0].astype(int)) <= 0).all()
        assert not zones[np.isnan(radii)].any()
    assert not (found["zone"].sel(temperature=slice(273.15, None)) >= Zone.MIXED_PHASE).any()
    for name in (name for name in found if f"{name}_status" in found):
        has_value = found[f"{name}_status"] <= LevelStatus.LOWER_BOUND
        assert (found[name].notnull() == has_value).all()
        assert ((found[f"{name}_uncertainty"] > 0) == has_value).all()
    assert found.isel(cluster=[7]).equals(profiles.isel(cluster=[7]).clusters.zones())


def test_a_plateau_at_the_tables_end_is_a_bound_and_ice_is_a_second_sign():
    temperature = np.linspace(225, 290, 3000)
    ds = censored(np.interp(temperature, [245, 262, 290], [40, 11, 7]), temperature)
    about = {"flag_values": [0, 1], "flag_meanings": "water ice"}
    ds["cloud_top_phase"] = ("pixel", (temperature < 255).astype(int), about)
    found = ds.clusters.profile().clusters.zones().isel(cluster=0)
    assert found["glaciation_radius_status"] == LevelStatus.LOWER_BOUND
    assert found["ice_temperature"] == pytest.approx(255, abs=0.5)


def test_another_retrieval_is_recorded_and_warned_of():
    profiles = noisy_profiles("Manila", 0, 1)
    profiles["cloud_effective_radius"].attrs |= {"band": 1.6, "phase": "auto"}
    with pytest.warns(CongestusWarning, match="band=1.6, phase='auto'"):
        assert profiles.clusters.zones()["zone"].attrs["band"] == 1.6


def test_pixels_or_no_median_are_refused():
    ds = pixel_table([250], [10])
    with pytest.raises(CongestusError, match=r"profile\(\) first"):
        ds.clusters.zones()
    with pytest.raises(CongestusError, match="median"):
        ds.clusters.profile(percentiles=(25, 75)).clusters.zones()


def test_radii_in_metres_give_the_same_zones():
    profiles = noisy_profiles("Manila", 0, 1)
    metres = (profiles["cloud_effective_radius"] * 1e-6).assign_attrs(units="m")
    found = profiles.assign(cloud_effective_radius=metres).clusters.zones()
    np.testing.assert_array_equal(found["zone"][0], zones_of("Manila")["zone"])


def test_the_main_profiles_are_of_different_storms_first():
    profiles = noisy_profiles("Manila", 0, 3).assign_coords(track_id=("cluster", [7, 7, 8]))
    assert main_clusters(profiles, 3).tolist() == [0, 2, 1]


def test_a_step_between_two_bins_is_a_mixed_phase():
    profiles = noisy_profiles("Indian Ocean", 0, 1, width=5)
    assert set(profiles.clusters.zones()["zone"].values[0]) == {0, 2, 3, 4, 5}


def test_small_drops_do_not_coalesce_however_fast_they_grow():
    profiles = noisy_profiles("Shallow cloud", 0, 1)
    profiles["cloud_effective_radius"].values[0, 43:48, 0] = [11, 9.25, 7.5, 5.75, 4]
    assert profiles["cloud_effective_radius"].count() == 5
    assert profiles.clusters.zones()["zone"].max() == Zone.DIFFUSIONAL
    profiles["cloud_effective_radius"].values[0, 30:32, 0] = [30, 29]  # an anvil far above
    assert Zone.COALESCENCE not in profiles.clusters.zones()["zone"]
