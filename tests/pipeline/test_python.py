"""The main job from Python, on simulated scans."""

import subprocess
import sys
from datetime import datetime, timedelta, timezone
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from tests.cli import helpers

import congestus
from congestus import CongestusError, CongestusWarning

STORED = Path(__file__).parent.parent / "stored" / "v1" / "run"


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    return helpers.small_scans(tmp_path_factory.mktemp("scans"), [0, 15, 30])


@pytest.fixture(scope="module", params=["netcdf", "zarr"])
def folder(request, scans, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    options = {"pictures": False, "forecasts": False, "format": request.param, "lossless": True}
    assert len(congestus.run(scans, folder, **options).done) == 3
    return folder


@pytest.mark.slow
def test_process_gives_what_the_command_writes(scans, folder):
    products = congestus.process(congestus.open_agri(scans[1]), lossless=True)
    for name in ("pixels", "profiles", "zones"):
        with congestus.open_output(folder, name, time="2025-04-15 07:15") as stored:
            for key, variable in getattr(products, name).data_vars.items():
                assert_array_equal(stored[key].squeeze(), variable.squeeze(), err_msg=key)


@pytest.mark.slow
def test_the_rounded_pixels_that_are_stored_give_the_stored_tables(scans, tmp_path):
    congestus.run(scans[1], tmp_path, pictures=False)
    radius = "cloud_effective_radius"
    with congestus.open_output(tmp_path) as stored:
        pixels = stored.isel(time=0).compute()
    assert "rounding" in pixels[radius].attrs
    assert_array_equal(
        pixels[radius], congestus.process(congestus.open_agri(scans[1])).pixels[radius]
    )
    for name, table in (
        ("profiles", pixels.clusters.profile()),
        ("zones", pixels.clusters.storms()),
    ):
        assert table[radius].count()
        assert_array_equal(congestus.open_output(tmp_path, name)[radius], table[radius])


@pytest.mark.slow
def test_stored_pixels_are_lazy_and_tracked_and_serve_the_accessors(scans, folder):
    chained = congestus.open_agri(scans).compute().cloud.top().clusters.track()
    with congestus.open_output(folder) as pixels:
        assert pixels.track_id.chunks is not None
        assert_array_equal(pixels.track_id, chained.track_id)
        found, expected = pixels.clusters.summary(), chained.clusters.summary()
        for name, column in expected.data_vars.items():
            assert_array_equal(found[name], column, err_msg=name)
        grids = [
            ds.cloud.to_grid(bbox=helpers.BOX).cloud_effective_radius for ds in (pixels, chained)
        ]
        assert_array_equal(*grids)
    tracks = congestus.open_output(folder, "tracks")
    assert_array_equal(tracks.track_id, expected.track_id)


@pytest.mark.slow
def test_scans_are_chosen_by_time(folder):
    beijing = datetime(2025, 4, 15, 15, 15, tzinfo=timezone(timedelta(hours=8)))
    for time, count in (("2025-04-15", 3), (beijing, 1), (slice(beijing, None), 2)):
        with congestus.open_output(folder, time=time) as pixels:
            assert pixels.sizes["time"] == count
    with pytest.raises(CongestusError, match="has no scan at 2025-04-16"):
        congestus.open_output(folder, time="2025-04-16")


@pytest.mark.slow
def test_a_run_reports_progress_and_failures_and_the_command_resumes_it(scans, tmp_path):
    told, options = [], {"bbox": [109, 3, 112, 5], "gains": {"c02": 1.1}, "pictures": False}
    with pytest.warns(CongestusWarning, match="1 input could not be processed"):
        result = congestus.run(
            [scans[0], "absent.HDF"], tmp_path, progress=lambda *now: told.append(now), **options
        )
    assert (len(result.done), result.failed) == (1, ["absent.HDF: no such file"])
    assert (told[0][:2], told[-1][:2]) == ((0, 1), (1, 1))
    assert congestus.open_output(tmp_path, "tracks").track_id.min() == 1  # a lone scan
    again = helpers.run(scans[:1], tmp_path, "--bbox", 109, 3, 112, 5, "--gain", "C02=1.1")
    assert "1 already done" in again.stdout


@pytest.mark.parametrize("option", [{"band": 1.7}, {"format": "hdf"}, {"sounding": xr.Dataset()}])
def test_a_wrong_option_is_refused_before_any_scan(scans, tmp_path, option):
    with pytest.raises(CongestusError, match=next(iter(option))):
        congestus.run(scans, tmp_path / "out", **option)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("product", ["pixels", "profiles", "zones", "tracks"])
def test_a_folder_of_the_first_release_opens(product):
    with congestus.open_output(STORED, product) as stored:
        assert len(set(stored.time.values)) == 2
        assert stored.track_id.max() == 1


@pytest.mark.slow
def test_mypy_catches_a_mistyped_argument(tmp_path):
    pytest.importorskip("mypy")
    script = tmp_path / "script.py"
    script.write_text(
        "import congestus\nds = congestus.open_agri('a')\n"
        "congestus.cloud.retrieve_re(ds, band=3.7)\ncongestus.cloud.retrieve_re(ds, bnad=3.7)\n"
        "congestus.cloud.plot.radius(ds, limit=3)\n"
    )
    command = [sys.executable, "-m", "mypy", str(script)]
    found = subprocess.run(command, cwd=STORED.parents[3], capture_output=True, text=True).stdout
    assert [line.split("script.py:")[1][0] for line in found.splitlines() if "error:" in line] == [
        "4",
        "5",
    ]
