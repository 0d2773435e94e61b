"""Damage that is planted in real imagery is found, and never passes for weather."""

import numpy as np
import pytest
import xarray as xr
from checks.screening import window_only
from checks.tracking import open_sequence
from numpy.testing import assert_array_equal
from satpy import Scene
from satpy.tests.utils import assert_maximum_dask_computes
from scipy import ndimage
from tests.clusters.scenes import picture, sequence

import congestus
from congestus import CongestusWarning, Tracker, observation, open_agri
from congestus.clusters.tracking.records import LifeStage
from congestus.observation.damage import Damage
from congestus.simulate import Sky, Storm, write_scans

RANDOM = np.random.default_rng(0).uniform(180, 320, (40, 500))
LINE, SPIKE = Damage.BAD_LINE | Damage.BAND_10P8, Damage.SPIKE | Damage.BAND_10P8 | Damage.BAND_12P0


@pytest.fixture(scope="module")
def day(shared):
    """A real GOES-17 scan of California, with coasts and a large fire."""
    scene = Scene(
        reader="abi_l1b", filenames=list(map(str, shared.glob("data/goes17_abi/day*/*.nc")))
    )
    scene.load(scene.available_dataset_names())
    ds = congestus.from_scene(scene)
    # NOAA's flags leave out the heart of the fire, but other imagers would keep it.
    return ds.assign(C07=ds.C07.copy(data=scene["C07"].data)).compute()


def damaged(ds, name, where, value):
    values = ds[name].values.copy()
    values[where] = value(values[where]) if callable(value) else value
    return ds.assign({name: ds[name].copy(data=values)})


def screened(ds):
    with pytest.warns(CongestusWarning, match="is damaged") as caught:
        ds = ds.cloud.screen().compute()
    assert len(caught) == 1
    return ds


@pytest.mark.slow
def test_real_fires_coasts_and_storms_are_kept(day, shared):
    assert day["C07"].max() > 380
    storms = open_sequence(shared / "data" / "fy4a_infrared" / "convection").isel(time=[-1])
    for ds in (day, day.drop_vars("C14"), window_only(day), storms):
        assert not ds.cloud.screen()["image_damage"].any()


def test_the_real_disk_is_kept(real_disk):
    for box in (None, (91, -5.5, 93, -3.5)):  # the second lies wholly in saturated glint
        assert not open_agri(real_disk, bbox=box).cloud.screen()["image_damage"].any()


@pytest.mark.parametrize(
    ("name", "where", "value", "flags"),
    [
        ("C14", np.s_[99], RANDOM[0], LINE),
        ("C14", np.s_[80:120], RANDOM, LINE),
        ("C14", np.s_[99:102], lambda line: line - 15, LINE),
        ("C14", np.s_[90:122], 230, LINE),
        ("C14", np.s_[100, 7], lambda pixel: pixel - 20, SPIKE),
        ("C15", np.s_[100, 7], 200, SPIKE),
        ("C14", np.s_[90:122], np.nan, Damage.NO_SIGNAL | Damage.BAND_10P8),
        ("C14", np.s_[:], 210, Damage.NO_SIGNAL | Damage.BAND_10P8),
        ("C03", np.s_[99], (RANDOM[0] - 180) * 0.8, Damage.BAD_LINE | Damage.BAND_0P86),
        ("C03", np.s_[:], 0, Damage.NO_SIGNAL | Damage.BAND_0P86),
        ("C05", np.s_[:], 50, Damage.NO_SIGNAL | Damage.BAND_1P6),
        ("C15", np.s_[:], 65535, Damage.NO_SIGNAL | Damage.BAND_12P0),
    ],
)
@pytest.mark.slow
def test_damage_is_flagged_exactly_in_any_chunks(day, name, where, value, flags):
    ds = damaged(day, name, where, value)
    expected = np.zeros(day[name].shape, bool)
    expected[where] = True
    whole = screened(ds)
    found = whole["image_damage"].values
    assert_array_equal(found > 0, expected)
    kinds = Damage.BAD_LINE | Damage.NO_SIGNAL
    assert ((found[expected] | kinds) == flags | kinds).all()
    assert_array_equal(
        screened(ds.chunk(y=100, x=260).transpose("x", "y"))["image_damage"].T, found
    )
    centre = observation.central_wavelength(ds[name])
    read = observation.reflectance if centre < 3 else observation.brightness_temperature
    assert_array_equal(read(whole, centre).isnull(), expected)


@pytest.mark.parametrize(
    ("name", "where", "value"),
    [
        ("C14", np.s_[99:101, 7:9], lambda pixels: pixels - 15),
        ("C14", np.s_[96:104, 60:90], 190),
        ("C14", np.s_[:, 60], lambda column: column - 20),
        ("C14", np.s_[96:104], lambda lines: lines - 20),
        ("C15", np.s_[70:130, 40:80], lambda block: block - 20),
        ("C14", np.hypot(*(np.indices((500, 500)) - 110)) < 30, lambda disk: disk + 20),
        ("C14", np.s_[:], lambda image: image - 30),
    ],
)
def test_damage_of_any_shape_shows_between_the_window_bands(day, name, where, value):
    ds = damaged(day[["C14", "C15"]], name, where, value)
    found, wrong = screened(ds)["image_damage"].values, (ds[name] != day[name]).values
    assert (found[wrong] == SPIKE).all()
    assert not found[~ndimage.binary_dilation(wrong, np.ones((3, 3)))].any()
    assert_array_equal(screened(ds.chunk(y=100))["image_damage"], found)


def test_the_screen_is_lazy(day):
    with assert_maximum_dask_computes(0):
        assert day.chunk(y=7).cloud.screen()["image_damage"].chunksizes["y"][0] == 7


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return open_agri(
        write_scans(tmp_path_factory.mktemp("s"), times=[0], bbox=(110, 0, 114, 3))
    ).compute()


@pytest.mark.parametrize(("where", "offset"), [(np.s_[40], -7), (np.s_[:], -10)])
def test_a_small_offset_of_one_window_band_is_found(simulated, where, offset):
    flags = screened(damaged(simulated, "C13", where, lambda values: values + offset)).image_damage
    assert (flags.values[where] == SPIKE).mean() > 0.9
    assert flags.values.sum() == flags.values[where].sum()


def test_volcanic_ash_is_kept(simulated):
    """A simulated plume with a sharp edge, which absorbs 1.6 times as much at 10.8 as at 12 µm."""
    row, column = np.indices(simulated.C13.shape)
    depth = np.where(row > 20, 4 * column / column.max(), 0) + RANDOM[0, column] / 1e4
    ds = simulated.copy()
    for name, centre, share in (("C13", 10.8, 1.0), ("C14", 12.0, 1 / 1.6)):
        ground, ash = (1 / np.expm1(14388 / centre / kelvin) for kelvin in (295, 215))
        radiance = ash + (ground - ash) * np.exp(-share * depth)
        ds[name] = ds[name].copy(data=14388 / centre / np.log1p(1 / radiance))
    assert (ds.C13 - ds.C14).min() < -12
    assert not ds.cloud.screen().image_damage.any()


def test_stray_light_at_midnight_makes_no_cloud(tmp_path):
    sky = Sky(storms=[Storm(110, 3, birth=-120, size=60)], decks=[], start="2025-04-15T17:00")
    ds = open_agri(write_scans(tmp_path, sky, times=[0], bbox=(108, 1, 112, 5))).compute()
    lit = ds
    for name, added in {"C01": 10, "C02": 10, "C07": 20, "C08": 20}.items():
        lit = damaged(lit, name, np.s_[:, :60], ds[name].values[:, :60] + added)
    with pytest.warns(CongestusWarning, match="stray sunlight"):
        lit = lit.cloud.mask()
    assert (lit.cloud_mask == ds.cloud.mask().cloud_mask).mean() > 0.98
    assert lit.image_damage[:, :60].all()
    assert not lit.image_damage[:, 60:].any()


@pytest.mark.parametrize("value", [np.nan, 0, 114.31])
def test_a_dead_band_counts_as_absent_in_the_mask(simulated, value):
    simulated["C02"].attrs["saturation"] = 114.31
    with pytest.warns(CongestusWarning, match="no signal in C02"):
        mask = damaged(simulated, "C02", np.s_[:], value).cloud.mask()["cloud_mask"]
    assert set(np.unique(mask)) == {0, 1}
    assert (mask == simulated.drop_vars(["C02", "C03"]).cloud.mask()["cloud_mask"]).mean() > 0.99


def test_a_bad_line_of_any_band_is_neither_cloudy_nor_clear(simulated):
    line = RANDOM[0, : simulated.sizes["x"]]
    with pytest.warns(CongestusWarning, match="bad lines in C14"):
        mask = damaged(simulated, "C14", 30, line).cloud.mask()["cloud_mask"]
    assert_array_equal(np.flatnonzero((mask == 255).any("x")), [30])
    assert (mask[30] == 255).all()


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (np.s_[1, 50], RANDOM[0, :160]),
        (np.s_[1, 20], RANDOM[0, :160]),
        (np.s_[1, 52, 83], 170),
        (np.s_[1, 34:66], np.nan),
        (np.s_[1, 47:53], np.nan),
        (np.s_[1, 55:75], np.nan),
    ],
)
@pytest.mark.slow
def test_damage_to_bare_frames_starts_no_track_and_no_alarm(where, value):
    ds = damaged(sequence([picture([(50, 80, 14, 215)])] * 3), "C12", where, value)
    tracker = Tracker()
    with pytest.warns(CongestusWarning, match="07:15:00 is damaged") as caught:
        scans = [tracker.update(ds[["C12"]].isel(time=k)) for k in range(3)]
    assert len(caught) == 1
    table = xr.concat([scan.clusters.summary() for scan in scans], "cluster")
    assert_array_equal(table["track_id"], [1, 1, 1])
    assert not (abs(table["cooling_rate"]) > 1).any()
    assert LifeStage.INITIATION not in table["life_stage"]


def test_a_box_beyond_a_regional_scan_is_no_damage(tmp_path):
    paths = congestus.simulate.write_scans(tmp_path, times=[0], bbox=(110, 2, 112, 4))
    ds = congestus.open_agri(paths, bbox=(109, 1, 113, 5)).cloud.screen().compute()
    assert ds.C13[0].isnull().all()
    assert not ds.image_damage[[0, -1]].any()


def test_a_fraction_with_the_units_per_cent_is_reported(real_disk):
    ds = congestus.open_agri(real_disk, bbox=(108, -6, 116, 0)).compute()
    wrong = ds.assign(C02=ds.C02.copy(data=ds.C02.values / 100))
    with pytest.warns(congestus.CongestusWarning, match="no signal in C02.*check its units"):
        wrong.cloud.screen()
