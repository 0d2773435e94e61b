"""A run that is killed and repeated ends as an unbroken one does, also in an old folder."""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from tests.cli.helpers import assert_same_products, small_scans
from tests.pipeline import test_operators
from tests.pipeline.killing import killed_at
from tests.pipeline.remembering import remembered_analysis  # noqa: F401
from tests.pipeline.test_operators import THOROUGH, run, stored_rows

from congestus.output.folder import list_scans
from congestus.simulate import Sky, Storm

pytestmark = pytest.mark.slow
STORED = Path(__file__).parent.parent / "stored"
scans = test_operators.scans


def assert_any_kill_is_made_good(start, work, scratch, points):
    """Kill `work` in copies of a folder, at some of its changes, and then repeat it."""
    with killed_at(10**6) as changes:
        work(clean := shutil.copytree(start, scratch / "clean"))
    aside = sorted(path.name for path in clean.rglob("put_aside/*"))
    for step in np.linspace(0, len(changes), 40 if THOROUGH else points + 2, dtype=int)[1:-1]:
        with killed_at(step):
            work(killed := shutil.copytree(start, scratch / str(step)))
        work(killed)
        assert_same_products(killed, clean)
        assert sorted(path.name for path in killed.rglob("put_aside/*")) == aside
        if (clean / "pixels.zarr").exists():
            xr.testing.assert_equal(*(xr.open_zarr(one / "pixels.zarr") for one in (killed, clean)))
    return clean


@pytest.mark.parametrize("form", ["netcdf", "zarr"])
def test_a_kill_while_a_late_scan_enters_and_another_leaves(scans, tmp_path, form):
    options = {"format": form, "forecasts": form == "netcdf"}
    run(scans[1:4], tmp_path / "start", **options)
    shutil.rmtree(list_scans(tmp_path / "start")[-1].path)
    assert_any_kill_is_made_good(
        tmp_path / "start", lambda out: run(scans[0], out, prune=True, **options), tmp_path, 1
    )


def test_a_kill_while_a_scan_is_made_again(scans, tmp_path):
    run(scans[:2], tmp_path / "start")
    assert_any_kill_is_made_good(
        tmp_path / "start", lambda out: run(scans[0], out, icing_regions=True), tmp_path, 2
    )


@pytest.mark.parametrize("name", ["first", "netcdf", "zarr"])
def test_the_migration_changes_no_product_and_survives_a_kill(tmp_path, name):
    with tarfile.open(STORED / "v2" / "folders.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    start = STORED / "v1" / "run" if name == "first" else tmp_path / name
    options = {"format": "zarr", "compact": True} if name == "zarr" else {}
    clean = assert_any_kill_is_made_good(
        start, lambda out: run([], out, prune=True, **options), tmp_path, 3
    )
    for path in start.glob("FY*/**/[!.]*.*"):
        if path.name != "scan.json" and ".pixels.zarr" not in path.parts:
            assert (clean / path.relative_to(start)).read_bytes() == path.read_bytes()
    hidden = {path.name for path in clean.rglob(".*") if "pixels.zarr" not in path.parts}
    assert hidden <= {".forecast.nc"}
    assert not list(clean.rglob("put_aside"))


@pytest.mark.parametrize("has_hidden_files", [True, False])
def test_an_old_folder_keeps_the_rows_of_scans_that_were_moved_away(tmp_path, has_hidden_files):
    hidden = shutil.ignore_patterns("070000", *[".*"] * (not has_hidden_files))
    out = shutil.copytree(STORED / "v1" / "run", tmp_path / "out", ignore=hidden)
    sky = Sky([Storm(111, 3, birth=-60, size=130, velocity=(5, 0))])
    run(small_scans(tmp_path, [30], sky, bbox=(109.5, 1.5, 112.5, 4.5)), out)
    rows = stored_rows(out)
    assert (rows.track_id.tolist(), rows.age.tolist()) == ([1, 1, 1], [0, 15, 30])
    assert rows.area[0] == stored_rows(STORED / "v1" / "run").area[0]
