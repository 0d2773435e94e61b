import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from pyorbital.orbital import get_observer_look

from congestus.observation.parallax import apparent_position, true_position

GEOD = pyproj.Geod(ellps="WGS84")


def look(satellite, latitude, longitude, height=0.0):
    time = pd.Timestamp("2025-01-01").to_datetime64()
    where = [np.full(np.shape(latitude), value) for value in (satellite, 0.0, 35786.023)]
    azimuth, elevation = get_observer_look(*where, time, longitude, latitude, height / 1000)
    return 90 - elevation, azimuth


@pytest.mark.parametrize("satellite", [105.0, 140.7, -137.0])
def test_the_top_lies_on_the_line_of_sight(satellite):
    chance = np.random.default_rng(0)
    latitude, east, height = chance.uniform((-55, -55, 0), (55, 55, 17000), (200, 3)).T
    longitude = (satellite + east + 180) % 360 - 180
    true = true_position(latitude, longitude, height, *look(satellite, latitude, longitude))
    to_space = pyproj.Transformer.from_crs(4979, 4978).transform
    eye = np.array(to_space(0, satellite, 35786023))[:, None]
    pixel, top = (
        np.array(to_space(latitude, longitude, 0 * height)),
        np.array(to_space(*true, height)),
    )
    sight = (eye - pixel) / np.linalg.norm(eye - pixel, axis=0)
    assert np.linalg.norm(np.cross(top - pixel, sight, axis=0), axis=0).max() < 30
    back = apparent_position(*true, height, *look(satellite, latitude, longitude))
    moved, missed = (GEOD.inv(longitude, latitude, lon, lat)[2] for lat, lon in (true, back))
    assert (missed < 30 + 0.02 * moved).all()


def test_a_top_moves_toward_the_satellite_and_over_the_date_line():
    latitude, longitude = true_position(0, -179.99, 10000, 45, 270)
    assert (latitude, longitude) == pytest.approx((0, 180.01 - 10 / 111.32), abs=3e-4)


def test_what_cannot_be_seen_is_nan():
    assert np.isnan(true_position(10, 10, [np.nan, 5000], [30, np.nan], 0)).all()


def test_data_arrays_stay_lazy():
    height = xr.DataArray([0.0, 12000.0], dims="x").chunk(1)
    latitude, _ = true_position(30, 105, height, 35, 180)
    assert latitude.chunks == height.chunks
    np.testing.assert_array_equal(latitude, true_position(30, 105, height.values, 35, 180)[0])
