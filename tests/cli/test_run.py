"""``congestus run`` on good and bad input, and ``congestus demo``."""

import json
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker
from PIL import Image
from tests.cli.helpers import SKY, invoke, products, run, small_scans, write_sounding
from tests.simulate.agri_files import write_agri

import congestus
from congestus.output.rounding import rounded_pixels
from congestus.simulate import Sky

DAY = "FY4B_1050E_20250415"


@pytest.mark.slow
def test_the_products_are_those_of_the_accessors(scans, unbroken):
    ds = congestus.open_agri(scans[0])
    ds = ds.cloud.retrieve_re(surface_albedo=ds.cloud.surface_albedo()).clusters.segment()
    pixels = xr.load_dataset(unbroken / DAY / "070000" / "pixels.nc")
    for name in ("cloud_effective_radius", "cloud_top_phase", "retrieval_status", "cluster_id"):
        np.testing.assert_array_equal(pixels[name], rounded_pixels(ds)[name])
    stored = xr.load_dataset(unbroken / DAY / "070000" / "profiles.nc")
    xr.testing.assert_equal(pixels.clusters.profile(), stored.drop_dims("scan"))
    table = pd.read_csv(unbroken / DAY / "070000" / "clusters.csv")
    np.testing.assert_allclose(table.area, stored.area, rtol=1e-6)
    assert table.simulated.all()


def test_the_known_storm_is_recovered(unbroken):
    tracks = pd.read_csv(unbroken / DAY / "tracks.csv")
    storm = tracks[tracks.cluster_id == 1]
    assert (len(storm), storm.track_id.nunique()) == (3, 1)
    assert storm.speed.iloc[-1] == pytest.approx(8, abs=1.5)
    assert storm.direction.iloc[-1] == pytest.approx(90, abs=12)
    assert storm.rain_temperature.median() == pytest.approx(267, abs=4)  # where it has 14 µm
    profile = xr.load_dataset(unbroken / DAY / "070000" / "profiles.nc").sel(cluster=1)
    radii = profile.cloud_effective_radius.sel(percentile=50).dropna("temperature")
    true = np.interp(radii.temperature, *np.transpose(sorted(SKY.storms[0].profile)))
    assert radii.size > 20
    assert np.median(abs(radii / true - 1)) < 0.06
    assert json.loads((unbroken / DAY / "tracks.geojson").read_text())["features"]


@pytest.mark.parametrize(
    "name", ["pixels", "profiles", "zones", "tracks", "overshooting_tops", "storm_tops"]
)
@pytest.mark.slow
def test_every_netcdf_product_follows_cf(unbroken, tmp_path, name):
    folder, report = unbroken / DAY / "073000", tmp_path / "report.txt"
    assert len(list(folder.glob("[!.]*.nc"))) == 6
    CheckSuite.load_all_available_checkers()
    passed, crashed = ComplianceChecker.run_checker(
        str(folder / f"{name}.nc"), ["cf:1.11"], 0, "normal", output_filename=str(report)
    )
    assert (passed, crashed) == (True, False), report.read_text()


@pytest.mark.slow
def test_options_reach_the_steps(tmp_path):
    paths = small_scans(tmp_path / "in", [0], resolutions=(2000, 4000), geo=True)
    sounding = write_sounding(tmp_path / "sounding.csv")
    options = ["--band", 3.7, "--phase", "liquid", "--gain", "C13=1:-2", "--sounding", sounding]
    result = run(paths, tmp_path / "out", *options, "--bbox", 110, 3, 111, 4, "--fine")
    assert "1 scan processed at 2 km" in result.stdout, result.output
    pixels = xr.load_dataset(tmp_path / "out" / DAY / "070000" / "pixels.nc")
    assert pixels.cloud_effective_radius.attrs["band"] == pytest.approx(3.7)
    assert pixels.cloud_effective_radius.attrs["phase"] == "liquid"
    assert 54 <= pixels.sizes["x"] <= 60
    assert pixels.C13.min() == pytest.approx(203, abs=0.7)
    assert pixels.cloud_top_height.max() == pytest.approx((300.15 - 203) / 0.0064, abs=200)


def truncated(folder, scan):
    (folder / scan.name).write_bytes(scan.read_bytes()[:200_000])


def empty(folder, scan):
    (folder / scan.name).touch()


def web_page(folder, scan):
    (folder / "download.HDF").write_text("<html>Please log in</html>")


def level_2(folder, scan):
    shutil.copy(scan, folder / scan.name.replace("L1-_FDI-", "L2-_CLM-"))


def damaged_image(folder, scan):
    with h5py.File(scan) as file:
        chunk = file["Data/NOMChannel05"].id.get_chunk_info(0)
    content = bytearray(scan.read_bytes())
    content[chunk.byte_offset + 50 : chunk.byte_offset + 150] = bytes(100)
    (folder / scan.name).write_bytes(content)


def only_angles(folder, scan):
    write_agri(folder, {"solar_zenith_angle": np.ones((4, 4))})


def angles_of_another_region(folder, scan):
    shutil.copy(scan, folder)
    write_agri(folder, {"solar_zenith_angle": np.ones((4, 4))}, start=SKY.start)


def misnamed(folder, scan):
    shutil.copy(scan, folder / scan.name.replace("1050E", "1330E"))


def mistimed(folder, scan):
    shutil.copy(scan, folder / scan.name.replace("0415070", "0415071"))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (truncated, "truncated"),
        (empty, "empty"),
        (web_page, "web page"),
        (level_2, "L2 product CLM"),
        (damaged_image, "damaged"),
        (only_angles, "lacks the 4000M FDI file"),
        (angles_of_another_region, "another region"),
        (misnamed, "105°E) does not match the one in its name"),
        (mistimed, "07:00:00 UTC) does not match the time in its name"),
    ],
)
def test_a_bad_file_gets_one_line_and_leaves_nothing(scans, tmp_path, make, cause):
    make(tmp_path, scans[0])
    files = sorted(tmp_path.iterdir())
    result = run(files, tmp_path / "new" / "out")
    assert (result.exit_code, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    assert cause in line.replace(str(tmp_path), "")
    assert any(file.name in line for file in files)
    assert sorted(tmp_path.iterdir()) == files


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--bbox", 60, 0, 70, 10], 1, "outside bbox"),
        (["--bbox", 0, 108, 8, 116], 2, "west, south, east, north"),
        (["--gain", "C02"], 2, "the form C02=1.418"),
        (["--gain", "C22=2"], 2, "C01 to C15"),
        (["--resolution", 2000], 1, "lacks the 2000M FDI file"),
        (["--sounding", __file__], 1, "test_run.py"),
    ],
)
def test_a_bad_option_is_named_and_leaves_nothing(scans, tmp_path, options, status, cause):
    result = run(scans[:1], tmp_path / "out", *options)
    assert result.exit_code == status
    assert cause in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_renamed_scan_of_clear_night_and_one_of_fill_are_drawn(tmp_path):
    (night,) = small_scans(tmp_path, [0], Sky(start="2025-04-15T17:00"))
    fill = write_agri(tmp_path, {"C13": np.full((8, 8), np.nan)}, start="2025-04-15T17:15")
    result = invoke("run", night.rename(tmp_path / "a.h5"), fill, "-o", tmp_path / "out")
    assert result.exit_code == 0, result.output
    assert "17:00 UTC: 0 clusters" in result.stderr
    assert "17:15 UTC: no valid pixel" in result.stderr
    assert len(list(tmp_path.rglob("overview.png"))) == 2


@pytest.mark.slow
def test_the_demo_says_that_it_is_simulated(tmp_path, monkeypatch):
    write = congestus.simulate.write_scans
    monkeypatch.setattr(congestus.simulate, "write_scans", lambda to: write(to, times=[0, 15]))
    result = invoke("demo", "-o", tmp_path)
    assert result.exit_code == 0, result.output
    assert "SIMULATED" in result.stdout
    assert f"Report:   {tmp_path / 'report.html'}" in result.stdout
    pictures = [name for name in products(tmp_path) if name.suffix == ".png"]
    assert len(pictures) == 8
    new = {"forecast.geojson", "icing.geojson", "overshooting_tops.nc", "places.csv"}
    assert new <= {name.name for name in products(tmp_path)}
    for name in pictures:
        with Image.open(tmp_path / name) as picture:
            assert np.asarray(picture).std() > 20


def test_help_imports_none_of_the_science():
    code = (
        "import sys, xarray; before = set(sys.modules)\n"
        "from congestus.cli.main import main\n"
        "for name in main.commands: main([name, '--help'], standalone_mode=False)\n"
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before}, file=sys.stderr)"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"numba", "scipy", "matplotlib", "dask", "satpy", "h5py", "rich"}
    assert "click" in result.stderr.split()
    assert not heavy & set(result.stderr.split())


def test_borneo_on_the_real_disk(real_disk, tmp_path):
    result = run([real_disk], tmp_path, "--bbox", 108, -5, 118, 3)
    assert "SIMULATED" not in result.stdout
    table = pd.read_csv(tmp_path / "FY4B_1050E_20250226" / "070000" / "clusters.csv")
    assert not table.simulated.any()
    assert 20 < table[table.top_temperature < 225].top_effective_radius.median() < 40  # ice


@pytest.mark.parametrize("gain", ["C02=141.8", "C2=1.4", "C16=1", "C02=1:nan"])
def test_a_mistyped_gain_is_refused_before_any_scan(scans, tmp_path, gain):
    result = run(scans, tmp_path / "out", "--gain", gain)
    assert (result.exit_code, gain in result.stderr) == (2, True)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # xarray's notices of new defaults
@pytest.mark.parametrize("name", ["profiles.nc", "zones.nc", "tracks.nc"])
def test_open_mfdataset_keeps_the_clusters_of_every_scan(unbroken, name):
    paths = sorted(unbroken.rglob(name))
    expected = [xr.load_dataset(path).sizes["cluster"] for path in paths]
    with xr.open_mfdataset(paths) as joined:
        assert joined["area"].count("cluster").values.tolist() == expected
