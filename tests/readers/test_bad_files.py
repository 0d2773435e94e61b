"""Whatever is wrong with a file, the outcome is the right values or one clear error."""

import gzip
import pickle
import tracemalloc
import warnings

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tests.readers.files import geo, renamed, replace, scan

from congestus import CongestusError, CongestusWarning, open_agri
from congestus.core.errors import FileError
from congestus.io.agri.header import read_header


def refusal(paths):
    with pytest.raises(FileError) as caught:
        open_agri(paths)
    assert "\n" not in str(caught.value)
    return str(pickle.loads(pickle.dumps(caught.value)))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: data[: len(data) // 2], "is truncated"),
        (lambda data: data[:-1], "is truncated"),
        (lambda data: bytes(len(data)), "not an HDF5 file"),
        (lambda data: b"<html>Please log in</html>", "web page"),
        (lambda data: b"\x0e\x03\x13\x01" + bytes(99), "HDF4"),
        (gzip.compress, "unpack"),
    ],
)
def test_spoiled_downloads(tmp_path, spoil, cause):
    path = scan(tmp_path)
    path.write_bytes(spoil(path.read_bytes()))
    assert cause in refusal(path)
    assert path.name in refusal(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("AGRI--", "GHI---", "GHI"),
        ("L1-_FDI-", "L2-_CLM-", "open_agri_l2"),
        ("FY4B", "FY4C", "FY-4C"),
        ("4000M", "2000M", "do not agree on one resolution"),
        ("4000M", "0250M", "resolution"),
    ],
)
def test_other_products(tmp_path, old, new, cause):
    assert cause in refusal(renamed(scan(tmp_path), old, new))


def test_a_real_level_2_file_is_refused_under_any_name(shared, tmp_path):
    path = next((shared / "data" / "fy4a_l2").glob("*CLM*"))
    assert "L2 product CLM" in refusal(path)
    (tmp_path / "scan.hdf").write_bytes(path.read_bytes())
    assert "not an AGRI Level 1 file" in refusal(tmp_path / "scan.hdf")


@pytest.mark.parametrize(
    ("attrs", "cause"),
    [
        ({"Satellite Name": "FY-4C"}, "FY-4C"),
        ({"Sensor Identification Code": "GHI"}, "GHI"),
        ({"NOMCenterLon": None}, "NOMCenterLon"),
        ({"NOMCenterLon": 65535.0}, "NOMCenterLon"),
        ({"NOMSatHeight": 705000.0}, "geostationary"),
        ({"Semimajor axis of ellipsoid": 1.0}, "radii"),
        ({"End Line Number": 612}, "12 lines, but its attributes give 600 to 612"),
        ({"Begin Pixel Number": 2740, "End Pixel Number": 2755}, "of the 2748"),
        ({"Observing Beginning Time": "25:00:00"}, "not valid"),
        ({"Observing Ending Date": "2025-04-14"}, "impossible observing times"),
    ],
)
def test_impossible_headers(tmp_path, attrs, cause):
    path = scan(tmp_path, attrs=attrs)
    assert cause in refusal(path)
    assert refusal(path).startswith(f"{path}: ")


def test_nothing_to_open(tmp_path):
    assert "no such file" in refusal(tmp_path / "scan.HDF")
    assert "no file matches" in refusal(str(tmp_path / "*.HDF"))
    assert "holds no files" in refusal(tmp_path)
    for nothing in ([], "", None, [3]):
        with pytest.raises(CongestusError, match=r"empty|by path"):
            open_agri(nothing)


def test_files_that_do_not_belong_together(tmp_path):
    path, later = scan(tmp_path), {"start": "2025-04-15T05:15"}
    assert "split them" in refusal([path, scan(tmp_path, platform="FY-4A", longitude=105, **later)])
    assert "*FY4B*_1330E_*" in refusal([path, scan(tmp_path, longitude=133, **later)])
    assert "duplicate" in refusal([path, scan(tmp_path / "copy")])
    assert "another region" in refusal([path, scan(tmp_path, resolution=2000, origin=(900, 900))])
    assert "GEO file" in refusal(geo(tmp_path))


def test_the_contents_outweigh_the_name(tmp_path):
    with pytest.warns(CongestusWarning, match="named for FY-4A, but its contents say FY-4B"):
        ds = open_agri(renamed(scan(tmp_path), "FY4B", "FY4A"))
    assert ds.cloud.band(10.8).name == "C13"


def test_a_channel_at_an_unexpected_wavelength_is_refused(tmp_path):
    path = replace(scan(tmp_path), "NOMChannel12", attrs={"center_wavelength": b"10.8um"})
    assert "C12 is at 10.8 µm" in refusal(path)


@pytest.mark.parametrize(
    ("name", "layout", "cause"),
    [
        ("NOMChannel02", {"shape": (10**6, 10**6), "dtype": "u2", "chunks": (9, 9)}, "the limit"),
        ("CALChannel02", {"shape": (10**11,), "dtype": "f4", "chunks": (9,)}, "up to 65536"),
        (
            "NOMChannel02",
            {"shape": (96, 128), "maxshape": (None, None), "dtype": "u2", "chunks": (40000, 40000)},
            "the limit",
        ),
    ],
)
def test_oversized_claims_are_refused_before_allocation(tmp_path, name, layout, cause):
    path = replace(scan(tmp_path, resolution=500), name, **layout)
    open_agri(scan(tmp_path / "warm up"))
    tracemalloc.start()
    try:
        assert cause in refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_damage_inside_an_image_is_a_file_error_when_computed(tmp_path):
    path = scan(tmp_path)
    with h5py.File(path) as file:
        chunk = file["Data/NOMChannel13"].id.get_chunk_info(0)
    data = bytearray(path.read_bytes())
    data[chunk.byte_offset + chunk.size // 2] ^= 1
    path.write_bytes(data)
    ds = open_agri(path)
    assert ds.C02.notnull().all()
    with pytest.raises(FileError, match=f"{path.name}: is damaged"):
        ds.C13.compute()


def test_a_flipped_bit_in_the_type_of_a_table_does_not_rescale_it(tmp_path):
    path = scan(tmp_path)
    with h5py.File(path) as file:
        header = h5py.h5o.get_info(file["Calibration/CALChannel13"].id).addr
    data = bytearray(path.read_bytes())
    data[data.index(bytes([23, 8, 0, 23, 127]), header) + 4] ^= (
        1  # the bias of a float32's exponent
    )
    path.write_bytes(data)
    assert "no standard type" in refusal(path)


def test_a_file_replaced_or_removed_after_opening_is_noticed(tmp_path):
    ds = open_agri(scan(tmp_path))
    path = scan(tmp_path, origin=(900, 900))
    with pytest.raises(FileError, match="has changed"):
        ds.C02.compute()
    path.unlink()
    with pytest.raises(FileError, match="no such file"):
        ds.C02.compute()


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A file with one solar and one thermal channel, and its values."""
    others = [f"{kind}Channel{n:02}" for kind in ("NOM", "CAL") for n in {*range(1, 16)} - {2, 13}]
    path = scan(tmp_path_factory.mktemp("sound"), omit=tuple(others))
    replace(path, "NOMChannel13", chunks=(6, 8), compression=4, shuffle=True)
    return path, open_agri(path).compute()


def outcome(path):
    """Return what a file gives, or None if it is refused or warned of."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", CongestusWarning)
            return open_agri(path).compute(scheduler="synchronous")
    except (FileError, CongestusWarning):
        return None


@settings(max_examples=60)
@given(data=st.data())
@pytest.mark.slow
def test_lost_or_scrambled_blocks_never_give_other_values(sound, tmp_path_factory, data):
    path, truth = sound
    content = bytearray(path.read_bytes())
    random = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    start, length = random.integers(len(content)), random.choice([64, 512, 4096])
    length = min(length, len(content) - start)
    content[start : start + length] = random.bytes(length) if random.integers(2) else bytes(length)
    damaged = tmp_path_factory.mktemp("damaged") / path.name
    damaged.write_bytes(content)
    if (ds := outcome(damaged)) is not None:
        for name in ds.drop_vars("acq_time").data_vars:
            assert_allclose(ds[name].fillna(truth[name]), truth[name], atol=0.03, err_msg=name)


@settings(max_examples=40)
@given(data=st.data())
@pytest.mark.slow
def test_nonsense_in_any_attribute_is_refused_or_harmless(sound, tmp_path_factory, data):
    path, truth = sound
    damaged = tmp_path_factory.mktemp("header") / path.name
    damaged.write_bytes(path.read_bytes())
    nonsense = [
        None,
        np.nan,
        np.inf,
        -1,
        65535,
        1e30,
        b"",
        b"\xb7\xe7\xd4\xc6",
        [],
        h5py.Empty("f"),
    ]
    with h5py.File(damaged, "r+") as file:
        nodes = ["/", "/", "Data/NOMChannel02", "Data/NOMChannel13", "Calibration/CALChannel13"]
        node = file[data.draw(st.sampled_from(nodes))]
        name = data.draw(st.sampled_from(sorted(node.attrs)))
        del node.attrs[name]
        if (value := data.draw(st.sampled_from(nonsense))) is not None:
            node.attrs[name] = value
    if (ds := outcome(damaged)) is not None:
        assert_array_equal(ds.C02, truth.C02)
        assert_array_equal(ds.C13, truth.C13)
        assert_allclose(ds.latitude, truth.latitude, atol=1e-4)
        assert_allclose(ds.solar_zenith_angle, truth.solar_zenith_angle, atol=1e-3)


def test_the_header_alone_describes_a_file(tmp_path):
    header = read_header(scan(tmp_path, resolution=1000))
    assert (header.platform, header.product, header.resolution) == ("FY-4B", "FDI", 1000)
    assert (header.window.shape, list(header.images)) == ((48, 64), ["C01", "C02", "C03"])
