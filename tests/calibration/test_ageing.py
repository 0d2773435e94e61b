"""FY-4A's solar bands are corrected by date, and what is not known of that is stated."""

import numpy as np
import pytest
from satpy import Scene
from tests.readers.files import scan

import congestus
from congestus import CongestusWarning, observation, open_agri
from congestus.io.agri import calibration
from congestus.simulate import Sky, write_scans

EARLY, LAST, LATER = "2018-06-15T05:00", "2020-09-09T01:45", "2023-04-15T05:00"


def fy4a(folder, start, **options):
    return scan(folder, platform="FY-4A", start=start, **options)


def gain(path, **options):
    return float((open_agri(path, **options).C02 / open_agri(path, gains={}).C02).mean())


def test_the_gain_lies_between_the_two_estimates_and_their_spread_is_its_error(tmp_path):
    path = fy4a(tmp_path, EARLY)
    found, error = gain(path), observation.calibration_error(open_agri(path), 0.65)
    assert (found / (1 + error), found * (1 + error)) == pytest.approx((1.13, 1.27), abs=0.01)
    assert observation.calibration_error(open_agri(path, gains={}), 0.65) > found - 1
    assert observation.calibration_error(open_agri(path), 3.7) == 0
    scene = Scene([str(path)], "congestus_agri_l1")
    scene.load(["C02"])
    np.testing.assert_array_equal(scene["C02"], open_agri(path).C02)
    assert observation.calibration_error(congestus.from_scene(scene), 0.65) == error


def test_the_gains_end_at_nsmcs_factors_and_the_error_then_grows(tmp_path):
    ds = open_agri([fy4a(tmp_path, start) for start in (LAST, "2020-09-09T02:00", LATER)])
    for name, factor in {"C02": 1.418, "C03": 1.118, "C05": 1.187, "C06": 1.1}.items():
        assert ds[name].calibration_gain.tolist() == [factor, 1, 1]
    np.testing.assert_allclose(ds.C02[0], 1.418 * ds.C02[1], rtol=1e-6)
    np.testing.assert_allclose(observation.calibration_error(ds, 0.65), [0, 0, 0.145], atol=0.005)
    assert observation.calibration_error(ds.isel(time=2), 0.65) == pytest.approx(0.145, abs=0.005)


@pytest.mark.parametrize(("made", "expected"), [("2018-06-15", 1.2), ("2021-03-01", 1)])
def test_a_file_that_was_made_after_the_change_is_not_corrected(tmp_path, made, expected):
    path = fy4a(tmp_path, EARLY, attrs={"Data Creating Date": made})
    assert gain(path) == pytest.approx(expected, abs=0.005)
    assert (observation.calibration_error(open_agri(path), 0.65) > 0.2) == (expected == 1)


def test_a_users_gain_replaces_that_of_its_band_alone(tmp_path):
    ds = open_agri(fy4a(tmp_path, LAST), gains={"C02": 1.3})
    assert (ds.C02.calibration_gain, ds.C05.calibration_gain) == (1.3, 1.187)
    ds = open_agri(fy4a(tmp_path, LATER), gains={"C02": 1.3})
    assert observation.calibration_error(ds, 0.65) == 0 < observation.calibration_error(ds, 1.6)


def test_counts_and_other_satellites_are_left_alone(tmp_path):
    assert "congestus_gains" not in open_agri(fy4a(tmp_path, EARLY), calibration="counts").attrs
    path = scan(tmp_path, start=EARLY)
    assert (gain(path), observation.calibration_error(open_agri(path), 0.65)) == (1, 0)


def test_satpys_own_reader_gets_a_warning_and_the_whole_loss_as_its_error(tmp_path):
    scene = Scene([str(fy4a(tmp_path, LAST))], "agri_fy4a_l1")
    scene.load(["C02"])
    calibration._warn_of_degradation.cache_clear()
    with pytest.warns(CongestusWarning, match="congestus_agri_l1"):
        ds = congestus.from_scene(scene)
    assert observation.calibration_error(ds, 0.65) == pytest.approx(0.418, abs=0.001)


def test_grids_of_all_dates_add_up_but_not_with_uncorrected_ones(tmp_path):
    def grid(start, **options):
        ds = open_agri(fy4a(tmp_path, start), **options)
        return ds.cloud.to_grid(10.0, variables=["C02"], bbox=(100, 20, 110, 40))

    total = congestus.combine_grids([grid(start) for start in (EARLY, LAST, LATER)])
    assert "published" in total.congestus_pixel_settings
    for options, name in (({"gains": {}}, "gains"), ({"align": False}, "align")):
        with pytest.raises(congestus.CongestusError, match=f"use of {name}"):
            congestus.combine_grids([grid(EARLY), grid(LAST, **options)])


def test_estimated_gains_replace_the_published_ones(tmp_path):
    sky = Sky(Sky.example().storms, [], start="2020-04-15T05:00")
    with pytest.warns(CongestusWarning, match="does not age"):
        paths = write_scans(tmp_path, sky, times=[45], platform="FY-4A")
    plain, default = (
        congestus.estimate_gains(open_agri(paths, gains=gains)).gain.sel(channel="C02").item()
        for gains in ({}, None)
    )
    assert default == pytest.approx(plain, rel=1e-3)
