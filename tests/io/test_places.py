"""Tables of places, of which no row may be lost or misdated."""

import pytest

from congestus.core.errors import CongestusWarning, FileError
from congestus.io.places import read_places


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "places.csv").write_text(text, "utf-8")
        return read_places(tmp_path / "places.csv")

    return read


def test_the_hemisphere_may_stand_before_the_degrees(read):
    places = read("name,lat,lon\nBeijing,N39°54',E116°24'\nLima,S12.05,W77.04\n")
    assert places.latitude.values.tolist() == pytest.approx([39.9, -12.05])
    assert places.longitude.values.tolist() == pytest.approx([116.4, -77.04])


def test_a_last_row_with_a_code_and_a_blank_is_no_footer(read):
    places = read("station,lat,lon,elevation\n54511,39.8,116.5,31\nZSPD,31.1,121.8,\nSource: CMA\n")
    assert places.name.values.tolist() == ["54511", "ZSPD"]


def test_an_empty_column_of_times_is_no_time(read):
    assert "time" not in read("lat,lon,time\n3,110,\n").coords


@pytest.mark.parametrize(
    "text", ["lat,lon,date\n3,110,2025-04-15\n", "lat,lon,time\n3,110,\n4,110,2025-04-15 07:00\n"]
)
def test_a_place_without_its_time_of_day_is_named(read, text):
    with pytest.raises(FileError, match=r"line 2.*time of day"):
        read(text)


ODD_NAMES = ["#2 Platform", "% stake", "//x", "!Kung", "Total", "TotalEnergies", "合计", "Mean"]
ODD_NAMES += ["Note", "Note:", "3 rows", "NA", "null", "001", "1e3", "-", "name", "'s-Heerenberg"]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "  "])
@pytest.mark.parametrize("name", ODD_NAMES)
def test_a_complete_row_is_kept_whatever_its_name_and_place(read, name, delimiter):
    names = [name, "A", name, "B", name]
    rows = [("name", "lat", "lon"), *((own, f"3.{n**2}", "110") for n, own in enumerate(names))]
    assert read("\n".join(map(delimiter.join, rows))).name.values.tolist() == names


def test_rows_with_lettered_degrees_are_neither_units_nor_remarks(read):
    assert read("name,lat,lon\nA,N30,E110\nB,s5,w60\n").latitude.values.tolist() == [30, -5]


def test_remarks_and_a_true_total_are_no_places(read):
    text = "name,lat,lon\n# north\nA,3,110\n# moved in 2019, 2020\nB,-1,50\nTotal,2,160\n"
    assert read(text + "Source: CMA, Beijing, China\n").name.values.tolist() == ["A", "B"]


def test_a_last_place_without_a_position_is_named(read):
    with pytest.warns(CongestusWarning, match="line 3, 'Lhasa'"):
        read("name,lat,lon\nA,3,110\nLhasa,,\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('name,lat,lon,note\nA,1,2,"\nB,3,4,"\nC,5,6,\n', "line 2 has a quotation mark"),
        ('name,lat,lon\n"A,1,2\nB,3,4\n"C,5,6\n', "line 2 has a quotation mark"),
        ("name,lat,lon\nA,1,2\nname,lat,lon,time\nB,3,4,2025-04-15 07:00\n", "lines 1 and 3"),
        ("name,lat,lon\nA,,\nB,3,4\n", "line 2.*not a latitude"),
        ("name,lat,lon\nA,1,2\nB,north,east\n", "line 3.*not a number"),
    ],
)
def test_what_would_hide_a_row_is_refused(read, text, cause):
    with pytest.raises(FileError, match=cause):
        read(text)


def test_station_numbers_stay_as_they_were_typed(read):
    assert read("id,lat,lon\n001,1,2\nNA,3,4\n").station.values.tolist() == ["001", "NA"]
    assert read("id,lat,lon\n54511.0,1,2\n").station.values.tolist() == ["54511"]


def test_a_route_in_a_spreadsheets_day_numbers(read):
    route = read("time,lat,lon\n45762.25,1,2\n45762.375,3,4\n")
    assert route.time.dt.strftime("%F %R").values.tolist() == [
        "2025-04-15 06:00",
        "2025-04-15 09:00",
    ]
