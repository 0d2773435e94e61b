"""An equivalent form of the input gives the same result, and a doubtful one a clear error."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tests.observation.scenes import scan, table

from congestus import CongestusError, CongestusWarning, observation, open_agri
from congestus.core.cf import ANGLE_ATTRS, LINE_TIMING
from congestus.simulate import write_scans

RADIUS = "cloud_effective_radius"


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """Simulated scans whose Sun comes from their position and time."""
    paths = write_scans(tmp_path_factory.mktemp("forms"), times=[0, 15], bbox=(112, 1, 114, 3))
    return open_agri(paths).drop_vars(["acq_time", *LINE_TIMING, *list(ANGLE_ATTRS)[:2]]).compute()


def converted(ds, names, factor, units):
    return ds.assign(
        {n: (ds[n].dims, ds[n].data * factor, ds[n].attrs | {"units": units}) for n in names}
    )


def coordinates(ds, names, factor, units):
    return converted(ds, names, factor, units).set_coords(names)


def with_times(ds, convert):
    return ds.assign_coords(time=convert(pd.DatetimeIndex(ds["time"].values)))


UNITS = {
    "fractions": lambda ds: converted(ds, ["C02", "C05"], 0.01, "1"),
    "kelvin": lambda ds: converted(ds, ["C13"], 1, "kelvin"),
    "angles in radians": lambda ds: converted(ds, list(ANGLE_ATTRS)[2:], np.pi / 180, "Radians"),
    "position in radians": lambda ds: coordinates(
        ds, ["latitude", "longitude"], np.pi / 180, "rad"
    ),
    "axes in km": lambda ds: coordinates(ds, ["x", "y"], 1e-3, "kilometers"),
    "wavelength in m": lambda ds: ds.assign(C05=ds["C05"].assign_attrs(wavelength="1.61e-06 m")),
    "float64": lambda ds: ds.assign(C13=ds["C13"].astype("f8")),
}
LAYOUTS = {
    "as read": lambda ds: ds,
    "south first": lambda ds: ds.isel(y=slice(None, None, -1)),
    "east first": lambda ds: ds.isel(x=slice(None, None, -1)),
    "transposed": lambda ds: ds.transpose("x", "time", "y"),
    "chunked": lambda ds: ds.chunk(y=31, x=40),
}
TIMES = {
    "seconds": lambda times: times.as_unit("s"),
    "Beijing": lambda times: times.tz_localize("UTC").tz_convert("Asia/Shanghai"),
    "cftime": lambda times: [cftime.DatetimeGregorian(*t.timetuple()[:6]) for t in times],
    "text": lambda times: list((times + pd.Timedelta("8h")).strftime("%Y-%m-%dT%H:%M:%S+08:00")),
    "CF numbers": lambda times: (
        "time",
        (times - times[0]).seconds,
        {"units": f"seconds since {times[0]}"},
    ),
}


@pytest.fixture(scope="module")
def expected(scans):
    ds = scans.cloud.retrieve_re()
    return ds, ds.clusters.track().clusters.summary()


@pytest.mark.slow
@settings(max_examples=10, phases=[Phase.generate])
@given(
    st.sets(st.sampled_from(list(UNITS))),
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from(list(TIMES)),
)
def test_every_form_gives_the_same_radii_and_tracks(scans, expected, units, layout, time):
    ds = with_times(scans, TIMES[time])
    for name in sorted(units):
        ds = UNITS[name](ds)
    ds = LAYOUTS[layout](ds).cloud.retrieve_re().compute()
    radius = ds[RADIUS].sortby("x").sortby("y", ascending=False).transpose("time", "y", "x")
    assert radius.count() > 100
    assert np.isclose(radius, expected[0][RADIUS], rtol=2e-3, equal_nan=True).mean() > 0.999
    tracks = ds.clusters.track().clusters.summary()
    for name in ("time", "track_id", "min_temperature"):
        assert_array_equal(tracks[name], expected[1][name])
    for name in ("area", "latitude", "cooling_rate"):
        assert_allclose(tracks[name], expected[1][name], rtol=0.01, atol=0.01)


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.slow
def test_a_scan_alone_equals_that_scan_in_a_stack(scans, expected, time):
    alone = with_times(scans, TIMES[time]).isel(time=1)
    assert_array_equal(alone.cloud.retrieve_re()[RADIUS], expected[0][RADIUS][1])
    assert (alone.clusters.summary()["time"] == scans["time"].values[1]).all()


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("solar_zenith_angle", observation.solar_zenith),
        ("satellite_azimuth_angle", observation.relative_azimuth),
        ("latitude", observation.position),
        ("pixel_area", observation.pixel_area),
    ],
)
def test_an_unknown_unit_is_refused(name, read):
    ds = table({}, latitude=10, longitude=100, pixel_area=16)
    ds[name].attrs["units"] = "hectare"
    with pytest.raises(CongestusError, match=f"{name} has the units 'hectare'"):
        read(ds)


def test_axes_in_an_unknown_unit_are_refused():
    with pytest.raises(CongestusError, match="x has the units 'pixel'"):
        observation.position(coordinates(scan(), ["x"], 1, "pixel"))


def test_units_with_a_sign_or_a_power():
    ds = table({}, latitude=10, longitude=100, pixel_area=16e6)
    for name, units in {
        "latitude": "degree_S",
        "longitude": "degrees_west",
        "pixel_area": "m²",
    }.items():
        ds[name].attrs["units"] = units
    assert_allclose([*observation.position(ds), observation.pixel_area(ds)], [[-10], [-100], [16]])


@pytest.mark.parametrize("fill", [-999.0, 999.9, 65535.0, np.inf])
def test_a_fill_value_is_never_a_measurement(fill):
    ds = table({0.65: 0.5, 12.0: 280}, latitude=10, longitude=100)
    ds = ds.map(lambda v: xr.full_like(v, fill), keep_attrs=True).assign_coords(
        latitude=("pixel", [fill])
    )
    found = [observation.reflectance(ds, 0.65), observation.brightness_temperature(ds, 12)]
    assert np.isnan([*found, *observation.angles(ds), observation.position(ds)[0]]).all()


def test_undecoded_values_are_honoured_or_refused():
    ds = table({10.8: [255, 256]})
    ds["B10_8"].attrs["_FillValue"] = 255
    assert_array_equal(observation.brightness_temperature(ds, 10.8), [np.nan, 256])
    ds["B10_8"] = ds["B10_8"].astype("i2").assign_attrs(scale_factor=0.5)
    with pytest.raises(CongestusError, match="packed integers"):
        ds.cloud.mask()


@pytest.mark.parametrize("attrs", [{"units": "degC"}, {"wavelength": 12000}])
def test_a_band_is_not_left_out_without_a_word(attrs):
    ds = table({10.8: 280, 12.0: 279})
    ds["B12_0"].attrs |= attrs
    with pytest.warns(CongestusWarning, match="B12_0 is left out"):
        ds.cloud.mask()


def test_a_fill_value_in_the_land_mask_is_not_water():
    ds = table({}, latitude=30, longitude=110, land_binary_mask=[0, 255, np.nan])
    assert_array_equal(observation.is_land(ds), [False, True, True])


def test_times_that_do_not_place_the_sun_are_refused():
    with pytest.raises(CongestusError, match="360_day"):
        observation.solar_zenith(scan().assign_coords(time=cftime.Datetime360Day(2025, 2, 30)))
    with pytest.raises(CongestusError, match="start_time is not a time"):
        observation.solar_zenith(scan(start_time="03/04/2025"))
    with pytest.raises(CongestusError, match="without a time"):
        observation.solar_zenith(xr.concat([scan(), scan()], "time", data_vars="all"))


def test_line_times_of_one_scan_do_not_date_a_stack(scans):
    stale = scans.assign_coords(acq_time=("y", np.full(scans.sizes["y"], scans["time"].values[0])))
    assert_array_equal(observation.observation_time(stale), scans["time"])
