"""``congestus watch``."""

import shutil
import sys

import pytest
from tests.cli.helpers import (
    assert_same_products,
    launch,
    run,
    small_scans,
    wait_for,
    write_sounding,
)

from congestus import CongestusError
from congestus.core.progress import Observer
from congestus.pipeline.arrivals import Arrivals
from congestus.pipeline.running import open_batch


def test_a_file_is_taken_once_it_is_whole_and_quiet(scans, tmp_path):
    arrivals = Arrivals(tmp_path, 4000, settle=10, patience=900)
    assert arrivals.ready(0) == []
    content, copy = scans[0].read_bytes(), tmp_path / scans[0].name
    copy.write_bytes(content[:50_000])
    assert arrivals.ready(1) == arrivals.ready(100) == []  # the copy has stalled
    copy.write_bytes(content)
    assert arrivals.ready(101) == arrivals.ready(110) == []
    assert [scan.used(4000) for scan in arrivals.ready(111)] == [[copy]]
    assert arrivals.ready(5000) == []


def test_a_scan_waits_for_its_other_file_but_not_for_ever(tmp_path):
    fine, coarse = small_scans(tmp_path, [0], resolutions=(2000, 4000), bbox=(110, 3, 110.5, 3.5))
    folder = tmp_path / "in"
    folder.mkdir()
    arrivals = Arrivals(folder, 2000, settle=0, patience=900)
    shutil.copy(coarse, folder)
    assert arrivals.ready(0) == arrivals.ready(899) == []
    (given_up,) = arrivals.ready(900)
    assert "lacks the 2000M FDI file" in str(given_up.lacks(2000))
    shutil.copy(fine, folder)
    (whole,) = arrivals.ready(2000)
    assert whole.lacks(2000) is None


def test_a_sounding_replaced_between_arrivals_stops_the_watch(tmp_path):
    sounding = write_sounding(tmp_path / "sounding.csv")
    with open_batch([], tmp_path / "out", Observer(), sounding=sounding) as batch:
        batch.process([])
        write_sounding(sounding, surface=20)
        with pytest.raises(CongestusError, match="has changed since"):
            batch.process([])


def written_at(path):
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.slow
def test_tracks_survive_a_restart_and_a_late_scan(scans, unbroken, tmp_path):
    folder, out = tmp_path / "in", tmp_path / "out"
    folder.mkdir()
    assert run([shutil.copy(scans[0], folder)], out).exit_code == 0
    tracks = out / "FY4B_1050E_20250415" / "tracks.csv"
    options = ["--no-pictures", "--interval", "0.1", "--settle", "0.2"]
    with launch("watch", folder, "-o", out, *options) as process:
        try:
            for scan, clock in ((scans[2], "07:30"), (scans[1], "07:15")):
                shutil.copy(scan, folder)
                wait_for(lambda t=clock: tracks.exists() and f"T{t}" in tracks.read_text(), process)
            # The forecasts come after the tracks. That of 07:30 is removed, and then made again.
            late, last = (
                tracks.parent / slot / "forecast.geojson" for slot in ("071500", "073000")
            )
            wait_for(lambda: 0 < written_at(late) < written_at(last), process)
        finally:
            process.terminate()
        summary, _ = process.communicate()
    assert process.returncode == 0
    assert "2 scans processed at 4 km, 1 already done, 0 failed" in summary
    assert_same_products(out, unbroken)
