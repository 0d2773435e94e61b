"""The main job on other imagers than AGRI, and its compact and GeoTIFF forms."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from satpy import Scene
from tests.cli import helpers
from tests.readers import imagers

import congestus
from congestus import CongestusError, CongestusWarning
from congestus.io.imagers.opening import _with_gains
from congestus.pipeline import sources
from congestus.pipeline.arrivals import Arrivals
from congestus.products import PRODUCTS
from congestus.sensors import names

FCI = (
    "W_XX-EUMETSAT-Darmstadt,IMG+SAT,MTI1+FCI-1C-RRAD-FDHSI-FD--CHK-BODY---NC4E_C_EUMT_"
    "20250301121101_IDPFI_OPE_20250301120812_20250301120851_N__O_0073_0035.nc"
)


@pytest.mark.parametrize(
    ("name", "series", "slot"),
    [
        (FCI, "MTI1_FD", "12:00:00"),
        ("MSG4-SEVI-MSG15-0100-NA-20210615121243.123000000Z-NA.nat", "MSG4", "12:00:00"),
        ("MSG3-SEVI-MSG15-0100-NA-20210615120917.123000000Z-NA.nat", "MSG3_RSS", "12:05:00"),
        ("H-000-MSG4__-MSG4________-IR_108___-000008___-202106151215-__", "MSG4", "12:15:00"),
        ("H-000-MSG4__-MSG4________-_________-PRO______-202106151215-__", "MSG4", "12:15:00"),
        ("HS_H09_20250301_0310_B13_FLDK_R20_S0310.DAT.bz2", "H09_FLDK", "03:10:00"),
        ("HS_H09_20250301_0310_B13_R302_R20_S0101.DAT", "H09_R3", "03:12:30"),
    ],
)
def test_a_file_is_placed_by_its_name(name, series, slot):
    path = Path(name)
    found = names.parse_name(path, names.guess_reader(path))
    assert (found.series, f"{found.slot:%H:%M:%S}") == (series, slot)


@pytest.fixture(scope="module")
def abi(tmp_path_factory):
    return [Path(path) for path in imagers.write_abi(tmp_path_factory.mktemp("abi"))]


@pytest.mark.parametrize("write", [imagers.write_abi, imagers.write_ahi])
@pytest.mark.slow
def test_a_simulated_cloud_comes_back_through_the_command(tmp_path, write):
    write(tmp_path)
    result = helpers.run([tmp_path], tmp_path / "out")
    assert "1 scan processed at 2 km" in result.stdout, result.output
    with congestus.open_output(tmp_path / "out") as pixels:
        radius = float(pixels.cloud_effective_radius.compute().median())
    assert radius == pytest.approx(imagers.RADIUS, rel=0.01)
    assert "1 already done" in helpers.run([tmp_path], tmp_path / "out").stdout


def test_a_gain_and_a_box_reach_a_satpy_reader(abi):
    whole = sources.open_scans(abi)
    latitude, longitude = float(whole.latitude[9, 9]), float(whole.longitude[9, 9])
    box = (longitude - 0.05, latitude - 0.05, longitude + 0.05, latitude + 0.05)
    part = sources.open_scans(abi, reader="abi_l1b", bbox=box, gains={"c13": (1, -2)})
    assert 4 <= part.sizes["x"] <= 7
    np.testing.assert_allclose(part.C13, whole.C13.sel(x=part.x, y=part.y) - 2)


def test_a_gain_moves_the_value_at_which_a_band_saturates():
    ds = xr.Dataset({"C02": ("x", [50.0, 120], {"wavelength": 0.65, "saturation": 120})})
    corrected = _with_gains(ds, {"C02": (1.5, 0)})
    assert congestus.observation.saturated(corrected, 0.65).values.tolist() == [False, True]
    assert corrected.C02.attrs["saturation"] == 180


def test_a_reader_that_is_not_recognised_can_be_named(abi, tmp_path):
    scene = Scene(reader="abi_l1b", filenames=abi)
    scene.load(["C06", "C13"])
    name = tmp_path / "GOES-16-abi-20210103143000-20210103143030.nc"
    scene.save_datasets(writer="cf", filename=str(name), include_lonlats=False)
    found = sources.open_scans(tmp_path, reader="satpy_cf_nc")
    expected = sources.open_scans(abi)
    for variable in ("C06", "C13", "latitude"):
        np.testing.assert_allclose(found[variable], expected[variable], rtol=1e-5)


def test_a_file_that_has_been_unpacked_counts_once():
    plain = Path("HS_H09_20250301_0310_B13_FLDK_R20_S0310.DAT")
    (scan,), problems = sources.group([plain, Path(f"{plain}.bz2")])
    assert (scan.used(4000), problems) == ([plain], [])


def test_the_damaged_file_of_a_scan_is_named(abi, tmp_path):
    copies = [Path(shutil.copy(path, tmp_path)) for path in abi]
    os.truncate(copies[3], 3000)
    result = helpers.run([tmp_path], tmp_path / "out")
    assert result.exit_code == 1
    assert f"{copies[3]}: is damaged" in result.stderr


def test_files_that_no_reader_takes_get_advice(abi, tmp_path):
    (tmp_path / "scan.dat").write_text("1 2 3")
    for files in (tmp_path, tmp_path / "scan.dat"):
        assert "--reader" in helpers.run([files], tmp_path / "out").stderr
    assert "ahi_hsd does not" in helpers.run(abi[:1], tmp_path, "--reader", "ahi_hsd").stderr
    with pytest.raises(CongestusError, match="no reader named 'goes'"):
        congestus.run(abi, tmp_path / "out", reader="goes")


def test_a_watch_waits_for_the_window_band_and_ignores_clearing_away(abi, tmp_path):
    arrivals = Arrivals(tmp_path, 4000, settle=0, patience=900)
    first = Path(shutil.copy(abi[0], tmp_path))
    assert arrivals.ready(0) == []
    shutil.copy(abi[6], tmp_path)
    assert len(arrivals.ready(1)) == 1
    first.unlink()
    assert arrivals.ready(2) == arrivals.ready(5000) == []


@pytest.mark.slow
def test_real_infrared_files_alone_give_tops_tracks_and_pictures(shared, tmp_path):
    files = list(shared.glob("data/goes17_abi/day*/*C1[35]_*"))
    with pytest.warns(CongestusWarning, match="no band at 1.6 µm or 0.65 µm"):
        result = congestus.run(files, tmp_path, bbox=(-125, 36, -120, 42))
    assert result.report.exists()
    with congestus.open_output(tmp_path) as pixels:
        assert pixels.cloud_effective_radius.isnull().all()
        assert pixels.cloud_top_height.max() > 5000
        assert pixels.track_id.max() >= 1


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return helpers.small_scans(tmp_path_factory.mktemp("scan"), [0])


@pytest.mark.parametrize("format", ["netcdf", "zarr"])
@pytest.mark.slow
def test_compact_pixels_are_restored_within_their_stated_precision(scan, tmp_path, format):
    congestus.run(scan, tmp_path, compact=True, pictures=False, format=format)
    exact = congestus.process(congestus.open_agri(scan), lossless=True).pixels
    with congestus.open_output(tmp_path) as stored:
        restored = stored.isel(time=0).load()
    assert set(restored) == {*exact, "track_id"}
    derived = {"cloud_water_path": (0.027, 0), "C02": (0, 0.125), "C13": (0, 1 / 16)}
    derived["C12"] = derived["C13"]
    derived |= dict.fromkeys(["cloud_top_latitude", "cloud_top_longitude"], (0, 1e-3))
    for name, values in exact.drop_vars("acq_time").items():
        product = PRODUCTS.get(name.removesuffix("_for_storms"))
        precision = product and product.precision
        stated = (2.0 ** -(precision.bits + 1), precision.step / 2) if precision else (0, 0)
        np.testing.assert_allclose(restored[name], values, *derived.get(name, stated), err_msg=name)
        assert restored[name].dtype == values.dtype
        assert restored[name].attrs.get("units") == values.attrs.get("units")
    error = abs(restored.cloud_effective_radius - exact.cloud_effective_radius.values)
    assert 0 < (error / exact.cloud_effective_radius_uncertainty.values).max() < 0.2


@pytest.mark.slow
def test_a_geotiff_has_each_pixel_at_its_place(scan, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    (folder,) = congestus.run(scan, tmp_path, geotiff=True, pictures=False).done
    pixels = xr.load_dataset(folder / "pixels.nc").isel(y=slice(2, -2), x=slice(2, -2))
    places = list(zip(pixels.longitude.values.flat, pixels.latitude.values.flat, strict=True))
    with rasterio.open(folder / "brightness_temperature.tif") as file:
        assert (file.crs.to_epsg(), file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"]) == (4326, "COG")
        assert "simulated" in file.tags()
        found = np.ravel(list(file.sample(places)))
    assert (found == pixels.C13.values.ravel()).mean() > 0.75  # the others take a neighbour
    with rasterio.open(folder / "cloud_top_phase.tif") as file:
        assert (file.nodata, "supercooled" in file.tags()["flag_meanings"]) == (255, True)
