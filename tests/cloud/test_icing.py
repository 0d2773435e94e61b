"""Icing from given cloud properties, against values worked out by hand, and from scans."""

import json

import numpy as np
import pytest
import shapely
import xarray as xr

import congestus
from congestus.cloud.icing_threat import rules
from congestus.cloud.icing_threat.codes import Icing, IcingStatus
from congestus.core.codes import Phase, Status
from congestus.radiation.atmosphere.columns import Level
from congestus.simulate import Deck, Sky, write_scans

NAN = np.nan
COLUMN = rules.Column(Phase.SUPERCOOLED, Phase.CLEAR, 260.0, 260.0, 20.0, 0, True, 30.0, 30.0)
LAYER = rules.Layer(0, 260.0, 5574.0, 400.0, 500.0, 3500.0, 0, 0.0, 20.0, 10.0, 0)


def threat(**changes):
    found = rules.threat(rules.Layer(*map(np.atleast_1d, LAYER._replace(**changes))), 14)
    return [value.item() for value in found]


@pytest.mark.parametrize(
    ("changes", "kind", "status"),
    [
        ({}, Icing.POSSIBLE, 0),
        ({"thickness": 0.8}, Icing.NONE, 0),
        ({"phase": Phase.CLEAR}, Icing.NONE, 0),
        ({"phase": Phase.LIQUID}, Icing.POSSIBLE, 0),
        (
            {"phase": Phase.LIQUID, "brightness_temperature": 280, "top_temperature": 279},
            Icing.NONE,
            0,
        ),
        (
            {"phase": Phase.LIQUID, "brightness_temperature": 280},
            Icing.UNKNOWN,
            IcingStatus.UNCERTAIN_PHASE,
        ),
        ({"phase": Phase.MIXED}, Icing.UNKNOWN, IcingStatus.UNCERTAIN_PHASE),
        ({"phase": Phase.ICE}, Icing.UNKNOWN, IcingStatus.UNDER_ICE),
        ({"phase": Phase.ICE, "thickness": NAN}, Icing.UNKNOWN, IcingStatus.UNDER_ICE),
        ({"phase": Phase.ICE, "thickness": 3}, Icing.NONE, 0),
        (
            {"phase": Phase.ICE, "thickness": 3, "lower_phase": Phase.UNKNOWN},
            Icing.UNKNOWN,
            IcingStatus.UNDER_ICE,
        ),
        (
            {"phase": Phase.ICE, "lower_phase": Phase.SUPERCOOLED},
            Icing.POSSIBLE,
            IcingStatus.UNDER_THIN_CIRRUS,
        ),
        ({"solar_zenith": 120, "thickness": NAN}, Icing.POSSIBLE, IcingStatus.NIGHT),
        ({"phase": Phase.ICE, "solar_zenith": 120}, Icing.UNKNOWN, IcingStatus.NIGHT),
        ({"phase": Phase.CLEAR, "solar_zenith": 85}, Icing.UNKNOWN, IcingStatus.NIGHT),
        ({"phase": Phase.CLEAR, "satellite_zenith": 82}, Icing.UNKNOWN, IcingStatus.OBLIQUE_VIEW),
        ({"phase": Phase.CLEAR, "has_visible": False}, Icing.UNKNOWN, IcingStatus.NO_DATA),
        (
            {"phase": Phase.ICE, "lower_phase": Phase.LIQUID, "brightness_temperature": 275},
            Icing.NONE,
            0,
        ),
        (
            {"phase": Phase.ICE, "lower_phase": Phase.LIQUID, "brightness_temperature": 266},
            Icing.UNKNOWN,
            IcingStatus.UNCERTAIN_PHASE,
        ),
        ({"phase": Phase.NO_DATA}, Icing.UNKNOWN, IcingStatus.NO_DATA),
    ],
)
def test_none_is_said_only_where_the_satellite_can_tell(changes, kind, status):
    found = rules.screen(rules.Column(*map(np.atleast_1d, COLUMN._replace(**changes))))
    assert [value.item() for value in found] == [kind, status]


def test_a_layer_above_the_freezing_level_is_all_supercooled():
    # Depth: 390 ln 20 - 10 = 1158 m. 500 hPa is FL183 in the ICAO atmosphere, and 581 hPa FL146.
    expected = [Icing.LIGHT_MEDIUM_PROBABILITY, 5574, 4416, 183, 146, 400, 133.3, 0]
    assert threat() == pytest.approx(expected, abs=0.5)


def test_the_freezing_level_and_the_ground_bound_the_layer():
    _, _, base, *_, water, _ = threat(freezing_height=5574 - 579.0)
    assert (base, water) == pytest.approx((4995, 66.7), abs=0.1)
    _, _, base, *_, water, _ = threat(ground=5000.0)
    assert (base, water) == pytest.approx((5000, 133.3), abs=0.1)
    assert threat(freezing_height=5400.0, freezing_flags=Level.WARMER_THAN_AIR.value) == threat()


@pytest.mark.parametrize(
    ("changes", "kind", "status"),
    [
        ({"thickness": 3.0}, Icing.LIGHT_LOW_PROBABILITY, 0),
        ({"radius": 16.0}, Icing.LIGHT_HIGH_PROBABILITY, IcingStatus.LARGE_DROPS),
        ({"thickness": 60.0}, Icing.MODERATE_OR_GREATER, 0),
        (
            {"thickness": 60.0, "retrieval_status": Status.SNOW.value},
            Icing.LIGHT_MEDIUM_PROBABILITY,
            0,
        ),
        (
            {"thickness": NAN, "radius": NAN, "retrieval_status": Status.RADIUS_ABOVE_TABLE.value},
            Icing.POSSIBLE,
            IcingStatus.LARGE_DROPS | IcingStatus.NO_WATER_PATH,
        ),
        ({"ground": 6000.0}, Icing.LIGHT_MEDIUM_PROBABILITY, IcingStatus.NO_HEIGHT),
    ],
)
def test_classes(changes, kind, status):
    found = threat(**changes)
    assert (found[0], found[-1]) == (kind, status)


@pytest.fixture(scope="module")
def decks(tmp_path_factory):
    """Two simulated decks over the sea, side by side, at different levels."""
    low = Deck((110, 5, 111, 6), temperature=266, radius=8, thickness=10, variation=0)
    high = Deck((111, 5, 112, 6), temperature=256, radius=16, thickness=50, variation=0)
    folder = tmp_path_factory.mktemp("decks")
    paths = write_scans(folder, Sky([], [low, high]), times=[0, 720], bbox=(109.5, 4.5, 112.5, 6.5))
    return congestus.open_agri(paths)


@pytest.mark.slow
def test_the_step_is_lazy_and_the_night_is_never_free_of_icing(decks):
    found = decks.chunk(y=17, x=23).cloud.icing()
    assert found["icing_class"].chunks is not None
    xr.testing.assert_equal(found["icing_class"], decks.compute().cloud.icing()["icing_class"])
    night = found.isel(time=1).compute()
    supercooled = night["cloud_top_phase"] == Phase.SUPERCOOLED
    assert supercooled.sum() > 300
    assert (night["icing_class"] == np.where(supercooled, Icing.POSSIBLE, Icing.UNKNOWN)).all()
    assert (night["icing_height_uncertainty"].notnull() == supercooled).all()
    assert found["supercooled_water_path"][1].isnull().all()
    assert "not been validated" in found["icing_class"].attrs["comment"]


def test_without_solar_bands_nothing_is_called_free_of_icing(decks):
    found = decks[[decks.cloud.band(10.8).name]].isel(time=0).cloud.icing()
    assert (found["icing_class"] == Icing.UNKNOWN).all()


@pytest.mark.slow
def test_a_new_sounding_gives_the_levels_and_leaves_the_earlier_tops(decks, tmp_path):
    rows = [
        f"{1013 * (1 - z / 44e3) ** 5.26:.1f},{z},{10 - z * 0.0065:.2f}"
        for z in range(0, 14000, 500)
    ]
    (tmp_path / "air.csv").write_text(
        "\n".join(["pressure (hPa),height (m),temperature (C)", *rows])
    )
    tops = decks.isel(time=0).cloud.top()
    found = tops.cloud.icing(sounding=congestus.open_sounding(tmp_path / "air.csv"))
    assert found["cloud_top_height"].variable.identical(tops["cloud_top_height"].variable)
    at = found.cloud.sample(5.5, 111.5)
    assert at["icing_top_height"].item() == pytest.approx((283.15 - 256) / 0.0065, abs=300)
    level = found.cloud.sample(5.5, 111.5, variables="icing_top_flight_level")
    assert 200 < level["icing_height_uncertainty"].item() < 400


@pytest.mark.slow
def test_polygons_give_each_deck_its_own_levels_and_class(decks):
    day = decks.isel(time=0).cloud.icing().compute()
    features = json.loads(json.dumps(day.cloud.icing_regions(), allow_nan=False))["features"]

    def above(longitude):
        place = shapely.Point(longitude, 5.5)
        found = [
            f["properties"]
            for f in features
            if shapely.geometry.shape(f["geometry"]).contains(place)
        ]
        return {(about["icing_class"], about["base_flight_level"]) for about in found}

    for longitude, classes in {
        109.7: [],
        110.5: ["light_or_greater"],
        111.5: ["light_or_greater", "moderate_or_greater", "large_drops"],
    }.items():
        at = day.cloud.sample(5.5, longitude).drop_vars("observation_time").fillna(0)
        base, top = (int(at[f"icing_{end}_flight_level"].item()) for end in ("base", "top"))
        bands = range(base // 20 * 20, top + 1, 20)
        assert above(longitude) == {(kind, band) for kind in classes for band in bands}
    night = decks.isel(time=1).cloud.icing_regions()["features"]
    assert {feature["properties"]["icing_class"] for feature in night} == {"possible", "unknown"}


def test_three_real_cities_under_one_deck_get_their_own_levels(real_disk):
    ds = congestus.open_agri(real_disk, bbox=(112, 21, 119, 26)).cloud.icing()
    found = ds.cloud.sample([23.13, 22.30, 24.48], [113.26, 114.17, 118.09]).squeeze()
    assert found["icing_class"].isin(range(1, Icing.UNKNOWN)).all()
    assert np.ptp(found["icing_top_height"].values) > 800
    assert (found["icing_base_height"] < found["icing_top_height"]).all()


def test_under_real_cirrus_the_icing_layer_is_the_lower_cloud(real_disk):
    ds = congestus.open_agri(real_disk, bbox=(104, -9, 112, -1)).cloud.icing()
    found = ds[["lower_cloud_phase", "cloud_top_height", *rules.RESULTS]].compute()
    under = (found["lower_cloud_phase"] == Phase.SUPERCOOLED).values
    assert under.sum() > 50
    assert (found["icing_class"].values[under] == Icing.POSSIBLE).all()
    assert (found["icing_status"].values[under] & IcingStatus.UNDER_THIN_CIRRUS).all()
    assert np.nanmin((found["cloud_top_height"] - found["icing_top_height"]).values[under]) > 1000


def test_real_places_with_icing_or_unknown_seldom_lie_in_no_polygon(real_disk):
    ds = congestus.open_agri(real_disk, bbox=(108, 21, 116, 27)).compute().cloud.icing()
    latitude, longitude = np.random.default_rng(0).uniform((22, 109), (26, 115), (400, 2)).T
    kind = ds.cloud.sample(latitude, longitude).icing_class.values
    shapes = [shapely.geometry.shape(f["geometry"]) for f in ds.cloud.icing_regions()["features"]]
    inside = shapely.STRtree(shapes).query(shapely.points(longitude, latitude), "intersects")[0]
    assert np.isin(np.flatnonzero(kind != Icing.NONE), inside).mean() > 0.97
