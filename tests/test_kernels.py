import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from congestus.core import kernels
from congestus.core.mapping import map_pixels


def run(folder, code, **environment):
    environment = (
        os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"} | environment
    )
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout


def small_package(folder):
    package = folder / "congestus"
    for name in ("core", "physics"):
        (package / name).mkdir(parents=True)
    shutil.copy(kernels.__file__, package / "core")
    (package / "__init__.py").touch()
    (package / "physics" / "constant.py").write_text("VALUE = 1\n")
    (package / "physics" / "__init__.py").write_text("from .constant import VALUE\n")
    (package / "helper.py").write_text("from congestus.physics import VALUE\n")
    (package / "step.py").write_text(
        "from congestus import helper\nfrom congestus.core.kernels import kernel\n"
        "@kernel\ndef step():\n    return helper.VALUE\n"
    )
    return package


STEP = "from congestus.step import step; print(step(), len(step.stats.cache_hits))"


@pytest.mark.slow
def test_cached_code_does_not_outlive_an_upgrade_of_another_file(tmp_path):
    package = small_package(tmp_path)
    assert [run(tmp_path, STEP) for _ in range(2)] == ["1 0\n", "1 1\n"]
    (package / "physics" / "constant.py").write_text("VALUE = 2\n")
    assert run(tmp_path, STEP) == "2 0\n"


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    blocked = small_package(tmp_path) / "__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    assert run(tmp_path, STEP, XDG_CACHE_HOME=str(blocked), HOME=str(blocked)) == "1 0\n"


def test_pixels_of_any_shape_reach_a_kernel_flat_and_in_single_precision():
    def add(one, other):
        assert (one.shape, one.dtype, other.dtype) == (other.shape, np.float32, np.float32)
        return (one + other,)

    image = xr.DataArray(np.arange(6, dtype=">f8").reshape(2, 3), dims=("y", "x"))
    columns = xr.DataArray([10.0, 20, 30], dims="x")
    (total,) = map_pixels(add, [columns, image.chunk(x=2)], ["f4"])
    xr.testing.assert_equal(total, image + columns)


@pytest.mark.parametrize("shape", [(), (0, 3), (300_000,), (700, 500), (2, 700, 500), (2, 200_000)])
def test_large_arrays_are_worked_through_in_runs(shape):
    values = xr.DataArray(np.arange(np.prod(shape), dtype="f4").reshape(shape))
    (result,) = map_pixels(lambda a, b: (a * b,), [values, 2.0], ["f4"])
    xr.testing.assert_equal(result, 2 * values)
