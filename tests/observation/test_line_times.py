"""Each line keeps its time when scans are selected, stacked or stored."""

import numpy as np
import pytest
import xarray as xr
from satpy import Scene
from tests.readers.files import scan

import congestus
from congestus import observation
from congestus.observation.times import with_line_times


def seconds_apart(one, other):
    times = [observation.observation_time(ds).variable for ds in (one, other)]
    return float(abs(times[0] - times[1]).max().values / np.timedelta64(1, "s"))


def test_a_selected_band_of_the_real_disk_keeps_its_sun(real_disk):
    ds = congestus.open_agri(real_disk).drop_attrs(deep=False)
    assert seconds_apart(ds, ds.C13.to_dataset()) < 10  # the Sun moves 0.04°
    assert seconds_apart(ds, ds.drop_vars("acq_time").reset_coords(drop=False)) > 700


@pytest.fixture
def series():
    """A full disk and a regional scan, which reaches the same lines sooner."""
    y = np.linspace(4e6, 2e6, 30)
    start = np.array(["2025-04-15T07:00", "2025-04-15T07:15"], "M8[ns]")
    seconds = np.array([(5.5e6 - y) / 11e6 * 770, (4.6e6 - y) / 3e6 * 250])
    lines = start[:, None] + (seconds * 1e9).astype("m8[ns]")
    lines[1, :3] = np.datetime64("NaT", "ns")
    view = observation.geostationary.Geostationary(105.0).to_cf()
    coords = {"time": start, "y": y, "x": [0.0], "crs": ((), 0, view)}
    ds = xr.Dataset({"C13": (("time", "y", "x"), np.ones((2, 30, 1)))}, coords)
    return ds.assign_coords(acq_time=(("time", "y"), lines))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("time", [0, 1, slice(None)])
def test_selected_bands_of_unlike_scans_keep_their_times(series, time, lazy, tmp_path):
    with_line_times(series.chunk() if lazy else series).C13.to_netcdf(tmp_path / "band.nc")
    part = {"time": time, "y": slice(3, None)}
    assert seconds_apart(xr.load_dataset(tmp_path / "band.nc").isel(part), series.isel(part)) < 0.01


def test_a_band_from_satpy_keeps_its_times_and_has_no_coordinate_of_rows(tmp_path):
    scene = Scene(reader="congestus_agri_l1", filenames=[path := str(scan(tmp_path))])
    scene.load(["C13"])
    band = congestus.from_scene(scene).C13
    assert seconds_apart(band.to_dataset(), congestus.open_agri(path)) < 0.1
    assert [name for name in band.coords if band[name].dims == ("y",)] == ["y"]
