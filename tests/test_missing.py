"""A pixel that is missing never reads as clear, and a product in other units is converted."""

import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import congestus
from congestus.core.codes import flag_table
from congestus.products import CODES, COVER, PRODUCTS
from congestus.simulate import Deck, Sky, Storm, write_scans

CORNERS = [(108.5, 3), (110, 1.5), (111.5, 3), (110, 4.5), (108.5, 3)]
PROVINCE = [{"type": "Polygon", "coordinates": [CORNERS]}]
INTEGERS = [name for name, product in PRODUCTS.items() if not product.units]
STATUSES = [name for name in INTEGERS if name.endswith("_status")]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    deck = Deck((107, 0, 109.3, 6), temperature=260, radius=14)
    storm = Storm(110.5, 3, birth=-120, lifetime=600, size=90)
    sky = Sky(storms=[storm], decks=[deck], start="2025-04-15T05:00")
    return write_scans(tmp_path_factory.mktemp("scans"), sky, times=[0], bbox=(108, 1, 112, 5))[0]


@pytest.fixture(scope="module")
def ds(path):
    return congestus.open_agri(path).load().cloud.icing().cloud.drop_number().clusters.segment()


@pytest.fixture(scope="module")
def clipped(ds):
    return ds.rio.clip(PROVINCE, "EPSG:4326", drop=False)


def test_the_codes_are_known(ds):
    assert set(CODES) == {
        name for name in PRODUCTS.keys() - {COVER} if "flag_values" in ds[name].attrs
    }


def test_clipped_pixels_have_no_data(ds, clipped):
    outside = clipped.C13.isnull().values
    assert 0.3 < outside.mean() < 0.9
    for name in INTEGERS:
        assert clipped[name].dtype == ds[name].dtype
        assert_array_equal(clipped[name].values[~outside], ds[name].values[~outside])
        assert (clipped[name].values[outside] == ds[name].rio.nodata).all()
    assert {ds[name].rio.nodata for name in CODES} == {255}
    assert ds.cluster_id.rio.nodata == -1
    for name in STATUSES:
        said = {word for word, bit in flag_table(ds[name]).items() if ds[name].rio.nodata & bit}
        assert said in ({"no_data"}, {"no_retrieval"})


def test_later_steps_leave_clipped_pixels_out(ds, clipped):
    inside = clipped.C13.notnull()
    masked = ds.assign({k: v.where(inside) for k, v in ds.items() if v.ndim == 2})
    fraction = clipped.cloud.to_grid(20.0, bbox=(100, -10, 120, 10)).cloud_fraction.item()
    assert fraction == pytest.approx(float((ds.cloud_mask == 1).where(inside).mean()), abs=0.01)
    for part in (clipped, masked):
        counts = part.clusters.summary().pixel_count
        assert counts.sum() == ((ds.cluster_id > 0) & inside).sum()
        assert part.clusters.storms().sizes["cluster"] == counts.size
        assert len(part.clusters.to_geojson()["features"]) == counts.size
        assert part.cloud.icing_regions()["features"]
        assert part.cloud.supercooled_regions()["features"]
        assert congestus.Tracker().update(part).track_id.max() == counts.size
        for repeated in (part.cloud.top(), part.cloud.retrieve_re(), part.cloud.classify_phase()):
            icing = repeated.cloud.icing().icing_class.values
            assert (icing[~inside.values] == 6).all()


def test_a_place_outside_the_image_has_no_clean_status(ds):
    place = ds.cloud.sample([40.0], [100.0])
    for name in STATUSES:
        assert place[name].item() == ds[name].rio.nodata


def test_a_scene_and_a_geotiff_have_the_same_fill_values(ds, tmp_path):
    scene = ds.cloud.to_scene()
    for name in ("cloud_mask", "retrieval_status", "cluster_id"):
        ds[name].rio.reproject("EPSG:4326").rio.to_raster(tmp_path / "image.tif")
        with rasterio.open(tmp_path / "image.tif") as file:
            assert file.nodata == scene[name].attrs["_FillValue"] == ds[name].rio.nodata


def test_saving_loses_the_missing_pixels_and_no_count(ds, tmp_path):
    holed = ds[["cloud_mask", "retrieval_status"]].copy(deep=True)
    holed.cloud_mask[0] = 255
    holed["count"] = (ds.cloud_mask >= 0) * 255
    holed.to_netcdf(tmp_path / "own.nc")
    back = xr.load_dataset(tmp_path / "own.nc")
    assert_array_equal(back.cloud_mask.isnull(), holed.cloud_mask == 255)
    assert_array_equal(back.retrieval_status & 1, ds.retrieval_status & 1)
    assert (back["count"] == 255).all()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["netcdf", "zarr"])
def test_stored_pixels_keep_their_gaps_and_their_bits(path, form, tmp_path):
    box = (107, 1, 112, 5)  # wider than the scan
    congestus.run(path, tmp_path, bbox=box, format=form, pictures=False)
    ours = congestus.open_output(tmp_path).isel(time=0).compute()
    missing = ours.C13.isnull().values
    assert 0.05 < missing.mean() < 0.5
    assert ours.cloud_mask.dtype == np.uint8
    assert_array_equal(ours.cloud_mask == ours.cloud_mask.rio.nodata, missing)
    assert ours.track_id.rio.nodata == -1
    file = next(tmp_path.rglob("pixels.*"))
    plain = xr.load_dataset(file, engine="zarr" if form == "zarr" else None).squeeze()
    assert_array_equal(plain.cloud_mask.isnull(), missing)
    assert_array_equal(plain.cloud_mask == 1, ours.cloud_mask == 1)
    assert_array_equal(plain.retrieval_status & 2 > 0, missing)
    assert np.arange(9)[plain.cluster_id].max() == ours.cluster_id.max() > 0
    assert_array_equal(plain.cloud.icing().icing_class, ours.cloud.icing().icing_class)
    xr.testing.assert_equal(*(one.cloud.to_grid(1.0).cloud_fraction for one in (plain, ours)))
    if form == "netcdf":
        with rasterio.open(f'netcdf:"{file}":cloud_mask') as image:
            assert image.read(1, masked=True).mask.sum() == missing.sum()


def test_every_step_converts_the_units_of_products(ds):
    ds = ds.drop_vars([name for name in ds if str(name).startswith(("icing", "cloud_drop"))])
    changes = {
        "cloud_top_height": (ds.cloud_top_height / 1000, "km"),
        "cloud_top_temperature": (ds.cloud_top_temperature - 273.15, "°C"),
        "cloud_top_pressure": (ds.cloud_top_pressure * 100, "Pa"),
        "cloud_water_path": (ds.cloud_water_path / 1000, "kg/m2"),
        "cloud_effective_radius": (ds.cloud_effective_radius / 1e6, "m"),
    }
    other = ds.assign({k: v.assign_attrs(ds[k].attrs, units=u) for k, (v, u) in changes.items()})
    for result in (
        lambda ds: ds.cloud.icing().icing_top_height,
        lambda ds: ds.cloud.icing().supercooled_water_path,
        lambda ds: ds.cloud.to_grid(1.0).cloud_top_temperature,
        lambda ds: ds.cloud.sample([3.0], [110.5]).cloud_top_height,
        lambda ds: ds.clusters.profile().cloud_effective_radius,
    ):
        expected = result(ds)
        assert expected.notnull().any()
        assert_allclose(result(other), expected, rtol=1e-3)
    xr.testing.assert_identical(other.cloud.icing().cloud_top_height, other.cloud_top_height)
    unknown = ds.assign(cloud_top_height=ds.cloud_top_height.assign_attrs(units="FL"))
    with pytest.raises(congestus.CongestusError, match="cloud_top_height is in 'FL'"):
        unknown.cloud.icing()
