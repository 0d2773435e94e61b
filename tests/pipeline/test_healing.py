"""An output folder heals itself, and then equals a fresh run's. The scans are simulated."""

import errno
import json
import os
import shutil
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tests.cli.helpers import assert_same_products, small_scans
from tests.pipeline.remembering import remembered_analysis  # noqa: F401

import congestus
from congestus import CongestusError, CongestusWarning
from congestus.core.progress import Observer
from congestus.io.writers import write_csv, writing
from congestus.output import lock, store
from congestus.output.folder import list_scans
from congestus.output.joining import with_time_axis
from congestus.output.publishing import claim
from congestus.pipeline.running import open_batch
from congestus.simulate import Sky, Storm

DAY = "FY4B_1050E_20250415"
BOX = (109.3, 3, 111.9, 4.7)
STORED = Path(__file__).parent.parent / "stored" / "v1" / "run"


def run(files, folder, **options):
    return congestus.run(files, folder, pictures=False, **options)


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    return small_scans(tmp_path_factory.mktemp("scans"), [0, 15, 30], bbox=BOX)


@pytest.fixture(scope="module")
def fresh(scans, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fresh")
    run(scans, folder)
    return folder


@pytest.fixture(scope="module")
def fresh_zarr(scans, tmp_path_factory):
    folder = tmp_path_factory.mktemp("zarr")
    run(scans, folder, format="zarr")
    return folder


@pytest.fixture
def out(fresh, tmp_path):
    return shutil.copytree(fresh, tmp_path / "out")


@pytest.fixture
def cube(fresh_zarr, tmp_path):
    return shutil.copytree(fresh_zarr, tmp_path / "cube")


def cut(path):
    os.truncate(path, path.stat().st_size // 2)


def garble(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "harm", "made"),
    [
        (f"{DAY}/tracks.csv", cut, 0),
        (f"{DAY}/early_signs.csv", Path.unlink, 0),
        (f"{DAY}/tracks.geojson", garble, 0),
        (f"{DAY}/day.json", cut, 0),
        ("tracker/FY4B_1050E/series.json", Path.unlink, 0),
        (f"{DAY}/071500/tracks.nc", cut, 0),
        ("congestus.json", cut, 0),
        (f"{DAY}/073000/pixels.nc", garble, 1),
        (f"{DAY}/073000/scan.json", lambda path: path.write_text("{}"), 1),
    ],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*It is kept as")
def test_a_damaged_file_is_made_again_and_put_aside(scans, fresh, out, name, harm, made):
    harm(out / name)
    harmed = (out / name).read_bytes() if (out / name).exists() else None
    assert len(run(scans, out).done) == made
    assert_same_products(out, fresh)
    assert json.loads((out / "congestus.json").read_text())["settings"]["phase"] == "auto"
    aside = [path.read_bytes() for path in out.rglob("put_aside/*")]
    assert harmed in aside if harmed else not aside


@pytest.mark.slow
def test_damaged_and_stale_states_of_the_tracker_are_passed_over(scans, fresh, out):
    shutil.rmtree(out / DAY / "073000")
    first, second, _ = sorted(out.glob("tracker/*/*.state"))
    shutil.copyfile(first, second)
    cut(first)
    run(scans, out)
    assert_same_products(out, fresh)


@pytest.mark.slow
@pytest.mark.parametrize("gone", [[1], [0, 2]])
def test_a_scan_stays_until_it_is_pruned_and_then_leaves_no_trace(scans, out, tmp_path, gone):
    moved = [scan.path for place, scan in enumerate(list_scans(out)) if place in gone]
    tables = {path: path.read_bytes() for path in out.glob(f"{DAY}/*.*")}
    expected = congestus.open_output(out, "tracks")
    for path in moved:
        shutil.rmtree(path)
    kept = [path for place, path in enumerate(scans) if place not in gone]
    assert not run(kept, out).done
    assert {path: path.read_bytes() for path in tables} == tables
    xr.testing.assert_identical(
        congestus.open_output(out, "tracks").drop_attrs(deep=False), expected.drop_attrs(deep=False)
    )
    assert run([], out, prune=True).pruned == moved
    run(kept, tmp_path / "fresh")
    assert_same_products(out, tmp_path / "fresh")


@pytest.mark.slow
def test_a_day_keeps_the_rows_and_signs_of_scans_that_were_moved_away(scans, fresh, tmp_path):
    run(scans[:2], tmp_path)
    for scan in list_scans(tmp_path):
        shutil.rmtree(scan.path)
    run(scans[2], tmp_path)
    for name in ("tracks.csv", "tracks.geojson", "early_signs.csv"):
        assert (tmp_path / DAY / name).read_text() == (fresh / DAY / name).read_text()
    assert not list(tmp_path.rglob("put_aside"))


@pytest.mark.slow
def test_a_scan_that_is_made_again_gets_its_old_numbers_although_later_scans_are_gone(scans, out):
    before = (out / DAY / "tracks.csv").read_text()
    for scan in list_scans(out):
        shutil.rmtree(scan.path)
    assert len(run(scans[0], out).done) == 1
    assert (out / DAY / "tracks.csv").read_text() == before


@pytest.mark.slow
def test_tracks_wait_for_pixels_that_were_moved_away(scans, fresh, tmp_path):
    run(scans[::2], out := tmp_path / "out")
    before = pd.read_csv(out / DAY / "tracks.csv")
    away = (out / DAY / "073000" / "pixels.nc").rename(tmp_path / "pixels.nc")
    with pytest.warns(CongestusWarning, match="stay as they are"):
        run(scans[1], out)
    rows = pd.read_csv(out / DAY / "tracks.csv")
    kept = ["time", "track_id", "age", "growth_rate"]
    rows = rows[rows.time.isin(before.time)].reset_index(drop=True)
    pd.testing.assert_frame_equal(rows[kept], before[kept])
    away.rename(out / DAY / "073000" / "pixels.nc")
    run(scans[1], out)
    assert_same_products(out, fresh)


@pytest.mark.slow
def test_a_scan_that_cannot_be_made_again_blocks_nothing(scans, fresh, tmp_path):
    run(scans[1], tmp_path)
    cut(tmp_path / DAY / "071500" / "pixels.nc")
    with pytest.warns(CongestusWarning, match="071500 is left out of the tracks"):
        run(scans[::2], tmp_path)
    assert pd.read_csv(tmp_path / DAY / "tracks.csv").time.nunique() == 2
    with pytest.warns(CongestusWarning, match="left out"):
        assert np.unique(congestus.open_output(tmp_path, "zones").time).size == 2
    with pytest.warns(CongestusWarning, match="It is kept as"):
        run(scans, tmp_path)
    assert_same_products(tmp_path, fresh)


@pytest.mark.slow
@pytest.mark.parametrize("band", ["05", "13"])
@pytest.mark.filterwarnings("ignore:The scan .* is damaged")
def test_a_file_with_missing_lines_does_not_replace_a_sound_scan(scans, out, tmp_path, band):
    poorer = shutil.copy(scans[1], tmp_path)
    with h5py.File(poorer, "r+") as file:
        file[f"Data/NOMChannel{band}"][10:20] = 65535
    before = (out / DAY / "071500" / "pixels.nc").read_bytes()
    with pytest.warns(CongestusWarning, match="fewer valid measurements"):
        assert run(poorer, out).failed
    assert (out / DAY / "071500" / "pixels.nc").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("is_remembered", [True, False])
@pytest.mark.filterwarnings("ignore:The scan .* is damaged")
def test_a_poorer_file_does_not_replace_a_scan_that_only_the_store_holds(
    scans, fresh_zarr, cube, tmp_path, is_remembered
):
    for name in [DAY] if is_remembered else [DAY, "tracker"]:
        shutil.rmtree(cube / name)
    with h5py.File(poorer := shutil.copy(scans[1], tmp_path), "r+") as file:
        file["Data/NOMChannel05"][:] = 65535
    with pytest.warns(CongestusWarning, match="fewer valid measurements"):
        assert run(poorer, cube, format="zarr").failed
    assert_same_store(cube, fresh_zarr)


@pytest.mark.slow
def test_a_table_that_is_open_in_excel_is_written_by_the_next_run(scans, fresh, tmp_path):
    def refuse(made, path, replace=os.replace):
        if Path(path).name == "tracks.csv":
            raise PermissionError(errno.EACCES, "in use")
        replace(made, path)

    run(scans[:2], tmp_path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        with pytest.warns(CongestusWarning, match="tracks.csv cannot be replaced"):
            assert run(scans, tmp_path).done
    run(scans, tmp_path)
    assert_same_products(tmp_path, fresh)
    assert not list(tmp_path.rglob("put_aside"))


@pytest.mark.parametrize("name", ["report.html", "pixels.zarr"])
def test_a_first_run_refuses_a_folder_that_has_a_file_under_one_of_our_names(scans, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(CongestusError, match=f"{name}: exists already"):
        run(scans, tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


@pytest.mark.slow
def test_tables_made_scan_by_scan_over_midnight_are_those_of_the_accessors(tmp_path):
    sky = Sky([Storm(150, 3, birth=-60, size=120)], start="2025-04-15T23:30")
    paths = small_scans(tmp_path / "in", [0, 15, 30, 45, 60], sky, bbox=(149, 2, 151, 4))
    out = tmp_path / "out"
    for path in paths[:4]:
        run(path, out)
    write_csv(congestus.open_output(out, "zones").clusters.early_signs(), tmp_path / "signs.csv")
    expected = pd.read_csv(tmp_path / "signs.csv")
    assert expected.end_time.max() == "2025-04-16T00:15:00Z"
    assert (expected.deep_linear_profile != "unobserved").any()
    signs = pd.read_csv(out / DAY / "early_signs.csv")
    pd.testing.assert_frame_equal(signs[expected.columns], expected)

    # A day that is deleted whole was archived: the storm keeps its age.
    shutil.rmtree(out / DAY)
    run(paths[4], out)
    assert congestus.open_output(out, "tracks").age.max() == 60


def assert_same_store(folder, expected, **selection):
    stores = [xr.open_zarr(root / "pixels.zarr").load() for root in (folder, expected)]
    xr.testing.assert_equal(stores[0], stores[1].isel(selection))


@pytest.mark.parametrize(
    ("name", "harm", "made"),
    [(".zmetadata", Path.unlink, 0), ("cloud_mask/1.0.0", Path.unlink, 1), ("", shutil.rmtree, 3)],
)
@pytest.mark.slow
def test_a_damaged_store_is_made_again(scans, fresh_zarr, cube, name, harm, made):
    harm(cube / "pixels.zarr" / name)
    assert len(run(scans, cube, format="zarr").done) == made
    assert_same_store(cube, fresh_zarr)


@pytest.mark.slow
def test_a_store_that_was_copied_without_hidden_files_is_restored(scans, fresh_zarr, tmp_path):
    cube = shutil.copytree(fresh_zarr, tmp_path / "cube", ignore=shutil.ignore_patterns(".*"))
    assert not run(scans, cube, format="zarr").done
    assert_same_store(cube, fresh_zarr)


@pytest.mark.slow
def test_a_scan_leaves_the_store_only_when_it_is_pruned(scans, fresh_zarr, cube):
    shutil.rmtree(cube / DAY / "071500")
    run(scans[::2], cube, format="zarr")
    assert_same_store(cube, fresh_zarr)
    xr.testing.assert_equal(*(congestus.open_output(root) for root in (cube, fresh_zarr)))
    run(scans[::2], cube, format="zarr", prune=True)
    assert_same_store(cube, fresh_zarr, time=[0, 2])


@pytest.mark.slow
def test_the_store_serves_days_that_were_moved_away(fresh_zarr, cube, tmp_path):
    shutil.rmtree(cube / DAY)
    run(small_scans(tmp_path / "in", [1440], bbox=BOX), cube, format="zarr")
    both, old = congestus.open_output(cube), xr.open_zarr(fresh_zarr / "pixels.zarr")
    assert both.sizes["time"] == 4
    xr.testing.assert_equal(both.cloud_mask[:3].variable, old.cloud_mask.variable)
    assert np.unique(both.track_id[:3]).tolist() == [-1, 0]
    numbers = both.clusters.summary().track_id.values
    assert set(numbers) - {-1} == set(congestus.open_output(cube, "tracks").track_id.values)


@pytest.mark.slow
def test_the_store_takes_scans_with_more_variables(scans, fresh_zarr, tmp_path):
    lacking = ["cloud_top_status", "cloud_top_height"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(store, "with_time_axis", lambda ds: with_time_axis(ds.drop_vars(lacking)))
        run(scans[:2], tmp_path, format="zarr")
    run(scans, tmp_path, format="zarr")
    whole = xr.open_zarr(fresh_zarr / "pixels.zarr")
    for ds in (xr.open_zarr(tmp_path / "pixels.zarr"), congestus.open_output(tmp_path)):
        np.testing.assert_array_equal(ds.cloud_mask, whole.cloud_mask)
        for name in lacking:
            assert ds[name][:2].isnull().all()
            np.testing.assert_array_equal(ds[name][2], whole[name][2])


@pytest.mark.slow
def test_a_folder_of_the_first_release_goes_on_and_opens_with_a_warning(tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    sky = Sky([Storm(111, 3, birth=-60, size=130, velocity=(5, 0))])
    with pytest.warns(CongestusWarning, match="was begun by congestus 0.1.0|has no checksum"):
        run(small_scans(tmp_path, [30], sky, bbox=(109.5, 1.5, 112.5, 4.5)), out)
    for product in ("pixels", "profiles", "zones", "tracks"):
        with pytest.warns(CongestusWarning, match="2 by 0.1.0, 1 by"):
            ds = congestus.open_output(out, product)
        assert (np.unique(ds.time).size, int(ds.track_id.max())) == (3, 1)
        ds.close()
    with pytest.warns(CongestusWarning, match="2 by 0.1.0|2 of the scans have no such file"):
        assert "track_id" in congestus.open_output(out, "overshooting_tops").coords


def test_the_lock_of_another_machine_holds_until_it_is_no_longer_renewed(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_LEASE", 0.5)
    with claim(tmp_path, {}):
        mine = (tmp_path / ".congestus.lock").read_text()
        with pytest.raises(CongestusError, match="another run"), claim(tmp_path, {}):
            pass
    (theirs := tmp_path / ".congestus.lock").write_text(mine.replace("host=", "host=other-"))
    os.utime(theirs, (time.time() + 200,) * 2)
    with pytest.raises(CongestusError, match="try again in a minute"), claim(tmp_path, {}):
        pass
    os.utime(theirs, (time.time() - 200,) * 2)
    with claim(tmp_path, {}):
        assert "other-" not in theirs.read_text()


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (OSError(errno.ENOSPC, ""), "free space"),
        (OSError(errno.EROFS, ""), "permissions"),
        (OSError(errno.EIO, os.strerror(errno.EIO)), os.strerror(errno.EIO)),
    ],
)
def test_a_failure_to_write_names_its_own_cause(tmp_path, error, cause):
    with pytest.raises(CongestusError, match=cause) as caught, writing(tmp_path / "a.nc"):
        raise error
    assert ("permissions" in caught.value.cause) == (cause == "permissions")


@pytest.mark.skipif(sys.platform == "win32", reason="a folder with an open file cannot be moved")
def test_a_folder_that_is_moved_during_a_watch_is_said_to_be(tmp_path):
    with open_batch([], tmp_path / "out", Observer()) as batch:
        (tmp_path / "out").rename(tmp_path / "elsewhere")
        with pytest.raises(CongestusError, match="moved or deleted"):
            batch.process([])
