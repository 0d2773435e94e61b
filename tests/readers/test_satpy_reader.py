"""``Scene(reader="congestus_agri_l1")``, beside satpy's own readers and `open_agri`."""

import pickle
from datetime import datetime

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from satpy import Scene, find_files_and_readers
from satpy.enhancements.enhancer import get_enhanced_image
from satpy.modifiers.angles import get_satellite_zenith_angle
from satpy.readers.core.grouping import group_files
from tests.readers.files import SHAPE, SOLAR_STEP, geo, ramp, renamed, scan

from congestus import open_agri
from congestus.core.errors import FileError

READER = "congestus_agri_l1"


def loaded(files, names, reader=READER, options=None, **query):
    scene = Scene(reader=reader, filenames=[str(file) for file in files], reader_kwargs=options)
    scene.load(names, **query)
    return scene


@pytest.mark.parametrize("platform", ["FY-4A", "FY-4B"])
@pytest.mark.parametrize("resolution", [500, 4000])
@pytest.mark.slow
def test_it_equals_satpys_reader_where_that_is_right(tmp_path, platform, resolution):
    files = [scan(tmp_path, platform=platform, resolution=resolution)]
    names = ["C02", 10.8] if resolution == 4000 else ["C02"]
    ours = loaded(files, names)
    theirs = loaded(files, names, f"agri_fy4{platform[-1].lower()}_l1")
    for name in names:
        assert_allclose(ours[name], theirs[name], rtol=1e-6)
        assert_allclose(ours[name].area.get_lonlats(), theirs[name].area.get_lonlats(), atol=1e-5)
        for key in ("name", "units", "start_time", "end_time", "platform_name", "sensor"):
            assert ours[name].attrs[key] == theirs[name].attrs[key]
        images = (get_enhanced_image(scene[name]).data for scene in (ours, theirs))
        assert_allclose(*images, atol=1e-5)


def test_it_equals_satpys_reader_on_the_real_disk(real_disk):
    ours = loaded([real_disk], ["C05", "C08"], options={"align": False})
    theirs = loaded([real_disk], ["C05", "C08"], "agri_fy4b_l1")
    assert_allclose(ours["C05"].area.area_extent, theirs["C05"].area.area_extent, atol=0.01)
    assert_array_equal(ours["C08"][::9, ::9], theirs["C08"][::9, ::9])
    reflectance = ours["C05"][::9, ::9].compute()
    assert_allclose(reflectance.clip(0), theirs["C05"][::9, ::9], atol=1e-4)


def test_everything_advertised_loads(tmp_path):
    files = [scan(tmp_path), scan(tmp_path, resolution=2000), geo(tmp_path)]  # no GEO at 2 km
    scene = loaded(files, [])
    keys = scene.available_dataset_ids()
    scene.load(keys)
    assert len(keys) == 2 * (5 + 15 * 2) + 15 + 7  # angles and two calibrations; counts
    for key in keys:
        array = scene[key]
        assert (
            array.shape == array.area.shape == tuple(n * 4000 // key["resolution"] for n in SHAPE)
        )
        assert array.dtype == (np.uint16 if array.attrs.get("calibration") == "counts" else "f4")
    angles = [scene[key] for key in keys if "angle" in key["name"]]
    assert all(angle.notnull().all() for angle in angles)


@pytest.mark.parametrize(
    "calibration", ["reflectance", "brightness_temperature", "radiance", "counts"]
)
def test_both_entrances_give_the_same(tmp_path, calibration):
    path = scan(tmp_path)
    name = "C02" if calibration == "reflectance" else "C13"
    gains = None if calibration == "counts" else {name: (1.1, 0.2)}
    band = loaded([path], [name], options={"gains": gains}, calibration=calibration)[name]
    expected = open_agri(path, calibration=calibration, gains=gains)
    assert_array_equal(band, expected[name])
    assert_array_equal(band.acq_time, expected.acq_time)
    assert_allclose(band.x, expected.x)
    assert band.attrs.get("calibration_gain") == expected[name].attrs.get("calibration_gain")


def test_a_misspelt_option_is_not_ignored(tmp_path):
    with pytest.raises(TypeError, match="gain"):
        loaded([scan(tmp_path)], [], options={"gain": {"C02": 1.4}})


def test_wavelengths_find_the_right_channel(tmp_path):
    for platform, window in {"FY-4A": "C12", "FY-4B": "C13"}.items():
        for wavelength, name in {3.75: "C08", 3.9: "C08", 11.2: window}.items():
            scene = loaded([scan(tmp_path, platform=platform)], [wavelength])
            assert [key["name"] for key in scene.keys()] == [name]  # noqa: SIM118
    assert "C07" in loaded([scan(tmp_path, resolution=2000)], [3.75])


@pytest.mark.parametrize("platform", ["FY-4A", "FY-4B"])
def test_satpys_recipes_get_the_window_band_on_both_satellites(tmp_path, platform):
    names = ["cloud_phase_distinction_raw", "day_microphysics_agri", "snow_fog"]
    window = "C12" if platform == "FY-4A" else "C13"
    data = {"C07": 300.0, "C11": 210.0, "C12": 220.0, "C13": 230.0, window: ramp(260, 260)}
    data |= dict.fromkeys(["C02", "C03", "C05", "C06"], 0.5) | {"C09": 230.0, "C10": 240.0}
    scene = loaded([scan(tmp_path, data, platform=platform)], [*names, "day_severe_storms"])
    assert_allclose(scene[names[0]].sel(bands="R"), 260, atol=0.1)
    assert_allclose(scene[names[1]].sel(bands="B"), 260, atol=0.1)
    assert_allclose(scene[names[2]].sel(bands="B"), 40, atol=0.5)
    assert_allclose(scene["day_severe_storms"].sel(bands="G"), 40, atol=0.5)
    assert scene["snow_fog"].attrs["sensor"] == "agri"


def test_mixed_resolutions_come_on_one_grid_unless_asked(tmp_path):
    files = [scan(tmp_path, resolution=resolution) for resolution in (500, 2000, 4000)]
    ds = loaded(files, ["C02", "C13"]).to_xarray_dataset()
    assert (ds.C02 + ds.C13).count() == 4 * np.prod(SHAPE)
    scene = loaded(files, ["C02"], resolution=500)
    scene.load(["C13"], resolution=4000)
    coarse = scene.resample(scene.coarsest_area(), resampler="native")
    assert_allclose(coarse["C02"], ramp(10, 90), atol=SOLAR_STEP)


def test_a_height_from_the_earths_centre_gives_satpy_right_angles(tmp_path):
    files = [scan(tmp_path, attrs={"NOMSatHeight": 42164137.0})]
    scene = loaded(files, ["C13", "satellite_zenith_angle"])
    satpys = get_satellite_zenith_angle(scene["C13"])
    assert_allclose(scene["satellite_zenith_angle"], satpys, atol=0.01)


def test_saved_and_pickled_bands_keep_their_values(tmp_path):
    scene = loaded([scan(tmp_path)], ["C02", "C13"])
    assert_array_equal(pickle.loads(pickle.dumps(scene["C02"])), scene["C02"])
    scene.save_datasets(writer="cf", filename=str(tmp_path / "scene.nc"))
    assert_array_equal(xr.load_dataset(tmp_path / "scene.nc").C02, scene["C02"])


def test_scenes_that_would_mislead_are_refused(tmp_path):
    path = scan(tmp_path)
    with pytest.raises(FileError, match="a Scene holds one scan"):
        loaded([path, scan(tmp_path, start="2025-04-15T05:15")], [])
    with pytest.raises(FileError, match="FY-4C"):
        loaded([renamed(scan(tmp_path / "c"), "FY4B", "FY4C")], [])
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(FileError, match="truncated"):
        loaded([path], [])


def test_satpy_finds_and_groups_the_files(tmp_path):
    renamed(scan(tmp_path), ".HDF", ".hdf")
    renamed(geo(tmp_path), "FY4B", "Z_SATE_C_BAWX_20250415051500_P_FY4B")
    scan(tmp_path, platform="FY-4A")
    scan(tmp_path, start="2025-04-15T06:00")
    period = {"start_time": datetime(2025, 4, 15, 5), "end_time": datetime(2025, 4, 15, 5, 10)}
    files = find_files_and_readers(base_dir=str(tmp_path), reader=READER, **period)[READER]
    groups = [group[READER] for group in group_files(files, reader=READER)]
    assert [len(group) for group in groups] == [1, 2]
    assert_array_equal(loaded(groups[1], ["solar_azimuth_angle"])["solar_azimuth_angle"], 240)
