"""The places that a folder remembers, and their daily tables. The scans are simulated."""

import shutil

import pandas as pd
import pytest
from tests.cli import helpers
from tests.pipeline.remembering import remembered_analysis  # noqa: F401

import congestus
from congestus import CongestusWarning
from congestus.output import places
from congestus.output.tables import read_rows
from congestus.simulate import Sky, Storm

pytestmark = pytest.mark.slow
# The second scan is the first of a new day.
SKY = Sky([Storm(109.3, 3.6, birth=-90, size=50, velocity=(15, 0))], start="2025-04-15T23:45")
TABLE = "station,name,lat,lon\n001,广州,3.6,110.1\n002,=1+1,3.6,110.7\n003,NA,2.7,111.5\n"


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    return helpers.small_scans(tmp_path_factory.mktemp("scans"), [0, 15, 30], SKY)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "places.csv"
    path.write_text(TABLE, encoding="gbk")
    return path


@pytest.fixture(scope="module")
def whole(scans, table, tmp_path_factory):
    return made(scans, tmp_path_factory.mktemp("whole"), places=table)


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "copy")


def made(scans, folder, **options):
    assert not congestus.run(scans, folder, pictures=False, **options).failed
    return folder


def daily(folder):
    return pd.concat(map(read_rows, sorted(folder.glob("FY4B*/places.csv"))), ignore_index=True)


def test_the_rows_are_those_of_sample_with_names_as_text(whole, table, tmp_path):
    assert helpers.invoke("sample", table, whole, "-o", tmp_path / "found.csv").exit_code == 0
    ours = daily(whole)
    theirs = read_rows(tmp_path / "found.csv").sort_values(["time", "station"], ignore_index=True)
    shared = [name for name in ours if name in theirs]
    assert {"icing_class", "icing_height_uncertainty", "cloud_top_height", "track_id"} < {*shared}
    pd.testing.assert_frame_equal(ours[shared], theirs[shared])
    assert ours[["station", "name"]][:3].to_numpy().tolist() == [
        ["001", "广州"],
        ["002", "'=1+1"],
        ["003", "NA"],
    ]
    assert ours["core_status"][:3].tolist() == ["overhead", "no_forecast", "no_forecast"]
    assert ours["core_status"][3:6].tolist() == ["overhead", "arriving", "none_forecast"]
    assert ours["core_track_id"][3:6].tolist() == ["1", "1", "0"]


def test_later_runs_keep_the_places_whatever_the_order_of_the_scans(scans, table, whole, tmp_path):
    made(scans[2:], tmp_path, places=table)
    assert daily(tmp_path)["core_track_id"].tolist()[0] in ("0", "-1")  # it has no tracks yet
    helpers.assert_same_products(made(scans[:2], tmp_path), whole)


def test_rows_outlast_their_scans_until_those_are_withdrawn(scans, whole, copy):
    shutil.rmtree(next(copy.glob("*/000000")))
    next(copy.glob("*/001500/places.csv")).unlink()
    made(scans[2:], copy)
    kept, before = (
        rows[rows["time"].str.contains("00:00:00")] for rows in map(daily, (copy, whole))
    )
    pd.testing.assert_frame_equal(kept, before)
    assert len(daily(copy)) == 9
    assert len(daily(made(scans[2:], copy, prune=True))) == 6


def test_new_places_lose_no_row_and_leave_old_days_alone(scans, whole, copy, tmp_path, monkeypatch):
    monkeypatch.setattr(places, "_LATEST_DAYS", 1)
    (other := tmp_path / "other.csv").write_text("name,lat,lon\nNew,3,110\nLima,-12,-77\n")
    with pytest.warns(CongestusWarning) as caught:
        rows = daily(made(scans[2:], copy, places=other))
    assert any("do not cover 1 place: Lima" in str(one.message) for one in caught)
    assert rows["name"].tolist() == ["广州", "'=1+1", "NA"] + ["New", "Lima"] * 2
    lima = rows.iloc[-1][["sample_status", "icing_class", "core_status"]]
    assert lima.tolist() == ["outside_image", "unknown", "not_seen"]
    (aside,) = copy.rglob("put_aside/*")
    assert aside.read_bytes() == max(whole.glob("FY4B*/places.csv")).read_bytes()


def test_a_table_that_the_user_has_edited_is_put_aside(scans, whole, copy):
    max(copy.glob("FY4B*/places.csv")).write_text("my notes")
    with pytest.warns(CongestusWarning, match="places.csv was changed"):
        made(scans[2:], copy)
    assert next(copy.rglob("put_aside/*")).read_text() == "my notes"
    helpers.assert_same_products(copy, whole)
