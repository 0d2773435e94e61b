import pickle

import numpy as np
import pytest
import xarray as xr
from checks import mask as checks
from satpy import Scene
from satpy.tests.utils import assert_maximum_dask_computes
from tests.observation.scenes import scan, table
from tests.validation.standards import cf_faults, round_trip

import congestus
from congestus.cloud.decoding import mask_codes
from congestus.cloud.masking.kernel import Reason, Surface
from congestus.core.codes import has_flag
from congestus.core.errors import CongestusError, MissingInputError

NAN = np.nan
SEA, AMAZON, SAHARA, SIBERIA, TIBET = (-10, 80), (-5, -62), (23, 10), (60, 110), (33, 88)


def pixel(place, values, time="2025-01-20", **angles):
    bands = dict(zip((0.65, 1.61, 3.75, 8.5, 10.8, 12.0), values, strict=True))
    return table(bands, latitude=place[0], longitude=place[1], time=time, **angles)


# Typical values, written by hand: 0.65 and 1.6 µm, then 3.7, 8.5, 10.8 and 12 µm.
CASES = {
    "sea": (SEA, (0.04, 0.02, 298, 292, 295, 292.5), {}, Reason.CLEAR),
    "sea at night": (SEA, (NAN, NAN, 297, 292, 295, 292.5), {"sun": 130}, Reason.CLEAR),
    "glint": (SEA, (0.9, 1.0, 345, 292, 295, 292.5), {"azimuth": 180}, Reason.CLEAR),
    "cumulus in glint": (SEA, (0.6, 0.5, 312, 288, 290, 289), {"azimuth": 180}, Reason.BRIGHT),
    "stratus": (SEA, (0.3, 0.3, 310, 288, 290, 289), {}, Reason.BRIGHT),
    "stratus at night": (
        SEA,
        (NAN, NAN, 286, 287, 289, 288.5),
        {"sun": 130},
        Reason.SHORTWAVE_DEFICIT,
    ),
    "cirrus": (SEA, (0.07, 0.04, 300, 288, 289, 283), {}, Reason.SPLIT_WINDOW),
    "cirrus at night": (SEA, (NAN, NAN, 297, 287, 288, 285), {"sun": 130}, Reason.SHORTWAVE_EXCESS),
    "forest": (AMAZON, (0.05, 0.17, 299, 289, 292, 289), {}, Reason.CLEAR),
    "thin cumulus over forest": (AMAZON, (0.26, 0.33, 310, 287, 289, 287), {}, Reason.BRIGHT),
    "fire": (AMAZON, (0.05, 0.2, 360, 300, 298, 295), {}, Reason.CLEAR),
    "fire at night": (AMAZON, (NAN, NAN, 315, 290, 293, 290), {"sun": 130}, Reason.CLEAR),
    "storm": (AMAZON, (0.9, 0.25, 260, 201, 200, 200), {}, Reason.COLD),
    "desert at noon": (SAHARA, (0.45, 0.68, 330, 305, 318, 318), {}, Reason.CLEAR),
    "desert at dawn": (SAHARA, (0.45, 0.68, 290, 274, 283, 283), {"sun": 78}, Reason.CLEAR),
    "desert at night": (SAHARA, (NAN, NAN, 274, 271, 279, 279.5), {"sun": 150}, Reason.CLEAR),
    "snow": (SIBERIA, (0.75, 0.1, 248, 240, 240, 240), {"sun": 75}, Reason.CLEAR),
    "stratus over snow": (SIBERIA, (0.75, 0.5, 280, 254, 255, 255), {"sun": 75}, Reason.BRIGHT),
    "ice cloud over snow": (SIBERIA, (0.75, 0.3, 258, 235, 235, 235), {"sun": 75}, Reason.BRIGHT),
    "Siberia at night": (SIBERIA, (NAN, NAN, 228, 225, 225, 225), {"sun": 120}, Reason.CLEAR),
    "Tibet at night": (TIBET, (NAN, NAN, 242, 241, 243, 243), {"sun": 150}, Reason.CLEAR),
}


@pytest.mark.parametrize("case", CASES)
def test_typical_pixels(case):
    place, values, angles, reason = CASES[case]
    found = pixel(place, values, **angles).cloud.mask()
    assert found.cloud_mask_reason.item() == reason
    assert found.cloud_mask.item() == (reason != Reason.CLEAR)
    surface = {"snow": Surface.SNOW, "glint": Surface.SUN_GLINT}.get(case)
    assert found.surface_type.item() in ([surface] if surface else [Surface.WATER, Surface.LAND])


@pytest.mark.parametrize(("window", "expected"), [(290.5, 0), (288.0, 1)])
def test_a_small_fire_is_warmer_than_its_surroundings_and_cirrus_is_colder(window, expected):
    ds = pixel(AMAZON, (NAN, NAN, np.full(25, 291.0), 288, 290, 288), sun=130)
    image = ds.coarsen(pixel=5).construct(pixel=("y", "x")).copy(deep=True)
    names = {band.attrs.get("wavelength"): name for name, band in image.items()}
    image[names[3.75]][2, 2], image[names[10.8]][2, 2] = 301, window
    assert image.cloud.mask().cloud_mask.sum() == expected


def test_there_is_no_mask_near_the_limb(real_disk):
    found = congestus.open_agri(real_disk, bbox=(172, -2, 186, 2)).cloud.top().compute()
    found = found.stack(pixel=found.cloud_mask.dims)
    limb = found.isel(pixel=(found.satellite_zenith_angle > 80).values)
    limb = limb.isel(pixel=limb.cloud.band(10.8).notnull().values)
    assert limb.sizes["pixel"] > 1000
    assert (limb.cloud_mask == 255).all()
    for name in ("retrieval_status", "infrared_status", "cloud_top_status"):
        assert has_flag(limb[name], ["oblique_view"]).all()
    assert (found.cloud_mask_reason == Reason.OBLIQUE_VIEW).sum() == limb.sizes["pixel"]


@pytest.mark.slow
def test_the_window_band_alone_goes_by_place_and_season():
    ds = table({10.8: 250}, sun=120, latitude=[55, -40, 0], longitude=[100, -68, 80])
    for time, expected in (("2025-01-20", [0, 1, 1]), ("2025-07-20", [1, 0, 1])):
        found = ds.assign_coords(time=np.datetime64(time, "ns")).cloud.mask()
        np.testing.assert_array_equal(found.cloud_mask, expected)
    np.testing.assert_array_equal(ds.cloud.mask(surface_temperature=270).cloud_mask, 1)
    with pytest.raises(CongestusError, match="in K"):
        ds.cloud.mask(surface_temperature=15)
    with pytest.raises(MissingInputError, match=r"10\.8"):
        table({0.65: 0.5}).cloud.mask()


@pytest.mark.parametrize("days", [(0, 0), (0, 180)])
def test_the_window_band_alone_gives_the_cold_test_of_all_bands(days):
    random = np.random.default_rng(0)
    latitude = random.uniform(-80, 80, 4000)
    latitude[0] = NAN
    window = random.uniform(205, 295, (2, latitude.size)).astype("f4")
    window[:, 1:3] = NAN, 400
    start = np.datetime64("2025-01-20T03", "ns")
    ds = xr.Dataset(
        {"window": (("time", "pixel"), window, {"wavelength": 10.8, "units": "K"})},
        {
            "time": start + np.array([24 * days[0], 24 * days[1] + 9], "timedelta64[h]"),
            "latitude": ("pixel", latitude),
            "longitude": ("pixel", random.uniform(30, 180, latitude.size)),
        },
        {"satellite_longitude": 105},
    )
    alone = ds.cloud.mask()
    both = ds.assign(split=ds.window.assign_attrs(wavelength=12.0)).cloud.mask()
    assert 0.3 < (alone.cloud_mask == 1).mean() < 0.9
    for name in ("cloud_mask", "cloud_mask_reason"):
        xr.testing.assert_equal(alone[name], both[name])
    xr.testing.assert_equal(alone.surface_type == Surface.LAND, both.surface_type == Surface.LAND)
    xr.testing.assert_equal(ds.isel(time=1).cloud.mask(), alone.isel(time=1))
    with assert_maximum_dask_computes(0):
        lazy = ds.chunk(time=1, pixel=1500).cloud.mask()
    xr.testing.assert_equal(lazy.compute(), alone)


def test_no_gap_or_false_cloud_at_dusk():
    sun = np.arange(60, 101.0)
    for window, expected in ((295, 0), (230, 1)):
        values = (0.05, 0.03, window + 2, window - 3, window, window - 2)
        found = pixel(SEA, values, sun=sun).cloud.mask()
        np.testing.assert_array_equal(found.cloud_mask, expected)


def test_missing_and_impossible_values_are_never_clear():
    ds = pixel(SEA, ([0.04] * 7, 0.02, 298, 292, 295, 292.5))
    for index, name in enumerate(["B0_65", "B10_8", "solar_zenith_angle", "latitude"]):
        ds[name].values[index] = NAN
    ds.B10_8.values[4:6] = 120, 400
    np.testing.assert_array_equal(ds.cloud.mask().cloud_mask, [255] * 6 + [0])


def test_space_has_no_data():
    found = scan().cloud.mask().cloud_mask
    assert found[0, 0] == 255
    assert found[34, 34] == 1


@pytest.mark.parametrize(
    ("values", "meanings", "expected"),
    [
        ([0, 1, 2, 3, 126], "cloud probably_cloud probably_clear clear space", [1, 1, 0, 0, 255]),
        ([0, 1], "cloud_free cloudy", [0, 1]),
        ([0, 1], "not_cloudy Cloudy", [0, 1]),
    ],
)
def test_other_masks_are_read_by_their_meanings(values, meanings, expected):
    attrs = {"flag_values": values, "flag_meanings": meanings}
    ds = xr.Dataset({"cloud_mask": ("pixel", [*values, NAN], attrs)})
    np.testing.assert_array_equal(mask_codes(ds), [*expected, 255])
    with pytest.raises(CongestusError, match="flag_meanings"):
        mask_codes(ds.drop_attrs())


@pytest.mark.slow
def test_simulated_storms_lazily_and_through_netcdf(tmp_path):
    sky = congestus.simulate.Sky.example()
    ds = congestus.open_agri(congestus.simulate.write_scans(tmp_path, sky, times=(30,)))
    with assert_maximum_dask_computes(0):
        lazy = ds.chunk(y=71, x=93).cloud.mask()
    assert "cloud_mask" not in ds
    found = round_trip(lazy, tmp_path / "mask.nc")
    assert cf_faults(tmp_path / "mask.nc") == []
    crop = pickle.loads(pickle.dumps(found.isel(y=slice(50, 90)))).cloud.mask()
    np.testing.assert_array_equal(crop.cloud_mask, found.cloud_mask[50:90])
    truth = sky.truth(ds)
    assert (found.cloud_mask.values[truth.cloud_optical_thickness.values > 4] == 1).mean() > 0.99
    assert (found.cloud_mask.values[truth.cloud_mask.values == 0] == 0).mean() > 0.99


@pytest.mark.parametrize("place", checks.PLACES)
def test_real_ground_and_glint_are_not_cloud(real_disk, place):
    assert checks.hard_place(real_disk, checks.PLACES[place])["cloud"] < 5


def test_agrees_with_noaa(shared):
    found = checks.against_noaa(shared)["all bands"]
    assert found["clear"] < 5
    assert found["cloudy, thickness above 4"] > 90


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_satpys_own_reader_gives_the_same_real_mask(real_disk):
    scene = Scene(reader="agri_fy4b_l1", filenames=[str(real_disk)])
    scene.load(["C02", "C05", "C08", "C12", "C13", "C14"])
    window = {"y": slice(500, 700), "x": slice(1200, 1500)}
    theirs = scene.to_xarray_dataset().isel(window).cloud.mask().cloud_mask.values
    ours = congestus.open_agri(real_disk, align=False).isel(window).cloud.mask().cloud_mask.values
    assert (theirs == ours).mean() > 0.995
