"""Runs that are repeated, broken off, reordered or raced end as an unbroken one does."""

import os
import re
import shutil
import signal
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tests.cli.helpers import assert_same_products, launch, products, run, small_scans, wait_for
from tests.pipeline.remembering import remembered_analysis  # noqa: F401

from congestus.output import folder as output
from congestus.simulate import Sky, Storm

pytestmark = pytest.mark.slow

DAY = "FY4B_1050E_20250415"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and rlimits")


@pytest.fixture
def done(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "out")


def stamps(folder):
    return {name: (folder / name).stat().st_mtime_ns for name in products(folder)}


def test_what_is_done_is_skipped(scans, done):
    before = stamps(done)
    result = run([scans[0].parent], done)
    assert (result.exit_code, stamps(done)) == (0, before)
    assert "0 scans processed at 4 km, 3 already done, 0 failed" in result.stdout


def test_inputs_count_by_their_contents(scans, done, tmp_path):
    moved = [shutil.copyfile(path, tmp_path / path.name) for path in scans]
    assert "3 already done" in run(moved, done).stdout
    small_scans(tmp_path, [30], Sky())
    assert "1 scan processed at 4 km, 2 already done" in run(moved, done).stdout
    assert pd.read_csv(done / DAY / "tracks.csv").time.nunique() == 2


def test_a_bad_file_is_passed_and_takes_its_place_when_mended(scans, unbroken, tmp_path):
    shutil.copytree(scans[0].parent, tmp_path / "in")
    bad = tmp_path / "in" / scans[1].name
    os.truncate(bad, 100_000)
    result = run([tmp_path / "in"], tmp_path / "out")
    assert result.exit_code == 3
    assert f"Error: {bad}" in result.stderr
    assert "2 scans processed at 4 km, 0 already done, 1 failed" in result.stdout
    shutil.copyfile(scans[1], bad)
    assert run([tmp_path / "in"], tmp_path / "out").exit_code == 0
    assert_same_products(tmp_path / "out", unbroken)


@pytest.mark.parametrize(
    ("option", "change"),
    [
        (["--band", "2.2"], "band was the default, now 2.2"),
        (["--gain", "c02=1.1"], '"C02": [1.1, 0.0]'),
    ],
)
def test_changed_settings_are_refused(scans, done, option, change):
    before = stamps(done)
    result = run(scans, done, *option)
    assert (result.exit_code, stamps(done)) == (1, before)
    assert change in result.stderr


def test_a_folder_of_a_later_format_is_refused(scans, done):
    (done / "congestus.json").write_text('{"format_version": 3, "settings": {}}')
    assert "format version 3" in run(scans, done).stderr


@posix_only
def test_a_second_run_is_kept_out_and_a_killed_one_resumes(scans, unbroken, tmp_path):
    with launch("run", *scans, "-o", tmp_path, "--no-pictures") as process:
        try:
            wait_for(
                lambda: (tmp_path / DAY).exists() and any(tmp_path.glob(".partial-*/*/*")), process
            )
            process.send_signal(signal.SIGSTOP)
            assert "another run of congestus is writing here" in run(scans, tmp_path).stderr
        finally:
            process.kill()
    assert len(output.list_scans(tmp_path)) < 3
    assert run(scans, tmp_path).exit_code == 0
    assert_same_products(tmp_path, unbroken)


@posix_only
def test_a_full_disk_stops_the_run_and_leaves_nothing_half_written(scans, unbroken, done):
    shutil.rmtree(done / DAY / "073000")
    before = products(done)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))"
    process = launch("run", *scans, "-o", done, "--no-pictures", prelude=limit)
    _, errors = process.communicate()
    assert (process.returncode, errors.count("\n")) == (1, 1), errors
    assert "free space" in errors
    assert f"{DAY}{os.sep}073000" in errors
    assert products(done) == before
    assert run(scans, done).exit_code == 0
    assert_same_products(done, unbroken)


def test_satellites_are_kept_apart(scans, tmp_path):
    other = small_scans(tmp_path / "in", [0], platform="FY-4A")
    assert run([scans[0], *other], tmp_path / "out").exit_code == 0
    found = [scan.series for scan in output.list_scans(tmp_path / "out")]
    assert found == ["FY4A_1047E", "FY4B_1050E"]


def test_tracks_go_on_over_midnight_in_the_dark(tmp_path):
    sky = Sky([Storm(75, 3, birth=-90, size=80)], start="2025-04-15T23:45")
    paths = small_scans(tmp_path / "in", [0, 15], sky, bbox=(74, 2, 76, 4))
    assert run(paths, tmp_path / "out").exit_code == 0
    first, second = (tmp_path / "out" / f"FY4B_1050E_202504{day}" for day in (15, 16))
    for day in (first, second):
        assert pd.read_csv(day / "tracks.csv").track_id.tolist() == [1]
    assert [len(pd.read_csv(day / "early_signs.csv")) for day in (first, second)] == [1, 0]


def test_one_zarr_store_holds_the_scans_in_order_however_they_came(scans, unbroken, tmp_path):
    for batch in (scans[::2], scans):
        assert run(batch, tmp_path, "--format", "zarr").exit_code == 0
    assert "3 already done" in run(scans, tmp_path, "--format", "zarr").stdout
    assert not list(tmp_path.rglob("pixels.nc"))
    store = xr.open_zarr(tmp_path / "pixels.zarr").load()
    assert store.sizes["time"] == 3
    assert not [text for text in store.attrs.values() if re.search(r"2025-04-15T|\.HDF", str(text))]
    for index, scan in enumerate(output.list_scans(unbroken)):
        with scan.pixels() as expected:
            position = ["latitude", "longitude"]
            stored = store.isel(time=index).drop_vars("slot_time")
            xr.testing.assert_equal(stored.drop_vars(position), expected.drop_vars(position))
            xr.testing.assert_allclose(stored[position], expected[position], rtol=0, atol=2**-10)
    for name in ("tracks.csv", "early_signs.csv"):
        assert (tmp_path / DAY / name).read_text() == (unbroken / DAY / name).read_text()
    areas = store.clusters.summary().area
    np.testing.assert_allclose(areas, pd.read_csv(unbroken / DAY / "tracks.csv").area, rtol=1e-6)

    elsewhere = small_scans(tmp_path / "in", [45], bbox=(109, 3, 110, 4))
    assert "another grid than pixels.zarr" in run(elsewhere, tmp_path, "--format", "zarr").stderr
    assert xr.open_zarr(tmp_path / "pixels.zarr").sizes["time"] == 3


def test_an_exact_copy_of_a_file_is_passed_over(scans, done, tmp_path):
    (tmp_path / "backup").mkdir()
    result = run([*scans, shutil.copy(scans[0], tmp_path / "backup")], done)
    assert result.exit_code == 0, result.output
    assert "3 already done" in result.stdout


def test_a_later_release_goes_on_with_a_warning(scans, done, monkeypatch):
    monkeypatch.setattr("congestus._version.__version__", "99.0")
    shutil.rmtree(max(done.rglob("scan.json")).parent)
    result = run(scans, done)
    assert result.exit_code == 0, result.output
    assert result.stderr.count("this is 99.0") == 1
    records = sorted(done.rglob("scan.json"))
    assert ['"99.0"' in record.read_text() for record in records] == [False, False, True]
