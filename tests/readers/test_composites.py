"""Our products in satpy Scenes. The files are simulated."""

from pathlib import Path

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import rasterio
import satpy
import xarray as xr
import yaml
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from pyresample import create_area_def
from satpy import DataQuery, Scene
from satpy.composites import config_loader
from satpy.dataset.dataid import DataID, default_id_keys_config
from satpy.enhancements import enhancer
from satpy.tests.utils import assert_maximum_dask_computes
from tests.readers import imagers

import congestus_satpy
from congestus import CongestusError, from_scene, open_agri, simulate
from congestus.cloud.retrieval import kernel as retrieval_kernel
from congestus.core.codes import Mask, Phase
from congestus_satpy import recipes

MASK, PHASE, CLUSTERS = "congestus_cloud_mask", "congestus_cloud_top_phase", "congestus_cluster_id"
RADIUS, THICKNESS = "congestus_cloud_effective_radius", "congestus_cloud_optical_thickness"
RGBS = ["phase_rgb", "microphysics_rgb"]
PRODUCTS = [MASK, PHASE, CLUSTERS, RADIUS, THICKNESS]
BOX = (110, 2, 114, 6)
OURS, SATPYS = (Path(package.__file__).parent / "etc" for package in (congestus_satpy, satpy))


def write(folder, **options):
    return [str(path) for path in simulate.write_scans(folder, times=[30], bbox=BOX, **options)]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write(tmp_path_factory.mktemp("scan"))


@pytest.fixture(scope="module")
def scene(files):
    scene = Scene(reader="congestus_agri_l1", filenames=files)
    names = [name for name in scene.available_composite_names() if name.startswith("congestus_")]
    assert set(PRODUCTS) < set(names)
    with assert_maximum_dask_computes(0):
        scene.load([*names, *RGBS])
    return scene.persist()


def accessor_results(files):
    ds = open_agri(files).cloud.retrieve_re().clusters.segment()
    results = {name: ds[name.removeprefix("congestus_")] for name in PRODUCTS}
    return dask.compute(results | {name: getattr(ds.cloud, name)() for name in RGBS})[0]


@pytest.mark.slow
def test_products_equal_the_accessors(scene, files):
    for name, expected in accessor_results(files).items():
        assert_array_equal(scene[name], expected, err_msg=name)
    assert scene[CLUSTERS].max() > 0
    assert scene[RADIUS].count() > 200


@pytest.mark.parametrize("platform", ["FY-4A", "FY-4B"])
@pytest.mark.slow
def test_satpys_agri_readers_at_two_resolutions(tmp_path, platform):
    files = write(tmp_path, platform=platform, resolutions=(2000, 4000))
    scene = Scene(reader=f"agri_fy4{platform[-1].lower()}_l1", filenames=files)
    scene.load([*PRODUCTS, *RGBS])
    scene = scene.compute()
    for name, expected in accessor_results(files).items():
        # Without line times the Sun is a little off, and satpy clips negative reflectances.
        same = np.isclose(scene[name], expected, rtol=0.02, atol=0.02, equal_nan=True)
        assert same.mean() > 0.98, name


@pytest.mark.parametrize(
    ("reader", "write_files"), [("abi_l1b", imagers.write_abi), ("ahi_hsd", imagers.write_ahi)]
)
@pytest.mark.slow
def test_other_imagers(tmp_path, reader, write_files):
    scene = Scene(reader=reader, filenames=write_files(tmp_path))
    scene.load([*PRODUCTS, *RGBS])
    scene = scene.compute()
    assert scene[RADIUS].area.shape == scene["phase_rgb"].shape[1:] == (imagers.SIZE,) * 2
    assert_array_equal(scene[MASK], Mask.CLOUDY)
    assert_array_equal(scene[PHASE], Phase.LIQUID)
    assert_allclose(scene[RADIUS], imagers.RADIUS, rtol=0.01)
    assert_allclose(scene[THICKNESS], imagers.THICKNESS, rtol=0.01)


def test_bands_loaded_earlier_in_other_forms_do_not_get_in(scene, files):
    other = Scene(reader="congestus_agri_l1", filenames=files)
    other.load([DataQuery(name="C02", modifiers=("sunz_corrected",))])
    other.load(["C05", "C13"], calibration="counts")
    other.load([RADIUS])
    assert_array_equal(other[RADIUS], scene[RADIUS])
    assert_array_equal(from_scene(other)[RADIUS], scene[RADIUS])


@pytest.mark.slow
def test_crop_and_resample_keep_values_and_fill_with_no_data(scene):
    crop = scene.crop(ll_bbox=(111, 3, 113, 5))
    assert crop[RADIUS].size < scene[RADIUS].size / 3
    assert_array_equal(
        crop[RADIUS], scene[RADIUS].sel(x=crop[RADIUS].x, y=crop[RADIUS].y, method="nearest")
    )
    area = create_area_def("map", "EPSG:4326", area_extent=(108, 0, 116, 8), resolution=0.1)
    mapped = scene.resample(area, radius_of_influence=6000).compute()
    for name in (MASK, PHASE, CLUSTERS):
        assert mapped[name].dtype == scene[name].dtype
        assert mapped[name][0, 0] == mapped[name].attrs["_FillValue"] != 0
        assert set(np.unique(mapped[name][25:55, 25:55])) <= set(np.unique(scene[name]))
    assert mapped["phase_rgb"].shape == (3, 80, 80)


def test_a_retrieval_from_coarse_pixels_is_refused(files):
    scene = Scene(reader="congestus_agri_l1", filenames=files)
    scene.load([RADIUS], generate=False)
    with pytest.raises(CongestusError, match="pixels of 111 km"):
        scene.resample(create_area_def("map", "EPSG:4326", area_extent=BOX, resolution=1))


@pytest.mark.filterwarnings("ignore:dtype uint.* not compatible with CF-1.7")
@pytest.mark.slow
def test_every_product_is_saved_as_png_geotiff_and_cf(scene, tmp_path):
    scene.save_datasets(writer="simple_image", filename=str(tmp_path / "{name}.png"))
    scene.save_datasets(writer="geotiff", filename=str(tmp_path / "{name}.tif"))
    scene.save_datasets(writer="cf", filename=str(tmp_path / "all.nc"))
    stored = xr.load_dataset(tmp_path / "all.nc")
    for array in scene:
        name = array.attrs["name"]
        assert_array_equal(stored[name], array.where(array != array.attrs.get("_FillValue")))
        with Image.open(tmp_path / f"{name}.png") as image:
            is_blank = len(image.convert("RGBA").getcolors(1 << 24)) == 1
            assert is_blank == ("subpixel" in name), name  # there is no finer band
        with rasterio.open(tmp_path / f"{name}.tif") as image:
            assert_allclose(image.bounds, array.area.area_extent)
    with Image.open(tmp_path / "phase_rgb.png") as image:
        colours = np.asarray(image.convert("RGB")).transpose(2, 0, 1)
    assert_allclose(colours / 255, scene["phase_rgb"], atol=0.003)


def test_each_class_has_its_own_colour_and_no_data_has_none(scene, tmp_path):
    area = create_area_def("map", "EPSG:4326", area_extent=(109, 1, 115, 7), resolution=0.05)
    mapped = scene.resample(area, datasets=[MASK, PHASE, CLUSTERS], radius_of_influence=6000)
    mapped.save_datasets(writer="simple_image", filename=str(tmp_path / "{name}.png"))
    for array in mapped.compute():
        with Image.open(tmp_path / f"{array.attrs['name']}.png") as image:
            colours = np.asarray(image.convert("RGBA")).reshape(-1, 4)
        codes = array.values.ravel()
        assert_array_equal(colours[:, 3] == 0, codes == array.attrs["_FillValue"])
        pairs = np.unique(np.column_stack([codes, colours])[colours[:, 3] > 0], axis=0)
        assert len(pairs) == len(np.unique(pairs[:, 0])) == len(np.unique(pairs[:, 1:], axis=0))


@pytest.mark.parametrize("writer", ["simple_image", "cf"])
@pytest.mark.slow
def test_two_products_of_one_retrieval_run_it_once(files, tmp_path, monkeypatch, writer):
    calls, kernel = [], retrieval_kernel._retrieve
    monkeypatch.setattr(retrieval_kernel, "_retrieve", lambda *a: calls.append(1) or kernel(*a))
    scene = Scene(reader="congestus_agri_l1", filenames=files)
    scene.load([RADIUS, THICKNESS])
    scene.save_datasets(writer=writer, base_dir=str(tmp_path))
    assert len(calls) == 2  # one for the band of the drops, and one for that of the ice


def described(compositor):
    return type(compositor), repr(compositor.attrs)


@pytest.mark.parametrize("sensor", ["agri", "abi", "ahi"])
@pytest.mark.slow
def test_satpys_own_composites_and_enhancements_are_unchanged(sensor, monkeypatch):
    load = config_loader.load_compositor_configs_for_sensor
    load.cache_clear()
    composites, modifiers, _ = load(sensor)
    with_us = enhancer.Enhancer()
    with_us.add_sensor_enhancements(sensor)
    for module in (config_loader, enhancer):
        monkeypatch.setattr(module, "get_entry_points_config_dirs", lambda name: [])
    load.cache_clear()
    plain, plain_modifiers, _ = load(sensor)
    load.cache_clear()
    without_us = enhancer.Enhancer()
    without_us.add_sensor_enhancements(sensor)

    added = {key["name"] for key in composites.keys() - plain.keys()}
    assert {name for name in added if not name.startswith("congestus_")} == set(RGBS)
    assert repr(modifiers) == repr(plain_modifiers)
    queries = [{"name": "C02", "reader": "abi_l1b", "units": "%"}]
    for key, compositor in plain.items():
        assert described(composites[key]) == described(compositor)
        queries.append(
            {"name": key["name"], "standard_name": compositor.attrs.get("standard_name")}
        )
    for query in queries:
        found = (
            e.enhancement_tree.find_match(sensor=sensor, **query) for e in (with_us, without_us)
        )
        assert next(found) == next(found)
    trees = (e.enhancement_tree.find_match(name="phase_rgb") for e in (with_us, without_us))
    assert next(trees) != next(trees)  # so the comparison above did lack us on one side


def test_our_enhancements_take_no_section_or_name_of_satpys():
    def entries(path):
        return yaml.load(path.read_text(), yaml.BaseLoader).get("enhancements") or {}

    ours = entries(OURS / "enhancements" / "generic.yaml")
    names = {
        entry["name"] for entry in ours.values() if "reader" not in entry and "<<" not in entry
    }
    for path in (SATPYS / "enhancements").glob("*.yaml"):
        theirs = entries(path)
        assert not ours.keys() & theirs.keys()
        assert not names & {entry.get("name") for entry in theirs.values()}
    for path in (SATPYS / "composites").glob("*.yaml"):
        assert not any(f" {name}:" in path.read_text() for name in names)


def test_the_yaml_files_follow_the_records():
    stale = [path.name for path, text in recipes.files() if path.read_text("utf-8") != text]
    assert not stale, "run python -m congestus_satpy.recipes"


def test_satpy_colours_phase_and_radius_as_our_plots_do(scene, tmp_path):
    scene.save_datasets(
        "simple_image", datasets=[PHASE, RADIUS], filename=str(tmp_path / "{name}.png")
    )
    ours = from_scene(scene).rename(
        {name: name.removeprefix("congestus_") for name in (PHASE, RADIUS)}
    )
    for name, plot in ((PHASE, ours.cloud.plot.phase), (RADIUS, ours.cloud.plot.radius)):
        drawn = plot().axes[0].images[-1]
        known = scene[RADIUS].notnull().values
        expected = drawn.to_rgba(drawn.get_array(), bytes=True)[known, :3]
        with Image.open(tmp_path / f"{name}.png") as image:
            assert_allclose(np.asarray(image.convert("RGB"), int)[known], expected, atol=1)
    plt.close("all")


@pytest.mark.parametrize("calibration", ["reflectance", "unnormalized_reflectance", "counts"])
def test_a_composite_takes_reflectance_under_the_name_of_any_satpy(calibration):
    text = (Path(congestus_satpy.__file__).parent / "etc/composites/abi.yaml").read_text()
    wanted = yaml.unsafe_load(text)["composites"]["congestus_cloud_mask"]["optional_prerequisites"]
    keys = default_id_keys_config | {"calibration": {"enum": [calibration]}}
    band = DataID(keys, name="C02", calibration=calibration)
    is_taken = any(DataQuery(**one).filter_dataids([band]) for one in wanted if "name" in one)
    assert is_taken == (calibration != "counts")
