"""The simulator's files, as satpy's own AGRI reader sees them."""

import h5py
import numpy as np
import pytest
from satpy import Scene
from tests.simulate.agri_files import write_agri

from congestus import CongestusError
from congestus.simulate import write_scans
from congestus.simulate.instrument import on_earth

READERS = {"FY-4A": "agri_fy4a_l1", "FY-4B": "agri_fy4b_l1"}
RAMP = np.linspace(0, 1, 24).reshape(4, 6)


def load(path, platform, names):
    scene = Scene(reader=READERS[platform], filenames=[path])
    scene.load(names)
    return scene


@pytest.mark.parametrize(("platform", "window"), [("FY-4A", "C12"), ("FY-4B", "C13")])
def test_satpy_reads_the_values_and_their_place(tmp_path, platform, window):
    data = {"C02": RAMP, window: 200 + 100 * RAMP}
    path = write_agri(tmp_path, data, platform=platform, origin=(600, 1300), longitude=105)
    scene = load(path, platform, ["C02", window])
    np.testing.assert_allclose(scene["C02"], 100 * RAMP, atol=0.015)
    np.testing.assert_allclose(scene[window], 200 + 100 * RAMP, atol=0.07)
    np.testing.assert_allclose(
        scene["C02"].attrs["area"].get_lonlat(0, 0), (101.87593, 30.06420), atol=1e-3
    )
    with h5py.File(path) as file:
        assert b"not an observation" in file.attrs["Simulated"]


@pytest.mark.parametrize("resolution", [500, 1000, 2000])
def test_finer_files_are_centred_and_calibrated(tmp_path, resolution):
    scene = load(write_agri(tmp_path, {"C02": RAMP}, resolution=resolution), "FY-4B", ["C02"])
    np.testing.assert_allclose(scene["C02"], 100 * RAMP, atol=0.015)
    longitude, latitude = scene["C02"].attrs["area"].get_lonlats()
    np.testing.assert_allclose([longitude.mean(), latitude.mean()], [105, 0], atol=1e-4)


def test_a_disk_is_fill_around_the_data(tmp_path):
    path = write_agri(tmp_path, {"C13": 250 + RAMP}, region="DISK", origin=(500, 2000))
    values = load(path, "FY-4B", ["C13"])["C13"].values
    assert values.shape == (2748, 2748)
    assert np.isfinite(values).sum() == RAMP.size
    np.testing.assert_allclose(values[500:504, 2000:2006], 250 + RAMP, atol=0.05)


@pytest.mark.parametrize("platform", READERS)
def test_angles_make_a_geo_file(tmp_path, platform):
    path = write_agri(tmp_path, {"solar_zenith_angle": 80 * RAMP}, platform=platform)
    assert "_GEO-_" in path.name
    scene = load(path, platform, ["solar_zenith_angle"])
    np.testing.assert_allclose(scene["solar_zenith_angle"], 80 * RAMP, atol=1e-4)


def test_space_bad_pixels_and_saturation_get_their_counts(tmp_path):
    values = np.full((1, 30), 2.0)
    values[0, -1] = np.nan
    with h5py.File(write_agri(tmp_path, {"C02": values}, origin=(1373, 0))) as file:
        assert file["Data/NOMChannel02"][0, [0, -2, -1]].tolist() == [65535, 4095, 65534]
        assert file["NOMObs/NOMObsTime"][0].tolist() == [20250415050000000, 20250415050000281]


def test_the_earth_covers_as_many_pixels_as_in_proj():
    assert on_earth(np.arange(2748), np.arange(2748), 4000).sum() == 5_784_544


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"platform": "FY-4C"}, "FY-4C"), ({"resolutions": [3]}, "not 3"), ({"region": "X"}, "'X'")],
)
def test_impossible_files_are_refused(tmp_path, options, cause):
    with pytest.raises(CongestusError, match=cause):
        write_scans(tmp_path, **options)
    assert not list(tmp_path.iterdir())
