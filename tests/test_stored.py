"""Files that each release stored, from simulated scans. Never write them again.

``v1`` is from congestus 0.1.0 and ``v2`` from 0.2.0. ``v2/folders.tar.xz`` holds folders made from
`SMALL_BOX`: ``netcdf`` (three scans, with icing regions), ``compact`` and ``zarr`` (two scans, both
compact), and ``grids`` (daily and monthly, of two scans). ``v2/table.nc`` is a part of the lookup
tables of AGRI: the thermal bands, and 0.65 and 3.7 µm with only their first 12 modes.
``v2/overshooting_tops.nc`` is from the scan of 08:00, with a cold spot added.
``v3/folders.tar.xz`` holds version 2 of the output folder and of the folder of grids, from the same
two scans: ``netcdf``, ``zarr`` (compact) and ``grids``.
"""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from checks.pixels import pixel_table
from click.testing import CliRunner

import congestus
from congestus import simulate
from congestus.cli.main import main

STORED = Path(__file__).parent / "stored" / "v1"
BOX = (109.5, 1.5, 112.5, 4.5)
SECOND = STORED.with_name("v2")
SMALL_BOX = (110.3, 2.3, 111.9, 3.7)
CELLS = ("--cells", 0.5, "--bbox", 110.5, 2.5, 111.5, 3.5)
SKY = simulate.Sky(storms=[simulate.Storm(111, 3, birth=-60, size=130, velocity=(5, 0))])


@pytest.fixture(scope="module")
def next_scan(tmp_path_factory):
    """The scan that follows the two that were stored."""
    return simulate.write_scans(tmp_path_factory.mktemp("next"), sky=SKY, times=[30], bbox=BOX)


def stored_scan(name):
    return xr.load_dataset(max((STORED / "run").rglob(name)))


def test_products_open_and_serve_the_accessors():
    pixels, profiles = stored_scan("pixels.nc"), stored_scan("profiles.nc")
    assert pixels.attrs["congestus_format_version"] == 1
    again = pixels.clusters.profile().cloud_effective_radius
    assert again.notnull().any()
    np.testing.assert_allclose(again, profiles.cloud_effective_radius, rtol=1e-5)
    zones = stored_scan("zones.nc")
    assert zones.clusters.zones().zone.shape == zones.zone.shape


def test_a_grid_adds_to_a_new_one(next_scan):
    old = xr.load_dataset(STORED / "grid.nc")
    new = (
        congestus.open_agri(next_scan).cloud.retrieve_re(1.6).cloud.to_grid(1.0, bbox=BOX).compute()
    )
    with pytest.warns(congestus.CongestusWarning, match="different versions|Only some"):
        both = congestus.combine_grids([old, new]).cloud_effective_radius_count
    counts = [int(grid.cloud_effective_radius_count.sum()) for grid in (old, new)]
    assert min(counts) > 0
    assert both.sum() == sum(counts)


def test_a_tracker_goes_on(next_scan):
    tracker = congestus.Tracker.load(STORED / "tracker.npz")
    table = tracker.update(congestus.open_agri(next_scan)).clusters.summary()
    assert table.track_id.values.tolist() == [1]
    assert table.speed.item() == pytest.approx(5, abs=2)


@pytest.mark.slow
def test_a_run_goes_on_in_an_output_folder(next_scan, tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    assert json.loads((folder / "congestus.json").read_text())["format_version"] == 1
    result = CliRunner().invoke(
        main, ["run", str(next_scan[0]), "-o", str(folder), "--no-pictures"]
    )
    assert result.exit_code == 0, result.output
    assert pd.read_csv(next(folder.rglob("tracks.csv"))).track_id.tolist() == [1, 1, 1]


def test_a_table_serves_a_retrieval():
    ds = pixel_table({0.65: 0.6, 1.6: 0.5}, (30, 40, 100), platform="FY-4A")
    settings = {"phase": "liquid", "atmosphere": None}
    stored = ds.cloud.retrieve_re(table=STORED / "table.nc", **settings)
    shipped = ds.cloud.retrieve_re(**settings)
    assert stored.cloud_effective_radius.item() == pytest.approx(
        shipped.cloud_effective_radius.item(), 0.05
    )


def unpacked(release, folder):
    with tarfile.open(STORED.with_name(release) / "folders.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def second(tmp_path):
    return unpacked("v2", tmp_path)


@pytest.fixture(scope="module")
def small_scans(tmp_path_factory):
    """The scans of 08:00 and 08:30. Those of 07:00 and 07:30 are in all the stored folders."""
    folder = tmp_path_factory.mktemp("small")
    return simulate.write_scans(folder, sky=SKY, times=[60, 90], bbox=SMALL_BOX)


def command(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert "damaged" not in result.output


def states(paths):
    return {path: path.stat().st_mtime_ns for path in paths}


@pytest.mark.slow
@pytest.mark.parametrize("form", ["netcdf", "compact", "zarr"])
def test_a_folder_of_the_second_release_opens_whole(second, form):
    with congestus.open_output(second / form, time="2025-04-15 07:30") as opened:
        pixels = opened.isel(time=0).load()
    exact = xr.load_dataset(next(second.glob("netcdf/*/073000/pixels.nc")))
    for name in set(exact) - {"acq_time"}:
        if exact[name].dtype.kind == "f":
            near = {"rtol": 0.125 if "uncertainty" in name else 0.03, "atol": 0.02}
            near["atol"] = {"m": 32, "100 ft": 0.5, "%": 0.125}.get(exact[name].units, near["atol"])
            np.testing.assert_allclose(pixels[name], exact[name], **near, err_msg=name)
        else:
            np.testing.assert_array_equal(pixels[name], exact[name], err_msg=name)
    assert set(np.unique(pixels.track_id)) == {0, 1}
    for product in ("profiles", "zones", "tracks"):
        table = congestus.open_output(second / form, product, time="2025-04-15 07:30")
        stored = xr.load_dataset(next(second.glob(f"{form}/*/073000/{product}.nc")))
        for name in stored:
            np.testing.assert_array_equal(table[name], stored[name], err_msg=name)
        assert table.track_id.values.tolist() == [1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "options"),
    [("netcdf", []), ("compact", ["--compact"]), ("zarr", ["--compact", "--format=zarr"])],
)
def test_a_folder_of_the_second_release_continues(second, small_scans, form, options):
    folder = second / form
    # With a ledger that could not be read, these would be made again.
    before = states([*folder.rglob("tracks.nc"), *folder.rglob("forecast.geojson")])
    command("run", small_scans[form == "netcdf"], "-o", folder, "--no-pictures", *options)
    assert states(before) == before
    count = len(list(folder.rglob("scan.json")))
    assert pd.read_csv(next(folder.rglob("tracks.csv"))).track_id.tolist() == [1] * count
    scores = pd.read_csv(max(folder.rglob("verification.csv")))
    assert set(scores.lead_time_min) == ({30, 60} if form == "netcdf" else {30})
    assert (scores.hits > 0).all()
    if form == "zarr":
        with xr.open_zarr(folder / "pixels.zarr") as store:
            assert (store.cloud_effective_radius.count(["y", "x"]) > 0).sum() == 3


@pytest.mark.slow
def test_the_other_files_of_the_second_release_state_their_version_and_are_shown(second):
    (scan,) = second.glob("netcdf/*/080000")
    for name in ("forecast", "icing", "supercooled", "unseen"):
        content = json.loads((scan / f"{name}.geojson").read_text())
        assert content["congestus_format_version"] == 1
    assert set(pd.read_csv(scan / "verification.csv").format_version) == {1}
    tops = xr.load_dataset(shutil.copy(SECOND / "overshooting_tops.nc", scan))
    assert tops.attrs["congestus_format_version"] == 1
    page = congestus.report.write_report(second / "netcdf").read_text(encoding="utf-8")
    assert page.count('"hasForecast":true') == 2
    assert f'"depth":[{tops.depth.item():.3f}'.rstrip("0") in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "options"), [("netcdf", []), ("zarr", ["--compact", "--format=zarr"])]
)
def test_a_folder_of_the_third_release_opens_and_continues(tmp_path, small_scans, form, options):
    folder = unpacked("v3", tmp_path) / form
    assert json.loads((folder / "congestus.json").read_text())["format_version"] == 2
    with congestus.open_output(folder) as pixels:
        for name in ("cloud_effective_radius", "cloud_top_height_uncertainty", "track_id"):
            assert (pixels[name] > 0).any(["y", "x"]).values.tolist() == [True, True]
    for product in ("profiles", "zones", "tracks"):
        assert congestus.open_output(folder, product).track_id.values.tolist() == [1, 1]
    before = states(folder.glob("FY*/*/[!.]*"))
    command("run", small_scans[0], "-o", folder, "--no-pictures", *options)
    assert states(before) == before
    assert not list(folder.rglob("put_aside"))
    rows = pd.read_csv(next(folder.rglob("tracks.csv")))
    assert (rows.track_id.tolist(), rows.age.tolist()) == ([1, 1, 1], [0, 30, 60])
    assert (pd.read_csv(max(folder.rglob("verification.csv"))).hits > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("release", ["v2", "v3"])
def test_a_folder_of_grids_continues(tmp_path, small_scans, release):
    def counts():
        paths = sorted(tmp_path.glob("grids/*/*.nc"))
        return [int(xr.load_dataset(path).cloud_top_temperature_count.sum()) for path in paths]

    unpacked(release, tmp_path)
    before = counts()
    command("grid", small_scans[0], "-o", tmp_path / "grids", "--period=month", *CELLS)
    command("grid", small_scans[0], "-o", tmp_path / "alone", *CELLS)
    added = xr.load_dataset(next(tmp_path.glob("alone/*/*.nc"))).cloud_top_temperature_count
    assert min(*before, added.sum()) > 0
    assert counts() == [count + added.sum() for count in before]


def test_stored_gains_are_applied(small_scans):
    ds = congestus.open_agri(small_scans[0], gains=SECOND / "gains.csv")
    stored = pd.read_csv(SECOND / "gains.csv", index_col="channel").gain
    assert {name: ds[name].attrs["calibration_gain"] for name in stored.index} == dict(stored)
    assert len(stored) == 3


@pytest.mark.slow
def test_the_second_format_of_lookup_table_serves_both_retrievals(small_scans):
    ds = congestus.open_agri(small_scans[0]).load()
    stored, shipped = (
        ds.cloud.retrieve_ir(table=table).cloud.retrieve_re(3.7, phase="liquid", table=table)
        for table in (SECOND / "table.nc", None)
    )
    assert "table.nc" in stored.cloud_effective_radius.attrs["table"]
    for name in ("cloud_effective_radius", "cloud_emissivity"):
        assert (stored[name] / shipped[name]).median() == pytest.approx(1, abs=0.05)
