"""Tables as people save them give the clean file's result, or a message that names the cause."""

import re
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.io import samples
from tests.io.samples import FLIGHT, assert_is_the_flight, save

from congestus import CongestusWarning, open_flight, open_sounding
from congestus.core.errors import FileError
from congestus.io.gains import read_gains
from congestus.io.measurements import QUANTITIES
from congestus.io.response import read_response
from congestus.io.text.table import LARGEST_TEXT, MOST_COLUMNS

HEADER, *ROWS = FLIGHT.splitlines()
BODY = FLIGHT.partition("\n")[2]
EUROPEAN = FLIGHT.replace(",", ";").replace(".", ",")
CHINESE = f"时间,纬度,经度,高度（米）,温度（℃）,有效半径（μm）,备注\n{BODY}"  # noqa: RUF001
WESTERN = f"Time,Lat (°N),Lon (°E),Alt (m),Temp (°C),Reff (µm),Note\n{BODY}"


def each_line(change, text=FLIGHT):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


def with_times(heading, spell, hours=0):
    def respell(match):
        time = datetime.fromisoformat(match[0]) + timedelta(hours=hours)
        return time.strftime(spell) if isinstance(spell, str) else spell(time)

    return re.sub(r"2019\S+ [\d:]+", respell, FLIGHT.replace("time", heading))


def since(time, *origin):
    return (time - datetime(*origin)).total_seconds()


SAVED = {
    "semicolons and decimal commas": EUROPEAN,
    "quoted decimal commas": each_line(lambda line: '"' + line.replace(";", '","') + '"', EUROPEAN),
    "thousands points": EUROPEAN.replace(";36", ";3.6"),
    "thousands commas": re.sub(r",3(6\d\d\.5)", r',"3,\1"', FLIGHT),
    "thousands spaces": EUROPEAN.replace(";36", ";3\u202f6"),
    "tabs": FLIGHT.replace(",", "\t"),
    "spaces": FLIGHT.replace(",,", ",NaN,").replace(",", " "),
    "fixed columns": each_line(lambda line: "".join(f"{c:>22}" for c in line.split(","))),
    "fixed columns with a blank unit": each_line(
        lambda line: "".join(f"{c:>22}" for c in line.split(",")),
        f"time,lat,lon,alt,temp,reff,note\n,deg,deg,m,C,um,\n{BODY}",
    ),
    "markdown": each_line(lambda line: f"| {line.replace(',', ' | ')} |"),
    "windows": FLIGHT.replace("\n", "\r\n") + "\x1a",
    "old mac": FLIGHT.replace("\n", "\r"),
    "no last line break": FLIGHT.strip(),
    "titles": f"sep=,\nFlight 7, time, latitude and longitude\nDate:,2019-11-29\n,,,\n{FLIGHT}",
    "comments": f"# exported\n# {HEADER}\n{ROWS[0]}\n# icing\n" + "\n".join(ROWS[1:]),
    "units row": f"TIME,LAT,LON,ALT,TEMP,REFF,NOTE\nUTC,deg,deg,[m],°C,µm,\n{BODY}",
    "other headings": f"UTC,GPS_Lat,GPS_Lon,Height in m,TempC,CDP Re/um,x\n{BODY}",
    "header repeated": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "footer": f"{FLIGHT}Total,,,14591,,,\nExported by the logger\n",
    "row numbers": "\n".join([f",{HEADER}", *(f"{n},{row}" for n, row in enumerate(ROWS))]),
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "a row twice": FLIGHT + ROWS[1],
    "line break in a cell": FLIGHT.replace("climb", '"climb,\nicing"'),
    "trailing cells left out": FLIGHT.replace(",,level", ""),
    "fill value": FLIGHT.replace(",,", ",-9999,"),
    "positive fill value": FLIGHT.replace(",,", ",9999.99,"),
    "spreadsheet error": FLIGHT.replace(",,", ",#DIV/0!,"),
    "typographic minus": FLIGHT.replace(",-", ",\u2212"),
    "units in cells": re.sub(r"(36\d\d\.5)", r"\1 m", FLIGHT.replace("altitude_m", "alt")),
    "hemispheres": re.sub(r"(37\.\d+),-(112\.\d+)", r"\1°N,\2 W", FLIGHT),
    "degrees west": FLIGHT.replace("longitude", "lon (deg W)").replace("-112", "112"),
    "minutes and seconds": FLIGHT.replace("37.781", "37°46'51.6''N"),
    "kilometres": re.sub(r"3(6\d\d)\.5", r"3.\g<1>5", FLIGHT.replace("_m,", "_km,")),
    "iso": with_times("time", "%Y-%m-%dT%H:%M:%S.000Z"),
    "offset": with_times("time", "%Y-%m-%d %H:%M:%S+08:00", 8),
    "west offset": with_times("time", "%Y-%m-%dT%H:%M:%S-0500", -5),
    "beijing time": with_times("北京时间", "%Y年%m月%d日 %H时%M分%S秒", 8),
    "zone in heading": with_times("Time (UTC+8)", "%Y/%m/%d %H:%M:%S", 8),
    "day first": with_times("time", "%d/%m/%Y %H:%M:%S"),
    "month first": with_times("time", "%m/%d/%y %I:%M:%S %p"),
    "dots": with_times("time", "%d.%m.%Y %H:%M:%S"),
    "month name": with_times("time", '"%b %d, %Y %H:%M:%S"'),
    "asctime": with_times("time", "%a %b %d %H:%M:%S %Y"),
    "compact": with_times("time", "%Y%m%d%H%M%S"),
    "two columns": with_times("Date,Time", "%d-%b-%y,%H:%M:%S"),
    "date not turned": with_times("Date,Time", "20191129,%H:%M:%S"),
    "hhmmss shown by its leading zero": with_times("Date,Time", "%Y%m%d,%H%M%S"),
    "Beijing time in the title": "All in Beijing time (UTC+8)\n" + with_times("time", "%F %T", 8),
    "a place in the title": f"Flight 3 from Beijing\n{FLIGHT}",
    "the heading overrules the title": "Take-off 12:30 BJT\n" + with_times("UTC", "%F %T"),
    "short names": f"time,Lat,Lon,H (m),TEM,Re,Note\n{BODY}",
    "hhmmss": with_times("Date,Time (hhmmss)", "%Y%m%d,%H%M%S"),
    "six columns": with_times("year,month,day,hour,minute,second", "%Y,%m,%d,%H,%M,%S"),
    "date and seconds both turn": with_times(
        "date,time_s", lambda t: f"{t:%Y-%m-%d},{since(t, 2019, 11, 29)}"
    ),
    "unix": with_times("timestamp", lambda t: f"{since(t, 1970, 1, 1):.0f}"),
    "unix ms": with_times("timestamp", lambda t: f"{since(t, 1970, 1, 1):.0f}000"),
    "spreadsheet days": with_times("time", lambda t: f"{since(t, 1899, 12, 30) / 86400:.10f}"),
    "cf units": with_times(
        "time (seconds since 2019-11-29T12:00)", lambda t: f"{since(t, 2019, 11, 29, 12)}"
    ),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.slow
def test_a_saved_form_reads_as_the_clean_file(tmp_path, form):
    assert_is_the_flight(open_flight(save(tmp_path, SAVED[form])))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CHINESE, e) for e in ("gbk", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        (WESTERN, "cp1252"),
        (f"山西飞机探测\n{FLIGHT}", "gbk"),
    ],
    ids=lambda value: value[:9],
)
def test_encodings(tmp_path, text, encoding):
    assert_is_the_flight(open_flight(save(tmp_path, text, encoding)))


REFUSED = {
    "empty": "",
    "seconds, hhmmss or hhmm": with_times("Date,Time", "%Y%m%d,%H%M%S", 8).replace(",0", ","),
    "mention local time": f"Times are local time\n{FLIGHT}",
    "give no time zone": f"Take-off 12:30 BJT, 04:30 UTC\n{FLIGHT}",
    "unit 'Â°N'": WESTERN.encode().decode("cp1252"),
    "workbook": b"PK\x03\x04\x14\x00",
    "gzip": b"\x1f\x8b\x08",
    "binary data": bytes(range(8)) * 10,
    "no rows": HEADER,
    "no table whose header": each_line(lambda line: f'"{line}"'),
    "no table whose header names": BODY,
    "no column of times": FLIGHT.replace("time", "when"),
    "decimal commas without": FLIGHT.replace(".", ","),
    "cut short in line 5": FLIGHT[:-22],
    "line 3, 'latitude': 'about 37.782' is not a number": FLIGHT.replace("37.782", "about 37.782"),
    "not a number in m": FLIGHT.replace("3646.5", "3646.5 ft"),
    "unit 'furlongs'": FLIGHT.replace("altitude_m", "altitude (furlongs)"),
    "unlikely to be in m": re.sub(r"36\d\d\.5", "3.6", FLIGHT.replace("_m,", ",")),
    "is the unit right": FLIGHT.replace("latitude,longitude", "longitude,latitude"),
    "two different columns": FLIGHT.replace("longitude", "latitude").replace("-112", "12"),
    "several dates: .* pass day_first": with_times("time", "01/02/2020 %H:%M:%S", 5),
    "any single order": with_times("time", "%d/%m/%Y %H:%M:%S").replace("30/11", "11/30"),
    "no date": with_times("time", "%H:%M:%S"),
    "local time: .* pass utc_offset": FLIGHT.replace("time", "Local time"),
    "time zone by name": with_times("time", "%Y-%m-%d %H:%M:%S CST"),
    "seconds lost": with_times("time", "%Y-%m-%d %H:%M"),
    "lost its digits": with_times("time", "2.01911E+13"),
    "not a date or time": with_times("time", "%Y-%m-%d %H.%M"),
    "not a time of day": FLIGHT.replace("23:59:58", "23:69:58"),
    "decimal comma or a thousands": "time;alt_m\n2020-01-25 10:00;1,250\n2020-01-25 10:01;1,300\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_an_ambiguous_or_broken_table_is_refused_by_name(tmp_path, cause):
    with pytest.raises(FileError, match=f"sample.txt: .*{cause}"):
        open_flight(save(tmp_path, REFUSED[cause]))


def test_options_settle_what_is_ambiguous(tmp_path):
    path = save(tmp_path, with_times("time", "01/02/2020 %H:%M:%S", 5))
    months = [open_flight(path, day_first=first).time.dt.month[0] for first in (True, False)]
    assert months == [2, 1]
    clock = with_times("time", "%H:%M:%S")
    assert_is_the_flight(open_flight(save(tmp_path, clock), date="2019-11-29"))
    local = with_times("Local time", "%Y-%m-%d %H:%M:%S", 5.5)
    assert_is_the_flight(open_flight(save(tmp_path, local), utc_offset=5.5))


def test_unlabelled_hhmmss_is_told_from_seconds(tmp_path):
    times = [datetime(2020, 1, 25, 4, 58) + timedelta(seconds=n) for n in range(200)]
    for spell in (lambda t: int(f"{t:%H%M%S}"), lambda t: since(t, 2020, 1, 25)):
        text = "time,reff_um\n" + "".join(f"{spell(time)},9\n" for time in times)
        assert list(open_flight(save(tmp_path, text), date="2020-01-25").indexes["time"]) == times


def test_minutes_of_a_clock_are_never_taken_for_seconds(tmp_path):
    times = [datetime(2020, 1, 25, 10) + timedelta(minutes=n) for n in range(200)]

    def read(heading, spell):
        text = f"{heading},reff_um\n" + "".join(f"{time:{spell}},9\n" for time in times)
        return list(open_flight(save(tmp_path, text), date="2020-01-25").indexes["time"])

    assert read("time (hhmm)", "%H%M") == read("time", "%H%M%S") == times
    with pytest.raises(FileError, match="hhmmss or hhmm"):
        read("time", "%H%M")


def test_one_impossible_value_is_left_out_aloud(tmp_path):
    with pytest.warns(CongestusWarning, match="1 values of 'temperature_C'"):
        ds = open_flight(save(tmp_path, FLIGHT.replace("-12.45", "512.45")))
    assert ds.air_temperature.isnull().values.tolist() == [False, True, False, False]


def test_limits_are_refused_before_reading(tmp_path):
    path = save(tmp_path, FLIGHT)
    with path.open("r+b") as file:
        file.truncate(LARGEST_TEXT + 1)
    with pytest.raises(FileError, match="limit for a text table, 256"):
        open_flight(path)
    wide = HEADER + ",x" * MOST_COLUMNS + "\n" + BODY
    with pytest.raises(FileError, match="5000 columns"):
        open_flight(save(tmp_path, wide))
    with pytest.raises(FileError, match="no such file"):
        open_sounding(tmp_path / "absent.csv")
    with pytest.raises(FileError, match="folder"):
        open_sounding(tmp_path)


_PIECES = [
    b"",
    b"\n",
    b",",
    b";",
    b" ",
    b'"',
    b"-",
    b".",
    b"e",
    b"9" * 12,
    b"\0",
    b"\xff",
    b"(",
    b"1e999",
]
_READERS = {
    "FLIGHT": open_flight,
    "ICARTT": open_flight,
    "AMES": open_flight,
    "WYOMING_CSV": open_sounding,
    "WYOMING_PAGE": open_sounding,
}


@pytest.mark.parametrize("name", _READERS)
@settings(max_examples=50)
@given(chance=st.randoms(use_true_random=True))
@pytest.mark.slow
def test_damage_gives_possible_values_or_a_clear_error(tmp_path_factory, name, chance):
    data = getattr(samples, name).encode()
    for _ in range(chance.randint(1, 3)):
        at, length = chance.randrange(len(data) + 1), chance.choice([0, 1, 1, 5, 60, 2000])
        data = data[:at] + chance.choice(_PIECES) + data[at + length :]
    try:
        with warnings.catch_warnings(action="ignore", category=CongestusWarning):
            ds = _READERS[name](save(tmp_path_factory.getbasetemp(), data))
    except FileError:
        return
    for key in QUANTITIES.keys() & ds.variables.keys():
        low, high = QUANTITIES[key].valid
        assert not ((ds[key] < low) | (ds[key] > high)).any()
    if "level" not in ds.dims:
        assert ds.indexes["time"].is_monotonic_increasing


@pytest.mark.parametrize(
    "text", [FLIGHT, samples.ICARTT, samples.AMES], ids=["csv", "icartt", "ames"]
)
@pytest.mark.slow
def test_a_file_cut_anywhere_gives_its_first_rows_or_an_error(tmp_path, text):
    whole = open_flight(save(tmp_path, text))
    for end in range(len(text) - 130, len(text)):
        try:
            with warnings.catch_warnings(action="ignore", category=CongestusWarning):
                part = open_flight(save(tmp_path, text[:end]))
        except FileError:
            continue
        # Nothing can show that the very last number has lost digits.
        for name in ("time", "latitude", "longitude", "altitude", "air_temperature"):
            np.testing.assert_array_equal(part[name], whole[name][: part.sizes["time"]])


@pytest.mark.parametrize("label", ["#1", "% leg", "Total", "合计", "Note"])
def test_a_label_in_the_first_column_costs_no_row_of_any_format(tmp_path, label):
    def labelled(text):
        header, *rows = text.splitlines()
        return save(tmp_path, "\n".join([f"remark,{header}", *(f"{label},{row}" for row in rows)]))

    assert_is_the_flight(open_flight(labelled(FLIGHT)))
    samples.assert_is_the_sounding(open_sounding(labelled(samples.WYOMING_CSV)))
    assert len(read_gains(labelled("channel,gain\nC01,1.1\nC02,1.2\nC03,1.3")).entries) == 3
    response = read_response(labelled("wavelength,response\n1.5,0.5\n1.6,1\n1.7,0.5"))
    assert np.ptp(response.wavelength) == pytest.approx(0.2, abs=0.01)


def test_a_mark_before_a_value_makes_the_row_a_comment(tmp_path):
    (entry,) = read_gains(save(tmp_path, "channel,gain\n#C02,1.4\nC02,1.2\n")).entries
    assert entry.gain == 1.2


def test_rows_whose_only_numbers_are_in_other_columns_are_kept(tmp_path):
    text = "time,reff,probe\nNov 29 2019 10:00,8,1\nNov 29 2019 10:01,,2\n"
    for form in (text, text.replace("reff", "other")):
        assert open_flight(save(tmp_path, form)).probe.values.tolist() == [1, 2]
