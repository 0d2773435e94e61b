"""Counts to physical values, in every layout. The files are simulated."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tests.readers.files import SOLAR_STEP, counts, ramp, replace, scan, stored

from congestus import CongestusError, CongestusWarning, open_agri
from congestus.core.errors import FileError

COEFFICIENTS = "CALIBRATION_COEF(SCALE+OFFSET)"


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize(
    ("platform", "at_root"), [("FY-4A", True), ("FY-4B", True), ("FY-4B", False)]
)
def test_fills_are_missing_and_the_ends_are_the_tables(tmp_path, platform, at_root, byte_order):
    image = counts(65535, 65534, 4096, 0, 4095)
    layout = {"platform": platform, "tables_at_root": at_root, "byte_order": byte_order}
    path = scan(tmp_path, {"C02": image, "C12": image}, **layout)
    ds = open_agri(path)[["C02", "C12"]].compute()
    assert ds.C12.dtype == ds.C02.dtype == np.float32
    assert_array_equal(ds.C12[0, :5], [np.nan] * 3 + [*stored(path, "CALChannel12")[[0, -1]]])
    assert_allclose(ds.C02[0, :5], [np.nan] * 3 + [-2.15364, 114.31], rtol=1e-5)
    assert ds.C02.attrs["saturation"] == ds.C02[0, 4]
    assert ds.C12.attrs["saturation"] == ds.C12[0, 3]


@pytest.mark.parametrize("top", [4095, 65534, 65535])
def test_a_sixteen_bit_table_does_not_turn_fills_into_temperatures(tmp_path, top):
    path = scan(tmp_path, {"C07": counts(65535, 65534, 5000)}, platform="FY-4A")
    replace(path, "NOMChannel07", attrs={"valid_range": np.array([0, top], "u2")})
    expected = [np.nan, np.nan, stored(path, "CALChannel07")[5000]]
    assert_array_equal(open_agri(path).C07[0, :3], expected)


def test_counts_outside_their_range_and_bad_table_entries_are_missing(tmp_path):
    path = scan(tmp_path, {"C13": counts(5, 20, 21, 22, 23, 3001)})
    table = stored(path, "CALChannel13")
    table[20:23] = -65535, 99, 501
    replace(path, "CALChannel13", table)
    replace(path, "NOMChannel13", attrs={"valid_range": np.array([10, 3000], "u2")})
    assert_array_equal(open_agri(path).C13[0, :6], [*[np.nan] * 4, table[23], np.nan])


def test_one_damaged_entry_of_a_table_is_overruled_by_its_neighbours(tmp_path):
    path = scan(tmp_path, {"C13": counts(2000)})
    table = stored(path, "CALChannel13")
    true, table[2000] = table[2000], table[2000] + 1.9
    replace(path, "CALChannel13", table)
    assert abs(open_agri(path).C13[0, 0] - true) < 0.05


@pytest.mark.parametrize("omit", [(), (COEFFICIENTS,), ("CALChannel02",)])
def test_reflectance_comes_from_coefficients_or_table(tmp_path, omit):
    band = open_agri(scan(tmp_path, platform="FY-4A", omit=omit)).C02
    assert_allclose(band, ramp(10, 90), atol=SOLAR_STEP)


def test_a_channel_without_any_calibration_is_refused(tmp_path):
    with pytest.raises(FileError, match="C02 cannot be calibrated"):
        open_agri(scan(tmp_path, omit=(COEFFICIENTS, "CALChannel02")))


@pytest.mark.parametrize(
    ("resolution", "rows", "row"), [(500, 1, 0), (500, 15, 1), (2000, 7, 1), (2000, 8, 1)]
)
def test_the_coefficient_row_is_the_channels_own(tmp_path, resolution, rows, row):
    tables = tuple(f"CALChannel0{n}" for n in range(1, 7))
    path = scan(tmp_path, {"C02": counts()}, resolution=resolution, omit=tables)
    coefficients = np.array([[(2 + index) * 1e-4, 0] for index in range(rows)], "f4")
    replace(path, COEFFICIENTS, coefficients)
    assert_allclose(open_agri(path).C02, 10 * (2 + row), rtol=1e-6)


def test_coefficients_that_contradict_the_table_are_reported(tmp_path):
    path = scan(tmp_path)
    replace(path, "CALChannel02", stored(path, "CALChannel02") / np.float32(1.4))
    with pytest.warns(CongestusWarning, match="C02 give 1.40 times"):
        assert_allclose(open_agri(path).C02, ramp(10, 90), atol=SOLAR_STEP)


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"chunks": (5, 7)},
        {"chunks": (5, 7), "compression": "gzip"},
        {"chunks": (5, 7), "compression": "gzip", "shuffle": True},
        {"chunks": (5, 7), "compression": "gzip", "shuffle": True, "fletcher32": True},
        {"chunks": (1, 16), "compression": "lzf"},
    ],
)
@pytest.mark.parametrize("order", "<>")
@pytest.mark.slow
def test_every_storage_layout_gives_the_same_values(tmp_path, layout, order):
    image = np.random.default_rng(0).integers(0, 4096, (12, 16)).astype("u2")
    path = scan(tmp_path, {"C13": image})
    replace(path, "NOMChannel13", image.astype(f"{order}u2"), **layout)
    assert_array_equal(open_agri(path).C13, stored(path, "CALChannel13")[image])


def test_chunks_that_were_never_written_are_missing_not_count_zero(tmp_path):
    path = replace(scan(tmp_path), "NOMChannel13", shape=(12, 16), dtype="u2", chunks=(6, 16))
    with h5py.File(path, "r+") as file:
        file["Data/NOMChannel13"][:6] = 1000
    assert_array_equal(open_agri(path).C13.notnull().all("x"), [True] * 6 + [False] * 6)


def test_counts_and_radiances(tmp_path):
    path = scan(tmp_path, {"C02": np.full((12, 16), 0.5), "C13": 300.0, "C14": counts(65534, 7)})
    raw = open_agri(path, calibration="counts")
    assert raw.C14.dtype == np.uint16
    assert_array_equal(raw.C14[0, :2], [raw.C14.attrs["_FillValue"], 7])
    radiance = open_agri(path, calibration="radiance").compute()
    assert radiance.C02.dtype == radiance.C13.dtype == np.float32
    assert_allclose(radiance.C02, 0.5 * 1585.6 / np.pi, rtol=1e-3)
    assert_allclose(radiance.C13, 9.669, rtol=1e-3)  # Planck's law at 10.8 µm and 300 K
    assert "C13" not in open_agri(path, calibration="reflectance")
    assert "C02" not in open_agri(path, calibration="brightness_temperature")


def test_the_files_irradiance_and_quality_flags_are_passed_on(tmp_path):
    path = replace(scan(tmp_path), "CalQualityFlag", np.arange(15, dtype="u2"))
    with h5py.File(path, "r+") as file:
        file["Calibration/ESUN"] = np.array([[2.0], [1600.0]], "f4")
    ds = open_agri(path)
    assert ds.C02.attrs["solar_irradiance"] == 1600
    assert ds.C01.attrs["solar_irradiance"] == pytest.approx(2003, abs=1)  # 2.0 is no irradiance
    assert ds.C13.attrs["calibration_quality"] == 12
    assert ds.C13.notnull().all()


@pytest.mark.parametrize("gain", [(1.4, 0.5), [1.4, 0.5], {"gain": 1.4, "offset": 0.5}])
def test_gains_are_applied_and_recorded(tmp_path, gain):
    path = scan(tmp_path)
    plain, ds = open_agri(path), open_agri(path, gains={"c02": gain, "C13": 1.01})
    assert_allclose(ds.C02, plain.C02 * 1.4 + 0.5, rtol=1e-6)
    assert_allclose(ds.C13, plain.C13 * 1.01, rtol=1e-6)
    assert (ds.C02.attrs["calibration_gain"], ds.C02.attrs["calibration_offset"]) == (1.4, 0.5)
    assert ds.C02.attrs["saturation"] == pytest.approx(114.31 * 1.4 + 0.5)
    assert "'C02': (1.4, 0.5)" in ds.attrs["history"]
    assert ds.C02.data.name != plain.C02.data.name


@pytest.mark.parametrize(
    "gains",
    [1.4, {"C16": 1}, {"C02": 0}, {"C02": np.nan}, {"C02": "1.4"}, {"C02": (1, 2, 3)}, {"C02": ()}],
)
def test_bad_gains_are_refused(tmp_path, gains):
    with pytest.raises(CongestusError, match="gains"):
        open_agri(scan(tmp_path), gains=gains)


def test_a_gain_in_per_cent_is_refused(tmp_path):
    with pytest.raises(CongestusError, match=r"from 0\.1 to 10"):
        open_agri(scan(tmp_path), gains={"C02": 141.8})
