"""`open_agri` as users call it. The files are simulated, but for the real disk."""

import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from satpy.tests.utils import assert_maximum_dask_computes
from tests.readers.files import SHAPE, SOLAR_STEP, geo, ramp, renamed, scan
from tests.validation.standards import cf_faults

from congestus import CongestusError, CongestusWarning, open_agri
from congestus.core.errors import FileError
from congestus.io.agri import hdf

LATER = "2025-04-15T05:15"


def test_opening_is_lazy_and_the_graph_holds_only_paths(tmp_path):
    path = scan(tmp_path, region="DISK")
    before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    with assert_maximum_dask_computes(0):
        ds = open_agri(path)
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) <= before
    images = [*ds.drop_vars(["acq_time", "band_offset"]).values(), ds.latitude]
    assert all(image.chunks and image.dtype == np.float32 for image in images)
    assert len(pickle.dumps(ds.C13.data)) < 4000  # a table alone has 16 kB
    assert pickle.loads(pickle.dumps(ds)).C13[600:612].count() == np.prod(SHAPE)
    assert ds.C13.data.name == open_agri(path).C13.data.name


def test_every_way_of_naming_files(tmp_path, monkeypatch):
    folder = tmp_path / "风云 [2025]"
    path = scan(folder / "0415")
    (path.parent / f"._{path.name}").write_text("left by macOS")
    (folder / "notes.txt").write_text("not a scan")
    expected = open_agri(path).C13.values
    monkeypatch.chdir(folder)
    forms = [str(path), [path, path], folder, "*/FY4B*.HDF", "**/*.HDF", folder.glob("*/FY*")]
    opened = [open_agri(form) for form in forms]
    monkeypatch.chdir(tmp_path)
    for ds in opened:
        assert_array_equal(ds.C13, expected)


@pytest.mark.parametrize("name", ["Z_SATE_C_BAWX_20250415051500_P_{}", "{} (1).hdf", "scan.h5"])
@pytest.mark.parametrize("resolution", [500, 2000, 4000])
@pytest.mark.slow
def test_renamed_files_open(tmp_path, name, resolution):
    path = scan(tmp_path, resolution=resolution, attrs={"dSamplingAngle": None})
    expected = open_agri(path).C02.compute()
    assert open_agri(renamed(path, path.name, name.format(path.name))).C02.equals(expected)


def test_spellings_met_in_headers(tmp_path):
    attrs = {
        "Satellite Name": "FY4B",
        "Observing Beginning Time": "05:00:00",
        "Responser": "国家卫星气象中心".encode("gbk"),
        "Earth/Sun Distance Ratio": 65535.0,
        "dEA": None,
    }
    ds = open_agri(scan(tmp_path, attrs=attrs))
    assert (ds.attrs["platform_name"], ds.time) == ("FY-4B", np.datetime64("2025-04-15T05:00"))
    assert "not an observation" in ds.attrs["simulated"]


def test_bands_are_found_by_role_on_both_satellites(tmp_path):
    values = {3.7: 280.0, 7.3: 240.0, 8.5: 250.0, 10.8: 260.0, 12.0: 270.0, 13.3: 230.0}
    for platform, numbers in {"FY-4A": (8, *range(10, 15)), "FY-4B": (8, *range(11, 16))}.items():
        data = {f"C{n:02}": ramp(t, t) for n, t in zip(numbers, values.values(), strict=True)}
        ds = open_agri(scan(tmp_path, data, platform=platform))
        for wavelength, temperature in values.items():
            assert_allclose(ds.cloud.band(wavelength), temperature, atol=0.1)


@pytest.mark.parametrize(
    ("given", "default"),
    [
        ((500,), 500),
        ((500, 1000), 1000),
        ((1000, 4000), 4000),
        ((2000, 4000), 2000),
        ((500, 1000, 2000, 4000), 2000),
    ],
)
def test_the_default_grid(tmp_path, given, default):
    ds = open_agri([scan(tmp_path, resolution=resolution) for resolution in given])
    assert ds.C02.shape == tuple(n * 4000 // default for n in SHAPE)
    assert_allclose(ds.C02, ramp(10, 90, ds.C02.shape), atol=SOLAR_STEP)


def test_a_block_of_fine_pixels_lands_in_its_coarse_pixel(tmp_path):
    bright, hot = np.full((24, 32), 0.1), np.full((24, 32), 250.0)
    bright[6:8, 10:12], hot[0, 0] = [[0.5, 0.7], [0.9, 0.7]], 350
    bright[2, 2], bright[4, 4:6] = np.nan, np.nan
    fine = scan(tmp_path, {"C05": bright, "C07": hot}, resolution=2000)
    coarse = scan(tmp_path, omit=("NOMChannel05", "NOMChannel07"))
    ds = open_agri([scan(tmp_path, resolution=1000), fine, coarse], resolution=4000).compute()
    expected = np.full(SHAPE, 10.0)
    expected[3, 5], expected[2, 2] = 70, np.nan
    assert_allclose(ds.C05, expected, atol=SOLAR_STEP)
    assert ds.C07[0, 0] == pytest.approx(311.9, abs=0.2)  # the mean radiance, not 275 K
    assert_array_equal(ds.C13, open_agri(coarse).C13)


def test_thermal_bands_are_interpolated_to_2_km(tmp_path):
    temperature = ramp(200, 300)
    temperature[9, 12] = np.nan
    files = [scan(tmp_path, resolution=2000), scan(tmp_path, {"C13": temperature}), geo(tmp_path)]
    ds = open_agri(files).compute()
    assert_allclose(ds.C13[1:16, 1:-1], ramp(200, 300, (24, 32))[1:16, 1:-1], atol=0.1)
    assert_array_equal(
        np.argwhere(ds.C13.isnull().values), [[18, 24], [18, 25], [19, 24], [19, 25]]
    )
    assert ds.solar_zenith_angle.notnull().all()
    crop = open_agri(files, bbox=(102.0, 29.8, 102.3, 30.0))
    assert crop.C13.size < 400
    assert_array_equal(crop.C13, ds.C13.sel(x=crop.x, y=crop.y))


def test_grids_that_cannot_be_had(tmp_path):
    with pytest.raises(FileError, match="needs the scan's 2000M file"):
        open_agri(scan(tmp_path), resolution=2000)
    with pytest.raises(CongestusError, match="500, 1000, 2000 or 4000"):
        open_agri(tmp_path, resolution=4)
    with pytest.raises(CongestusError, match="counts cannot"):
        open_agri([tmp_path, scan(tmp_path, resolution=2000)], calibration="counts")


def test_disks_and_regions_share_a_window_in_time_order(tmp_path):
    files = [scan(tmp_path, start=LATER, region="DISK"), scan(tmp_path), geo(tmp_path)]
    ds = open_agri(files)
    assert ds.C13.dims == ds.satellite_zenith_angle.dims == ("time", "y", "x")
    assert_array_equal(ds.time, np.array(["2025-04-15T05:00", LATER], "M8[ns]"))
    assert_array_equal(ds.C13[0], ds.C13[1])
    assert ds.isel(time=0).equals(open_agri(files[1:]))
    assert ds.isel(time=1).equals(open_agri(files[0]).sel(x=ds.x, y=ds.y))


def test_a_box_is_padded_where_a_scan_does_not_reach(tmp_path):
    files = [scan(tmp_path), scan(tmp_path, start=LATER, origin=(620, 1300))]
    with pytest.raises(CongestusError, match="no pixel in common"):
        open_agri(files)
    seen = open_agri(files, bbox=(101, 28, 103, 31)).C13.notnull().compute()
    assert_array_equal(seen.sum(["y", "x"]), [np.prod(SHAPE)] * 2)
    assert not seen.all("time").any()


def test_a_scan_that_lacks_channels_is_reported(tmp_path):
    files = [scan(tmp_path), scan(tmp_path, start=LATER, resolution=2000)]
    with pytest.warns(CongestusWarning, match="05:15 lacks C08"):
        ds = open_agri(files)
    assert_array_equal(ds.C13.count(["y", "x"]), [np.prod(SHAPE), 0])


@pytest.mark.parametrize(("scans", "calibration"), [(1, None), (2, "radiance")])
@pytest.mark.slow
def test_netcdf_keeps_everything(tmp_path, scans, calibration):
    files = [scan(tmp_path, origin=(1370, 10), start=t) for t in ("2025-04-15T05:00", LATER)]
    ds = open_agri(files[:scans], gains={"C02": 1.2}, calibration=calibration)
    ds.to_netcdf(tmp_path / "scan.nc")
    reopened = xr.load_dataset(tmp_path / "scan.nc")
    xr.testing.assert_equal(reopened, ds)
    assert cf_faults(tmp_path / "scan.nc") == []
    assert reopened.cloud.band(0.65).attrs["calibration_gain"] == 1.2


def test_the_xarray_engine(tmp_path):
    path = scan(tmp_path)
    with assert_maximum_dask_computes(0):
        ds = xr.open_dataset(path, engine="congestus", drop_variables="C01", gains={"C02": 2})
    assert "C01" not in ds
    xr.testing.assert_equal(ds.C02, open_agri(path, gains={"C02": 2}).C02)
    chunked = xr.open_dataset(path, engine="congestus", chunks={})
    assert chunked.C13.chunks == open_agri(path).C13.chunks
    assert_array_equal(chunked.C13, open_agri(path).C13)


@pytest.mark.slow
def test_the_plugins_do_not_import_congestus_until_used():
    code = (
        "import sys, xarray, satpy; from satpy.composites.config_loader import *;"
        "from satpy.readers.core.config import configs_for_reader, read_reader_config;"
        "read_reader_config(next(configs_for_reader('congestus_agri_l1')));"
        "assert 'congestus' in xarray.backends.list_engines();"
        "load_compositor_configs_for_sensor('abi');"
        "assert 'congestus_satpy.compositors' in sys.modules and 'congestus' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_box_of_the_real_disk_reads_only_its_chunks(real_disk, monkeypatch):
    read, seen = hdf._read_chunk, []
    monkeypatch.setattr(hdf, "_read_chunk", lambda *args: seen.append(args[1:3]) or read(*args))
    box = open_agri(real_disk, bbox=(108, 1, 116, 8)).C13.compute()
    assert seen == [(916, 1374)]
    assert_array_equal(box, open_agri(real_disk).C13.sel(x=box.x, y=box.y))
    assert 190 < box.min() < 220 < 290 < box.max() < 310


def test_a_folder_gives_its_renamed_scans_and_not_its_other_hdf_files(tmp_path):
    scan(tmp_path)
    renamed = scan(tmp_path, start=LATER).rename(tmp_path / "风云 scan.h5")
    (tmp_path / "MYD08.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(100))
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["values"] = [1, 2]
    assert open_agri(tmp_path).sizes["time"] == 2
    renamed.write_bytes(renamed.read_bytes()[:5000])
    with pytest.raises(CongestusError, match=r"scan\.h5: is truncated"):
        open_agri(tmp_path)


def test_more_scans_add_no_layers_to_the_graph(tmp_path):
    def layers(minutes):
        start = f"2025-04-15T05:{minutes}"
        scan(tmp_path, start=start), scan(tmp_path, start=start, resolution=2000)
        return len(open_agri(tmp_path).__dask_graph__().layers)

    counts = [layers(minutes) for minutes in (10, 20, 30, 40)]
    assert counts[1] == counts[3]


@pytest.mark.parametrize(("resolution", "calibration"), [(2000, None), (4000, "radiance")])
def test_a_series_of_unlike_scans_equals_its_scans(tmp_path, resolution, calibration):
    scans = []
    for minutes, finest in ((10, 2000), (20, 1000), (30, 1000), (40, 2000)):
        start = f"2025-04-15T05:{minutes}"
        scans.append([scan(tmp_path, start=start, resolution=r) for r in (finest, 4000)])
    scans[1].append(geo(tmp_path, start="2025-04-15T05:20"))
    options = {"resolution": resolution, "calibration": calibration}
    series = open_agri(tmp_path, **options).compute()
    for index, files in enumerate(scans):
        one, alone = series.isel(time=index), open_agri(files, **options)
        # A scan without a fine file has NaN where the others have what that file shows.
        assert all(one[name].isnull().all() for name in set(one) - set(alone))
        xr.testing.assert_equal(one[list(alone)], alone)
