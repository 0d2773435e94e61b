import pickle
import warnings
import zipfile

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from tests.io.samples import (
    WYOMING_CSV,
    WYOMING_PAGE,
    assert_is_the_sounding,
    era5,
    save,
    standard_height,
    warming,
)
from tests.validation.standards import cf_faults, round_trip

from congestus import CongestusError, CongestusWarning, open_sounding
from congestus.core.errors import FileError

PLAIN = "pressure,height,temperature\n925,800,1.2\n850,1480,-2.5\n700,3000,-9.5\n500,5520,-24.1\n"
PLACE = {"latitude": 9.5, "longitude": -0.5, "time": "2025-02-26T06:15"}


def test_both_wyoming_forms_give_one_profile(tmp_path):
    new, old = (open_sounding(save(tmp_path, text)) for text in (WYOMING_CSV, WYOMING_PAGE))
    for ds in (new, old):
        assert_is_the_sounding(ds)
        np.testing.assert_allclose(ds.wind_speed, [2.6, 5.1, 10.3, np.nan], atol=0.05)
        ratio = 1000 * ds.specific_humidity / (1 - ds.specific_humidity)
        np.testing.assert_allclose(ratio, [3.33, 3.36, np.nan, 0.64], atol=0.02)
        assert (ds.latitude, ds.longitude) == (np.float32(37.78), np.float32(112.55))
    assert (new.time, old.time) == (np.datetime64("2019-11-28T23:15"), np.datetime64("2019-11-29"))


def test_the_list_goes_by_its_header_for_the_wind(tmp_path):
    text = WYOMING_PAGE.replace("SKNT", "SPED").replace("knot", " m/s")
    np.testing.assert_array_equal(
        open_sounding(save(tmp_path, text)).wind_speed, [5, 10, 20, np.nan]
    )


@pytest.mark.parametrize("text", [WYOMING_CSV, WYOMING_PAGE], ids=["csv", "list"])
def test_an_unknown_position_is_no_position(tmp_path, text):
    ds = open_sounding(save(tmp_path, text.replace("112.55", "-99.99").replace("37.78", "-99.99")))
    assert_is_the_sounding(ds)
    assert not {"latitude", "longitude"} & ds.coords.keys()


def test_a_blank_first_height_is_worked_out(tmp_path):
    ds = open_sounding(save(tmp_path, WYOMING_CSV.replace("  800", "     ")))
    assert ds.altitude[0] == pytest.approx(800, abs=10)


def test_a_page_of_several_launches(tmp_path):
    later = WYOMING_PAGE.replace("00Z", "12Z").replace("  -24.1", "       ").replace(" 1.2", " 3.2")
    path = save(tmp_path, WYOMING_PAGE + later)
    assert open_sounding(path).air_temperature.count("level").values.tolist() == [4, 3]
    chosen = open_sounding(path, time="2019-11-29T18:00+08:00")
    np.testing.assert_allclose(chosen.air_temperature, [276.35, 270.65, 263.65])
    with pytest.raises(FileError, match="outside its times"):
        open_sounding(path, time="2019-12-01")
    with pytest.raises(FileError, match="several places"):
        open_sounding(save(tmp_path, WYOMING_PAGE + later.replace("37.78", "30.00")))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "Taiyuan\n" + PLAIN.upper().replace(",", ";").replace(".", ","),
        "气压(hPa),高度(m),温度(℃)\n" + PLAIN.partition("\n")[2],
        "T [K]\tp [Pa]\tz [km]\n249.05\t50000\t5.52\n263.65\t70000\t3\n"
        "270.65\t85000\t1.48\n274.35\t92500\t0.8",
        "time (s),pres,hgt,temp\n0,925,800,1.2\n130,850,1480,-2.5\n"
        "300,800,2000,-999\n420,700,3000,-9.5\n900,500,5520,-24.1",
    ],
    ids=range(5),
)
def test_plain_tables(tmp_path, text):
    assert_is_the_sounding(open_sounding(save(tmp_path, text, "gbk")))


@pytest.mark.parametrize(
    ("left_out", "name", "error"), [("height", "altitude", 60), ("pressure", "air_pressure", 6)]
)
def test_a_missing_vertical_coordinate_is_estimated_aloud(tmp_path, left_out, name, error):
    with pytest.warns(CongestusWarning, match=f"has no {left_out}s"):
        ds = open_sounding(save(tmp_path, PLAIN.replace(left_out, "other")))
    np.testing.assert_allclose(ds[name], open_sounding(save(tmp_path, PLAIN))[name], atol=error)


def test_the_fall_after_the_burst_is_left_out(tmp_path):
    rows = [(p, 288 - 0.0065 * standard_height(p)) for p in range(1000, 299, -25)]
    rows += [(p, 300) for p in (310, 360, 410)]
    text = "p,z,T\n" + "".join(f"{p},{standard_height(p)},{t}\n" for p, t in rows)
    assert (open_sounding(save(tmp_path, text)).air_temperature.diff("level") < 0).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Unable to retrieve the data for 53772.", "begins 'Unable to retrieve"),
        ("<HTML><BODY>\nCan't get 53772 Observations at 00Z 29 Nov 2019.\n</BODY>", "Can't get"),
        (PLAIN.replace("temperature", "other"), "needs temperature"),
        (PLAIN.replace("height", "height (ft)"), "check the units"),
        ("p,z,T\n925,0.8,1.2\n850,1.48,-2.5\n500,5.52,-24.1", "check the units"),
        (PLAIN.replace("temperature", "temperature (K)"), "is the unit right"),
        (PLAIN[:40], "fewer than two levels"),
        (WYOMING_PAGE.replace("   ", " "), "values, not 11"),
    ],
    ids=range(8),
)
def test_faults_in_text_are_named(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        open_sounding(save(tmp_path, text))


def write(ds, folder, **options):
    ds.to_netcdf(folder / "era5.nc", **options)
    return folder / "era5.nc"


def write_old(ds, folder, *, versions=False):
    ds = (
        ds.reset_coords(drop=True).rename(valid_time="time", pressure_level="level").sortby("level")
    )
    ds["level"].attrs["units"] = "millibars"
    if versions:
        halves = [ds.where(ds.time == time) for time in ds.time.values]
        ds = xr.concat(halves, "expver").assign_coords(expver=[1, 5]).transpose("time", ...)
    packing = {
        name: {
            "dtype": "i2",
            "scale_factor": float(v.max() - v.min()) / 65000,
            "add_offset": float(v.max() + v.min()) / 2,
            "_FillValue": -32767,
        }
        for name, v in ds.items()
    }
    return write(ds, folder, encoding=packing, format="NETCDF3_64BIT")


def write_zip(ds, folder):
    with zipfile.ZipFile(folder / "download.nc", "w", zipfile.ZIP_DEFLATED) as archive:
        for n, part in enumerate(
            [ds.t[:, 0, ...].drop_vars("pressure_level").rename("t2m"), ds[["t"]], ds[["z", "q"]]]
        ):
            archive.write(write(part, folder), f"data_{n}.nc")
    return folder / "download.nc"


LAYOUTS = {
    "new": write,
    "old": write_old,
    "expver": lambda ds, folder: write_old(ds, folder, versions=True),
    "zip": write_zip,
    "0 to 360": lambda ds, f: write(
        ds.assign_coords(longitude=ds.longitude % 360).sortby("longitude"), f
    ),
    "south first": lambda ds, folder: write(ds.sortby("latitude"), folder),
    "cfgrib": lambda ds, folder: write(
        ds.rename(valid_time="time", pressure_level="isobaricInhPa").assign_coords(
            valid_time=("time", ds.valid_time.values)
        ),
        folder,
    ),
    "forecast in GRIB": lambda ds, _: (
        ds.rename(pressure_level="isobaricInhPa")
        .assign(gh=lambda ds: (ds.z / 9.80665).assign_attrs(units="gpm"))
        .assign_coords(step=ds.valid_time - ds.valid_time[0], time=ds.valid_time.values[0])
        .swap_dims(valid_time="step")
        .drop_vars("z")
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_era5_layout_gives_one_column(tmp_path, layout):
    ds = open_sounding(LAYOUTS[layout](era5(), tmp_path), **PLACE)
    height = standard_height(era5().pressure_level.values)
    kelvin = np.maximum(288.15 - 0.0065 * height, 216.65) + warming(6.25, 9.5, -0.5)
    np.testing.assert_allclose(ds.altitude, height, atol=0.5)
    np.testing.assert_allclose(ds.air_temperature, kelvin, atol=0.01)
    assert (ds.air_pressure[0], ds.specific_humidity[0]) == pytest.approx((1000, 0.006), rel=1e-4)
    assert ds.air_temperature.attrs["units"] == "K"


def test_monthly_era5_gives_its_dates_as_numbers():
    field = era5().isel(valid_time=[0]).rename(valid_time="date").reset_coords(drop=True)
    assert open_sounding(field.assign_coords(date=[20240201])).time == np.datetime64("2024-02-01")


def test_a_global_field_is_lazy_and_has_no_seam(tmp_path):
    path = write(era5(longitude=range(0, 360, 2)), tmp_path)
    field = open_sounding(path)
    assert field.air_temperature.dims == ("time", "level", "latitude", "longitude")
    assert len(pickle.dumps(field)) < field.nbytes / 4
    for longitude in (179, -1, 359):
        ds = open_sounding(path, latitude=10, longitude=longitude, time="2025-02-26T07")
        assert ds.air_temperature[-1] == pytest.approx(216.65 + warming(7, 10, longitude), abs=0.01)


def test_a_field_has_one_name_until_its_file_is_replaced(tmp_path):
    path = write(era5(), tmp_path)
    first, second = (open_sounding(path).air_temperature.data.name for _ in range(2))
    (tmp_path / "new").mkdir()
    write(era5().assign_attrs(note="downloaded again"), tmp_path / "new").replace(path)
    assert first == second != open_sounding(path).air_temperature.data.name


def test_an_open_field_leaves_its_file_free(tmp_path):
    path = write(era5(), tmp_path)
    field = open_sounding(path)
    for _ in range(3):  # beside a handle left open, this crashes the netCDF library
        assert field.air_temperature.max() == xr.load_dataset(path).t.max()


def test_relative_humidity_stands_in_for_specific(tmp_path):
    field = era5()
    field["r"] = xr.full_like(field.t, 50).assign_attrs(units="%")
    ds = open_sounding(write(field.drop_vars("q"), tmp_path), **PLACE)
    assert ds.air_temperature[0] == pytest.approx(288.9, abs=0.05)  # saturated at 17.9 hPa
    assert ds.specific_humidity[0] == pytest.approx(0.622 * 8.95 / 996.6, rel=0.01)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda ds: ds, PLACE | {"latitude": 20}, "latitude 8 to 12.*outside"),
        (lambda ds: ds, PLACE | {"longitude": 180}, "outside"),
        (lambda ds: ds, PLACE | {"time": "2025-02-26T12"}, "outside its times"),
        (lambda ds: ds.drop_vars("z"), {}, "no geopotential"),
        (lambda ds: ds.rename(t="t2m"), {}, "neither an ARM sounding"),
        (lambda ds: ds.isel(pressure_level=[3]), {}, "single pressure level"),
        (lambda ds: ds.drop_vars("number").expand_dims(number=2), {}, "extra dimensions"),
        (lambda ds: ds.assign(z=ds.z.assign_attrs(units="m")), {}, "is the unit right"),
    ],
    ids=range(8),
)
def test_faults_in_era5_are_named(tmp_path, change, options, cause):
    with pytest.raises(FileError, match=cause):
        open_sounding(write(change(era5()), tmp_path), **options)


def test_bad_arguments(tmp_path):
    for options in ({"latitude": 10}, {"time": "01/02/2020"}, {"latitude": 110, "longitude": 30}):
        with pytest.raises(CongestusError, match=r"latitude|time"):
            open_sounding(save(tmp_path, PLAIN), **options)


def test_a_huge_claim_is_refused_at_once(tmp_path):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        file.createDimension("latitude", 2**40)
        file.createVariable("latitude", "f8", ["latitude"], chunksizes=[1000])
    with pytest.raises(FileError, match=r"huge\.nc"):
        open_sounding(tmp_path / "huge.nc")


@pytest.fixture(scope="module", params=["new", "old", "zip"])
def whole(request, tmp_path_factory):
    path = LAYOUTS[request.param](era5(), tmp_path_factory.mktemp("whole"))
    return path.read_bytes(), open_sounding(path, **PLACE)


@given(share=st.floats(0, 0.9999))
def test_a_cut_download_is_never_misread(whole, tmp_path_factory, share):
    data, expected = whole
    try:
        ds = open_sounding(
            save(tmp_path_factory.mktemp("cut"), data[: int(share * len(data))]), **PLACE
        )
    except FileError:
        return
    xr.testing.assert_equal(ds, expected)


@pytest.mark.parametrize("layout", ["old", "zip"])
def test_damaged_bytes_give_a_profile_or_a_clear_error(tmp_path, layout):
    data, chance = LAYOUTS[layout](era5(), tmp_path).read_bytes(), np.random.default_rng(0)
    refused = 0
    for n, at in enumerate(chance.integers(0, 1200, 16)):
        path = tmp_path / f"{n}.nc"
        path.write_bytes(data[:at] + chance.bytes(2) + data[at + 2 :])
        try:
            with warnings.catch_warnings(action="ignore"):
                kelvin = open_sounding(path, **PLACE).air_temperature
            assert not ((kelvin < 160) | (kelvin > 335)).any()
        except FileError:
            refused += 1
    assert refused > 4


@pytest.mark.parametrize("kind", ["sonde", "launches", "field"])
@pytest.mark.slow
def test_a_sounding_is_valid_netcdf_and_opens_again(tmp_path, kind):
    text = WYOMING_PAGE + WYOMING_PAGE.replace("00Z", "12Z") * (kind == "launches")
    ds = open_sounding(write(era5(), tmp_path) if kind == "field" else save(tmp_path, text))
    round_trip(ds, tmp_path / "saved.nc")
    assert cf_faults(tmp_path / "saved.nc") == []
    xr.testing.assert_equal(open_sounding(tmp_path / "saved.nc"), ds)


@pytest.mark.parametrize(
    ("site", "launch", "latitude", "ground"),
    [
        ("bnf", "2025-06-19T05:30", 34.35, (983.3, 306.1, 293.85)),
        ("sgp", "2019-01-01T05:32", 36.61, (986.99, 314.8, 269.85)),
        ("twp", "2006-01-22T05:26", -12.42, (998.9, 30, 300.55)),
    ],
)
def test_real_arm_soundings(shared, tmp_path, site, launch, latitude, ground):
    path = next((shared / "data" / "radiosonde").glob(f"{site}*"))
    ds = open_sounding(path)
    assert (ds.time, ds.latitude) == (np.datetime64(launch), np.float32(latitude))
    assert (ds.air_pressure[0], ds.altitude[0], ds.air_temperature[0]) == pytest.approx(ground)
    assert ds.altitude[-1] > 24000
    assert (ds.altitude.diff("level") > 0).all()
    with pytest.raises(FileError, match="cut short"):
        open_sounding(save(tmp_path, path.read_bytes()[:-5000]))


@pytest.mark.parametrize("names", [{}, {"t": "temperature", "z": "geopotential"}], ids=str)
def test_an_open_dataset_gives_what_its_file_does(tmp_path, names):
    field = era5().rename(names)
    before, stored = field.copy(deep=True), write(era5(), tmp_path)
    xr.testing.assert_equal(open_sounding(field, **PLACE), open_sounding(stored, **PLACE))
    assert open_sounding(field).air_temperature.chunks
    xr.testing.assert_equal(open_sounding(open_sounding(field)), open_sounding(stored))
    xr.testing.assert_identical(field, before)
    with pytest.raises(FileError, match=r"Dataset: .*no geopotential"):
        open_sounding(era5().drop_vars("z"))
