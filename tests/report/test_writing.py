"""What goes into the page, and what writing it again costs. The scans are simulated."""

import errno
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
import xarray as xr
from tests.cli.helpers import run
from tests.report.helpers import DAY, edit_record, embedded, times

from congestus.cloud.tops.step import TopStatus
from congestus.core.errors import CongestusWarning, FileError
from congestus.io.writers import WriteError
from congestus.output import folder as output
from congestus.output.folder import ScanFolder
from congestus.report import layers, write_report, writing

pytestmark = pytest.mark.slow

TIMES = ["2025-04-15 07:00", "2025-04-15 07:15", "2025-04-15 07:30"]


@pytest.fixture
def opened(monkeypatch):
    """The times of the scans whose pixels are opened."""
    seen, pixels = [], ScanFolder.pixels
    monkeypatch.setattr(ScanFolder, "pixels", lambda scan: seen.append(scan.time) or pixels(scan))
    return seen


def test_a_run_writes_the_page(finished):
    assert times(finished / "report.html") == TIMES


def test_only_a_new_scan_is_read(folder, tmp_path, opened):
    whole = write_report(folder).read_bytes()
    late = shutil.move(folder / DAY / "071500", tmp_path)
    assert times(write_report(folder)) == TIMES[::2]
    shutil.move(late, folder / DAY)
    opened.clear()
    assert write_report(folder).read_bytes() == whole
    assert opened == [datetime(2025, 4, 15, 7, 15)]


def test_tracks_made_again_reach_the_page(folder, opened):
    write_report(folder)
    path = folder / DAY / "073000" / "tracks.nc"
    tracks = xr.load_dataset(path)
    tracks.assign_coords(track_id=tracks["track_id"] + 50).to_netcdf(path)
    opened.clear()
    scan = embedded(write_report(folder))["index"]["series"][0]["scans"][-1]
    assert scan["storms"]["track_id"] == (tracks["track_id"] + 50).values.tolist()
    assert not opened


def test_a_damaged_page_is_put_aside_and_made_again(folder):
    whole = write_report(folder).read_bytes()
    (folder / "report.html").write_bytes(whole[:5000])
    with pytest.warns(CongestusWarning, match="It is kept as"):
        assert write_report(folder).read_bytes() == whole


def test_a_scan_stays_on_the_page_when_its_pixels_are_moved_away(folder):
    for path in list(folder.rglob("pixels.nc")):
        path.unlink()
    assert times(write_report(folder)) == TIMES


def test_an_archive_costs_only_its_latest_scans(folder):
    """The old scans are hollow: to read one would raise a warning."""
    for back in range(1, 2001):
        time = datetime(2025, 4, 15, 7) - back * timedelta(minutes=15)
        (old := ScanFolder(folder, "FY4B_1050E", time).path).mkdir(parents=True)
        (old / "scan.json").touch()
    path = write_report(folder, max_scans=2)
    assert times(path) == TIMES[1:]
    assert embedded(path)["index"]["series"][0]["total"] == 2003


def test_the_size_is_bounded_but_one_scan_is_always_shown(folder):
    whole, one = (write_report(folder, max_megabytes=room).stat().st_size for room in (60, 0))
    assert times(folder / "report.html") == TIMES[2:]
    assert times(write_report(folder, max_megabytes=1.25 * (whole - one) / 1e6)) == TIMES[1:]


def test_zarr_gives_the_same_page(storm_scans, folder, tmp_path):
    assert run(storm_scans, tmp_path / "cube", "--format", "zarr").exit_code == 0
    assert not (tmp_path / "cube" / "report.html").exists()
    for picture in folder.rglob("*_rgb.png"):
        picture.unlink()
    ours, expected = (embedded(write_report(root)) for root in (tmp_path / "cube", folder))
    for scan in ours["index"]["series"][0]["scans"]:
        scan["pictures"] = True
    assert ours == expected


@pytest.mark.parametrize(
    "name", ["pixels.nc", "zones.nc", "tracks.nc", "scan.json", "phase_rgb.png"]
)
def test_a_damaged_scan_is_named_and_left_out(folder, name):
    path = folder / DAY / "071500" / name
    path.write_bytes(path.read_bytes()[:200])
    (folder / "report.html").unlink()
    with pytest.warns(CongestusWarning, match="071500.*damaged"):
        page = write_report(folder)
    assert times(page) == TIMES[::2]
    assert "071500" in embedded(page)["index"]["problems"][0]


def test_a_full_disk_leaves_the_old_page(folder, monkeypatch):
    whole = write_report(folder).read_bytes()

    def run_out(*_):
        yield "<!doctype html>"
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(writing, "_html", run_out)
    with pytest.raises(WriteError, match=r"report\.html.*No space left"):
        write_report(folder)
    assert (folder / "report.html").read_bytes() == whole
    assert not list(folder.rglob(".partial*"))


def test_the_notice_counts_the_simulated_scans(folder):
    notices = ["SIMULATED data in 2 of 3 scans.", "SIMULATED data in 1 of 3 scans.", ""]
    for scan, notice in zip(sorted((folder / DAY).glob("07*")), notices, strict=True):
        edit_record(scan, simulated=False)
        assert f'id="simulated">{notice}<' in write_report(folder).read_text("utf-8")


def test_a_folder_without_products_is_refused(folder, tmp_path):
    with pytest.raises(FileError, match="not an output folder"):
        write_report(tmp_path)
    for path in folder.rglob("zones.nc"):
        path.unlink()
    with pytest.raises(FileError, match=r"no scan that can be read.*zones\.nc"):
        write_report(folder)
    shutil.rmtree(folder / DAY)
    with pytest.raises(FileError, match="no finished scan"):
        write_report(folder)


def test_a_height_that_stopped_at_a_limit_is_not_drawn_as_one(folder):
    with output.list_scans(folder)[0].pixels() as pixels:
        ds = pixels.load()
    row, column = np.argwhere(ds.cloud_top_height.values > 5000)[0]
    readings = layers.describe_layers(1.6)["height"]["readings"]
    ds["cloud_top_status"][row, column] = TopStatus.SEMI_TRANSPARENT
    assert readings[layers._codes(ds)["height"][row, column]].endswith("km")
    ds["cloud_top_status"][row, column] = TopStatus.CORRECTION_LIMITED
    assert readings[layers._codes(ds)["height"][row, column]] == "too thin to tell"
