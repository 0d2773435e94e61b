import re

import numpy as np
import pytest
import xarray as xr
from tests.io.samples import AMES, FLIGHT, ICARTT, assert_is_the_flight, save
from tests.validation.standards import cf_faults, round_trip

from congestus import CongestusError, CongestusWarning, open_flight
from congestus.core.errors import FileError

FORMS = {
    "csv": FLIGHT,
    "icartt": ICARTT,
    "ames with wrapped records": AMES,
    "two-field first line": ICARTT.replace(", V02_2016", ""),
    "too many header lines claimed": ICARTT.replace("24, 1001", "26, 1001"),
    "too few header lines claimed": ICARTT.replace("24, 1001", "20, 1001"),
    "variables miscounted": ICARTT.replace("UTC\n5\n", "UTC\n25\n"),
    "comments miscounted": ICARTT.replace("0\n5\n", "0\n18\n"),
    "above the limit": ICARTT.replace("45, 9999", "45, -7777"),
    "below the limit": ICARTT.replace("45, 9999", "45, -8888.0"),
    "own limit flag": ICARTT.replace("-7777", "-77777").replace("45, 9999", "45, -77777"),
    "missing code spelt otherwise": ICARTT.replace("45, 9999", "45, 9.999e3"),
    "clock restarts": ICARTT.replace("86400", "0").replace("86401", "1"),
    "padded by a spreadsheet": ICARTT.replace("\n", ",,\n"),
    "semicolons": ICARTT.replace(",", ";").replace(".", ","),
    "blank lines": ICARTT.replace("\n", "\n\n"),
    "archive's line on top": f"STATION INSTRUMENT 29-NOV-2019\n{AMES}",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_flight_over_midnight(tmp_path, form):
    ds = open_flight(save(tmp_path, FORMS[form]))
    assert_is_the_flight(ds)
    assert ds.attrs["reference_kind"] == "flight"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ICARTT.replace("1001", "2110"), "format index 2110"),
        (ICARTT.replace("2019, 11", "2019, 13"), "no valid date"),
        (ICARTT[: ICARTT.index("86398")], "no data"),
        (re.sub(r"\n  \d.*", "", AMES), "line 23 has 3 values, not 6"),
        (ICARTT[:-15], "cut short"),
        (ICARTT.replace("37.782,", "37.7x2,"), "line 26.*not a number"),
        (ICARTT.replace("37.781,", "37.7x1,"), "line 25.*not a number"),
        (ICARTT.replace("1, 1, 0.5,", "1, 0.5,"), "scale factor"),
        (ICARTT.replace("Latitude, deg\n", ""), "differ in number"),
        (ICARTT.replace("Latitude, Longitude,", "Longitude, Latitude,"), "different order"),
        (ICARTT.replace("GPS_Alt, m", "GPS_Alt, furlong"), "unit 'furlong'"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(FileError, match=f"sample.txt: .*({cause})"):
        open_flight(save(tmp_path, text))


def test_a_diameter_is_halved_and_zero_is_no_cloud(tmp_path):
    text = "time,CDP Deff (um)\n2020-01-25T10:00:00,18\n2020-01-25T10:00:01,0\n"
    np.testing.assert_array_equal(
        open_flight(save(tmp_path, text)).cloud_effective_radius, [9, np.nan]
    )


@pytest.mark.parametrize(
    "heading",
    [
        "Total_Air_Temp (C)",
        "Probe temp (C)",
        "Radar_Alt (m)",
        "cloud height (m)",
        "Mean diameter (um)",
    ],
)
def test_lookalikes_are_not_taken_for_our_quantities(tmp_path, heading):
    ds = open_flight(save(tmp_path, f"time,lat,lon,{heading}\n2020-01-25T10:00:00,30,110,12\n"))
    assert not {"air_temperature", "altitude", "cloud_effective_radius"} & ds.variables.keys()
    assert [float(variable[0]) for variable in ds.values()] == [12]


def test_the_user_chooses_between_probes_and_gives_units(tmp_path):
    path = save(tmp_path, "time,CDP_Re (um),2DS_Re (um),ALT\n2020-01-25T10:00:00,8,90,10000\n")
    with pytest.warns(CongestusWarning) as caught:
        open_flight(path)
    assert ["columns=" in str(warning.message) for warning in caught] == [True, True]
    ds = open_flight(path, columns={"cloud_effective_radius": "2DS_Re", "altitude": ("ALT", "ft")})
    assert (ds.cloud_effective_radius.item(), ds.altitude.item()) == (90, 3048)
    with pytest.raises(FileError, match="no column 'Z'"):
        open_flight(
            path,
            columns={"cloud_effective_radius": "2DS_Re", "altitude": ("ALT", "m"), "latitude": "Z"},
        )
    with pytest.raises(CongestusError, match="keys may be"):
        open_flight(path, columns={"colour": "ALT"})


def test_navigation_is_interpolated_over_the_date_line_but_not_over_gaps(tmp_path):
    navigation = tmp_path / "navigation.csv"
    navigation.write_text(
        "time,lat,lon,alt_ft\n2020-01-25T10:00:00,10,179.9,1000\n"
        "2020-01-25T10:00:40,11,-179.9,2000\n2020-01-25T10:30:00,12,-178,2000\n"
    )
    clocks = ["09:59:59", "10:00:10", "10:00:30", "10:10:00", "10:30:00"]
    probe = save(tmp_path, "time,reff_um\n" + "".join(f"2020-01-25T{c},9\n" for c in clocks))
    ds = open_flight(probe, navigation=navigation)
    np.testing.assert_allclose(ds.longitude, [np.nan, 179.95, -179.95, np.nan, -178], atol=1e-4)
    np.testing.assert_allclose(ds.altitude, [np.nan, 381, 533.4, np.nan, 609.6], atol=0.01)
    xr.testing.assert_equal(ds, open_flight(probe, navigation=open_flight(navigation)))
    with pytest.raises(FileError, match="no position then"):
        open_flight(save(tmp_path, FLIGHT), navigation=navigation)


def test_a_flight_is_valid_netcdf(tmp_path):
    ds = open_flight(save(tmp_path, FLIGHT.replace("level", "1").replace("climb", "2")))
    assert "note" in round_trip(ds, tmp_path / "flight.nc")
    assert cf_faults(tmp_path / "flight.nc") == []


def test_the_real_nasa_ames_file_whose_header_miscounts(shared):
    path = next((shared / "data" / "aircraft").glob("*Summary*"))
    ds, stored = open_flight(path), np.loadtxt(path, skiprows=24)
    seconds = (ds.time.values - np.datetime64("2020-01-25")) / np.timedelta64(1, "s")
    np.testing.assert_allclose(seconds, stored[:, 0], rtol=0, atol=1e-5)
    assert str(ds.time.values[-1]).startswith("2020-01-26T00:29:03")
    radius = np.where((stored[:, 4] > 0) & (stored[:, 4] < 9999), stored[:, 4], np.nan)
    np.testing.assert_allclose(ds.cloud_effective_radius, radius, rtol=1e-6)
    assert ds.King_LWC_ad.max() < 1


def test_the_real_icartt_file_in_latin_1(shared):
    path = next((shared / "data" / "aircraft").glob("*.ict"))
    ds, stored = open_flight(path), np.loadtxt(path, skiprows=38, delimiter=",", encoding="latin-1")
    water = np.where(stored[:, 1] > -7000, stored[:, 1], np.nan)
    np.testing.assert_allclose(ds.total_water_content, water, rtol=1e-6)
    assert ds.time[0] == np.datetime64("2020-02-01T11:31:10")
    assert "cloud_effective_radius" not in ds


def test_files_that_follow_one_another_are_one_flight(tmp_path):
    header, *rows = FLIGHT.splitlines()
    for name, part in (("b.csv", rows[:2]), ("a.csv", rows[2:])):
        (tmp_path / name).write_text("\n".join([header, *part, ""]), encoding="utf-8")
    assert_is_the_flight(open_flight(tmp_path))
    round_trip(open_flight(tmp_path / "*.csv"), tmp_path / "joined.nc")
    assert not cf_faults(tmp_path / "joined.nc")
    with pytest.raises(FileError, match=r"overlaps .* in time"):
        open_flight([tmp_path / "a.csv", save(tmp_path, FLIGHT)])
