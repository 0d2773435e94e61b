"""Arrivals of cold cores, on simulated clouds whose true position and speed are known."""

import numpy as np
import pytest

import congestus
from congestus.places.cores import CoreStatus, core_pixels, cores_at
from congestus.simulate import Deck, Sky, write_scans

pytestmark = pytest.mark.slow
START = np.datetime64("2025-04-15T04:00", "ns")
SPEED = 25 * 60 / 78_700  # degrees of longitude a minute, at 45°N


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """A cold and a warmer cloud move east. The cold one appears about 0.15° too far north."""
    moving = {"ice": True, "radius": 30, "variation": 0, "velocity": (25, 0)}
    decks = [Deck((122, 44.5, 123, 45.5), temperature=218, **moving)]
    decks += [Deck((121, 43.2, 123, 43.8), temperature=240, **moving)]
    sky = Sky([], decks, start=START, surface_temperature=290)
    paths = write_scans(
        tmp_path_factory.mktemp("decks"), sky, times=[0, 15], bbox=(121.6, 43, 126, 46.5)
    )
    return congestus.open_agri(paths).clusters.segment().compute()


def found_at(scans, *places):
    last = scans.isel(time=-1)
    pixels = core_pixels(last, *np.transpose(places).astype(float))
    return cores_at(scans[["C13", "acq_time"]], last["cluster_id"].values, pixels)


def test_a_core_reaches_the_places_on_its_true_path_at_their_times(scans):
    east = np.array([123.55, 123.8, 124.15])
    found = found_at(scans, *((44.62, longitude) for longitude in east))
    assert (found["core_status"] == CoreStatus.ARRIVING).all()
    late = (found["core_time"].values - START) / np.timedelta64(1, "m") - (east - 123) / SPEED
    assert ((late > -3) & (late < 14)).all()  # the forecast has steps of 10 minutes
    label = scans["cluster_id"].isel(time=-1).where(scans["C13"].isel(time=-1) < 225).median()
    assert (found["core_label"] == label.item()).all()


def test_what_only_seems_to_pass_over_a_place_or_is_warm_does_not_reach_it(scans):
    places = {"latitude": [45.6, 43.5], "longitude": [123.8, 123.8]}
    seeming = scans.clusters.nowcast(45).cloud.sample(**places, parallax=False)
    assert (seeming["brightness_temperature"] < [225, 250]).all()
    found = found_at(scans, *zip(*places.values(), strict=True))
    assert (found["core_status"] == CoreStatus.NONE_FORECAST).all()
    assert (found["core_time"] >= START + np.timedelta64(75, "m")).all()


def test_what_is_unknown_is_never_called_none(scans):
    overhead, free, outside, upwind = (44.62, 122.8), (44.62, 123.8), (10, 123), (45, 122.1)
    found = found_at(scans, overhead, outside, upwind)
    expected = [CoreStatus.OVERHEAD, CoreStatus.NOT_SEEN, CoreStatus.UPWIND_NOT_SEEN]
    assert found["core_status"].values.tolist() == expected
    assert found["core_label"].values.tolist()[1:] == [-1, -1]
    assert found["core_time"][2] < START + np.timedelta64(75, "m")
    alone = found_at(scans.isel(time=[1]), overhead, free)
    assert alone["core_status"].values.tolist() == [CoreStatus.OVERHEAD, CoreStatus.NO_FORECAST]
