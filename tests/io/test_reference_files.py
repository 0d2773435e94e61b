"""Damaged reference files give a right result or a clear error, and never a crash or a hang."""

import os
import pickle
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pyhdf.SD import SD, SDC
from tests.io import reference_writers as writers

from congestus.core.errors import FileError
from congestus.io.reference import process
from congestus.io.reference.kinds import open_reference

TIME = "2025-04-15T05:32"


def granule(folder):
    view = writers.swath(110, 30, TIME, columns=slice(600, 654))
    return writers.write_granule(
        folder, view, {"Cloud_Effective_Radius": view["zenith"] + 5}, compress=True
    )


def grid(folder):
    return writers.write_mod08(
        folder, TIME, {"Cloud_Effective_Radius_Ice_Mean": writers.cells(elsewhere=20)}
    )


def cosp(folder):
    return writers.write_cosp(
        folder, TIME, {"Cloud_Particle_Size_Ice/Mean": writers.cells(elsewhere=20)}
    )


def vfm(folder):
    return writers.write_vfm(folder, np.ones((2, 5515), "u2"), [0, 0], [0, 0.04], [TIME, TIME])


def official(folder):
    return writers.write_agri_l2(folder, "CTT", np.full((9, 9), 250, "f4"), TIME, 600, 1300)


@pytest.fixture(scope="module", params=[granule, grid, cosp, vfm, official])
def intact(request, tmp_path_factory):
    path = request.param(tmp_path_factory.mktemp("damage"))
    return path, path.read_bytes(), open_reference(path).compute()


def outcome(path, content):
    path.write_bytes(content)
    try:
        return open_reference(path).compute()
    except FileError as error:
        message = str(error)
    assert path.name in message
    return None


@settings(max_examples=2)
@given(share=st.floats(0.3, 0.9999))
def test_truncated(intact, share):
    path, content, clean = intact
    if (ds := outcome(path, content[: int(share * len(content))])) is not None:
        xr.testing.assert_equal(ds, clean)


@settings(max_examples=int(os.environ.get("CONGESTUS_DAMAGE_EXAMPLES", 4)))
@given(seed=st.integers(0, 2**32))
@pytest.mark.slow
def test_overwritten_bytes(intact, seed):
    """Neither format has checksums, so a changed value can pass; a changed layout must not."""
    path, content, clean = intact
    rng, damaged = np.random.default_rng(seed), np.frombuffer(content, "u1").copy()
    headers = np.r_[:2500, -2500:0] % damaged.size
    damaged[rng.choice(headers, 6)] = rng.integers(0, 256, 6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("congestus.io.reference.source.HEADER_SECONDS", 10)
        ds = outcome(path, damaged.tobytes())
    for name in () if ds is None else ds.variables:
        assert (ds[name].shape, ds[name].dtype) == (clean[name].shape, clean[name].dtype)


def test_huge_claims_are_refused_unread(tmp_path):
    lidar, modis = tmp_path / "vfm.hdf", tmp_path / "MYD06_L2.A2025105.0530.061.hdf"
    claims = {
        lidar: {"Feature_Classification_Flags": (150_000, 5515)},
        modis: {"Latitude": (40_000, 270), "Cloud_Effective_Radius": (200_000, 1354)},
    }
    for path, arrays in claims.items():
        file = SD(str(path), SDC.WRITE | SDC.CREATE)
        for name, shape in arrays.items():
            file.create(name, SDC.INT16, shape).endaccess()
        file.end()
    for path, name in (
        (cosp(tmp_path), "Cloud_Particle_Size_Liquid/Mean"),
        (official(tmp_path), "CLM"),
    ):
        with netCDF4.Dataset(path, "a") as file:
            file.createDimension("vast", 10**6)
            file.createVariable(name, "i1", ("vast", "vast"), chunksizes=(9, 9))
        claims[path] = {}
    for path in claims:
        with pytest.raises(FileError, match="the limit is"):
            open_reference(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<!DOCTYPE html><title>Login", "web page"),
        (b"PK\x03\x04", "unpack"),
        (b"x", "neither"),
    ],
)
def test_failed_downloads(tmp_path, content, cause):
    (tmp_path / "MYD08_D3.A2018181.061.hdf").write_bytes(content)
    with pytest.raises(FileError, match=cause):
        open_reference(tmp_path)


def test_kinds_are_not_mixed(tmp_path):
    with pytest.raises(FileError, match="give one kind"):
        open_reference([vfm(tmp_path), granule(tmp_path)])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_a_library_that_hangs_is_ended(tmp_path):
    os.mkfifo(tmp_path / "silent.hdf")
    with pytest.raises(FileError, match="crashed or stopped"):
        process.read_in_child(tmp_path / "silent.hdf", True, None, 0.2)
    ds = pickle.loads(pickle.dumps(open_reference(official(tmp_path))))
    assert ds.cloud_top_temperature.mean() == 250


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_daemon_gets_a_child_of_its_own(tmp_path):
    """The workers of a pool or of dask.distributed are daemons."""
    code = f"""
import congestus, dask, multiprocessing
def mean():
    return float(congestus.open_agri_l2({str(official(tmp_path))!r}).cloud_top_temperature.mean())
dask.config.set(scheduler="sync")
assert mean() == 250
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(mean).get(60) == 250
"""
    subprocess.run([sys.executable, "-c", code], check=True)
