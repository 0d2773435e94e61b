"""The lives of storms, against a cloud-resolving model that we did not write."""

import numpy as np
import pytest
from checks import nature_run
from checks import storm_lives as check

from congestus import CongestusError
from congestus.clusters.zoning.rules import LevelStatus
from congestus.clusters.zoning.trust import ice_level


@pytest.fixture(scope="module")
def runs(shared):
    return {
        case: nature_run.open_run(shared, case) for case in ("clean", "polluted", "polluted_3d")
    }


@pytest.fixture(scope="module")
def lives(runs):
    return {case: check.storms_of(run, has_fine=True, pool="life") for case, run in runs.items()}


@pytest.mark.parametrize(("case", "bins"), [("clean", 15), ("polluted", 15), ("polluted_3d", 8)])
def test_a_life_fills_the_bins_below_the_anvil(lives, case, bins):
    assert check.fullest(lives[case]).filled >= bins
    assert lives[case].track_id.to_series().is_unique


@pytest.mark.parametrize("case", ["polluted", "polluted_3d"])
def test_polluted_drops_are_small_and_are_never_said_to_rain(runs, lives, case):
    run = runs[case]
    assert abs(check.warm_radius(check.fullest(lives[case]), run)[2]) < 1.5
    assert check.false_rain(lives[case], run) == 0
    assert check.false_rain(check.storms_of(nature_run.mature(run), has_fine=False), run) == 0


def test_clean_and_polluted_air_are_told_apart(runs, lives):
    clean, polluted = (
        check.warm_radius(check.fullest(lives[case]), runs[case]) for case in ("clean", "polluted")
    )
    assert clean[0] - clean[1] > polluted[0] + polluted[1]


@pytest.mark.parametrize("case", ["clean", "polluted"])
def test_the_ice_level_and_the_crystals_are_those_of_the_model(runs, lives, case):
    life, true = check.fullest(lives[case]), check.true_profile(runs[case])
    error = abs(life.ice_temperature - check.true_level(true.ice_share, 0.5))
    assert error < min(7, 2 * life.ice_temperature_uncertainty)
    crystals = life.ice_effective_radius.sel(temperature=slice(200, 230)).mean()
    assert crystals == pytest.approx(true.radius.loc[200:230].mean(), rel=0.15)


def test_a_gap_between_drops_and_ice_widens_the_ice_level_or_withholds_it():
    def level(first_ice, last_drops):
        temperature = np.r_[np.arange(first_ice - 10, first_ice + 1), last_drops : last_drops + 11]
        return ice_level(temperature, 1.0 * (temperature <= first_ice), np.full(22, 2))

    near, far = level(249, 251), level(240, 260)
    assert [near.value, far.value] == pytest.approx([250, 250], abs=0.5)
    assert near.uncertainty < far.uncertainty
    assert level(225, 285).status == LevelStatus.IN_GAP


def test_lives_follow_only_our_tracks(runs):
    scans = nature_run.observed(runs["clean"].isel(time=[0, 1]), 4)
    with pytest.raises(CongestusError, match="no labels or windows"):
        scans.clusters.storms(pool="life", windows={"all": (120, -20, 137, -3)})
    with pytest.raises(CongestusError, match="pool must be"):
        scans.clusters.storms(pool="growth")
