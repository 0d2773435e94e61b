import importlib
import inspect
import os
import pkgutil
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numba.core.dispatcher import Dispatcher

import congestus
from congestus.core import kernels
from congestus.core.mapping import map_pixels, sum_pixels


def run(folder, code, **environment):
    environment = (
        os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"} | environment
    )
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout


FILES = {
    "__init__.py": "",
    "physics/__init__.py": "from .constant import VALUE",
    "physics/constant.py": "VALUE = 1",
    "tables.py": "import numpy as np; TABLE = np.full(5000, 10); TABLE[2500] = 10",
    "codes.py": "import enum\nclass Code(enum.IntEnum): ONE = 100",
    "products.py": "def about(): return 'old'\nLIMIT = 1000",
    "helper.py": """
from congestus import tables
from congestus.codes import Code
from congestus.core.kernels import inlined
from congestus.physics import VALUE
@inlined
def total(): return VALUE + tables.TABLE[2500] + Code.ONE.value + 10000
""",
    "step.py": """
from congestus.core.kernels import kernel
from congestus.helper import total
from congestus.products import LIMIT, about
@kernel
def step(): return total() + LIMIT
""",
}
STEP = "from congestus.step import step; print(step(), len(step.stats.cache_hits))"


def small_package(folder):
    package = folder / "congestus"
    for name in ("core", "physics"):
        (package / name).mkdir(parents=True)
    shutil.copy(kernels.__file__, package / "core")
    for name, text in FILES.items():
        (package / name).write_text(text)
    return package


@pytest.mark.slow
def test_a_kernel_is_compiled_again_only_if_something_that_it_uses_has_changed(tmp_path):
    package = small_package(tmp_path)
    assert run(tmp_path, STEP, NUMBA_CACHE_DIR=str(tmp_path)) == "11111 0\n"
    for name, old, new, printed in [
        ("products.py", "old", "new", "11111 1"),
        ("physics/constant.py", "1", "2", "11112 0"),
        ("tables.py", "= 10", "= 20", "11122 0"),
        ("codes.py", "100", "200", "11222 0"),
        ("products.py", "1000", "2000", "12222 0"),
        ("helper.py", "10000", "20000", "22222 0"),
    ]:
        (package / name).write_text((package / name).read_text().replace(old, new))
        assert run(tmp_path, STEP, NUMBA_CACHE_DIR=str(tmp_path)).strip() == printed, name


def compiled_functions(order=sorted):
    """Return the Python function of each of our kernels and of their helpers."""
    found = (module.name for module in pkgutil.walk_packages(congestus.__path__, "congestus."))
    modules = [importlib.import_module(name) for name in order(found) if ".build." not in name]
    values = [getattr(v, "compiled", v) for module in modules for v in vars(module).values()]
    return {value.py_func for value in values if isinstance(value, Dispatcher)}


def test_our_kernels_use_only_what_their_keys_cover():
    functions = compiled_functions()
    assert len(functions) > 100
    for function in functions:
        for name in function.__globals__.keys() & set(function.__code__.co_names):
            value = function.__globals__[name]
            is_written_out = f"\n{name} = (" in inspect.getsource(inspect.getmodule(function))
            if not (kernels._is_numeric(value) or is_written_out):
                home = value if inspect.ismodule(value) else sys.modules[value.__module__]
                is_ours = home.__name__.startswith("congestus")
                assert kernels._may_hold_kernels(home) or not is_ours, (function, name)


@pytest.mark.slow
def test_our_kernels_have_the_same_keys_whatever_was_imported_first():
    code = f"""import runpy
functions = runpy.run_path({__file__!r})["compiled_functions"](lambda names: sorted(names)[::-1])
print(*sorted(function.__qualname__ for function in functions))"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.split() == sorted(function.__qualname__ for function in compiled_functions())


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    blocked = small_package(tmp_path) / "__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    assert run(tmp_path, STEP, XDG_CACHE_HOME=str(blocked), HOME=str(blocked)) == "11111 0\n"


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


@pytest.mark.parametrize("chunks", [None, {"time": 2, "y": 300}])
def test_each_scan_gets_its_own_map_and_its_own_sum(chunks):
    values = np.random.default_rng(0).integers(0, 9, (3, 700, 600)).astype("f4")
    scans = xr.DataArray(values, dims=("time", "y", "x")).transpose("y", "time", "x")
    scans = scans.chunk(chunks) if chunks else scans
    sums = sum_pixels(lambda run: np.full((1, 1), run.sum(dtype=float)), [scans], "yx", (1, 1))
    (share,) = map_pixels(lambda total, run: run / total.item(), [sums, scans], ["f4"])
    xr.testing.assert_allclose(share, scans / scans.sum(["y", "x"]))
