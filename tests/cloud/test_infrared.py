"""The infrared retrieval. `ds` is simulated: cirrus over sea, over warm and supercooled decks."""

import shutil

import numpy as np
import pytest
import xarray as xr
from checks import infrared as checks
from checks import infrared_disk
from checks import mask as mask_checks
from numpy.testing import assert_allclose, assert_array_equal
from satpy import Scene
from satpy.tests.utils import assert_maximum_dask_computes
from tests.cli.helpers import write_sounding
from tests.observation.scenes import table
from tests.validation.standards import cf_faults, round_trip

import congestus
from congestus.cloud.infrared.kernel import InfraredStatus
from congestus.core.codes import Phase, Status
from congestus.core.errors import MissingInputError
from congestus.products import results_of
from congestus.radiation.solar.lookup import SHIPPED
from congestus.simulate import Deck, Sky, write_scans

RESULTS = results_of("cloud.retrieve_ir")
SOLAR = [f"C0{number}" for number in range(1, 7)]
SKY = Sky(
    decks=[
        Deck((130.4, 10.4, 131.2, 12.2), temperature=285, thickness=15, variation=0),
        Deck((131.2, 10.4, 132.0, 12.2), temperature=258, thickness=15, variation=0),
        Deck((130.4, 11.2, 132.8, 12.2), temperature=215, thickness=1, radius=22, ice=True),
    ]
)
PLACES = {
    "warm": (130.8, 10.8),
    "over warm": (130.8, 11.7),
    "over supercooled": (131.6, 11.7),
    "cirrus": (132.5, 11.7),
    "clear": (132.7, 10.5),
}


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    paths = write_scans(
        tmp_path_factory.mktemp("sky"), SKY, times=[-120, 0], bbox=(130, 10, 133, 13)
    )
    return congestus.open_agri(paths).compute()


@pytest.fixture(scope="module")
def ds(scans):
    return scans.isel(time=1)


@pytest.fixture(scope="module")
def tops(ds):
    return ds.cloud.top()


def near(found, place):
    """Return the medians of the pixels around one of `PLACES`."""
    longitude, latitude = PLACES[place]
    close = (abs(found.longitude - longitude) < 0.15) & (abs(found.latitude - latitude) < 0.15)
    return found.reset_coords(drop=True).to_dataframe()[close.values.ravel()].median()


@pytest.mark.parametrize(
    ("place", "layering", "phase", "lower", "kelvin"),
    [
        ("warm", 1, Phase.LIQUID, Phase.CLEAR, 285),
        ("cirrus", 1, Phase.ICE, Phase.CLEAR, 215),
        ("over warm", 2, Phase.ICE, Phase.LIQUID, 215),
        ("over supercooled", 2, Phase.ICE, Phase.SUPERCOOLED, 215),
    ],
)
def test_layers_phases_and_tops(tops, place, layering, phase, lower, kelvin):
    found = near(tops, place)
    assert (found.cloud_layering, found.cloud_top_phase) == (layering, phase)
    assert found.lower_cloud_phase == lower
    assert found.cloud_top_temperature == pytest.approx(kelvin, abs=9)
    assert bool(int(found.retrieval_status) & Status.MULTILAYER) == (layering == 2)
    assert found.retrieval_phase == (Phase.ICE if place == "cirrus" else Phase.LIQUID)


def test_supercooled_water_under_cirrus_is_reported(tops):
    unseen = tops.cloud.supercooled_regions()["unseen"]["features"]
    found = [f["properties"] for f in unseen if "cirrus" in f["properties"]["reason"]]
    assert sum(region["area_km2"] for region in found) == pytest.approx(87 * 111, rel=0.3)
    with pytest.raises(MissingInputError, match="only 1 × "):
        tops.isel(y=[3]).cloud.supercooled_regions()


def test_the_infrared_alone_gives_thin_cloud_and_the_skin(ds):
    found, truth = ds.drop_vars(SOLAR).cloud.top(), near(SKY.truth(ds), "cirrus")
    cirrus = near(found, "cirrus")
    assert cirrus.infrared_optical_thickness == pytest.approx(
        truth.cloud_optical_thickness, rel=0.15
    )
    assert cirrus.cloud_top_temperature == pytest.approx(215, abs=6)
    for place in ("clear", "warm"):
        assert near(found, place).skin_temperature == pytest.approx(300, abs=1)


@pytest.mark.parametrize(("value", "units"), [(310.15, "K"), (37, "degC")])
def test_the_users_skin_temperature_is_kept(ds, value, units):
    own = xr.full_like(ds.C13, value).drop_attrs().assign_attrs(units=units)
    found = ds.assign(skin_temperature=own).cloud.classify_phase()
    xr.testing.assert_identical(found.skin_temperature.variable, own.variable)
    expected = ds.cloud.retrieve_ir(surface_temperature=xr.full_like(ds.C13, 310.15).drop_attrs())
    assert_array_equal(found.cloud_emissivity, expected.cloud_emissivity)


def test_every_nan_has_a_reason(tops):
    status = tops.infrared_status.values & ~np.uint16(InfraredStatus.NOT_ANCHORED)
    assert_array_equal(np.isnan(tops.infrared_optical_thickness), status > 0)
    for name in ("cloud_emissivity", "infrared_top_temperature_uncertainty"):
        assert_array_equal(np.isnan(tops[name]), status % InfraredStatus.TOO_THIN > 0)
    assert tops.skin_temperature.notnull().all()


@pytest.mark.slow
def test_lazy_chunked_and_stacked_scans_equal_single_ones(scans, tops, tmp_path):
    with assert_maximum_dask_computes(0):
        lazy = scans.chunk(time=1, y=31, x=43).cloud.top()
    for stack in (lazy.compute(), scans.transpose("y", "time", "x").cloud.top()):
        for name in (*RESULTS, "cloud_mask_reason", "lower_cloud_phase", "cloud_top_height"):
            assert_array_equal(stack[name].isel(time=1), tops[name])
    round_trip(tops, tmp_path / "tops.nc")
    assert cf_faults(tmp_path / "tops.nc") == []


def test_a_band_that_is_missing_in_some_pixels_counts_as_absent_there(ds, tops):
    cloudy, masked = tops.cloud_mask == 1, ds.assign(cloud_mask=tops.cloud_mask)
    holed = masked.assign(C15=ds.C15.where(~cloudy)).cloud.retrieve_ir()
    absent = masked.drop_vars("C15").cloud.retrieve_ir()
    assert holed.cloud_emissivity.count() == cloudy.sum()
    for found in (holed, absent):
        assert near(found, "cirrus").infrared_top_temperature == pytest.approx(215, abs=7)


def test_the_window_band_alone_gives_tops_and_says_why_no_more(ds):
    alone = ds[["C13"]]
    assert alone.cloud.top().cloud_top_height.count() > 500
    found = alone.cloud.retrieve_ir()
    cloudy = found.cloud_mask.values == 1
    assert (found.infrared_status.values[cloudy] & InfraredStatus.TOO_FEW_BANDS).all()
    assert (found.cloud_layering.values[cloudy] == 3).all()


@pytest.mark.filterwarnings("ignore:congestus has no record")
def test_a_sensor_without_a_thermal_lookup_table_still_gets_tops(ds, tmp_path):
    solar = shutil.copy(SHIPPED / "agri.nc", tmp_path / "mine.nc")
    other = ds.assign_attrs(sensor="mine")
    found = congestus.process(other, table=solar).pixels
    assert "cloud_layering" not in found
    assert found.cloud_top_height.count() > 500
    with pytest.raises(MissingInputError, match="no thermal lookup table"):
        other.cloud.retrieve_ir(table=solar)


def test_a_table_of_pixels_keeps_the_first_guess(ds, tops, tmp_path):
    rows = ds.assign(cloud_mask=tops.cloud_mask).stack(pixel=("y", "x")).reset_index("pixel")
    found = rows.cloud.retrieve_ir()
    assert (found.infrared_status & InfraredStatus.NOT_ANCHORED).all()
    few = rows.isel(pixel=slice(None, None, 7)).cloud.retrieve_ir()
    assert_array_equal(few.cloud_emissivity, found.cloud_emissivity[::7])
    cloudy = found.cloud_mask.values == 1
    sounding = congestus.open_sounding(write_sounding(tmp_path / "sounding.csv", surface=20))
    skin = rows.cloud.retrieve_ir(atmosphere=sounding).skin_temperature[cloudy]
    assert_allclose(skin, 293.15, atol=1.5)
    assert_array_equal(rows.cloud.retrieve_ir(surface_temperature=290).skin_temperature, 290)


def test_no_top_lies_under_tibet():
    ds = table({10.8: [275, 230]}, sun=120, latitude=33, longitude=88, time="2025-01-20")
    found = ds.assign(cloud_mask=xr.ones_like(ds.B10_8, bool)).cloud.top()
    assert 4500 < found.cloud_top_height[0] < 5600 < found.cloud_top_height[1]
    assert 480 < found.cloud_top_pressure[0] < 590


@pytest.mark.slow
def test_against_libradtran(shared):
    scores = checks.against_columns(checks.simulated_columns(shared, copies=10))
    assert scores["Height of the infrared top, rms in km"] < 1.1
    assert scores["Slope on the true height"] == pytest.approx(1, abs=0.15)
    assert scores["Optical thickness over the true one"] == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_cirrus_that_the_infrared_is_sure_of_is_not_called_drops_at_night(shared):
    found = checks.simulated_columns(shared, copies=5)
    sure = found.query("kind == 'cirrus' and infrared_ice_probability > 0.9")
    assert (sure.mid_K > 233).sum() > 10
    assert not sure.cloud_top_phase.isin([Phase.LIQUID, Phase.SUPERCOOLED]).any()
    assert np.median(abs(sure.cloud_top_height / 1000 - sure.mid_km)) < 0.6


@pytest.mark.slow
def test_the_mask_against_nasa(shared):
    found = mask_checks.against_nasa(shared).loc[["day", "night, sea"]]
    assert (found["found"] > [94, 90]).all()
    assert (found["called cloud"] < 3).all()


@pytest.mark.slow
def test_a_real_ice_shield_over_winter_mountains_has_few_holes(shared):
    files = (shared / "data" / "goes17_abi").glob("night*/*.nc")
    scene = Scene(reader="abi_l1b", filenames=[str(file) for file in files])
    scene.load(["C07", "C11", "C14", "C15"])
    ds = congestus.from_scene(scene).cloud.mask()
    cold = ds.C14 < 245
    assert (cold & (ds.cloud_mask == 0)).sum() < 0.003 * cold.sum()


def test_real_anvil_edges_and_cirrus(real_disk):
    images = infrared_disk.images(real_disk, bbox=(104, -9, 123, 6))
    assert (
        infrared_disk.anvil_edges(images, images["height"])["Edges within 2 km of the core, %"] > 75
    )
    assert (
        infrared_disk.anvil_edges(images, images["old height"])["Edges within 2 km of the core, %"]
        < 50
    )


def test_a_real_crop_equals_a_larger_one_inside_the_halo(real_disk):
    inner = congestus.open_agri(real_disk, bbox=(110, -1, 112, 1))
    crops = (
        congestus.open_agri(real_disk, bbox=(110 - h, -1 - h, 112 + h, 1 + h)) for h in (15, 19)
    )
    first, second = (
        crop.cloud.retrieve_ir()[RESULTS].sel(x=inner.x, y=inner.y).compute() for crop in crops
    )
    for name in RESULTS:
        assert_array_equal(first[name], second[name])
