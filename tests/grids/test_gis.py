"""rioxarray reprojects our results, and puts them in the right place."""

import numpy as np
import pytest
import rioxarray
import xarray as xr
from tests.test_manual import EXAMPLE, ROOT

import congestus
from congestus.simulate import write_scans

BOX = (109, 1, 113, 5)
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # rasterio's own


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    paths = write_scans(tmp_path_factory.mktemp("scans"), times=[0, 15], bbox=BOX)
    return congestus.open_agri(paths).cloud.mask().compute()


@pytest.mark.parametrize("time", [0, slice(None)])
@pytest.mark.slow
def test_pixels_land_at_their_own_longitude_and_latitude(scans, time):
    ds = scans.isel(time=time)
    for name in ("longitude", "latitude"):
        ds[f"own_{name}"] = ds[name].variable.copy()
        ds[f"own_{name}"].attrs = {"grid_mapping": "crs"}
    mapped = ds[["own_longitude", "own_latitude", "cloud_mask"]].rio.reproject("EPSG:4326")
    assert abs(mapped.own_longitude - mapped.x).max() < 0.025  # half a pixel is 0.02°
    assert abs(mapped.own_latitude - mapped.y).max() < 0.025
    xr.testing.assert_equal(ds.cloud_mask.rio.reproject("EPSG:4326"), mapped.cloud_mask)


def test_the_recipe_of_the_manual_keeps_a_scene_across_180_degrees(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = congestus.open_agri(write_scans(tmp_path, times=[0], bbox=(179, 1, 181, 3), longitude=133))
    ds["cloud_top_height"] = ds.C13.dims, ds.longitude.values % 360, {"grid_mapping": "crs"}
    examples = EXAMPLE.findall((ROOT / "docs" / "satpy.md").read_text("utf-8"))
    exec(next(code for code in examples if "reproject" in code), {"ds": ds})
    with rioxarray.open_rasterio("height.tif") as mapped:
        assert mapped.rio.crs.to_epsg() == 4326
        assert mapped.notnull().mean() > 0.9
        assert abs(mapped - mapped.x).max() < 0.05


def test_a_grid_reprojects_also_when_reopened(scans, tmp_path):
    grid = congestus.combine_grids(scans.cloud.to_grid(bbox=BOX, variables="C13"))
    grid.to_netcdf(tmp_path / "grid.nc")
    for field in (grid.C13, xr.load_dataset(tmp_path / "grid.nc", decode_coords="all").C13):
        mapped = field.rio.reproject("EPSG:3857", resolution=2e4)
        value = mapped.sel(x=111.5 * 111_319.5, y=2.5 * 111_319.5, method="nearest")
        np.testing.assert_equal(value.item(), grid.C13.sel(longitude=111.5, latitude=2.5).item())
