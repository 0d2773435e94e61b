"""`from_scene` on satpy's real readers. All files and swaths are simulated."""

from datetime import datetime

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyresample import create_area_def
from pyresample.geometry import SwathDefinition
from satpy import DataQuery, Scene
from satpy.dataset.dataid import WavelengthRange
from satpy.tests.utils import assert_maximum_dask_computes
from tests.readers import imagers
from tests.readers.files import geo, scan
from tests.readers.imagers import RADIUS, SIZE, THICKNESS
from tests.validation.standards import cf_faults

from congestus import CongestusError, CongestusWarning, from_scene, open_agri
from congestus.radiation.solar import forward

IMAGERS = {
    "abi_l1b": (imagers.write_abi, ["C02", "C05", "C13"]),
    "ahi_hsd": (imagers.write_ahi, ["B03", "B05", "B14"]),
}


@pytest.fixture(scope="module", params=IMAGERS)
def imager(request, tmp_path_factory):
    """A function that opens a new Scene, and the names of the 0.65, 1.6 and 11 µm bands."""
    write, names = IMAGERS[request.param]
    files = write(tmp_path_factory.mktemp(request.param))

    def load(wanted=names, **query):
        scene = Scene(reader=request.param, filenames=files)
        scene.load(wanted, **query)
        return scene

    return load, names


def assert_finds_the_cloud(ds, **options):
    result = ds.cloud.retrieve_re(phase="liquid", **options)
    for name, truth in {
        "cloud_optical_thickness": THICKNESS,
        "cloud_effective_radius": RADIUS,
    }.items():
        values = result[name].values
        assert np.isfinite(values).mean() > 0.8
        assert_allclose(values[np.isfinite(values)], truth, rtol=0.01)


def map_around(scene, projection, **size):
    """Return a small map in the middle of a Scene."""
    centre = scene.coarsest_area().get_lonlat(SIZE // 2, SIZE // 2)
    options = {"center": centre, "units": "degrees", "radius": 0.12, "shape": (10, 10)} | size
    return create_area_def("map", projection, **options)


def test_mixed_resolutions_come_lazily_to_the_coarsest_grid(imager):
    load, names = imager
    scene = load()
    with assert_maximum_dask_computes(0):
        ds = from_scene(scene)
    assert ds[names[0]].shape == (SIZE, SIZE)
    assert all(variable.dtype == np.float32 for variable in ds.drop_vars("acq_time").values())
    assert_allclose([ds.longitude, ds.latitude], scene.coarsest_area().get_lonlats(), atol=1e-4)
    assert scene[names[0]].shape == (4 * SIZE, 4 * SIZE)
    assert_finds_the_cloud(ds)


@pytest.mark.parametrize("imager", ["abi_l1b"], indirect=True)
def test_a_finer_grid_can_be_chosen(imager):
    scene = imager[0]()
    ds = from_scene(scene, resolution=500)
    assert ds.cloud.band(10.8).shape == (4 * SIZE, 4 * SIZE)
    assert_finds_the_cloud(ds)
    with pytest.raises(CongestusError, match="not that of any band"):
        from_scene(scene, resolution=4000)


def test_satpys_own_dataset_works_once_it_is_on_one_grid(imager):
    scene = imager[0]()
    assert_finds_the_cloud(
        scene.resample(scene.coarsest_area(), resampler="native").to_xarray_dataset()
    )


def test_bands_normalised_by_satpy_are_not_normalised_twice(imager):
    load, names = imager
    corrected = [DataQuery(name=name, modifiers=("sunz_corrected",)) for name in names[:2]]
    ds = from_scene(load([*corrected, names[2]]))
    assert ds[names[0]].attrs["modifiers"] == "sunz_corrected"
    assert_finds_the_cloud(ds)


@pytest.mark.parametrize(
    ("imager", "projection"),
    [("abi_l1b", "EPSG:4326"), ("ahi_hsd", "EPSG:4087")],
    indirect=["imager"],
)
@pytest.mark.slow
def test_a_scene_resampled_to_a_map_works_and_survives_netcdf(imager, projection, tmp_path):
    scene = imager[0]()
    mapped = scene.resample(
        map_around(scene, projection), radius_of_influence=5000, reduce_data=False
    )
    assert_finds_the_cloud(mapped.to_xarray_dataset())
    ds = from_scene(mapped)
    assert_allclose([ds.longitude, ds.latitude], mapped.coarsest_area().get_lonlats(), atol=1e-4)
    ds.to_netcdf(tmp_path / "map.nc")
    assert cf_faults(tmp_path / "map.nc") == []
    reopened = xr.load_dataset(tmp_path / "map.nc")
    xr.testing.assert_equal(reopened, ds)
    assert_finds_the_cloud(reopened.isel(x=slice(3, None)))


@pytest.mark.parametrize("imager", ["abi_l1b"], indirect=True)
def test_very_coarse_pixels_are_warned_of(imager):
    scene = imager[0]()
    coarse = scene.resample(
        map_around(scene, "EPSG:4326", radius=1, shape=(3, 3)), reduce_data=False
    )
    with pytest.warns(CongestusWarning, match="to_grid"):
        from_scene(coarse)


def test_a_modis_swath_with_its_angles_at_another_resolution():
    lon, lat = np.meshgrid(179.95 + 0.005 * np.arange(16), 10 - 0.005 * np.arange(12))
    lon = (lon + 180) % 360 - 180

    def swath(name, value, metres, **attrs):
        step = metres // 500
        position = (
            xr.DataArray(da.from_array(a[::step, ::step]), dims=("y", "x")) for a in (lon, lat)
        )
        area = SwathDefinition(*position)
        attrs |= {"sensor": "modis", "platform_name": "Aqua", "reader": "modis_l1b", "area": area}
        attrs |= {"resolution": metres, "start_time": datetime(2021, 1, 3, 1, 30), "name": name}
        values = da.from_array(np.resize(np.float32(value), area.shape))
        return xr.DataArray(values, dims=("y", "x"), attrs=attrs)

    scene = Scene()
    for name, band, centre in (("1", 0.65, 0.645), ("6", 1.6, 1.64)):
        cloud = forward.reflectance("modis", band, "liquid", THICKNESS, RADIUS, 60.0, 20.0, 70.0)
        wavelength = WavelengthRange(centre - 0.02, centre, centre + 0.02)
        scene[name] = swath(name, 50 * cloud.reflectance, 500, units="%", wavelength=wavelength)
    scene["31"] = swath("31", 278, 1000, units="K", wavelength=WavelengthRange(10.8, 11.03, 11.3))
    angles = {"solar_zenith": 60, "satellite_zenith": 20, "satellite_azimuth": 70}
    for name, value in (angles | {"solar_azimuth": [359, 1]}).items():
        scene[f"{name}_angle"] = swath(f"{name}_angle", value, 500, units="degree")
    ds = from_scene(scene)
    assert_allclose(ds.longitude, lon[::2, ::2], atol=1e-4)
    assert_finds_the_cloud(ds, atmosphere=None, surface_albedo=0)


def agri_scene(files, reader, names=("C02", 10.8)):
    scene = Scene(reader=reader, filenames=[str(file) for file in files])
    scene.load(list(names))
    return scene


@pytest.mark.parametrize("reader", ["congestus_agri_l1", "agri_fy4b_l1"])
@pytest.mark.slow
def test_agri_scenes_equal_open_agri_even_after_saving(tmp_path, reader):
    files = [scan(tmp_path), scan(tmp_path, resolution=2000), geo(tmp_path)]
    scene = agri_scene(files, reader, ["C02", 10.8, "solar_zenith_angle"])
    from_scene(scene).to_netcdf(tmp_path / "scene.nc")
    ds, expected = xr.load_dataset(tmp_path / "scene.nc"), open_agri(files)
    for name in ("C02", "C13", "latitude", "solar_zenith_angle", "satellite_azimuth_angle"):
        assert_allclose(ds[name], expected[name], atol=0.01)
    assert cf_faults(tmp_path / "scene.nc") == []
    assert ds.C02.attrs["saturation"] == pytest.approx(expected.C02.attrs["saturation"])


def test_a_crop_keeps_its_place(tmp_path):
    path = scan(tmp_path)
    ds = from_scene(agri_scene([path], "congestus_agri_l1")[2:9, 4:11])
    expected = open_agri(path).isel(y=slice(2, 9), x=slice(4, 11))
    assert_array_equal(ds.acq_time, expected.acq_time)
    assert_allclose(ds.longitude, expected.longitude, atol=1e-5)


def test_composites_are_not_taken_for_bands(tmp_path):
    scene = agri_scene([scan(tmp_path)], "congestus_agri_l1", ["C13", "ir108_3d", "overview_raw"])
    ds = from_scene(scene)
    assert "overview_raw" not in ds
    assert ds.cloud.band(10.8).name == "C13"


def test_scenes_that_would_mislead_are_refused(tmp_path):
    path = scan(tmp_path)
    with pytest.raises(CongestusError, match="mislabels"):
        from_scene(agri_scene([path], "agri_fy4a_l1"))
    with pytest.raises(CongestusError, match="two times"):
        from_scene(agri_scene([path, scan(tmp_path, start="2025-04-15T06:00")], "agri_fy4b_l1"))
    with pytest.raises(CongestusError, match="Load them first"):
        from_scene(agri_scene([path], "agri_fy4b_l1", []))
    with pytest.raises(CongestusError, match="takes a satpy Scene"):
        from_scene(open_agri(path))
    elsewhere = scan(tmp_path, resolution=2000, origin=(900, 900))
    with pytest.raises(CongestusError, match="Resample the Scene"):
        from_scene(agri_scene([path, elsewhere], "agri_fy4b_l1"))
    scene = agri_scene([path], "agri_fy4b_l1")
    scene["C02"] = scene["C02"][:6, :8]
    with pytest.raises(CongestusError, match="its area has"):
        from_scene(scene)
