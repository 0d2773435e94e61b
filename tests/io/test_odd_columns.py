"""Qualifiers, fill values and columns that cannot be understood, in flights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.io.samples import save

from congestus import CongestusError, CongestusWarning, open_flight


def table(folder, headings, *rows, name="flight.csv"):
    rows = rows * 4 if len(rows) == 1 else rows
    lines = [f"2025-04-15 07:00:0{second},{row}\n" for second, row in enumerate(rows)]
    (folder / name).write_text(f"time,{headings}\n{''.join(lines)}", encoding="utf-8")
    return folder / name


def icartt(folder, variable, remark=""):
    lines = [
        f"18, 1001{remark}\nPI\nInstitute\nNavigation\nCampaign\n1, 1{remark}",
        f"2025, 04, 15, 2025, 05, 01{remark}\n1{remark}\nTime_Start, seconds (from midnight UTC)",
        f"3{remark}\n1, 1, 1{remark}\n-9999, -9999, -9999{remark}\nLatitude, deg\nOther, 1",
        f"{variable}\n0{remark}\n1{remark}\nTime_Start, Latitude, Other, {variable.split(',')[0]}",
        "25200, 38, 1, 30\n25201, 38.1, 1, 31\n",
    ]
    return save(folder, "\n".join(lines))


@pytest.mark.parametrize("remark", ["", "   ; a remark, with 2 commas,", " ! remark"])
@pytest.mark.parametrize(
    ("variable", "name", "value"),
    [
        ("Static_Air_Temp, degrees Celcius", "air_temperature", 303.15),
        ("Wind_Direction, deg 0-360 cw from +y", "wind_from_direction", 30),
        ("Wind_Direction, deg (0-360, cw from +y)", "wind_from_direction", 30),
        ("Wind_Speed, m/s (limited to where Roll_Angle <= 5 degrees)", "wind_speed", 30),
        ("MSL_GPS_Altitude, ft (height above mean sea level)", "altitude", 9.144),
        ("Relative_Humidity, percent (with respect to water)", "relative_humidity", 30),
        ("Longitude, deg, positive west", "longitude", -30),
        ("Longitude, deg ; from the GPS", "longitude", 30),
    ],
)
def test_units_as_navigation_files_write_them(tmp_path, variable, name, value, remark):
    assert open_flight(icartt(tmp_path, variable, remark))[name][0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("variable", "name"),
    [
        ("Temp, furlong", "air_temperature"),
        ("Temp, K", "air_temperature"),
        ("Temp, C (x 10)", "air_temperature"),
        ("Relative_Humidity, percent (with respect to ice)", "relative_humidity"),
        ("Wind_Direction, deg (ccw from east)", "wind_from_direction"),
        ("LWC, g/kg", "liquid_water_content"),
    ],
)
def test_an_optional_column_that_is_not_understood_costs_only_itself(tmp_path, variable, name):
    with pytest.warns(CongestusWarning, match="read without this"):
        flight = open_flight(icartt(tmp_path, variable))
    assert name not in flight
    assert flight.latitude[0] == 38
    with pytest.raises(CongestusError, match="unit"):
        open_flight(icartt(tmp_path, variable), columns={name: variable.split(",")[0]})


@pytest.mark.parametrize(
    ("variable", "name"),
    [
        ("Altitude, m, height above ground level", "altitude"),
        ("Temp, C, total air temperature", "air_temperature"),
        ("Pressure, hPa, cabin pressure", "air_pressure"),
        ("Radius, um, mean volume radius", "cloud_effective_radius"),
    ],
)
def test_a_description_outranks_a_name(tmp_path, variable, name):
    assert name not in open_flight(icartt(tmp_path, variable)).variables


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("Latitude (degree_S),Longitude (degree_W)", "3.5,60.25"),
        ("lat_degree_S,lon_degreeW", "3.5,60.25"),
        ("Lat_S [deg],Lon_W [deg]", "3.5,60.25"),
        ("lats,lons", "-3.5,-60.25"),
        ("Latitude (degrees),Longitude (DEGREES)", "-3.5,-60.25"),
    ],
)
def test_south_and_west(tmp_path, headings, row):
    flight = open_flight(table(tmp_path, headings, row))
    assert (flight.latitude[0], flight.longitude[0]) == (-3.5, -60.25)


def test_a_letter_of_another_meaning_is_no_hemisphere(tmp_path):
    assert open_flight(table(tmp_path, "phase,lat,lon", "W,3.5,60.25")).longitude[0] == 60.25


@pytest.mark.parametrize(
    ("headings", "row"), [("lat,lon (degree_W)", "3,-60"), ("Lat (S),Lon (W)", "3.5 N,60 W")]
)
def test_a_sign_that_contradicts_its_hemisphere_is_refused(tmp_path, headings, row):
    with pytest.raises(CongestusError, match="negative"):
        open_flight(table(tmp_path, headings, row))


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("Latitude,N/S,Longitude,E/W", "3.5,S,60.25,W"),
        ("Latitude,,Longitude,,altitude", "3.5,S,60.25,W,5000"),
        ("lat,lon,lat_dir,lon_dir", "3.5,60.25,south,west"),
        ("纬度,南北,经度,东西", "3.5,南,60.25,西"),
        ("lat,NS,lon,EW", "-3.5,S,-60.25,W"),
        ("lat_deg,lat_min,NS,lon_deg,lon_min,EW", "3,30,S,60,15,W"),
        ("lat_deg,lat_min,lon_deg,lon_min", "-3,30,-60,15"),
        ("lat,N/S,lon", "-3,N,60"),
        ("altitude,alt_unit", "10000,ft"),
        ("altitude,unit", "10000,ft"),
    ],
)
def test_a_value_that_is_spread_over_columns_is_refused(tmp_path, headings, row):
    with pytest.raises(CongestusError, match="seems to be a part of"):
        open_flight(table(tmp_path, headings, row))


def test_columns_that_say_north_and_east_change_nothing(tmp_path):
    flight = open_flight(table(tmp_path, "lat,NS,lon,EW", "3.5,N,60.25,E"))
    assert (flight.latitude[0], flight.longitude[0]) == (3.5, 60.25)


@pytest.mark.parametrize(
    ("heading", "values", "is_fill"),
    [
        ("Reff (um)", (8, 999.9, 9, 999.9), True),
        ("Reff (um)", (8, 99.99, 9, 10), True),
        ("Nd (cm-3)", (200, 9999, 250, 220), True),
        ("pressure (hPa)", (500, 999.9, 501, 502), True),
        ("Alt (m)", (3000, 9999, 3010, 3020), True),
        ("pressure (hPa)", (1000.1, 999.9, 999.7, 999.5), False),
        ("Alt (m)", (9990, 9999, 10010, 10020), False),
        ("lon", (99.8, 99.9, 100, 100.1), False),
    ],
)
def test_nines_are_fills_only_far_from_the_measurements(tmp_path, heading, values, is_fill):
    flight = open_flight(table(tmp_path, heading, *values)).reset_coords()
    assert np.isnan(next(iter(flight.values())).values[:2]).tolist() == [False, is_fill]


def test_chosen_columns_may_be_in_the_navigation(tmp_path):
    probe = table(tmp_path, "Size", "8")
    fixes = table(tmp_path, "Y,X,Up", "3,110,10000", name="fixes.csv")
    columns = {"cloud_effective_radius": "Size", "latitude": "Y", "longitude": "X"}
    flight = open_flight(probe, navigation=fixes, columns=columns | {"altitude": ("Up", "ft")})
    assert [flight[name][0] for name in [*columns, "altitude"]] == [8, 3, 110, 3048]
    with pytest.raises(CongestusError, match="no column 'H'"):
        open_flight(probe, navigation=fixes, columns=columns | {"altitude": "H"})


def test_a_navigation_dataset_is_converted_and_sorted(tmp_path):
    fixes = open_flight(table(tmp_path, "lat,lon,altitude", "3,110,1000", "3.1,110,2000"))
    fixes["altitude"].attrs["units"] = "ft"
    probe = table(tmp_path, "Reff", "8", "9", name="probe.csv")
    assert_allclose(open_flight(probe, navigation=fixes.isel(time=[1, 0])).altitude, [304.8, 609.6])
    fixes["time"] = fixes.indexes["time"].tz_localize("UTC").tz_convert("Etc/GMT-8")
    assert_allclose(open_flight(probe, navigation=fixes).altitude, [304.8, 609.6])


def test_the_offset_of_a_tables_clock_leaves_icartt_navigation_in_utc(tmp_path):
    (tmp_path / "probe.csv").write_text("time,Reff\n2025-04-15 15:00:00,8\n")
    fixes = icartt(tmp_path, "Longitude, deg")
    assert open_flight(tmp_path / "probe.csv", navigation=fixes, utc_offset=8).longitude[0] == 30
