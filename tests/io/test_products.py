"""Writing results."""

import csv
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from congestus.core.codes import Phase, Status, flag_attrs
from congestus.io.netcdf import write_netcdf
from congestus.io.writers import WriteError, write_csv


def test_csv_has_words_for_flags_and_keeps_text_as_text(tmp_path):
    table = xr.Dataset(
        {
            "phase": ("row", [2, 4], flag_attrs(Phase)),
            "status": ("row", [0, Status.SNOW | Status.LOW_SUN], flag_attrs(Status, np.uint32)),
            "name": ("row", ["=1+1", 'a,"b"']),
            "rate": ("row", np.float32([-0.1, np.nan])),
        },
        {"time": np.datetime64("2025-04-15T07:00:02", "ns")},
    )
    write_csv(table, tmp_path / "table.csv")
    assert list(csv.reader((tmp_path / "table.csv").read_text().splitlines())) == [
        ["time", "phase", "status", "name", "rate"],
        ["2025-04-15T07:00:02Z", "supercooled", "", "'=1+1", "-0.1"],
        ["2025-04-15T07:00:02Z", "ice", "low_sun snow", 'a,"b"', ""],
    ]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path, good = tmp_path / "a.nc", xr.Dataset({"a": ("x", np.linspace(0, 1, 5000))})
    write_netcdf(good, path)
    with pytest.raises(ValueError, match="serialize"):
        write_netcdf(good.assign(b=("y", np.array([{}, {}]))), path)
    xr.testing.assert_identical(xr.load_dataset(path), good)
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(WriteError, match="cannot be written"):
        write_netcdf(good, tmp_path / "absent" / "a.nc")


@pytest.mark.parametrize("shape", [(600, 600), (916, 1832), (1000, 931), (1, 400_000)])
@pytest.mark.slow
def test_large_images_come_back_as_the_library_would_store_them(tmp_path, shape):
    noise = np.random.default_rng(0).uniform(0, 250, shape)
    dims = ("y", "x")
    ds = xr.Dataset(
        {kind: (dims, noise.astype(kind), {"units": "1"}) for kind in ("u1", "i4", "f4", "f8")},
        {"latitude": (dims, np.where(noise > 200, np.nan, noise).astype("f4"))},
    )
    ds["turned"], ds["lazy"], ds["packed"] = ds.f4.T, ds.f4.chunk(x=500), ds.latitude.round()
    ds["packed"].encoding = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}
    write_netcdf(ds, tmp_path / "ours.nc")
    ds.to_netcdf(tmp_path / "plain.nc")
    ours, plain = (xr.load_dataset(tmp_path / name) for name in ("ours.nc", "plain.nc"))
    xr.testing.assert_identical(ours, plain)
    assert ours.dtypes == plain.dtypes
    assert ours.f4.encoding["zlib"]
    np.testing.assert_array_equal(ds.f8, noise)  # the input is untouched


@pytest.mark.parametrize("rows", [0, 3, 2000])
def test_a_table_keeps_its_order_and_can_be_added_to(tmp_path, rows):
    numbers = np.arange(rows)
    table = xr.Dataset(
        {
            "area": ("row", numbers / 2, {"units": "km2", "comment": "", "band": 1.6}),
            "start": ("row", np.datetime64("2025-04-15", "ns") + numbers.astype("m8[s]")),
            "phase": ("row", numbers.astype("u1"), flag_attrs(Phase)),
            "deep": ("row", numbers > 1),
            "radius": (("row", "level"), np.ones((rows, 2), "f4"), {"long_name": "1.6 µm"}),
        },
        {"level": [250.0, 260.0], "number": ("row", numbers), "crs": 0},
    )
    write_netcdf(table, tmp_path / "table.nc")
    for engine in ("netcdf4", "h5netcdf"):
        stored = xr.load_dataset(tmp_path / "table.nc", engine=engine)
        xr.testing.assert_identical(stored, table)
        assert list(stored) == list(table)
    table[["area"]].rename(area="mine").to_netcdf(tmp_path / "table.nc", mode="a", engine="netcdf4")
    assert list(xr.load_dataset(tmp_path / "table.nc")) == [*table, "mine"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
@pytest.mark.parametrize("room", [2000, 300_000, 3_000_000])
@pytest.mark.slow
def test_a_disk_that_fills_within_a_large_image_leaves_nothing(tmp_path, room):
    code = f"""
import pathlib, resource, numpy, xarray
from congestus.io.netcdf import write_netcdf
from congestus.io.writers import WriteError
ds = xarray.Dataset({{"a": (("y", "x"), numpy.random.default_rng(0).random((1000, 1000)))}})
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
try:
    write_netcdf(ds, pathlib.Path("a.nc"))
except WriteError as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "Check the free space" in done.stdout
    assert not list(tmp_path.iterdir())
