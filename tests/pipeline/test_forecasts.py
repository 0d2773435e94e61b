"""The forecasts, icing polygons and places of the main job, on simulated scans."""

import json
import shutil

import pandas as pd
import pytest
from tests.cli import helpers
from tests.pipeline.remembering import remembered_analysis  # noqa: F401

import congestus
from congestus import CongestusError, CongestusWarning
from congestus.output import forecasts
from congestus.simulate import Sky

pytestmark = pytest.mark.slow
# The third scan is the first of a new day.
SKY = Sky(helpers.SKY.storms, start="2025-04-15T23:00")


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    return helpers.small_scans(tmp_path_factory.mktemp("scans"), [0, 30, 60, 90, 120], SKY)


@pytest.fixture(scope="module")
def whole(scans, tmp_path_factory):
    return made(scans, tmp_path_factory.mktemp("whole"))


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "copy")


def made(scans, folder, **options):
    assert not congestus.run(scans, folder, **{"pictures": False, **options}).failed
    return folder


def having(folder, name):
    return [path.parent.name[:4] for path in sorted(folder.rglob(name))]


def stamps(folder):
    paths = [*folder.rglob("forecast.geojson"), *folder.rglob("verification.csv")]
    return {path: path.stat().st_mtime_ns for path in paths}


def test_forecasts_are_written_and_verified_and_working_files_removed(whole):
    assert having(whole, "forecast.geojson") == ["2330", "0000", "0030", "0100"]
    assert having(whole, "verification.csv") == ["0000", "0030", "0100"]
    assert having(whole, ".forecast.nc") == ["0000", "0030", "0100"]
    scores = pd.read_csv(max(whole.rglob("verification.csv")))
    assert sorted(set(scores.lead_time_min)) == [30, 60]
    observed = scores.hits + scores.misses
    assert (observed > 0).all()
    assert (observed == scores.persistence_hits + scores.persistence_misses).all()


def test_the_order_of_arrival_does_not_matter(scans, whole, tmp_path):
    for batch in ([4, 1], [2, 3], [0]):
        made([scans[k] for k in batch], tmp_path)
    helpers.assert_same_products(tmp_path, whole)
    assert having(tmp_path, ".forecast.nc") == having(whole, ".forecast.nc")


def test_only_damaged_files_are_made_again(scans, whole, copy):
    (scores,) = copy.glob("*/000000/verification.csv")  # its working file has been removed
    (outlines,) = copy.glob("*/003000/forecast.geojson")
    scores.unlink()
    outlines.write_text("{")
    before = stamps(copy)
    with pytest.warns(CongestusWarning, match="forecast.geojson was changed"):
        made(scans[:1], copy)
    helpers.assert_same_products(copy, whole)
    renewed = {path.parent for path, time in stamps(copy).items() if before.get(path) != time}
    assert renewed == {scores.parent, outlines.parent}
    assert having(copy, ".forecast.nc") == having(whole, ".forecast.nc")


def test_withdrawn_scans_take_their_forecasts_with_them(scans, copy):
    for folder in sorted(copy.glob("FY4B*/[0-9]*/"))[:-1]:
        shutil.rmtree(folder)
    before = stamps(copy)
    assert len(stamps(made(scans[-1:], copy))) == 2
    assert stamps(copy) == before
    made(scans[-1:], copy, prune=True)
    assert not stamps(copy)
    assert not having(copy, ".forecast.nc")


def test_an_archived_day_leaves_the_next_day_as_it_is(scans, copy):
    shutil.rmtree(min(copy.glob("FY4B*")))
    before = stamps(copy)
    assert len(before) == 6
    assert stamps(made(scans[-1:], copy)) == before


def test_a_failed_forecast_stops_nothing_and_is_tried_again(scans, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(forecasts, "nowcast", lambda *_: 1 / 0)
        with pytest.warns(CongestusWarning, match="lacks its forecast"):
            made(scans[:3], tmp_path)
    assert len(having(tmp_path, "tracks.nc")) == 3
    assert having(made(scans[:1], tmp_path), "verification.csv") == ["0000"]


def test_the_flags_choose_the_optional_files(scans, tmp_path):
    assert helpers.run(scans[:2], tmp_path, "--no-forecasts").exit_code == 0
    assert not having(tmp_path, "forecast.geojson") + having(tmp_path, "icing.geojson")
    made(scans[1:2], tmp_path, icing_regions=True)
    assert having(tmp_path, "forecast.geojson") == having(tmp_path, "icing.geojson") == ["2330"]
    stored = json.loads(next(tmp_path.rglob("icing.geojson")).read_text())["features"]
    with congestus.open_output(tmp_path, time="2025-04-15 23:30") as pixels:
        expected = pixels.cloud.icing_regions()["features"]
    assert stored
    assert [one["properties"] for one in stored] == [one["properties"] for one in expected]


def test_a_bad_file_of_places_is_refused_before_any_scan(scans, tmp_path):
    (tmp_path / "places.csv").write_text("name,height\nKuching,27\n")
    with pytest.raises(CongestusError, match=r"places\.csv"):
        congestus.run(scans, tmp_path / "out", places=tmp_path / "places.csv")
    assert not (tmp_path / "out").exists()
