"""``congestus info``."""

import pytest
from tests.cli.helpers import invoke, products, small_scans, write_sounding

from congestus.simulate import Sky


def test_level_1_by_day_and_by_night(scans, tmp_path):
    day = invoke("info", scans[0]).stdout
    for fact in ("FY-4B AGRI Level 1 FDI, REGC", "not an observation", "C13 10.8", "100% of the"):
        assert fact in day
    night = small_scans(tmp_path, [0], Sky(start="2025-04-15T17:00"), geo=True)
    assert "no radius or profiles" in invoke("info", night[0]).stdout
    assert "optional" in invoke("info", night[1]).stdout


def test_folders_and_products(scans, unbroken):
    span = "3 scans of FY4B_1050E, 2025-04-15 07:00 to 2025-04-15 07:30"
    assert span in invoke("info", scans[0].parent).stdout
    assert span in invoke("info", unbroken).stdout
    assert "rain_temperature" in invoke("info", next(unbroken.rglob("zones.nc"))).stdout


@pytest.mark.parametrize(
    ("pattern", "fact"),
    [
        ("fy4b_disk/*.HDF", "2748 × 2748"),
        ("fy4a_l2/*CLM*", "AGRI level 2"),
        ("caliop/*V4*", "CALIOP"),
        ("aircraft/*.ict", "flight"),
        ("radiosonde/twp*", "--sounding"),
        ("radiosonde/twp*", "°N, 130."),
    ],
)
def test_real_files(shared, pattern, fact):
    assert fact in invoke("info", next((shared / "data").glob(pattern))).stdout


def test_what_is_of_no_use_fails_but_the_rest_is_told(scans, tmp_path):
    (tmp_path / "notes.txt").write_text("nothing to see")
    result = invoke("info", tmp_path / "notes.txt", tmp_path / "absent", scans[0])
    assert (result.exit_code, result.stderr.count("\n")) == (1, 2)
    assert "AGRI Level 1" in result.stdout


def test_a_flight_is_told_from_a_sounding(tmp_path):
    rows = (f"2020-01-25 04:{n:02}:00,30,110,{500 * n},{20 - 3 * n},9" for n in range(20))
    header = "time,lat,lon,alt (m),temp (C),reff (um)"
    (tmp_path / "climb.csv").write_text("\n".join([header, *rows, ""]))
    result = invoke("info", tmp_path / "climb.csv")
    assert "2020-01-25 04:00:00 to 2020-01-25 04:19:00 UTC" in result.stdout
    assert "validate" in result.stdout
    assert "--sounding" in invoke("info", write_sounding(tmp_path / "sonde.csv")).stdout


def test_everything_that_a_run_writes_is_known(unbroken):
    paths = [*(unbroken / name for name in products(unbroken)), next(unbroken.glob("FY*/070000"))]
    result = invoke("info", *paths)
    assert (result.exit_code, result.stdout.count("Kind")) == (0, len(paths)), result.stderr


def test_a_modis_file_that_cannot_be_opened_is_not_recommended(shared):
    result = invoke("info", next((shared / "data" / "modis").glob("CPEX*.nc")))
    assert (result.exit_code, "give the original" in result.stderr) == (1, True)
