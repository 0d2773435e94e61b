"""``congestus grid`` on simulated scans."""

import os
import shutil
from pathlib import Path

import pytest
import xarray as xr
from click.testing import CliRunner
from tests.validation.test_grids import level3

import congestus
from congestus.cli.main import main
from congestus.output.lock import locked
from congestus.simulate import Sky, Storm, write_scans

BOX = (110, 2, 112, 4)
COUNT = "cloud_effective_radius_count"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    """Scans at 14:24, 14:39 and 15:24 local time, and at 14:24 on the next day."""
    sky = Sky(storms=[Storm(111, 3, birth=-60, size=130, lifetime=3000)], start="2025-04-15T07:00")
    folder = tmp_path_factory.mktemp("scans")
    return write_scans(folder, sky, times=[0, 15, 60, 1440], bbox=(109.5, 1.5, 112.5, 4.5))


def grid(out, *args, status=0):
    words = ["grid", *args, "-o", out, "--bbox", *BOX]
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_work_in_parts_equals_one_sum_and_heals(paths, tmp_path):
    paths = [Path(shutil.copy(path, tmp_path)) for path in paths]
    out, month = tmp_path / "out", ("--period", "month")
    ds = congestus.open_agri(paths).compute().cloud.retrieve_re()
    expected = congestus.combine_grids(ds.cloud.to_grid(bbox=BOX), period="month")

    def check():
        found = xr.load_dataset(out / "monthly" / "FY4B_1050E_202504.nc")
        assert found.congestus_versions == congestus.__version__
        assert found[COUNT].sum() > 1000
        for name in (COUNT, "pixel_count", "cloud_effective_radius"):
            xr.testing.assert_allclose(found[name].variable, expected[name].variable, rtol=0.01)
        assert found.pixel_count.sum() == expected.pixel_count.sum()

    assert "Gridded 1 scan;" in grid(out, paths[1], *month)
    assert "Gridded 3 scans; 3 files" in grid(out, *paths, *month)
    check()
    assert "Wrote" not in grid(out, *paths, *month)
    assert "other settings (band was null)" in grid(out, *paths, "--band", 3.7, status=1)

    os.utime(paths[0], (0, 0))
    assert "Wrote" not in grid(out, paths[0])
    (out / "daily" / "FY4B_1050E_20250416.nc").write_bytes(b"damaged")
    assert "Gridded 1 scan;" in grid(out, *paths, *month)
    check()
    write_scans(tmp_path, Sky(), times=[0], bbox=(109.5, 1.5, 112.5, 4.5))
    assert "keeps another copy of the scan" in grid(out, paths[0], status=3)
    check()


def test_a_month_keeps_the_days_that_were_moved_away_until_they_are_pruned(paths, tmp_path):
    def scans_in_the_month(*args):
        grid(tmp_path, *args, "--period", "month", "--variable", "C13")
        return int(xr.load_dataset(next(tmp_path.glob("monthly/*.nc"))).pixel_count.sum()) / size

    size = int(
        congestus.open_agri(paths[0]).cloud.to_grid(bbox=BOX, variables="C13").pixel_count.sum()
    )
    assert scans_in_the_month(paths[0], paths[3]) == 2
    (tmp_path / "daily" / "FY4B_1050E_20250416.nc").unlink()
    assert scans_in_the_month(paths[1]) == 3
    (tmp_path / "daily" / "FY4B_1050E_20250415.nc").unlink()
    assert scans_in_the_month(paths[1], paths[2]) == 4
    assert scans_in_the_month(paths[2], "--prune") == 2
    assert not list(tmp_path.rglob("put_aside"))


def test_products_of_other_settings_are_refused_on_any_day(paths, tmp_path):
    for name, path, gains in (("plain", paths[0], None), ("gained", paths[3], {"C02": 1.2})):
        congestus.run(path, tmp_path / name, gains=gains, pictures=False)
    grid(tmp_path / "grids", tmp_path / "plain")
    assert "gains differs" in grid(tmp_path / "grids", tmp_path / "gained", status=1)


def test_a_second_command_is_kept_out(paths, tmp_path):
    with locked(tmp_path):
        assert "another run" in grid(tmp_path, paths[0], status=1)


def test_a_bad_scan_costs_only_itself(paths, tmp_path):
    bad = tmp_path / paths[1].name
    bad.write_bytes(paths[1].read_bytes()[:5000])
    assert bad.name in grid(tmp_path / "out", paths[0], bad, status=3)
    assert "Gridded 1 scan;" in grid(tmp_path / "out", *paths[:2])
    grid(tmp_path / "none", bad, status=1)
    assert not (tmp_path / "none").exists()


def test_an_output_folder_of_the_first_release(tmp_path):
    stored = Path(__file__).parent.parent / "stored" / "v1" / "run"
    grid(tmp_path, stored)
    day = xr.load_dataset(tmp_path / "daily" / "FY4B_1050E_20250415.nc")
    expected = congestus.open_output(stored).cloud.to_grid(bbox=BOX)
    assert (day[COUNT].sum(), day.congestus_versions) == (expected[COUNT].sum(), "0.1.0")
    assert "--band cannot change" in grid(tmp_path / "other", stored, "--band", 2.2, status=1)


def test_overpass_files_compare_with_level_3_without_a_warning(paths, tmp_path):
    grid(tmp_path, *paths, "--overpass", "14:30")
    day = xr.load_dataset(tmp_path / "daily" / "FY4B_1050E_20250415.nc")
    near = congestus.open_agri(paths[:2]).cloud.to_grid(bbox=BOX, variables="C13").pixel_count
    assert day.pixel_count.sum() == near.sum()
    modis = level3(tmp_path, "2025-04-15")
    with xr.open_mfdataset(sorted(tmp_path.glob("daily/*.nc")), data_vars="all") as days:
        result = days.cloud.compare(modis, overpass="14:40", phase="ice")
    assert result.cloud_effective_radius.values.tolist() == pytest.approx(
        day.cloud_effective_radius_ice.values.ravel().tolist()
    )
    with pytest.warns(congestus.CongestusWarning, match="near 14:30 .* passed at 13:30"):
        day.cloud.compare(modis, overpass="13:30", phase="ice")
    with pytest.warns(congestus.CongestusWarning, match="Only ice cloud .* from 3.7 µm"):
        day.cloud.compare(modis, overpass="14:40")
    assert "No scan sees" in grid(tmp_path / "night", *paths, "--overpass", "2:00", status=1)
