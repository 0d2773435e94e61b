import numpy as np
import pandas as pd
import pytest
import xarray as xr
from satpy.tests.utils import assert_maximum_dask_computes
from tests.io.samples import column, era5, standard_height, warming

from congestus import CongestusError, CongestusWarning, open_sounding
from congestus.radiation.atmosphere import air, pressure_altitude
from congestus.radiation.atmosphere.columns import Level

NOWHERE = xr.Dataset()


def pixels(latitude, longitude=0.0, time="2025-02-26T06:30"):
    latitude, longitude, time = np.broadcast_arrays(latitude, longitude, np.array(time, "M8[ns]"))
    coords = {"latitude": latitude, "longitude": longitude, "time": time}
    return xr.Dataset(coords={name: ("pixel", np.atleast_1d(v)) for name, v in coords.items()})


def tops(*kelvin):
    return xr.DataArray(np.float32(kelvin), dims="pixel")


@pytest.mark.parametrize(
    ("name", "latitude", "longitude", "time"),
    [("afglt", 15, 180, "2025-04-01"), ("afglms", 45, 20, "2025-07-16")],
)
def test_the_climatology_is_near_libradtrans_columns(shared, name, latitude, longitude, time):
    rows = pd.read_csv(shared / "optics" / "gas" / "two_way_transmittance.csv")
    rows = rows[(rows.atmosphere == name) & (rows.cloud_top_km <= 10)]
    rows = rows.drop_duplicates("cloud_top_km")
    kelvin = tops(*np.arange(310, 215, -0.5))
    ds = pixels([latitude] * kelvin.size, longitude, time)
    height = air.top_level(ds, kelvin, "auto").height
    pressure, vapour, ozone = (
        np.interp(1000 * rows.cloud_top_km, height, values)
        for values in air.above_cloud(ds, kelvin, "auto")
    )
    np.testing.assert_allclose(pressure, rows.p_hPa, rtol=0.02)
    np.testing.assert_allclose(vapour, rows.h2o_above_cm, rtol=0.2, atol=0.05)  # AFGL is dry
    np.testing.assert_allclose(ozone, rows.o3_above_DU, rtol=0.01)


def test_the_climatology_is_smooth_across_the_globe_and_through_the_new_year():
    along = pixels(np.linspace(-90, 90, 1801), 120.0)
    around = pixels(55.0, np.linspace(-190, 370, 2801))
    through = pixels(40.0, time=np.datetime64("2024-12-20") + np.arange(20))
    for ds in (along, around, through):
        for kelvin in (205, 225, 250, 260):
            height = air.top_level(ds, xr.DataArray(kelvin * 1.0), "auto").height
            assert np.abs(np.diff(height)).max() < 70


def test_the_climatology_has_the_seasons_of_real_stations():
    # The normals for July and January of Beijing, Bordeaux and Hobart.
    times = ["2025-07-16", "2025-01-14"]
    for place, celsius in {(40, 116): (27, -3), (45, -1): (21, 7), (-43, 147): (9, 17)}.items():
        surface = air.surface_temperature(pixels(*place, time=times), "auto")
        np.testing.assert_allclose(surface - 273.15, celsius, atol=4)
    assert air.surface_temperature(NOWHERE, "auto") == pytest.approx(284.5, abs=1)


def test_a_level_does_not_depend_on_the_pixel_before_it():
    random = np.random.default_rng(0)
    ds = pixels(random.uniform(-90, 90, 500), random.uniform(-180, 180, 500))
    kelvin, back = tops(*random.uniform(180, 310, 500)), {"pixel": slice(None, None, -1)}
    forwards = air.top_level(ds, kelvin, "auto").height
    assert forwards.equals(air.top_level(ds.isel(back), kelvin[back], "auto").height[back])


def test_missing_and_absurd_input():
    ds = pixels([10, np.nan, 10, 10, 200])
    pressure = air.above_cloud(ds, tops(np.nan, 250, 0, 1e9, 250), "auto").pressure
    assert np.isnan(pressure[[0, 1, 4]]).all()
    assert ((pressure[2:4] > 50) & (pressure[2:4] < 1014)).all()
    with pytest.raises(CongestusError, match="open_sounding"):
        air.above_cloud(ds, tops(250), "tropical")
    with pytest.raises(CongestusError, match="air_temperature in K"):
        air.above_cloud(ds, tops(250), NOWHERE)


def test_a_sounding_gives_height_and_overshoot():
    sounding = column([0.0, 5000, 11000, 14000, 20000], [288.0, 255.5, 216.5, 216.5, 230])
    level = air.top_level(NOWHERE, tops(275, 229.5, 208.5, 170, 300), sounding)
    np.testing.assert_allclose(level.height, [2000, 9000, 12000, 14000, 0], atol=2)
    np.testing.assert_allclose(level.pressure[:2], 1013.25 * np.exp(-level.height[:2] / 7600), 1e-4)
    assert list(level.flags) == [0, 0, Level.OVERSHOOT, Level.OVERSHOOT, Level.WARMER_THAN_AIR]
    upside_down = sounding.isel(level=slice(None, None, -1))
    assert air.top_level(NOWHERE, tops(275), upside_down).height == level.height[0]


def test_a_sounding_that_ends_early_is_continued_and_marked():
    level = air.top_level(NOWHERE, tops(242.5), column([0.0, 5000], [288.0, 255.5]))
    assert (level.height.item(), level.flags) == (pytest.approx(7000), Level.ABOVE_SOUNDING)


def test_a_much_colder_second_tropopause_counts():
    heights = [0.0, 9000, 11500, 16000, 19000]
    sounding = column(heights, [290.0, 230, 229, 202, 210])
    assert air.top_level(NOWHERE, tops(211), sounding).height == pytest.approx(14500)


CAPPED = [0.0, 1000, 1200, 4200, 12000, 15000], [290.0, 282, 292, 271, 216, 216]


def test_a_top_under_an_inversion_stays_under_it():
    level = air.top_level(NOWHERE, tops(286, 280.5, 278), column(*CAPPED))
    np.testing.assert_allclose(level.height, [500, 1000, 3200], atol=2)
    assert list(level.flags) == [Level.INVERSION, Level.INVERSION, 0]


def test_humidity_chooses_between_levels():
    moist_aloft = column(*CAPPED, specific_humidity=[0.002, 0.002, 0.012, 0.005, 1e-5, 3e-6])
    assert air.top_level(NOWHERE, tops(285), moist_aloft).height == pytest.approx(2200)


def test_a_top_does_not_sink_into_a_ground_inversion():
    night = column([0.0, 500, 3500, 11000, 14000], [260.0, 272, 254, 215, 215])
    assert air.top_level(NOWHERE, tops(263), night).height == pytest.approx(2000)


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    path = tmp_path_factory.mktemp("era5") / "era5.nc"
    era5(latitude=np.arange(20, -1, -0.25), longitude=range(0, 360, 2)).to_netcdf(path)
    return open_sounding(path)


def test_each_pixel_gets_its_own_column_of_a_field(field):
    ds = pixels([1.1, 19.3, 10, 10, 40], [100.4, -60, 179.5, 359.5, 0])
    kelvin = (288.15 - 0.0065 * 4000 + warming(6.5, ds.latitude, ds.longitude)).astype("f4")
    with assert_maximum_dask_computes(0):
        level = air.top_level(ds.chunk(pixel=2).assign_coords(time=ds.time), kelvin.chunk(2), field)
    np.testing.assert_allclose(level.height, [4000] * 4 + [np.nan], atol=2)
    np.testing.assert_allclose(standard_height(level.pressure[:4]), 4000, atol=25)
    assert list(level.flags.values) == [0] * 4 + [Level.OUTSIDE_SOUNDING]
    above = air.above_cloud(ds, kelvin, field)
    water = 0.006 * (616.4 / 1000) ** 4 * 1000 / 4 * 10 / 9.80665  # the integral of q dp / g
    np.testing.assert_allclose(above.vapour[:4], water, rtol=0.06)
    assert above.vapour[4] == air.above_cloud(ds, kelvin, "auto").vapour[4]
    surface = air.surface_temperature(ds, field)
    np.testing.assert_allclose(surface[:4], kelvin[:4] + 0.0065 * (4000 - 111), atol=0.02)


@pytest.mark.parametrize(
    ("ds", "cause"),
    [
        (pixels([10.0], time="2025-02-27"), "does not cover 2025-02-27"),
        (pixels([-30.0]), "all the pixels lie outside"),
        (pixels([10.0]).drop_vars("time"), "Choose one"),
        (pixels([10.0]).drop_vars(["latitude", "longitude"]), "Take one column"),
    ],
)
def test_a_field_refuses_other_times_and_places(field, ds, cause):
    with pytest.raises(CongestusError, match=cause):
        air.top_level(ds, tops(250), field)


def test_a_stale_sounding_warns_and_the_nearest_launch_is_used():
    launches = [column([0.0, 8000], [t, t - 52]) for t in (290.0, 296.5)]
    both = xr.concat(launches, pd.DatetimeIndex(["2025-02-26", "2025-02-26 12:00"], name="time"))
    ds = pixels(10.0, time=["2025-02-26T05", "2025-02-26T07"])
    np.testing.assert_allclose(air.top_level(ds, tops(277, 277), both).height, [2000, 3000])
    with pytest.warns(CongestusWarning, match="more than 12 hours"):
        air.top_level(pixels([10.0], time="2025-03-01"), tops(277), both)


def test_real_soundings(shared):
    folder = shared / "data" / "radiosonde"
    darwin, oklahoma = (open_sounding(next(folder.glob(f"{site}*"))) for site in ("twp", "sgp"))
    assert air.tropopause_temperature(NOWHERE, darwin) == pytest.approx(184.25, abs=0.5)
    water = -np.trapezoid(darwin.specific_humidity, darwin.air_pressure) * 10 / 9.80665
    assert air.above_cloud(NOWHERE, tops(300.5), darwin).vapour == pytest.approx(water, 0.03)
    # The sonde left saturated air here, under an inversion; 4 km is as cold, and dry.
    saturated = oklahoma.sel(level=oklahoma.altitude < 1450).isel(level=-1)
    level = air.top_level(NOWHERE, tops(saturated.air_temperature), oklahoma)
    assert (level.height.item(), level.flags) == (pytest.approx(1400, abs=150), Level.INVERSION)


def test_flight_levels_are_those_of_the_charts():
    levels = pressure_altitude.flight_level(np.array([1013.25, 850, 700, 500, 300, 200, 100]))
    np.testing.assert_allclose(levels, [0, 48, 99, 183, 301, 387, 531], atol=0.5)
    assert pressure_altitude.pressure(pressure_altitude.altitude(150.0)) == pytest.approx(150)
