"""Nowcasts of made-up fields whose future is known, and of a real sequence."""

import numpy as np
import pytest
import xarray as xr
from checks.nowcast import INSIDE
from checks.tracking import as_scans, open_sequence
from scipy import ndimage

from congestus.clusters.nowcasting.flow import Earlier, velocity
from congestus.clusters.nowcasting.scores import Counts
from congestus.clusters.nowcasting.step import scans_to_use
from congestus.core.errors import CongestusError

START = np.datetime64("2025-06-01T18:00", "ns")  # night
DOWN, RIGHT = -0.1, 0.3  # pixels a minute, which is 21 m/s
CELLS = np.random.default_rng(1).uniform([-20, -60, 4, 20], [140, 160, 9, 70], (60, 4))


def field(minutes, cooling=0.0):
    rows, columns = np.indices((120, 160))
    depths = [
        depth
        * np.exp(
            -((rows - y - DOWN * minutes) ** 2 + (columns - x - RIGHT * minutes) ** 2) / 2 / size**2
        )
        for y, x, size, depth in CELLS
    ]
    return 295 - np.max(depths, axis=0) * (1 + cooling * minutes)


def scans_at(*minutes, cooling=0.0):
    images = np.stack([field(m, cooling) for m in minutes])
    return as_scans(images, START + np.array(minutes, "m8[m]"), 900, 1300)


def error(forecast, lead, **options):
    difference = forecast["brightness_temperature"].sel(lead_time=lead) - field(lead, **options)
    return float(np.sqrt((difference**2).mean()))


@pytest.mark.parametrize("minutes", [(-15, 0), (-30, -15, 0), (0, -41, -4), (-60, 0), (-5, 0)])
def test_a_drifting_field_is_forecast_at_any_time_steps(minutes):
    forecast = scans_at(*minutes).clusters.nowcast((15, 60))
    assert np.std(field(0) - field(60)) > 15
    assert error(forecast, 15) < 1
    assert error(forecast, 60) < 2.5
    assert list(forecast["time"]) == list(START + np.array([15, 60], "m8[m]"))


def test_outlines_move_and_keep_the_numbers_of_their_tracks():
    scans = scans_at(-15, 0)
    now = scans.clusters.track()["track_id"].values[-1]
    later = scans.clusters.nowcast(60)["track_id"].values[0]
    expected = ndimage.shift(now, (60 * DOWN, 60 * RIGHT), order=0)
    assert Counts.of(later.clip(0), expected).critical_success_index > 0.85


def test_what_blows_in_from_outside_is_unknown():
    forecast = scans_at(-15, 0).clusters.nowcast(60).isel(lead_time=0)
    unknown = forecast["brightness_temperature"].isnull().values
    assert unknown[:, :14].all()
    assert not unknown[3:-10, 23:-2].any()
    np.testing.assert_array_equal(forecast["track_id"] == -1, unknown)


def test_cooling_continues_but_fades():
    forecast = scans_at(-15, 0, cooling=0.004).clusters.nowcast(60)
    cloud = forecast["brightness_temperature"][0].notnull().values & (field(60) < 270)
    mean = forecast["brightness_temperature"].values[0][cloud].mean()
    assert field(60, 0.004)[cloud].mean() < mean < field(60)[cloud].mean() - 1


@pytest.mark.parametrize(
    ("radius", "tops"), [(4, (295, 280, 240)), (4, (295, 295, 240)), (8, (290, 260, 210))]
)
def test_a_cell_that_grows_over_an_even_sea_stays_in_place(radius, tops):
    rows, columns = np.indices((60, 60))
    shape = np.exp(-((np.hypot(rows - 32, columns - 34) / radius) ** 3))
    noise = np.random.default_rng(0).normal(0, 0.05, (3, 60, 60))
    images = 295 - (295 - np.array(tops))[:, None, None] * shape + noise
    scans = as_scans(images, START + np.array([-30, -15, 0], "m8[m]"), 900, 1300)
    forecast = scans.clusters.nowcast(30)["brightness_temperature"].values[0]
    assert np.isnan(forecast).mean() < 0.1
    assert (forecast[images[-1] < 255] < 270).mean() > 0.8


def test_no_motion_is_faster_than_a_jet_stream():
    moved = [field(minutes).astype("f4") for minutes in (0, -20)]
    vectors = velocity(moved[0], [Earlier(moved[1], 1.0)], 4.0).vectors  # it would be 420 m/s
    assert np.nanmax(np.hypot(*vectors)) * 4000 / 60 == pytest.approx(100, rel=1e-3)


@pytest.mark.filterwarnings("ignore:The scan of .* is damaged")
def test_missing_pixels_move_with_the_flow_and_spoil_nothing_else():
    scans = scans_at(-30, -15, 0)
    scans["C12"][1, 20:80] = np.nan
    scans["C12"][2, 50:54, 60:64] = 0  # an unmasked fill
    forecast = scans.clusters.nowcast(60)
    unknown = forecast["brightness_temperature"][0].isnull().values
    assert unknown[45:47, 79:81].all()
    assert unknown[5:105, 25:155].sum() < 30
    assert error(forecast, 60) < 2.5


@pytest.mark.filterwarnings("ignore:The scan of .* is damaged")
def test_no_motion_is_assumed_where_no_earlier_scan_saw():
    scans = scans_at(-15, 0)
    scans["C12"][0, 60:] = np.nan
    known = scans.clusters.nowcast(30)["brightness_temperature"][0].notnull()
    assert known[5:50, 20:-2].all()
    assert not known[90:].any()


def test_the_times_of_the_lines_give_the_time_step():
    scans = scans_at(-5, 0).assign_coords(time=START + np.array([-15, 0], "m8[m]"))
    lines = START + np.array([-5, 0], "m8[m]")[:, None].repeat(120, axis=1)
    assert (
        error(scans.assign_coords(acq_time=(("time", "y"), lines)).clusters.nowcast(60), 60) < 2.5
    )


def test_a_lazy_grid_of_degrees_gives_a_forecast_that_can_be_saved(tmp_path):
    band = scans_at(-15, 0)["C12"]
    coords = {
        "time": band["time"].values,
        "lat": 4 - 0.036 * np.arange(120),
        "lon": 110 + 0.036 * np.arange(160),
    }
    ds = xr.Dataset({"ir": (list(coords), band.values, {"units": "K", "wavelength": 10.8})}, coords)
    forecast = ds.chunk(lat=50).clusters.nowcast()
    assert error(forecast, 60) < 2.5
    forecast.to_netcdf(tmp_path / "forecast.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "forecast.nc"), forecast)


def test_the_scans_nearest_to_15_and_30_minutes_before_are_used():
    assert scans_to_use(START + np.arange(0, 61, 5).astype("m8[m]")) == [12, 9, 6]


@pytest.mark.parametrize(
    ("minutes", "leads", "cause"),
    [
        ((0,), 30, "65 minutes before"),
        ((-90, 0), 30, "65 minutes before"),
        ((0, 0), 30, "same time"),
        ((-15, 0), 0, "above 0"),
        ((-15, 0), [30, 600], "up to 120"),
        ((-15, 0), "30", "must be numbers"),
    ],
)
def test_what_cannot_be_forecast_is_refused(minutes, leads, cause):
    with pytest.raises(CongestusError, match=cause):
        scans_at(*minutes).clusters.nowcast(leads)


@pytest.mark.slow
def test_a_real_typhoon_is_forecast_far_better_than_by_persistence(shared):
    ds = open_sequence(shared / "data" / "fy4a_infrared" / "typhoon")
    forecast = ds.isel(time=[8, 9, 10]).clusters.nowcast(60)["brightness_temperature"].values[0]
    ours, persistence = (
        Counts.of(image[INSIDE] < 235, ds["C12"].values[14][INSIDE] < 235).critical_success_index
        for image in (forecast, ds["C12"].values[10])
    )
    assert ours > persistence + 0.1
