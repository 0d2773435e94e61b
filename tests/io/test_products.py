"""Writing results."""

import csv

import numpy as np
import pytest
import xarray as xr

from congestus.codes import Phase, Status, flag_attrs
from congestus.io.products import WriteError, write_csv, write_netcdf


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
