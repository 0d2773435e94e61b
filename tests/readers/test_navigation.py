"""Position, time and angles, against independent formulas. The files are simulated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyorbital import astronomy, orbital
from tests.readers.files import ORIGIN, SHAPE, geo, ramp, replace, scan, stored

from congestus import CongestusError, open_agri
from congestus.core.errors import FileError
from congestus.io.agri import grid
from congestus.observation.geostationary import Geostationary, navigate


def cgms_position(line, column, longitude):
    """Latitude and longitude of a 4 km pixel, by the CGMS specification's formulas, in km."""
    x, y = (np.radians((index - 1373.5) * 2**16 / 10233137) for index in (column, line))
    orbit, a, b = 42164.0, 6378.137, 6356.7523
    lean, along = np.cos(y) ** 2 + (a / b * np.sin(y)) ** 2, orbit * np.cos(x) * np.cos(y)
    reach = (along - np.sqrt(along**2 - lean * (orbit**2 - a**2))) / lean
    s1, s2 = orbit - reach * np.cos(x) * np.cos(y), reach * np.sin(x) * np.cos(y)
    latitude = np.arctan((a / b) ** 2 * -reach * np.sin(y) / np.hypot(s1, s2))
    return np.degrees(latitude), longitude + np.degrees(np.arctan2(s2, s1))


@pytest.mark.parametrize(
    ("line", "column", "longitude", "latitude"),
    [
        (600, 1300, 101.87593, 30.06420),
        (500, 2000, 135.66932, 35.71041),
        (2000, 500, 65.41157, -24.77970),
        (1373, 2727, -178.58615, 0.02079),
    ],
)
def test_known_pixels(tmp_path, line, column, longitude, latitude):
    pixel = open_agri(scan(tmp_path, origin=(line, column))).isel(y=0, x=0)
    assert_allclose([pixel.longitude, pixel.latitude], [longitude, latitude], atol=2e-4)


@pytest.mark.parametrize(
    ("longitude", "attrs"),
    [
        (104.7, {}),
        (105, {"NOMSatHeight": 42164000.0}),
        (133, {"NOMSatHeight": 35786.0, "dEA": 6378140.0}),
        (86.5, {"NOMSatHeight": 42164.0, "dEA": 6378.14, "dSamplingAngle": 112.0}),
    ],
)
def test_position_follows_the_specification(tmp_path, longitude, attrs):
    options = {"platform": "FY-4A", "longitude": longitude, "attrs": attrs}
    ds = open_agri(scan(tmp_path, origin=(400, 900), **options))
    expected = cgms_position(400 + np.arange(12)[:, None], 900 + np.arange(16), longitude)
    assert_allclose([ds.latitude, ds.longitude], expected, atol=1e-3)
    centre = open_agri(scan(tmp_path, origin=(1373, 1373), **options)).isel(y=[0, 1], x=[0, 1])
    assert_allclose([centre.latitude.mean(), centre.longitude.mean()], [0, longitude], atol=1e-5)


@pytest.mark.parametrize("resolution", [500, 1000, 2000, 4000])
def test_a_region_equals_that_window_of_the_disk(tmp_path, resolution):
    region = open_agri(scan(tmp_path, resolution=resolution))
    disk = open_agri(scan(tmp_path, resolution=resolution, region="DISK"), bbox=(101, 29, 103, 31))
    window = disk.sel(x=region.x, y=region.y)
    for name in ("C02", "latitude", "longitude"):
        assert_array_equal(window[name], region[name])
    factor = 4000 // resolution
    assert_allclose(region.latitude[:factor, :factor].mean(), 30.06420, atol=2e-4)
    assert_allclose(region.longitude[:factor, :factor].mean(), 101.87593, atol=2e-4)


def test_space_has_no_position_and_no_angles(tmp_path):
    ds = open_agri(scan(tmp_path, origin=(1370, 10))).compute()
    space = ds.C02.isnull()
    assert 0 < space.sum() < space.size
    for name in ("latitude", "longitude", "solar_zenith_angle", "satellite_azimuth_angle"):
        assert_array_equal(np.isnan(ds[name]), space)


def test_angles_agree_with_pyorbital(tmp_path):
    ds = open_agri(scan(tmp_path, origin=(500, 2000), region="DISK"), bbox=(135, 35, 137, 36))
    pixel = ds.isel(y=5, x=7).compute()
    place, time = (float(pixel.longitude), float(pixel.latitude)), pixel.acq_time.values
    assert 135 < (time - ds.time.values) / np.timedelta64(1, "s") < 150
    altitude, azimuth = np.degrees(astronomy.get_alt_az(time, *place))
    satellite = map(np.atleast_1d, (105.0, 0.0, 35786.0))
    look = orbital.get_observer_look(*satellite, time, *map(np.atleast_1d, (*place, 0.0)))
    assert_allclose(pixel.solar_zenith_angle, 90 - altitude, atol=0.02)
    assert_allclose(pixel.solar_azimuth_angle, azimuth % 360, atol=0.03)
    assert_allclose(pixel.satellite_azimuth_angle, look[0], atol=0.01)
    assert_allclose(pixel.satellite_zenith_angle, 90 - look[1], atol=0.01)


def test_line_times_are_exact_over_midnight_and_fills_are_bridged(tmp_path):
    path = scan(tmp_path, start="2024-12-31T23:59:58")
    times = pd.date_range("2024-12-31T23:59:58.001", periods=12, freq="251ms")
    digits = np.array([[int(f"{t:%Y%m%d%H%M%S%f}"[:-3])] * 2 for t in times])
    digits[3:5] = [[9999], [-1]]
    assert_array_equal(open_agri(replace(path, "NOMObsTime", digits)).acq_time, times)


def test_without_line_times_lines_are_spread_over_the_scan(tmp_path):
    full, bare = scan(tmp_path / "a"), scan(tmp_path / "b", omit=("NOMObsTime",))
    assert abs(open_agri(full).acq_time - open_agri(bare).acq_time).max() < np.timedelta64(3, "ms")


@pytest.mark.parametrize("platform", ["FY-4A", "FY-4B"])
@pytest.mark.parametrize("azimuth", [240.0, -120.0])
def test_geo_angles_are_used_masked_and_wrapped(tmp_path, platform, azimuth):
    angles = geo(tmp_path, azimuth, platform=platform)
    zenith = stored(angles, "NOMSunZenith")
    zenith[0, :2] = 65535, 65534
    replace(angles, "NOMSunZenith", zenith, chunks=(5, 5), compression=4, shuffle=True)
    ds = open_agri([scan(tmp_path, platform=platform), angles])
    assert_array_equal(ds.solar_azimuth_angle, 240)
    assert_allclose(ds.solar_zenith_angle, np.where(zenith > 400, np.nan, ramp(20, 30)), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": "2025-04-15T05:15"}, "no FDI file"),
        ({"origin": (ORIGIN[0] + 1, ORIGIN[1])}, "another region"),
        ({"region": "DISK"}, "another region"),
        ({"longitude": 133}, "another satellite or longitude"),
    ],
)
def test_a_geo_file_of_another_scan_is_refused(tmp_path, options, cause):
    with pytest.raises(FileError, match=cause):
        open_agri([scan(tmp_path), geo(tmp_path, **options)])


@pytest.fixture(scope="module")
def disk_from_133():
    view = Geostationary(133.0)
    x, y = grid.axes(view, grid.Window(4000, 0, 2748, 0, 2748))
    return view, *navigate(x[::4], y[::4], view)


@given(
    west=st.floats(40, 215),
    width=st.floats(2, 200),
    south=st.floats(-90, 80),
    tall=st.floats(2, 99),
)
def test_a_box_gets_the_least_window_that_holds_it(disk_from_133, west, width, south, tall):
    view, latitude, longitude = disk_from_133
    north = min(south + tall, 90)
    inside = ((longitude - west) % 360 <= width) & (south <= latitude) & (latitude <= north)
    lines, columns = (4 * index for index in np.nonzero(inside))
    if lines.size:
        window = grid.window_of(view, (west, south, west + width, north))
        assert window.top <= lines.min() <= lines.max() < window.bottom
        assert window.left <= columns.min() <= columns.max() < window.right
    if lines.size > 5000:  # a sliver on the limb may slip between the sampled pixels
        assert window.shape[0] < np.ptp(lines) + 60
        assert window.shape[1] < np.ptp(columns) + 60


def test_both_spellings_of_a_box_over_the_date_line_agree(tmp_path):
    path = scan(tmp_path, origin=(1368, 2470), longitude=133)
    ds = open_agri(path, bbox=(170, -2, 190, 2))
    assert ds.equals(open_agri(path, bbox=(170, -2, -170, 2)))
    assert ds.C13.count() == np.prod(SHAPE)
    assert_allclose([(ds.longitude % 360).min(), (ds.longitude % 360).max()], [170, 190], atol=0.2)


@pytest.mark.parametrize(
    ("bbox", "cause"),
    [
        ((25, 105, 36, 123), "not a box"),
        ((100, 35, 110, 25), "not a box"),
        ((110, 25, 100, 35), "east before west"),
        ((100, 25, np.nan, 35), "not a box"),
        ((100, 25, 110), "four numbers"),
        ("1234", "four numbers"),
        ((-80, 0, -70, 10), "cannot be seen"),
        ((100, -20, 110, -10), "outside bbox"),
    ],
)
def test_bad_boxes_are_explained(tmp_path, bbox, cause):
    with pytest.raises(CongestusError, match=cause):
        open_agri(scan(tmp_path), bbox=bbox)
