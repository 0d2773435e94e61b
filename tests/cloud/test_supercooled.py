import json

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.io.samples import column
from tests.observation.test_geojson import assert_valid

import congestus
from congestus.core.codes import Phase, Status, flag_attrs
from congestus.simulate import Deck, Sky, write_scans

GEOD = pyproj.Geod(ellps="WGS84")
SOUNDING = column([0.0, 14000, 18000], [290.0, 199, 205])
CODES = {".": 0, "w": 1, "s": 2, "m": 3, "I": 4, "?": 5, "#": 255}


def scene(picture, west=100.0, kelvin=257.5, radius=10.0, sun=30.0, zenith=0.0):
    """Return cells of 0.1° north of the equator, from letters for their phases."""
    phase = np.array([[CODES[letter] for letter in row] for row in picture.split()], "u1")
    fields = {
        "window": (
            np.where(phase < 2, 285, np.where(phase == 255, np.nan, kelvin)),
            {"wavelength": 10.8, "units": "K"},
        ),
        "cloud_mask": (phase != 0, {}),
        "cloud_top_phase": (phase, flag_attrs(Phase)),
        "cloud_optical_thickness": (60.0, {}),
        "cloud_effective_radius": (radius, {}),
        "cloud_water_path": (400.0, {}),
        "solar_zenith_angle": (sun, {}),
        "satellite_zenith_angle": (zenith, {}),
        "satellite_azimuth_angle": (180.0, {}),
    }
    rows, columns = np.indices(phase.shape)
    return xr.Dataset(
        {name: (("y", "x"), np.broadcast_to(v, phase.shape), a) for name, (v, a) in fields.items()},
        {
            "latitude": (("y", "x"), 0.1 * (len(phase) - rows) - 0.05),
            "longitude": (("y", "x"), (west + 0.05 + 0.1 * columns + 180) % 360 - 180),
            "time": np.datetime64("2025-02-26T07:00", "ns"),
        },
    )


def regions(ds, **options):
    result = ds.cloud.supercooled_regions(**{"sounding": SOUNDING} | options)
    return json.loads(json.dumps(result, allow_nan=False))


def reasons(result):
    return sorted(feature["properties"]["reason"] for feature in result["unseen"]["features"])


def test_a_region_with_a_hole_and_all_its_properties():
    (feature,) = regions(scene("...... .ssss. .s.ss. .ssss. ......"))["features"]
    outline = assert_valid(feature["geometry"])
    assert outline.bounds == pytest.approx((100.1, 0.1, 100.5, 0.4))
    assert len(outline.interiors) == 1
    assert feature["properties"] == {
        "kind": "supercooled",
        "time": "2025-02-26T07:00:00Z",
        "area_km2": pytest.approx(11 * 11.132 * 11.057, rel=0.005),
        "latitude": 0.25,
        "longitude": 100.305,
        "top_temperature_K": 257.5,
        "top_temperature_min_K": 257.5,
        "top_temperature_max_K": 257.5,
        "top_height_m": 5000,
        "top_height_max_m": 5000,
        "flight_level": 171,  # 524.8 hPa; the height alone would give 164
        "flight_level_max": 171,
        "water_path_g_m2": 400,
        "effective_radius_um": 10,
        "large_drop_fraction": 0,
        "large_drops": False,
        "retrieved_fraction": 1,
        "daylight_fraction": 1,
        "phase_confidence": None,
        "parallax_corrected": True,
    }


@pytest.mark.parametrize(("min_area", "holes"), [(120, 2), (130, 1), (360, 1), (380, 0)])
def test_a_hole_is_filled_if_it_is_smaller_than_a_region_may_be(min_area, holes):
    ds = scene("sssssss s.ss..s sssss.s sssssss")  # a cell has 123 km²
    (feature,) = regions(ds, min_area=min_area)["features"]
    assert len(assert_valid(feature["geometry"]).interiors) == holes
    assert feature["properties"]["area_km2"] == pytest.approx(24 * 123.1, rel=0.005)


def test_a_retrieval_as_liquid_is_used_if_there_is_one():
    ds = scene("ss ss", radius=40.0)
    ds["cloud_effective_radius"].attrs["phase"] = "ice"
    ds["cloud_effective_radius_37"] = xr.full_like(ds.cloud_water_path, 18.0)
    ds["cloud_effective_radius_37"].attrs["phase"] = "liquid"
    assert regions(ds)["features"][0]["properties"]["effective_radius_um"] == 18


def test_outline_and_centre_are_corrected_for_parallax():
    (feature,) = regions(scene("ss ss", zenith=45.0))["features"]
    south = -5 / 110.57
    assert assert_valid(feature["geometry"]).bounds == pytest.approx(
        (100, south, 100.2, 0.2 + south), abs=3e-4
    )
    assert feature["properties"]["latitude"] == pytest.approx(0.1 + south, abs=1e-3)


def test_a_region_over_180_is_one_feature_in_two_parts():
    (feature,) = regions(scene("ssssss ssss.s ssssss", west=179.7))["features"]
    parts = sorted(part.bounds[::2] for part in assert_valid(feature["geometry"]).geoms)
    np.testing.assert_allclose(parts, [(-180, -179.7), (179.7, 180)])
    assert abs(feature["properties"]["longitude"]) == pytest.approx(180, abs=0.02)


def test_the_window_and_the_least_area():
    ds = scene("s.ss.sss s.ss.sss", kelvin=np.array([250, 0, 260, 260, 0, 270, 270, 270]))

    def found(**options):
        return [f["properties"]["top_temperature_K"] for f in regions(ds, **options)["features"]]

    assert found() == [270, 260, 250]
    assert found(min_area=300) == [270, 260]
    assert found(min_temperature=255, max_temperature=265) == [260]
    coverage = regions(ds, max_temperature=265)["coverage"][0]
    assert coverage["supercooled_outside_window_km2"] == pytest.approx(6 * 123.1, rel=0.005)


def test_drops_too_large_for_the_table_count_as_large():
    ds = scene("sss sss", radius=np.array([8, 9, np.nan]))
    status = np.broadcast_to(np.uint32([0, 0, Status.RADIUS_ABOVE_TABLE]), (2, 3))
    ds["retrieval_status"] = ("y", "x"), status, flag_attrs(Status, np.uint32)
    own = regions(ds)["features"][0]["properties"]
    assert (own["effective_radius_um"], own["large_drop_fraction"], own["large_drops"]) == (
        9,
        0.33,
        True,
    )
    own = regions(scene("ss ss", radius=np.nan))["features"][0]["properties"]
    assert (own["effective_radius_um"], own["large_drops"]) == (None, None)


def test_where_we_cannot_see_is_said():
    result = regions(scene("II.ww.m?.##... II.ww.m?.##...", sun=np.array([30.0] * 12 + [95] * 2)))
    assert result["features"] == []
    assert reasons(result) == ["night", "no_data", "uncertain_phase", "under_ice"]
    cells = {
        name: round(km2 / 123.1) for name, km2 in result["coverage"][0].items() if name != "time"
    }
    assert {name: n for name, n in cells.items() if n} == {
        "clear_or_warm_km2": 12,
        "under_ice_km2": 4,
        "uncertain_phase_km2": 4,
        "night_km2": 4,
        "no_data_km2": 4,
    }


def test_anothers_cold_liquid_is_supercooled():
    ds = scene("ss ss")
    ds["cloud_top_phase"] = ds.cloud_top_phase.assign_attrs(
        flag_values=[2, 3], flag_meanings="liquid_water ice"
    )
    assert len(regions(ds)["features"]) == 1


def test_each_scan_of_a_series_has_its_own_regions():
    later = scene("s.s s.s").assign_coords(time=np.datetime64("2025-02-26T07:15", "ns"))
    features = regions(xr.concat([scene("sss sss"), later], "time", data_vars="all"))["features"]
    assert [f["properties"]["time"][11:16] for f in features] == ["07:00", "07:15", "07:15"]
    assert [f["id"] for f in features] == [1, 2, 3]


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    west=st.sampled_from([20.0, 179.45]),
    zenith=st.sampled_from([0.0, 75.0]),
)
def test_any_pattern_gives_valid_outlines_that_hold_just_its_pixels(seed, west, zenith):
    chance = np.random.default_rng(seed)
    cloudy = chance.random((9, 12)) < 0.65
    picture = " ".join("".join(row) for row in np.where(cloudy, "s", "."))
    ds = scene(picture, west, kelvin=chance.uniform(240, 270, cloudy.shape), zenith=zenith)
    outlines = [assert_valid(f["geometry"]) for f in regions(ds, min_area=0)["features"]]
    if not zenith:
        inside = sum(
            shapely.intersects_xy(shape, ds.longitude.data, ds.latitude.data) for shape in outlines
        )
        np.testing.assert_array_equal(inside, cloudy)


@pytest.mark.parametrize(
    "options",
    [
        {"min_temperature": -20, "max_temperature": 0},
        {"min_temperature": 270, "max_temperature": 250},
        {"min_area": np.nan},
    ],
)
def test_bad_settings(options):
    with pytest.raises(congestus.CongestusError, match="min_"):
        regions(scene("ss ss"), **options)


def test_a_table_of_pixels_is_refused():
    with pytest.raises(congestus.CongestusError, match="need an image"):
        regions(scene("ss ss").isel(y=0))


@pytest.mark.slow
def test_a_simulated_deck_is_found_where_it_stands(tmp_path):
    sky = Sky(
        decks=(Deck((120, 35, 122, 36.5), temperature=255, radius=18),), start="2025-04-15T05:00"
    )
    ds = congestus.open_agri(write_scans(tmp_path, sky, times=[0], bbox=(119.5, 34.5, 122.5, 37)))
    result = regions(ds, sounding=column([0.0, 16000], [300.0, 197.6]))
    own, truth = result["features"][0]["properties"], sky.truth(ds).compute()
    deck = (truth.cloud_top_phase == Phase.SUPERCOOLED).values
    centre = [truth[f"cloud_top_{name}"].values[deck].mean() for name in ("longitude", "latitude")]
    assert GEOD.inv(*centre, own["longitude"], own["latitude"])[2] < 1500
    assert (
        GEOD.inv(*centre, ds.longitude.values[deck].mean(), ds.latitude.values[deck].mean())[2]
        > 6000
    )
    assert (own["top_temperature_K"], own["effective_radius_um"]) == pytest.approx(
        (255, 18), abs=1.5
    )
    assert own["large_drops"]
    assert "simulated" in result


def test_the_real_south_china_deck(real_disk):
    ds = congestus.open_agri(real_disk, bbox=(108, 20, 116, 27))
    result = regions(ds, sounding=None, min_area=0)
    for feature in result["features"] + result["unseen"]["features"]:
        assert_valid(feature["geometry"])
    deck = result["features"][0]
    area = GEOD.geometry_area_perimeter(assert_valid(deck["geometry"]))[0] / 1e6
    assert area == pytest.approx(deck["properties"]["area_km2"], rel=0.01)
    assert area > 200_000
    assert 245 < deck["properties"]["top_temperature_K"] < 268
    assert "under_ice" in reasons(result)


def test_a_radius_in_metres_is_converted():
    ds = scene("ss ss", radius=18e-6)
    ds["cloud_effective_radius"].attrs["units"] = "m"
    own = regions(ds)["features"][0]["properties"]
    assert (own["effective_radius_um"], own["large_drops"]) == (18, True)


@pytest.mark.parametrize("phase", ["blend", "ice"])
def test_large_drops_are_not_lost_to_an_earlier_retrieval_as_ice(tmp_path, phase):
    sky = Sky(decks=(Deck((110, 3, 111, 4), temperature=255, radius=18),))
    ds = congestus.open_agri(write_scans(tmp_path, sky, times=[0], bbox=(110, 3, 111, 4)))
    ds = ds.compute().cloud.retrieve_re(phase=phase).cloud.top()
    own = regions(ds, sounding=None)["features"][0]["properties"]
    assert own["effective_radius_um"] == pytest.approx(18, abs=1.5)
    without_band = regions(ds.drop_vars("C05"), sounding=None)["features"][0]["properties"]
    assert (own["large_drops"], without_band["large_drops"]) == (True, None)
