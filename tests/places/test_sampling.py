"""Values at places, on simulated scans whose clouds stand at known positions."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import congestus
from congestus.cloud.icing_threat.codes import Icing
from congestus.core.codes import Mask
from congestus.core.errors import CongestusError
from congestus.io.writers import as_rows
from congestus.places.sampling import SampleStatus
from congestus.simulate import Deck, Sky, write_scans

pytestmark = pytest.mark.slow
START = np.datetime64("2025-04-15T04:00", "ns")


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """A high deck from 44.5 to 45.5°N, which appears about 0.15° farther north, moving east."""
    deck = Deck(
        (122, 44.5, 123, 45.5), temperature=222, ice=True, radius=30, variation=0, velocity=(30, 0)
    )
    sky = Sky([], [deck], start=START, surface_temperature=290)
    paths = write_scans(
        tmp_path_factory.mktemp("high"), sky, times=[0, 30], bbox=(121, 44, 125, 46.5)
    )
    return congestus.open_agri(paths).cloud.icing().compute()


def test_parallax_finds_the_cloud_that_is_overhead(scans):
    places = {"latitude": [44.57, 45.61, 45.9], "longitude": [122.6] * 3}
    scan = scans.isel(time=0)
    apparent = scan.cloud.sample(**places, parallax=False)
    assert list(apparent["cloud_mask"]) == [Mask.CLEAR, Mask.CLOUDY, Mask.CLEAR]
    true = scan.cloud.sample(**places)
    assert list(true["cloud_mask"]) == [Mask.CLOUDY, Mask.NO_DATA, Mask.CLEAR]
    assert list(true["sample_status"]) == [0, SampleStatus.HIDDEN_BY_HIGHER_CLOUD, 0]
    assert true["cloud_top_latitude"][0] == pytest.approx(44.57, abs=0.04)
    assert true["icing_class"][1] == Icing.UNKNOWN


def test_a_station_is_followed_over_time(scans, tmp_path):
    found = scans.chunk(y=20).cloud.sample(45, 123.4, name="007", variables="cloud_mask")
    assert found["cloud_mask"].values.tolist() == [[Mask.CLEAR], [Mask.CLOUDY]]
    assert found["name"].item() == "007"
    np.testing.assert_array_equal(found["time"], scans["time"])
    scans.cloud.sample([45, 10], [123, 123]).to_netcdf(tmp_path / "places.nc")


def test_each_place_is_read_from_the_scan_nearest_its_time(scans):
    times = ["2025-04-15 04:05", "2025-04-15T12:25+08:00", "2025-04-15 09:00"]
    found = scans.cloud.sample([45] * 3, [123.4] * 3, time=times)
    assert list(found["cloud_mask"]) == [Mask.CLEAR, Mask.CLOUDY, Mask.NO_DATA]
    assert found["sample_status"][2] == SampleStatus.NO_SCAN_AT_THAT_TIME


@pytest.mark.parametrize("latitude", [[10.0], [np.nan], [46.8]])
def test_a_place_outside_has_no_values(scans, latitude):
    found = scans.clusters.segment().cloud.sample(latitude, [123])
    assert (found["sample_status"] == SampleStatus.OUTSIDE_IMAGE).all()
    assert (found["cluster_id"] == -1).all()
    assert (found["icing_class"] == Icing.UNKNOWN).all()
    assert found["cloud_top_height"].isnull().all()
    assert set(as_rows(found.isel(time=0))["image_damage"]) == {""}


def test_a_route_has_distances_times_and_its_waypoints(scans):
    times = START + np.array([0, 30], "m8[m]")
    route = scans.cloud.sample(
        [44.2, 45.2], [122.8, 122.8], time=times, name=["A", "B"], spacing=10
    )
    assert route["distance"][-1] == pytest.approx(111.13, abs=0.02)  # a degree of latitude at 45°
    assert route["name"].values.tolist() == ["A", *[""] * 11, "B"]
    assert route["time"][6] == START + np.timedelta64(15, "m")


def test_a_nowcast_can_be_sampled(scans):
    forecast = scans.clusters.nowcast((15, 60))
    with pytest.raises(CongestusError, match="parallax=False"):
        forecast.cloud.sample(45.2, 124.6)
    soon, later = forecast.cloud.sample(45.2, 124.6, parallax=False)["brightness_temperature"]
    assert soon > 270
    assert later < 240


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"latitude": 123, "longitude": 45}, "exchanged"),
        ({"latitude": [45, 46]}, "same length"),
        ({"name": ["a", "b"]}, "2 values for 1 places"),
        ({"time": "01/02/2025"}, "times such as"),
        ({"variables": ["cloud_hight"]}, "no variable 'cloud_hight'"),
        ({"spacing": 5}, "two or more waypoints"),
    ],
)
def test_mistakes_are_named(scans, arguments, cause):
    with pytest.raises(CongestusError, match=cause):
        scans.cloud.sample(**{"latitude": 45, "longitude": 123} | arguments)


def test_the_cross_section_shows_the_tops_and_the_warning(scans):
    route = [45, 45], [121.5, 124.5]
    figure = scans.cloud.plot.cross_section(*route, time=START, name=["$A", "B$"])
    figure.canvas.draw()
    ax = figure.axes[0]
    distance, height = ax.lines[0].get_data()
    assert distance[height > 8][[0, -1]] == pytest.approx([39, 118], abs=10)
    assert "not been validated" in ax.get_title("left")
    assert "SIMULATED" in ax.get_title("left")
    plt.close(figure)
    with pytest.raises(CongestusError, match="several scans"):
        scans.cloud.plot.cross_section(*route)
