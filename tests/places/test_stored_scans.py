"""Tables of places, ``congestus sample``, and forecasts from an output folder."""

import csv
import json

import numpy as np
import pytest
import shapely
from tests.cli.helpers import invoke, run, small_scans

import congestus
from congestus.core.errors import FileError
from congestus.io.places import read_places
from congestus.output.folder import Name, list_scans
from congestus.simulate import Sky, Storm

TABLE = "区站号,站名,纬度,经度\n01001,广州,3.6,110.4\n00020,=1+1,4.8,109.2\n59431,NA,40,116\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "gbk", "utf-16"])
def test_names_and_station_numbers_stay_text(tmp_path, encoding):
    (tmp_path / "places.csv").write_text(TABLE, encoding=encoding)
    places = read_places(tmp_path / "places.csv")
    assert places["name"].values.tolist() == ["广州", "=1+1", "NA"]
    assert places["station"].values.tolist() == ["01001", "00020", "59431"]
    assert places["longitude"].values.tolist() == [110.4, 109.2, 116]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("lat,lon\n23.5,113.25\n", "1"),
        ("station;lat;lon\n007;23,5;113,25\n", "007"),
        ("Station,Name,Lon,Lat\n007,Xi'an,113°15'E,23°30'N\n", "Xi'an"),
        ("Flugplatz,lat,lon\nBaiyun,23.5,113.25\n", "Baiyun"),
    ],
)
def test_the_name_is_found_under_any_heading(tmp_path, text, name):
    (tmp_path / "places.csv").write_text(text, encoding="utf-8")
    places = read_places(tmp_path / "places.csv")
    assert [places[key].item() for key in ("name", "latitude", "longitude")] == [name, 23.5, 113.25]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,lat\nA,23\n", "no column of longitude"),
        ("name,lat,lon\nA,23,113\nB,,114\n", "line 3"),
        ("name,lat,lon\nA,113,23\nB,114,22\n", "outside -90 to 90"),
    ],
)
def test_a_table_without_positions_is_refused(tmp_path, text, cause):
    (tmp_path / "places.csv").write_text(text)
    with pytest.raises(FileError, match=cause):
        read_places(tmp_path / "places.csv")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A mature storm that moves east at 20 m/s, which is 0.32° in half an hour."""
    sky = Sky([Storm(109, 3.6, birth=-90, size=50, velocity=(20, 0))])
    files = small_scans(tmp_path_factory.mktemp("scans"), [0, 15, 45], sky)
    output = tmp_path_factory.mktemp("output")
    assert run(files, output).exit_code == 0
    return output


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_the_command_writes_a_row_for_each_place_and_scan(folder, tmp_path):
    (tmp_path / "places.csv").write_text(TABLE, encoding="gbk")
    result = invoke("sample", tmp_path / "places.csv", folder, "-o", tmp_path / "found.csv")
    assert result.exit_code == 0, result.output
    rows = rows_of(tmp_path / "found.csv")
    assert [(row["name"], row["station"], row["cloud_mask"]) for row in rows[2::3]] == [
        ("广州", "01001", "cloudy"),
        ("'=1+1", "00020", "clear"),
        ("NA", "59431", "no_data"),
    ]
    assert rows[-1]["sample_status"] == "outside_image"
    assert "not been validated" in rows[0]["icing_note"]
    same = congestus.open_output(folder).cloud.sample(3.6, 110.4)
    assert float(rows[2]["cloud_top_height"]) == pytest.approx(same["cloud_top_height"][2].item())
    assert int(rows[2]["track_id"]) == same["track_id"][2] > 0


@pytest.mark.slow
def test_the_command_follows_a_flight_and_spares_its_input(folder, tmp_path):
    route = tmp_path / "route.csv"
    route.write_text("name,lat,lon,time\nA,3,109.5,2025-04-15 07:00\nB,4,111,2025-04-15 07:45\n")
    assert "is the table of places" in invoke("sample", route, folder, "-o", route).output
    options = "--spacing", 50, "--variable", "cloud_top_height", "-o", tmp_path / "found.csv"
    assert invoke("sample", route, folder, *options).exit_code == 0
    rows = rows_of(tmp_path / "found.csv")
    # The six points are passed at steps of 9 minutes, and the scans begin at 0, 15 and 45.
    assert "".join(row["observation_time"][14] for row in rows) == "011144"


@pytest.mark.slow
def test_an_earlier_table_is_replaced_only_by_one_that_holds_as_much(folder, tmp_path):
    def sample(*options):
        result = invoke("sample", tmp_path / "places.csv", folder, "-o", found, *options)
        assert result.exit_code == 0, result.output
        return sorted(len(path.read_text("utf-8").splitlines()) for path in tmp_path.glob("put*/*"))

    (tmp_path / "places.csv").write_text("name,lat,lon\nA,3.6,110.4\n")
    (found := tmp_path / "found.csv").write_text("my own notes")
    assert sample("--variable", "cloud_mask", "--end", "2025-04-15 07:15") == [1]
    assert sample("--variable", "cloud_mask") == [1]
    assert sample("--variable", "cloud_mask", "--end", "2025-04-15 07:15") == [1, 4]


@pytest.mark.slow
def test_a_stored_forecast_is_verified_by_the_scan_of_its_time(folder):
    first, second, third = list_scans(folder)
    assert not (first.path / Name.FORECAST).exists()
    assert not (second.path / Name.VERIFICATION).exists()
    features = json.loads((second.path / Name.FORECAST).read_text())["features"]
    centres = [
        shapely.geometry.shape(feature["geometry"]).centroid.x
        for feature in features
        if feature["properties"]["kind"] == "forecast"
    ]
    assert np.diff(centres) == pytest.approx([0.32], abs=0.05)
    rows = rows_of(third.path / Name.VERIFICATION)
    assert [row["subject"] for row in rows] == ["cloud_below_235_K", "outlines"]
    for row in rows:
        assert float(row["critical_success_index"]) > 0.75
        assert float(row["persistence_critical_success_index"]) < 0.5


@pytest.mark.slow
def test_scans_of_different_regions_are_forecast_and_verified(tmp_path):
    sky = Sky([Storm(109, 3.6, birth=-90, size=50, velocity=(20, 0))])
    files = small_scans(tmp_path / "small", [0, 45], sky)
    files += small_scans(tmp_path / "large", [15], sky, bbox=(108, 2, 112, 6))
    assert run(files, tmp_path / "output").exit_code == 0
    series = list_scans(tmp_path / "output")
    rows = rows_of(series[2].path / Name.VERIFICATION)
    assert [float(row["critical_success_index"]) > 0.75 for row in rows] == [True, True]
