"""Inputs from fsspec: in memory, and in an S3 server that these tests start on 127.0.0.1."""

import io
import logging
import pickle
from datetime import datetime
from pathlib import Path

import aiohttp
import fsspec
import numpy as np
import pytest
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer
from satpy import Scene
from satpy.readers.core.remote import FSFile
from tests.cli import helpers
from tests.readers import feeds, imagers

import congestus
from congestus import CongestusError
from congestus.core.remote import RemoteFile, without_secrets
from congestus.pipeline import sources

KEY, SECRET = "made-up-key", "made-up-secret"


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    return helpers.small_scans(tmp_path_factory.mktemp("scans"), [0, 15], bbox=(109.5, 3, 110.5, 4))


@pytest.fixture
def memory():
    fs = fsspec.filesystem("memory")
    yield fs
    fs.store.clear()


@pytest.fixture(scope="module")
def s3():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    environment = {"AWS_EC2_METADATA_DISABLED": "true", "AWS_ENDPOINT_URL": endpoint}
    environment |= {"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET, "no_proxy": "*"}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        options = {"endpoint_url": endpoint, "key": KEY, "secret": SECRET}
        patch.setitem(fsspec.config.conf, "s3", options)
        fs = fsspec.filesystem("s3", skip_instance_cache=True)  # not the one that congestus gets
        fs.mkdir("bucket")
        yield fs
    server.stop()


def upload(fs, folder, paths):
    for path in map(Path, paths):
        fs.pipe(f"{folder}/{path.name}", path.read_bytes())


def test_agri_is_the_same_from_a_url_and_from_any_file_object(scans, memory):
    upload(memory, "/bucket/day", scans)
    url, expected = f"memory://bucket/day/{scans[0].name}", congestus.open_agri(scans[0]).C13
    with scans[0].open("rb") as stream:
        opened = [stream, io.BytesIO(scans[0].read_bytes()), memory.open(url)]
        for source in [url, fsspec.open(url), FSFile(fsspec.open(url)), *opened]:
            found = pickle.loads(pickle.dumps(congestus.open_agri(source).C13))
            xr.testing.assert_equal(found, expected)
    for several in ("memory://bucket", "memory://bucket/*/*.HDF", [url, scans[1]]):
        assert congestus.open_agri(several).sizes["time"] == 2
    scene = Scene(reader="congestus_agri_l1", filenames=[url])
    scene.load(["C13"])
    np.testing.assert_array_equal(scene["C13"], expected)
    for missing, cause in {"a.HDF": "no such file", "*.nc": "no file matches"}.items():
        with pytest.raises(CongestusError, match=f"^memory://.*: {cause}"):
            congestus.open_agri(f"memory://bucket/{missing}")


def test_a_sounding_is_the_same_from_a_url_and_from_a_file_object(memory, tmp_path):
    text = helpers.write_sounding(tmp_path / "sounding.csv")
    expected = congestus.open_sounding(text)
    levels = ("time", "level", "latitude", "longitude")
    field = {"t": expected.air_temperature, "z": expected.altitude * 9.80665}
    era5 = xr.Dataset(
        {
            name: (levels, np.tile(v.values[:, None, None], (1, 1, 2, 2)))
            for name, v in field.items()
        },
        {"level": expected.air_pressure.values, "latitude": [0, 9], "longitude": [105, 115]},
    ).assign_coords(time=[np.datetime64("2025-04-15T07", "ns")])
    paths = [text, tmp_path / "4.nc", tmp_path / "3.nc"]
    era5.to_netcdf(paths[1])
    era5.to_netcdf(paths[2], engine="scipy")
    upload(memory, "/bucket", paths)
    for path in map(Path, paths):
        for source in (f"memory://bucket/{path.name}", io.BytesIO(path.read_bytes())):
            found = congestus.open_sounding(source, latitude=3, longitude=110)
            np.testing.assert_allclose(found.air_temperature, expected.air_temperature, rtol=1e-6)


@pytest.mark.slow
def test_a_cut_read_costs_only_its_scan_and_no_credential_is_kept(scans, s3, tmp_path, monkeypatch):
    upload(s3, "bucket/agri", [*scans, helpers.write_sounding(tmp_path / "sounding.csv")])
    fetch, out = s3fs.S3File._fetch_range, tmp_path / "out"

    def cut(file, start, end):
        if file.path.endswith(scans[0].name):
            raise aiohttp.ClientPayloadError("the response is not complete")
        return fetch(file, start, end)

    run = ["run", "s3://bucket/agri", "-o", out, "--sounding", "s3://bucket/agri/sounding.csv"]
    grid = ["grid", "s3://bucket/agri/*.HDF", "-o", tmp_path / "grids"]
    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3File, "_fetch_range", cut)
        failed = [helpers.invoke(*run, "--no-pictures"), helpers.invoke(*grid)]
    for result in failed:
        assert result.exit_code == 3, result.output
        assert f"s3://bucket/agri/{scans[0].name}: cannot be read (Client" in result.stderr
    mended = [helpers.invoke(*run, "--no-pictures"), helpers.invoke(*grid)]
    assert [result.exit_code for result in mended] == [0, 0]
    assert "1 scan processed at 4 km, 1 already done" in mended[0].stdout
    congestus.report.write_report(out)
    texts = [result.output.encode() for result in failed + mended]
    texts += [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert not [text for text in texts if b"made-up" in text]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The Scene's pixels are 100 km wide")
@pytest.mark.parametrize(
    "write",
    [
        lambda folder: imagers.write_abi(folder, ["C13"], quality=4 * np.eye(imagers.SIZE)),
        lambda folder: feeds.write_ahi_segments(folder, datetime(2025, 1, 3, 6)),
        lambda folder: [feeds.write_seviri(folder, datetime(2025, 1, 3, 9))],
        lambda folder: [feeds.write_ami(folder)],  # from a local copy, as FCI is
    ],
    ids=["ABI", "AHI", "SEVIRI", "AMI"],
)
def test_other_imagers_are_the_same_from_a_bucket(s3, tmp_path, write):
    upload(s3, f"bucket/{tmp_path.name}", paths := write(tmp_path))
    found, expected = map(sources.open_scans, (f"s3://bucket/{tmp_path.name}", paths))
    xr.testing.assert_equal(found.cloud.band(10.8), expected.cloud.band(10.8))


def test_credentials_in_a_url_are_never_shown(memory):
    signed = f"https://{KEY}:{SECRET}/1@example.invalid/a.HDF?Signature={SECRET}"
    assert without_secrets(f"no {signed} here") == "no https://example.invalid/a.HDF here"
    assert RemoteFile(memory, f"/a.HDF?Signature={SECRET}").name == "a.HDF"
    for protocol in ("memory", "unknown"):
        with pytest.raises(CongestusError, match=r"bucket/a\.HDF") as caught:
            congestus.open_agri(f"{protocol}://{KEY}:{SECRET}@bucket/a.HDF")
        assert "made-up" not in str(caught.value)


@pytest.mark.parametrize("command", ["run", "grid"])
def test_an_output_url_is_refused(scans, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    result = helpers.invoke(command, scans[0], "-o", f"memory://{KEY}:{SECRET}@bucket/out")
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert "writes only to a local disk" in result.stderr
    assert "made-up" not in result.output
