"""Each imager through the command, from the layout in which it is distributed."""

import gc
import os
import shutil
import sys
import weakref
from datetime import datetime, timedelta

import dask
import numpy as np
import pytest
import satpy
import xarray as xr
from pyorbital.orbital import get_observer_look
from satpy.readers.core.file_handlers import BaseFileHandler
from tests.cli import helpers
from tests.readers import feeds, imagers

import congestus
from congestus import CongestusError, observation
from congestus.io.imagers import opening
from congestus.pipeline import sources
from congestus.pipeline.arrivals import Arrivals

MORNING = datetime(2025, 1, 3, 6)


def through_the_command(files, output, *options):
    result = helpers.run(files, output, "--no-forecasts", *options)
    assert result.exit_code == 0, result.output
    return congestus.open_output(output)


def assert_holds_the_cloud(pixels):
    found = [pixels.cloud_effective_radius, pixels.cloud_optical_thickness]
    medians = [float(values.compute().median()) for values in found]
    assert medians == pytest.approx([imagers.RADIUS, imagers.THICKNESS], rel=0.025)


def loaded(paths, reader, names, **query):
    scene = satpy.Scene(reader=reader, filenames=list(map(str, paths)))
    scene.load(names, **query)
    return scene


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # satpy pads the flags
def test_fci_in_chunks_of_jpeg_ls(tmp_path, monkeypatch):
    chosen = opening._band_names  # satpy takes a second to pad each band of such thin chunks
    few = ("vis_06", "vis_08", "nir_16", "ir_105")
    monkeypatch.setattr(opening, "_band_names", lambda *of: [n for n in chosen(*of) if n in few])
    feeds.write_fci(tmp_path, 21)
    feeds.write_fci(tmp_path, 22)
    with dask.config.set(num_workers=4):
        pixels = through_the_command([tmp_path], tmp_path / "out", "--bbox", *feeds.FCI_BOX)
    assert_holds_the_cloud(pixels)
    assert pixels.ir_105.notnull().all()


def test_fci_outlives_its_scene_and_loses_its_saturated_pixels(tmp_path):
    paths = [feeds.write_fci(tmp_path, 21, quality=16)]
    ds = congestus.from_scene(loaded(paths, "fci_l1c_nc", ["ir_105", "ir_123"], pad_data=False))
    gc.collect()
    np.testing.assert_allclose(ds.ir_105[:, 2000:3000], imagers.TOP, atol=0.05)
    assert ds.ir_123.isnull().all()


@pytest.mark.slow
def test_seviri_has_its_dated_calibration_and_each_scan_its_own_satellite(tmp_path):
    swings = np.array([8.5, -8.5])
    for index, swing in enumerate(swings):
        feeds.write_seviri(tmp_path, MORNING + timedelta(hours=3, minutes=15 * index), swing)
    pixels = through_the_command([tmp_path], tmp_path / "out", "--compact", "--band=1.6")
    for index in range(2):
        assert_holds_the_cloud(pixels.isel(time=index))
    pixel = pixels.isel(y=3, x=4)
    place = (np.full(2, float(pixel[name])) for name in ("longitude", "latitude"))
    satellite = np.full(2, 45.5), swings, np.full(2, 35786.0)
    azimuth, elevation = get_observer_look(*satellite, MORNING, *place, np.zeros(2))
    expected = [90 - elevation, azimuth]
    np.testing.assert_allclose(observation.satellite_angles(pixel), expected, atol=0.05)


@pytest.mark.parametrize("minutes", [-120, -210], ids=["low Sun", "sunrise"])
def test_sunz_corrected_is_undone_with_the_sun_of_the_start(tmp_path, minutes):
    paths = [feeds.write_seviri(tmp_path, MORNING + timedelta(minutes=minutes))]
    plain, divided = (
        loaded(paths, "seviri_l1b_native", ["VIS006"], modifiers=modifiers)
        for modifiers in ((), ("sunz_corrected",))
    )
    expected = observation.reflectance(congestus.from_scene(plain), 0.65)
    assert expected.notnull().all()
    for ds in (congestus.from_scene(divided).compute(), divided.to_xarray_dataset()):
        found = observation.reflectance(ds, 0.65).squeeze()
        np.testing.assert_allclose(found, expected, rtol=0.01 if minutes < -200 else 0.002)


@pytest.mark.parametrize("modifier", ["parallax_corrected", "median5x5", "co2_corrected"])
def test_a_modifier_that_cannot_be_undone_is_refused_by_name(modifier):
    attrs = {"wavelength": 10.8, "units": "K", "modifiers": (modifier,)}
    with pytest.raises(CongestusError, match=modifier):
        observation.brightness_temperature(xr.Dataset({"C13": ("x", [250.0], attrs)}), 10.8)


@pytest.mark.slow
def test_original_compressed_hrit(shared, tmp_path, monkeypatch):
    pytest.importorskip("pyPublicDecompWT")
    for path in shared.glob("data/seviri_hrit/*201001191200*"):
        if "IR_039" not in path.name:
            shutil.copyfile(path, tmp_path / path.name)
    box = ("--bbox", 0, 50, 3, 52)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pyPublicDecompWT", None)
        message = helpers.run([tmp_path], tmp_path / "out", *box).stderr
    assert "congestus[imagers]" in message
    assert "damaged" not in message
    pixels = through_the_command([tmp_path], tmp_path / "out", *box)
    assert (
        210 < pixels.IR_108.min() < pixels.IR_108.max() < 285
    )  # England and the Channel in winter
    late = observation.observation_time(pixels) - np.datetime64("2010-01-19T12:00")
    assert (abs(late / np.timedelta64(1, "m") - 11.5) < 0.5).all()


@pytest.mark.slow
def test_original_himawari_file(shared, tmp_path):
    pixels = through_the_command([shared / "data/ahi_hsd"], tmp_path)
    assert pixels.cloud_top_height.max() > 15_000  # typhoon Nepartak


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The Scene's pixels are 100 km wide")
def test_himawari_segments_leave_nothing_behind_and_keep_their_line_times(tmp_path):
    feed, unpacked = tmp_path / "feed", tmp_path / "unpacked"
    feed.mkdir()
    unpacked.mkdir()
    for minutes in (0, 10, 20):
        paths = feeds.write_ahi_segments(feed, MORNING + timedelta(minutes=minutes))
    os.truncate(paths[1], 100)
    with satpy.config.set(tmp_dir=str(unpacked)):
        earlier = set(weakref.finalize._registry)
        assert len(Arrivals(feed, 4000, settle=0, patience=900).ready(0)) == 2
        result = helpers.run([feed], tmp_path / "out", "--no-forecasts")
    assert f"{paths[1]}: is damaged" in result.stderr
    assert not list(unpacked.iterdir())
    held = (finalizer.peek() for finalizer in set(weakref.finalize._registry) - earlier)
    assert not [one for one in held if one and isinstance(one[0], BaseFileHandler)]
    seen = observation.observation_time(congestus.open_output(tmp_path / "out")).isel(y=44)
    minutes = (seen.values - np.datetime64(MORNING)) / np.timedelta64(1, "m")
    assert minutes == pytest.approx([4, 14], abs=0.3)  # line 44 of 110, in a scan of 10 minutes


@pytest.mark.slow
def test_mcmip_is_recognised_and_an_overheated_band_is_left_out(tmp_path):
    path = feeds.write_mcmip(tmp_path, overheated="C15")
    assert_holds_the_cloud(through_the_command([tmp_path], tmp_path / "out"))
    ds = sources.open_scans(path)
    assert ds.C15.isnull().all()
    assert ds.C13.notnull().all()


@pytest.mark.slow
def test_ami_has_the_calibration_of_its_file(tmp_path):
    pixels = through_the_command([feeds.write_ami(tmp_path)], tmp_path / "out")
    np.testing.assert_allclose(pixels.IR112, imagers.TOP, atol=0.05)


@pytest.mark.parametrize("corner", ["NE", "SW"])
def test_the_quality_flags_of_abi_are_believed(tmp_path, corner):
    flags = np.zeros((imagers.SIZE,) * 2, "i1")
    flags[0, :6] = 0, 1, 2, 3, 4, -1
    paths = imagers.write_abi(tmp_path, ["C13"], quality=flags)
    ds = congestus.from_scene(loaded(paths, "abi_l1b", ["C13"], upper_right_corner=corner))
    lost = ds.C13.sortby("x").sortby("y", ascending=False).isnull().values
    assert np.argwhere(lost).tolist() == [[0, 2], [0, 3], [0, 4], [0, 5]]


@pytest.mark.slow
def test_a_sector_that_moves_keeps_its_coordinates(tmp_path):
    paths = [imagers.write_abi(tmp_path, ["C13"], minute=n, shift=7 * n) for n in range(3)]
    scans = [congestus.from_scene(loaded(one, "abi_l1b", ["C13"])).C13 for one in paths]
    assert xr.align(*scans, join="outer")[0].shape == (imagers.SIZE + 14,) * 2
    with pytest.warns(congestus.CongestusWarning, match="no band at 1.6 µm"):
        assert len(congestus.run(tmp_path, tmp_path / "out", pictures=False).done) == 3


def test_nearly_equal_axes_are_named_as_the_cause(tmp_path):
    ds = sources.open_scans(imagers.write_abi(tmp_path, ["C13"]))[["C13"]]
    ds = ds.drop_vars(["latitude", "longitude"])
    later = ds.assign_coords(x=ds.x + 0.1, time=ds.time + np.timedelta64(5, "m"))
    joined = xr.concat([ds, later], "time", coords="minimal", compat="override", join="outer")
    with pytest.raises(CongestusError, match="nearly equal"):
        joined.clusters.track()
