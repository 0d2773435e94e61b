"""Whatever operators do to an output folder, no run loses anything. The scans are simulated.

Set CONGESTUS_THOROUGH=1 for many more cases.
"""

import os
import shutil
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test
from tests.cli.helpers import small_scans
from tests.pipeline.killing import killed_at
from tests.pipeline.remembering import remembered_analysis  # noqa: F401

import congestus
from congestus.output.folder import Name, scans_with, slots_of
from congestus.simulate import Sky, Storm

pytestmark = pytest.mark.slow
THOROUGH = bool(os.environ.get("CONGESTUS_THOROUGH"))
# Storms end and begin around midnight, so that the order of the scans decides their numbers.
STORMS = [Storm(109.4, 2.4, birth=-200, lifetime=235, size=35)]
STORMS += [Storm(110.5, 3.5, birth=-20, lifetime=900, size=40)]
STORMS += [Storm(109.4, 3.6, birth=25, lifetime=400, size=35)]
TIMES = [0, 15, 30, 45, 60]
some_scans = st.lists(st.integers(0, len(TIMES) - 1), min_size=1, max_size=3, unique=True)
one_of_them = st.integers(0, 20)


def run(files, folder, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", congestus.CongestusWarning)
        return congestus.run(files, folder, **{"pictures": False, "forecasts": False} | options)


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    sky = Sky(STORMS, start="2025-04-15T23:30")
    return small_scans(tmp_path_factory.mktemp("scans"), TIMES, sky, bbox=(109, 2, 111, 4))


def stored_rows(root):
    paths = sorted(root.glob("FY4B*/tracks.csv"))
    return pd.concat(map(pd.read_csv, paths)) if paths else None


def stored_pixels(root):
    """Return a sum over each scan's pixels, wherever they are."""
    sums = {}
    if (root / "pixels.zarr" / ".zmetadata").exists():
        store = xr.open_zarr(root / "pixels.zarr", chunks=None)
        sums = {slot: float(store.C13[place].sum()) for slot, place in slots_of(store).items()}
    for scan in scans_with(root, Name.PIXELS):
        with xr.open_dataset(scan.path / "pixels.nc", engine="h5netcdf") as pixels:
            sums[scan.slot] = float(pixels.C13.sum())
    return sums


class Operator(RuleBasedStateMachine):
    def __init__(self, scans, form):
        super().__init__()
        self.scans, self.form, self.scratch = scans, form, Path(tempfile.mkdtemp())
        self.out, self.mine, self.count = self.scratch / "out", [], 0
        self.was_killed = False

    def teardown(self):
        shutil.rmtree(self.scratch)

    def spare_name(self):
        self.count += 1
        return self.scratch / str(self.count)

    def checked_run(self, files, step=10**6, **options):
        rows, pixels = stored_rows(self.out), stored_pixels(self.out)
        with killed_at(step) as changes:
            run(files, self.out, format=self.form, **options)
        self.was_killed |= len(changes) == step
        contents = [path.read_bytes() for path in self.out.rglob("*") if path.is_file()]
        assert all(content in contents for content in self.mine)
        assert stored_pixels(self.out).items() >= pixels.items()
        if rows is not None:
            now = stored_rows(self.out)
            kept = [
                set(zip(one.time, one.cluster_id, one.area, strict=True)) for one in (rows, now)
            ]
            assert kept[0] <= kept[1]
        if not self.was_killed and (now := stored_rows(self.out)) is not None:
            assert not now.duplicated(["time", "cluster_id"]).any()
            # The storms stand still, so one number at two places is a collision.
            places = now.groupby("track_id")[["latitude", "longitude"]]
            assert (places.max() - places.min() < 0.5).all(axis=None)

    @initialize(which=some_scans)
    def begin(self, which):
        self.add_repeat_or_delay(which)

    @rule(which=some_scans)
    def add_repeat_or_delay(self, which):
        self.checked_run([self.scans[k] for k in which])

    @rule(which=some_scans, step=st.integers(0, 60))
    def kill(self, which, step):
        self.checked_run([self.scans[k] for k in which], step, icing_regions=step % 2)

    @rule(which=one_of_them)
    def truncate(self, which):
        (folder := self.spare_name()).mkdir()
        os.truncate(cut := shutil.copy(self.scans[which % len(TIMES)], folder), 50_000)
        self.checked_run([cut])

    @rule(
        which=one_of_them,
        what=st.sampled_from(["*/*/pixels.nc", "FY*/[0-9]*/", "FY*/"]),
        then=some_scans,
    )
    def move_away(self, which, what, then):
        if paths := sorted(self.out.glob(what)):
            moved = paths[which % len(paths)].rename(self.spare_name())
            contents = [path.read_bytes() for path in moved.rglob("*") if path.is_file()]
            self.mine = [content for content in self.mine if content not in contents]
        self.add_repeat_or_delay(then)

    @rule(then=some_scans)
    def copy_without_hidden_files(self, then):
        hidden = shutil.ignore_patterns(".*")
        self.out = shutil.copytree(self.out, self.spare_name(), False, hidden, shutil.copy)
        self.add_repeat_or_delay(then)

    @rule(which=one_of_them, name=st.sampled_from(["notes.txt", "clusters.csv", "early_signs.csv"]))
    def write_a_file_and_ask_for_more(self, which, name):
        folders = [self.out, *sorted(self.out.glob("FY*/")), *sorted(self.out.glob("FY*/[0-9]*/"))]
        if (path := folders[which % len(folders)] / name).exists():
            self.mine = [content for content in self.mine if content != path.read_bytes()]
        self.mine.append(str(self.spare_name()).encode())
        path.write_bytes(self.mine[-1])
        self.checked_run([self.scans[which % len(TIMES)]], icing_regions=True)


@pytest.mark.parametrize("form", ["netcdf", "zarr"])
def test_no_run_loses_a_file_a_row_or_a_pixel(scans, form):
    examples = 25 if THOROUGH else 2
    chosen = settings(max_examples=examples, stateful_step_count=6, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Operator(scans, form), settings=chosen)
