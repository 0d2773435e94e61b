"""The storms that the main job stores, and what users can make of the files. Simulated scans."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from tests import test_stored
from tests.cli import helpers

import congestus
from congestus import CongestusWarning, simulate

RELEASE = Path(__file__).parent.parent / "stored" / "v1" / "run"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    return helpers.small_scans(tmp_path_factory.mktemp("scans"), [0, 15])


@pytest.fixture(scope="module")
def folder(scans, tmp_path_factory):
    return made(scans, tmp_path_factory.mktemp("out"), forecasts=False)


def made(scans, folder, **options):
    assert congestus.run(scans, folder, pictures=False, **options).done
    return folder


def assert_same_storms(found, expected):
    assert np.isfinite(expected.rain_temperature).any()
    for name, values in expected.data_vars.items():
        assert_array_equal(found[name], values, err_msg=name)


def test_the_stored_pixels_give_the_zones_again_and_other_bins(folder):
    with congestus.open_output(folder) as pixels:
        zones = congestus.open_output(folder, "zones")
        assert_same_storms(pixels.clusters.storms(), zones)
        wide = pixels.clusters.storms(bin_width=5)
    assert set(np.diff(wide.temperature)) == {5}
    assert wide.rain_temperature[0] == pytest.approx(zones.rain_temperature[0], abs=4)


def test_the_lives_of_a_folder_are_those_of_its_pixels(folder):
    lives = congestus.open_output(folder, "lives")
    with congestus.open_output(folder) as pixels:
        assert_same_storms(pixels.clusters.storms(pool="life"), lives)
    assert lives.scan_count.max() == 2
    first = congestus.open_output(folder, "lives", time=str(pixels.time.values[0]))
    assert first.pixel_count.sum() < lives.pixel_count.sum()


@pytest.mark.parametrize("options", [{"format": "zarr"}, {"band": 3.7, "phase": "liquid"}])
def test_other_forms_of_the_folder_give_the_zones_again(scans, tmp_path, options):
    with congestus.open_output(made(scans[:1], tmp_path, **options)) as pixels:
        assert_same_storms(pixels.clusters.storms(), congestus.open_output(tmp_path, "zones"))


def test_compact_pixels_give_nearly_the_same_levels(scans, tmp_path):
    with congestus.open_output(made(scans[:1], tmp_path, compact=True)) as pixels:
        assert "rounding" in pixels.cloud_effective_radius_for_storms.attrs
        again = pixels.clusters.storms().rain_temperature[0]
    assert again == pytest.approx(
        congestus.open_output(tmp_path, "zones").rain_temperature[0], abs=1
    )


def test_the_zones_and_tops_are_those_of_the_accessors(scans, tmp_path):
    ds = congestus.open_agri(scans[0]).compute()
    zones = ds.clusters.storms()
    first = min(made(scans, tmp_path, lossless=True, forecasts=False).glob("*/*/zones.nc"))
    stored = xr.load_dataset(first)
    for name in ("rain_temperature", "glaciation_temperature", "cluster_type"):
        assert_allclose(stored[name], zones[name], atol=0.01)
    tops = xr.load_dataset(first.with_name("overshooting_tops.nc")).drop_dims("scan")
    xr.testing.assert_equal(tops, ds.clusters.overshooting_tops())
    joined = congestus.open_output(first.parents[2], "overshooting_tops")
    assert_array_equal(joined.depth[: tops.sizes["top"]], tops.depth)
    assert joined.track_id.dims == ("top",)


def test_files_opened_with_plain_xarray_serve_the_accessors(folder):
    zones, tracks = (xr.load_dataset(max(folder.rglob(name))) for name in ("zones.nc", "tracks.nc"))
    assert zones.clusters.zones().zone.shape == zones.zone.shape
    ax = Figure().add_subplot()
    zones.clusters.plot.profile(1, ax=ax)
    assert ax.lines
    assert tracks.clusters.early_signs().sizes["track"] == tracks.sizes["cluster"]
    assert tracks.clusters.to_geojson()["features"]
    for table in (zones, tracks):
        assert len(table.clusters.to_table()) == table.sizes["cluster"]


def test_a_finer_file_is_used_and_a_damaged_one_costs_only_itself(tmp_path):
    paths = helpers.small_scans(tmp_path / "in", [0], resolutions=(1000, 4000))
    finer, coarse = sorted(paths)
    out = made(paths, tmp_path / "out")
    zones = congestus.open_output(out, "zones")
    with congestus.open_output(out) as pixels:
        cover = pixels.subpixel_cloud_fraction[0].load()
        assert (cover.min(), cover.max()) == (0, 1)
        assert_same_storms(pixels.clusters.storms(), zones)
    direct = congestus.open_agri(coarse).clusters.storms(fine=congestus.open_agri(finer))
    assert_allclose(direct.ice_temperature, zones.ice_temperature, atol=1)
    retrieved = congestus.open_agri(paths).cloud.retrieve_re()
    assert_allclose(cover, retrieved.subpixel_cloud_fraction, atol=2**-8)
    assert congestus.run(paths, out, pictures=False).skipped
    finer.write_bytes(finer.read_bytes()[:5000])
    with pytest.warns(CongestusWarning, match="without the finer image|fewer valid measurements"):
        assert congestus.run(paths, out, pictures=False).failed
    with pytest.warns(CongestusWarning, match="without the finer image"):
        made(paths, tmp_path / "other")
    assert "subpixel_cloud_fraction" in congestus.open_output(out)
    assert "subpixel_cloud_fraction" not in congestus.open_output(tmp_path / "other")


def test_scans_of_the_first_release_mix_with_new_ones(tmp_path):
    out = shutil.copytree(RELEASE, tmp_path / "out")
    later = simulate.write_scans(tmp_path, test_stored.SKY, times=[30], bbox=test_stored.BOX)
    with pytest.warns(CongestusWarning, match="different versions|begun by|has no checksum"):
        zones = congestus.open_output(made(later, out), "zones")
    files = [xr.load_dataset(path) for path in sorted(out.rglob("zones.nc"))]
    assert set(files[0].variables) <= set(files[2].variables)
    for row, own in enumerate(files):
        radii = zones.cloud_effective_radius.sel(percentile=own.percentile)
        assert_array_equal(radii[row], own.cloud_effective_radius[0])
    assert zones.cloud_effective_radius.sel(percentile=90).count("temperature").values[0] == 0
    day = next(out.glob("FY4B*"))
    signs = pd.read_csv(day / "early_signs.csv")
    assert_allclose(signs.max_linear_depth, zones.clusters.early_signs().max_linear_depth, 1e-4)
    assert signs.deep_linear_profile.item() != "unobserved"
    table = pd.read_csv(day / "tracks.csv")
    assert_allclose(table.rain_temperature, zones.rain_temperature, 1e-5)
    assert table.cluster_type.fillna("").tolist() == ["", "", "deep_convective"]
    assert len(zones.clusters.to_table()) == 3
    zones.clusters.plot.profile(1, ax=Figure().add_subplot())
