import numpy as np
import pytest
import xarray as xr
from checks.cloud_top import against_noaa
from satpy.tests.utils import assert_maximum_dask_computes
from tests.io.samples import column
from tests.validation.standards import cf_faults, round_trip

import congestus
from congestus.cloud.tops.step import TopStatus
from congestus.core.codes import Phase, Status, flag_attrs
from congestus.core.errors import CongestusError
from congestus.simulate import Deck, Sky, write_scans

SOUNDING = column([0.0, 14000, 18000], [300.0, 209, 215])


def table(observed, thickness=50.0, phase=Phase.ICE, zenith=0.0):
    columns = np.broadcast_arrays(*map(np.atleast_1d, (observed, thickness, phase, zenith)))
    observed, thickness, phase, zenith = columns
    return xr.Dataset(
        {
            "window": ("pixel", observed.astype("f4"), {"wavelength": 10.8, "units": "K"}),
            "cloud_mask": ("pixel", phase != Phase.CLEAR),
            "cloud_top_phase": ("pixel", phase.astype("u1"), flag_attrs(Phase)),
            "cloud_optical_thickness": ("pixel", thickness.astype("f4")),
            "satellite_zenith_angle": ("pixel", zenith.astype("f4")),
            "satellite_azimuth_angle": ("pixel", np.full(zenith.size, 180.0)),
        },
        {
            "latitude": ("pixel", np.full(zenith.size, 20.0)),
            "longitude": ("pixel", np.full(zenith.size, 105.0)),
        },
    )


def seen(top, surface, emissivity):
    def radiance(kelvin):
        return 1 / np.expm1(14387.77 / 10.8 / kelvin)

    mixed = emissivity * radiance(top) + (1 - emissivity) * radiance(surface)
    return 14387.77 / 10.8 / np.log1p(1 / mixed)


def test_an_opaque_top_and_its_parallax():
    ds = table(235.0, phase=Phase.SUPERCOOLED, zenith=45.0).cloud.top(SOUNDING)
    assert (ds.cloud_top_temperature, ds.cloud_top_status) == (235, 0)
    assert ds.cloud_top_height == pytest.approx(10000, abs=1)
    assert ds.cloud_top_pressure == pytest.approx(1013.25 * np.exp(-10000 / 7600), rel=1e-4)
    assert ds.cloud_top_latitude == pytest.approx(20 - 10 / 110.7, abs=5e-4)
    assert ds.cloud_top_longitude == pytest.approx(105)


def test_cirrus_is_lifted_to_its_own_temperature():
    thickness, zenith = np.array([0.5, 1, 1, 3]), np.array([0, 0, 60, 30])
    observed = seen(222, 300, 1 - np.exp(-thickness / 2 / np.cos(np.radians(zenith))))
    assert observed[0] > 285
    ds = table(observed, thickness, zenith=zenith).cloud.top(SOUNDING)
    np.testing.assert_allclose(ds.cloud_top_temperature, 222, atol=0.05)
    np.testing.assert_allclose(ds.cloud_top_height, 12000, atol=10)
    assert (ds.cloud_top_status == TopStatus.SEMI_TRANSPARENT).all()
    hot = table(seen(222, 320, 1 - np.exp(-0.5)), 1.0).cloud.top(SOUNDING, surface_temperature=320)
    assert hot.cloud_top_temperature == pytest.approx(222, abs=0.05)


def test_the_correction_stops_at_what_the_phase_allows():
    phases = [Phase.ICE, Phase.SUPERCOOLED, Phase.LIQUID]
    ds = table([250, 255, 295], [0.5, 1.5, 0.2], phases).cloud.top(SOUNDING)
    np.testing.assert_allclose(ds.cloud_top_temperature, [209, 233, 289.7], atol=0.15)
    assert (ds.cloud_top_status == TopStatus.SEMI_TRANSPARENT | TopStatus.CORRECTION_LIMITED).all()


def at(ds, latitude, longitude, time="2025-01-20"):
    place = {"latitude": ds.latitude * 0 + latitude, "longitude": ds.longitude * 0 + longitude}
    return ds.assign_coords(time=np.datetime64(time, "ns"), **place)


def test_low_water_cloud_over_the_sea_follows_a_lapse_rate_without_steps():
    # The sea off Chile is near 18 °C in October, and its stratocumulus tops near 1.3 km.
    water, ice = (
        at(table(np.arange(288, 255, -0.1), phase=phase), -20, -80, "2025-10-20").cloud.top()
        for phase in (Phase.LIQUID, Phase.ICE)
    )
    heights = water.cloud_top_height.values
    assert heights[60] == pytest.approx(1300, abs=300)
    assert ice.cloud_top_height[60] > 2500
    assert water.cloud_top_pressure[60] == pytest.approx(1017 * np.exp(-heights[60] / 8400), 0.01)
    assert 0 < np.diff(heights).min() < np.diff(heights).max() < 60
    assert heights[-1] == ice.cloud_top_height[-1]
    across_a_coast = at(
        table(np.full(200, 280), phase=Phase.LIQUID), -27, np.linspace(110, 118, 200)
    )
    heights = across_a_coast.cloud.top().cloud_top_height.values
    assert heights[-1] - heights[0] > 1000
    assert np.abs(np.diff(heights)).max() < 60


def test_the_uncertainty_follows_the_air_and_the_doubt_about_cirrus():
    def sigma(ds, *sounding):
        return ds.cloud.top(*sounding).cloud_top_height_uncertainty.item()

    opaque = table(260.0, phase=Phase.SUPERCOOLED)
    winter, tropics = at(opaque, 45, 125), at(opaque, 0, 125)
    assert sigma(winter, SOUNDING) < sigma(tropics) < 350 < 1000 < sigma(winter) < 1300
    layered = tropics.assign(retrieval_status=("pixel", np.uint32([Status.MULTILAYER])))
    assert sigma(layered) > 3000


def test_there_is_no_top_beyond_80_degrees():
    ds = table(235.0, zenith=[79.9, 80.1]).cloud.top()
    assert (ds.cloud_top_status[1], ds.cloud_top_status[0] & TopStatus.OBLIQUE_VIEW) == (
        TopStatus.OBLIQUE_VIEW,
        0,
    )
    for name in ("temperature", "height", "height_uncertainty", "pressure", "latitude"):
        assert ds[f"cloud_top_{name}"].isnull().values.tolist() == [False, True]


def test_every_gap_and_caveat_has_its_bit():
    cases = [
        (290, np.nan, Phase.CLEAR, TopStatus.CLEAR),
        (np.nan, 10, Phase.ICE, TopStatus.NO_DATA),
        (400, 10, Phase.LIQUID, TopStatus.NO_DATA),
        (250, np.nan, Phase.SUPERCOOLED, TopStatus.NOT_CORRECTED),
        (201, 100, Phase.ICE, TopStatus.OVERSHOOT),
        (305, 100, Phase.LIQUID, TopStatus.WARMER_THAN_AIR),
    ]
    *pixels, expected = zip(*cases, strict=True)
    ds = table(*pixels).cloud.top(SOUNDING)
    assert list(ds.cloud_top_status) == list(expected)
    np.testing.assert_allclose(
        ds.cloud_top_height, [np.nan] * 3 + [7692, 15000, 474], atol=1
    )  # the ground


def test_thick_columns_with_signs_of_thin_ice_on_top_are_marked():
    cases = [  # 10.8 µm, phase, 8.5 less 10.8 µm, the retrieval's status
        (220, Phase.ICE, 0.2, 0, False),
        (258, Phase.SUPERCOOLED, -1.5, Status.CLOUD_EDGE, False),
        (290, Phase.CLEAR, 2.0, Status.CLEAR, False),
        (220, Phase.ICE, 3.0, 0, True),
        (245, Phase.ICE, np.nan, 0, True),
        (255, Phase.MIXED, -0.5, 0, True),
        (258, Phase.SUPERCOOLED, -0.5, Status.MULTILAYER, True),
    ]
    observed, phase, excess, status, expected = map(np.array, zip(*cases, strict=True))
    ds = table(observed, phase=phase).assign(
        other=("pixel", observed + excess, {"wavelength": 8.5, "units": "K"}),
        retrieval_status=("pixel", status.astype("u4")),
    )
    marked = ds.cloud.top(SOUNDING).cloud_top_status & TopStatus.POSSIBLE_CIRRUS != 0
    np.testing.assert_array_equal(marked, expected)


def test_few_of_noaas_cirrus_pixels_pass_as_opaque(shared):
    scores = against_noaa(shared)
    unmarked = scores["status 0"] / scores["pixels"]
    assert unmarked["cirrus"] < 0.15
    assert min(unmarked["water"], unmarked["opaque ice"]) > 0.4


@pytest.mark.parametrize("step", ["mask", "top"])
def test_surface_temperature_takes_the_same_forms_in_every_step(step):
    ds = table([250.0, 260.0], 2.0).assign_coords(pixel=[1, 2])
    run = getattr(ds.cloud, step)
    wider = xr.DataArray([200.0, 310, 310], {"pixel": [0, 1, 2]})
    for field in (np.full(2, 310.0), wider, wider.assign_attrs(units="kelvin").chunk()):
        xr.testing.assert_equal(run(surface_temperature=field), run(surface_temperature=310))
    celsius = (wider - 273).chunk()
    for field in (celsius, wider.assign_attrs(units="degC"), wider.rename(pixel="level")):
        with pytest.raises(CongestusError, match="surface_temperature"):
            run(surface_temperature=field).compute()


def test_a_table_without_position_still_gets_heights():
    ds = table(232.0).drop_vars(["latitude", "longitude", "satellite_azimuth_angle"]).cloud.top()
    assert ds.cloud_top_status == TopStatus.NO_POSITION
    assert 8000 < ds.cloud_top_height < 10000
    assert ds.cloud_top_latitude.isnull()


@pytest.mark.parametrize(("latitude", "status"), [(24, 0), (25, TopStatus.FAR_FROM_SOUNDING)])
def test_a_distant_station_is_marked(latitude, status):
    sounding = SOUNDING.assign_coords(latitude=latitude, longitude=105)
    assert table(232.0).cloud.top(sounding).cloud_top_status == status


def scan(folder, hour):
    decks = (
        Deck((110, 2, 111, 3), temperature=258),
        Deck((111.2, 2, 112, 3), temperature=225, radius=30, thickness=2, ice=True),
    )
    sky = Sky(decks=decks, start=f"2025-04-15T{hour}:00")
    ds = congestus.open_agri(write_scans(folder, sky, times=[0], bbox=(109.8, 1.8, 112.2, 3.2)))
    return ds, sky.truth(ds)


@pytest.mark.slow
def test_a_simulated_scan_lazily_and_in_any_chunks(tmp_path):
    ds, truth = scan(tmp_path, "07")
    with assert_maximum_dask_computes(0):
        lazy = ds.chunk(y=23, x=41).cloud.top()
    result = ds.compute().cloud.top()
    xr.testing.assert_equal(lazy.compute(), result)
    for phase, tolerance in ((Phase.SUPERCOOLED, 0.5), (Phase.ICE, 6)):
        error = (result.cloud_top_temperature - truth.cloud_top_temperature).values
        assert np.nanmedian(np.abs(error[truth.cloud_top_phase == phase])) < tolerance
    assert (
        np.nanmedian(
            (ds.C13 - truth.cloud_top_temperature).values[truth.cloud_top_phase == Phase.ICE]
        )
        > 20
    )
    assert "cloud_top_height" not in ds
    assert "cloud_top_height" not in result.cloud.retrieve_re(phase="liquid")
    round_trip(result, tmp_path / "top.nc")
    assert cf_faults(tmp_path / "top.nc") == []


def test_at_night_tops_are_given_and_marked(tmp_path):
    ds = scan(tmp_path, "17")[0].cloud.top().compute()
    cloudy = (ds.cloud_mask == 1).values
    assert cloudy.sum() > 500
    from_infrared = ds.infrared_ice_probability.values[cloudy] > 0.65
    marked = ds.cloud_top_status.values[cloudy] & TopStatus.NOT_CORRECTED > 0
    assert marked[~from_infrared].all()
    assert not marked[from_infrared].all()
    tops, seen = ds.cloud_top_temperature.values[cloudy], ds.C13.values[cloudy]
    np.testing.assert_array_equal(tops[marked], seen[marked])
