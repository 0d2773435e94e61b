"""Files open and save under any name, and on file systems without locks."""

import errno
import io
import os
import shutil
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import xarray as xr
from tests.readers.files import scan

import congestus
from congestus.core.files import load_netcdf, open_netcdf
from congestus.core.paths import readable
from congestus.io import netcdf

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs names of any bytes")

TYPHOON = os.fsdecode("台风".encode("gbk")) if sys.platform == "linux" else ""


@pytest.fixture
def no_locks(monkeypatch):
    """Imitate a file system without locks: every attempt at one fails with ENOLCK."""
    real = h5py.File.__init__

    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def opener(self, name, *args, **options):
        if isinstance(name, str | os.PathLike) and options.get("locking") is not False:
            raise OSError(errno.ENOLCK, "unable to lock file")
        real(self, name, *args, **options)

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr(h5py.File, "__init__", opener)


@pytest.fixture(params=["gbk", "chinese", "no locks"])
def folder(request, tmp_path):
    if request.param == "no locks":
        request.getfixturevalue("no_locks")
    path = tmp_path / {"gbk": TYPHOON, "chinese": "台风"}.get(request.param, "plain")
    path.mkdir()
    return path


def product():
    values = np.random.default_rng(0).random((600, 1000), np.float32)
    coords = {"x": np.arange(1000.0), "time": np.datetime64("2025-04-15T07:00", "ns")}
    return xr.Dataset({"radius": (("y", "x"), values, {"units": "um"})}, coords)


def test_netcdf_is_written_and_read(folder):
    path = folder / "pixels.nc"
    netcdf.write_netcdf(product(), path)
    xr.testing.assert_identical(load_netcdf(path), product())


@pytest.mark.parametrize("name", ["台风.nc", f"{TYPHOON}.nc"], ids=["chinese", "gbk"])
@pytest.mark.parametrize("kind", ["NETCDF3_64BIT", "NETCDF4"])
def test_both_kinds_of_netcdf_open_and_must_be_whole(tmp_path, name, kind):
    product().to_netcdf(tmp_path / "plain.nc", format=kind, engine="netcdf4")
    path = (tmp_path / "plain.nc").rename(tmp_path / name)
    for source in (path, io.BytesIO(path.read_bytes())):
        with open_netcdf(source) as ds:
            xr.testing.assert_identical(ds, product())
    with pytest.raises((OSError, ValueError)):
        open_netcdf(io.BytesIO(path.read_bytes()[:-9000]))


def test_text_is_stored_as_older_programs_read_it(tmp_path):
    netcdf.write_netcdf(product().assign_attrs(title="1.6 µm"), tmp_path / "pixels.nc")
    with h5py.File(tmp_path / "pixels.nc") as file:
        kinds = [file[name].attrs.get_id("units").dtype.kind for name in ("radius", "time")]
        assert (kinds, file.attrs["title"]) == (["S", "S"], "1.6 µm")


def test_scans_open(folder):
    ds = congestus.open_agri(scan(folder))
    assert float(ds.C13.min()) == pytest.approx(203.85, abs=0.1)


@pytest.mark.parametrize("zipped", [False, True])
def test_soundings_in_netcdf_4_open(folder, zipped):
    coords = {"level": [850.0, 500.0], "latitude": [1.0], "longitude": [110.0]}
    t, z = np.reshape([[290.0, 268.0], [15000.0, 57500.0]], (2, 2, 1, 1))
    path = folder / "era5.nc"
    netcdf.write_netcdf(xr.Dataset({"t": ([*coords], t), "z": ([*coords], z)}, coords), path)
    if zipped:
        with zipfile.ZipFile(folder / "era5.zip", "w") as archive:
            archive.write(path, path.name)
    sounding = congestus.open_sounding(path.with_suffix(".zip") if zipped else path)
    assert sounding.air_temperature.values.tolist() == [290, 268]


@pytest.mark.parametrize(
    ("opener", "pattern"),
    [
        ("open_sounding", "radiosonde/twp*"),
        ("open_sounding", "radiosonde/era5*"),
        ("open_sounding", "radiosonde/wyoming_csv.txt"),
        ("open_caliop", "caliop/*.hdf"),
        ("open_agri_l2", "fy4a_l2/*CLM*"),
        ("open_flight", "aircraft/*.ict"),
    ],
)
def test_real_files_under_gbk_names(shared, tmp_path, opener, pattern):
    source = min((shared / "data").glob(pattern))
    copy = shutil.copy(source, tmp_path / f"{TYPHOON}_{source.name}")
    plain, renamed = (getattr(congestus, opener)(path) for path in (source, copy))
    name = next(iter(plain))
    xr.testing.assert_equal(plain[name].variable, renamed[name].variable)
    netcdf.write_netcdf(xr.Dataset(attrs=renamed.attrs), tmp_path / "about.nc")
    assert load_netcdf(tmp_path / "about.nc").attrs.keys() == plain.attrs.keys()


def test_only_undecodable_names_are_changed():
    assert readable("/数据/\udcb7/µ.nc: is empty") == r"/数据/\udcb7/µ.nc: is empty"


@pytest.mark.slow
def test_a_console_without_the_micro_sign():
    program = "from congestus.cli.main import main; main()"
    printed = subprocess.check_output(
        [sys.executable, "-c", program, "tables", "build", "--help"],
        env=os.environ | {"PYTHONIOENCODING": "gbk"},
    )
    assert b"10.8 ?m" in b" ".join(printed.split())
