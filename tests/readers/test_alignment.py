"""AGRI's bands are moved onto 10.8 µm, by offsets that are measured on the scan itself."""

import json

import numpy as np
import pytest
import xarray as xr
from checks import alignment as check
from click.testing import CliRunner
from satpy import Scene
from satpy.tests.utils import assert_maximum_dask_computes
from tests.simulate.agri_files import write_agri

import congestus
from congestus.cli.main import main
from congestus.io.agri import alignment, images
from congestus.io.shifting import Shift, shifted

SHAPE, ORIGIN, BOX = (160, 256), (1250, 1300), (105, 0.5, 107, 2.5)
INNER = np.s_[8:-8, 8:-8]
OFFSETS = {"C02": (-0.5, 0.25), "C03": (0.3, 0), "C05": (-0.4, -0.3), "C06": (0, 0.6)}
OFFSETS |= {"C08": (0.2, 0.2), "C12": (1.1, -0.3), "C13": (0, 0), "C14": (-0.1, -0.2)}
_WAVES = np.random.default_rng(0).uniform(-1, 1, (2, 24, 3)) * (1.1, 1.1, np.pi)


def pattern(which, south, east, factor=1):
    """A smooth field of about ±1, which a band shows too far south and east by some pixels."""
    rows, columns = ((np.arange(size * factor) + 0.5) / factor - 0.5 for size in SHAPE)
    phases = (a * (rows[:, None] - south) + b * (columns - east) + c for a, b, c in _WAVES[which])
    return sum(map(np.cos, phases)) / 14


def band(name, offset=(0, 0), factor=1):
    if name < "C07":
        return 0.4 + 0.15 * pattern(0, *offset, factor) + 0.1 * pattern(1, *offset, factor)
    return 270 + 8 * pattern(0, *offset) + (name == "C08") * (20 + 3 * pattern(1, *offset))


def write(folder, offsets=OFFSETS, changed=None, **options):
    data = {name: band(name, offset) for name, offset in offsets.items()} | (changed or {})
    return write_agri(folder, data, origin=ORIGIN, **options)


def error(image):
    truth = band(image.name, factor=image.shape[0] // SHAPE[0]) * (100 if image.units == "%" else 1)
    return (image.values - truth)[INNER].std() / truth.std()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write(tmp_path_factory.mktemp("offset"))


def test_planted_offsets_are_removed_and_recorded(path):
    with assert_maximum_dask_computes(0):
        ds = congestus.open_agri(path)
    assert alignment.offsets_of([path]) == {}
    plain = congestus.open_agri(path, align=False)
    for name in OFFSETS.keys() - {"C13"}:
        assert error(ds[name]) < 0.07 < 0.1 < error(plain[name]), name
    xr.testing.assert_identical(ds.C13, plain.C13)
    assert ds.band_offset == pytest.approx(4 * np.hypot(*OFFSETS["C12"]), abs=0.15)
    assert "align=True" in ds.history
    assert "band_offset" not in plain


def test_at_night_the_thermal_bands_are_aligned(tmp_path):
    dark = {name: np.full(SHAPE, np.nan) for name in OFFSETS if name < "C07"}
    night = dark | {"C08": band("C12", OFFSETS["C08"])}
    ds = congestus.open_agri(write(tmp_path, changed=night, start="2025-04-15T17:00"))
    assert error(ds.C08.rename("C12")) < 0.07
    assert ds.C02.isnull().all()


def test_a_box_and_any_strips_equal_the_whole(path, monkeypatch):
    whole = congestus.open_agri(path)[list(OFFSETS)].compute()
    box = congestus.open_agri(path, bbox=BOX)[list(OFFSETS)]
    xr.testing.assert_equal(box, whole.sel(x=box.x, y=box.y))
    monkeypatch.setattr(images, "_strips", lambda _, window: (2, 50, 1, window.shape[0] - 53))
    xr.testing.assert_equal(congestus.open_agri(path)[list(OFFSETS)], whole)


def test_each_scan_has_its_own_offsets_and_a_sound_one_is_untouched(path, tmp_path):
    sound = write(tmp_path, dict.fromkeys(OFFSETS, (0, 0)), start="2025-04-15T05:15")
    ds = congestus.open_agri([path, sound])
    np.testing.assert_array_equal(ds.C05[0], congestus.open_agri(path).C05)
    np.testing.assert_array_equal(ds.C05[1], congestus.open_agri(sound, align=False).C05)
    assert (ds.band_offset > 0).values.tolist() == [True, False]


def test_noise_and_simulated_scans_are_untouched(tmp_path):
    random = np.random.default_rng(0)
    noise = {name: band(name).mean() * random.normal(1, 0.002, SHAPE) for name in OFFSETS}
    assert congestus.open_agri(write(tmp_path / "noise", changed=noise)).band_offset == 0
    simulated = congestus.simulate.write_scans(tmp_path, times=[45], bbox=(108, 0, 114, 6))
    assert congestus.open_agri(simulated).band_offset == 0


def test_damage_saturation_and_gaps_do_not_spread(tmp_path):
    split, red = band("C14", OFFSETS["C14"]), band("C02", OFFSETS["C02"])
    split[40], split[80, 100], split[100:103, 50:60], red[60:63, 60:63] = 200, 330, np.nan, 2
    path = write(tmp_path, changed={"C14": split, "C02": red})
    ds, plain = (congestus.open_agri(path, align=align).compute() for align in (True, False))
    is_wrong = ~(abs(ds.C14 - band("C14")) < 2)
    np.testing.assert_array_equal(is_wrong, ~(abs(plain.C14 - band("C14")) < 2))
    np.testing.assert_array_equal(ds.C14.where(is_wrong), plain.C14.where(is_wrong))
    assert (ds.C02 > 70).sum() == (ds.C02.saturation <= ds.C02).sum() == 9


def test_finer_files_are_moved_too(path, tmp_path):
    fine, sound = (
        write_agri(
            tmp_path / str(offset),
            {"C02": band("C02", offset, 4)},
            resolution=1000,
            origin=[4 * first for first in ORIGIN],
        )
        for offset in (OFFSETS["C02"], (0, 0))
    )
    moved = congestus.open_agri([path, fine], resolution=1000).C02.values
    assert (moved - 100 * band("C02", factor=4))[32:-32, 32:-32].std() < 0.2
    truth = congestus.open_agri([path, sound], align=False).subpixel_deviation[INNER]
    found = congestus.open_agri([path, fine]).subpixel_deviation[INNER]
    np.testing.assert_allclose(found, truth, atol=1e-3)


@pytest.mark.parametrize("align", [True, False])
def test_satpy_and_xarray_give_the_same(path, align):
    expected = congestus.open_agri(path, align=align).C05
    scene = Scene([str(path)], "congestus_agri_l1", reader_kwargs={"align": align})
    scene.load(["C05"])
    np.testing.assert_array_equal(scene["C05"], expected)
    np.testing.assert_array_equal(
        xr.open_dataset(path, engine="congestus", align=align).C05, expected
    )


@pytest.mark.slow
def test_the_command_records_the_offsets_and_keeps_to_its_choice(path, tmp_path):
    command = ["run", str(path), "-o", str(tmp_path), "--no-pictures", "--bbox", *map(str, BOX)]
    assert CliRunner().invoke(main, command).exit_code == 0
    record = json.loads(next(tmp_path.glob("*/*/scan.json")).read_text())
    assert record["band_offsets"]["C06"] == pytest.approx(0.6, abs=0.05)
    for option in ("align", "gains"):
        assert (
            f"no_{option} was false"
            in CliRunner().invoke(main, [*command, f"--no-{option}"]).stderr
        )


def test_an_edge_does_not_ring():
    step = np.repeat(np.float32([[200] * 10 + [300] * 10]), 9, 0)
    line = shifted(step, Shift(np.zeros((2, 9)), np.repeat([[0], [0.5]], 20, 1)))[4, 2:-3]
    assert line.round(3).tolist() == [200] * 7 + [250] + [300] * 7


def test_the_real_disk(real_disk):
    box = (128, 20, 136, 28)
    ds, plain = (congestus.open_agri(real_disk, bbox=box, align=one) for one in (True, False))
    edge = np.hypot(*np.gradient(ds.C13.values)) > 3
    assert check.edge_noise(ds, "C12", edge) < 0.8 * check.edge_noise(plain, "C12", edge)
    assert abs(check.flank_difference(ds.compute().cloud.retrieve_re(1.6))) < 1.5
    corner = congestus.open_agri(real_disk, bbox=(130, 22, 132, 24)).C05
    xr.testing.assert_equal(corner, ds.C05.sel(x=corner.x, y=corner.y))
