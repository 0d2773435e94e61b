"""A scan that is processed in stripes gives what it gives whole. The scan is simulated."""

import shutil

import numpy as np
import pytest
import xarray as xr
from tests.cli.helpers import small_scans, write_sounding

import congestus
from congestus.io import deflating
from congestus.pipeline import stripes
from congestus.radiation.solar.lookup import SHIPPED


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return small_scans(tmp_path_factory.mktemp("scan"), [30])


def cut_in_three(monkeypatch, rows):
    monkeypatch.setattr(deflating, "ROWS", rows // 3 + 1)
    monkeypatch.setattr(stripes, "PIXELS", 1)


def undated(ds):
    return ds.assign_attrs(history=[line[20:] for line in ds.history.splitlines()])


@pytest.mark.parametrize("own_settings", [False, True])
def test_stripes_change_no_bit(files, monkeypatch, tmp_path, own_settings):
    ds, options = congestus.open_agri(files).compute(), {}
    if own_settings:
        options = {"band": 2.2, "lossless": True}
        options["sounding"] = congestus.open_sounding(
            write_sounding(tmp_path / "a.csv", surface=20)
        )
        options["table"] = shutil.copy(SHIPPED / "agri.nc", tmp_path / "mine.nc")
    whole = congestus.process(ds, **options).pixels
    cut_in_three(monkeypatch, ds.sizes["y"])
    striped = congestus.process(ds, **options).pixels
    xr.testing.assert_identical(undated(striped), undated(whole))
    assert list(striped.variables) == list(whole.variables)


def test_the_command_stores_its_stripes(files, monkeypatch, tmp_path):
    whole = congestus.process(congestus.open_agri(files)).pixels
    cut_in_three(monkeypatch, whole.sizes["y"])
    (folder,) = congestus.run(files, tmp_path, pictures=False).done
    stored = xr.load_dataset(folder / "pixels.nc", mask_and_scale=False)
    for name in whole.data_vars:
        np.testing.assert_array_equal(stored[name], whole[name])
