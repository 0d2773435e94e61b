"""Comparison with level 3, on hand-made scans whose radius tells their hour."""

import numpy as np
import pytest
import xarray as xr
from pyorbital.astronomy import sun_zenith_angle
from tests.io.reference_writers import cells, write_cosp, write_mod08

import congestus
from congestus import CongestusError, CongestusWarning
from congestus.core.codes import Phase, RetrievalPhase, flag_attrs
from congestus.validation.overpass import overpass_times, published_hour

DAY = np.datetime64("2018-06-30", "ns")
HOURS = np.arange(0, 9.1, 0.5)


def scans(hours=HOURS, longitudes=(90, 120), band=1.6, phase="auto", ice=False):
    """Return 16 pixels in the cell north-east of 0°N and each longitude; radius is 10 + UTC."""
    hours, inside = np.asarray(hours, float), (np.arange(4) + 0.5) / 4
    longitude = np.add.outer(longitudes, inside).ravel()
    ones = np.ones((hours.size, 4, longitude.size), "f4")
    dims, attrs = ("time", "y", "x"), {"band": band, "phase": phase}
    code = (ones * (4 if ice else 1)).astype("u1")
    return xr.Dataset(
        {
            "cloud_effective_radius": (dims, ones * (10 + hours[:, None, None]), attrs),
            "cloud_optical_thickness": (dims, ones * [[1], [100], [1], [100]], attrs),
            "retrieval_phase": (dims, code, flag_attrs(RetrievalPhase)),
            "cloud_top_phase": (dims, code, flag_attrs(Phase)),
        },
        {
            "latitude": ("y", inside),
            "longitude": ("x", longitude),
            "time": DAY + (hours * 3600).astype("m8[s]"),
        },
    )


def level3(folder, day=DAY, product="MYD08_D3", **more):
    mean = "Mean_Mean" if product.endswith("M3") else "Mean"
    fields = {
        f"Cloud_Effective_Radius_Liquid_{mean}": 21,
        f"Cloud_Effective_Radius_16_Liquid_{mean}": 16,
        f"Cloud_Effective_Radius_16_PCL_Liquid_{mean}": 8,
        f"Cloud_Effective_Radius_16_Ice_{mean}": 30,
        f"Cloud_Optical_Thickness_Liquid_Log_{mean}": 1,
        f"Cloud_Optical_Thickness_Liquid_{mean}": 40,
        f"Cloud_Optical_Thickness_16_Liquid_{mean}": 50,
        "Cloud_Retrieval_Fraction_Liquid_Pixel_Counts": 300,
        "Cloud_Retrieval_Fraction_16_PCL_Liquid_Pixel_Counts": 100,
        "Cloud_Retrieval_Fraction_Ice_Pixel_Counts": 100,
    }
    fields = {name: cells(elsewhere=value) for name, value in fields.items()} | more
    return congestus.open_modis(write_mod08(folder, day, fields, product))


@pytest.fixture(scope="module")
def aqua(tmp_path_factory):
    return level3(tmp_path_factory.mktemp("level3"))


def test_each_cell_takes_the_scan_at_its_overpass(aqua):
    result = scans(longitudes=(90, 120, 179)).cloud.compare(aqua)
    assert result.cloud_effective_radius.values.tolist() == [17.5, 15.5, 11.5]  # 13:30 local
    assert result.reference_cloud_effective_radius.values.tolist() == [16] * 3
    assert (result.overpass, result.overpass_coverage, result.band) == ("13:30", 1, 1.6)
    grids = (
        scans(longitudes=(90, 120, 179))
        .chunk(time=4)
        .cloud.to_grid(bbox=(80, 0, -170, 1), histogram=False)
    )
    xr.testing.assert_equal(grids.cloud.compare(aqua), result)


def test_the_local_date_east_of_the_date_line(aqua):
    result = scans(hours=(1.5, 25.5), longitudes=(-180,)).cloud.compare(aqua)
    assert result.cloud_effective_radius == 35.5


@pytest.mark.parametrize(
    ("band", "radius", "mean", "ours", "theirs"),
    [(1.6, 16, "arithmetic", 50.5, 50), (2.2, 21, "logarithmic", 10, 10)],
)
def test_band_and_kind_of_mean_match(aqua, band, radius, mean, ours, theirs):
    pair = scans(band=band).cloud.compare(aqua).isel(pair=0)
    assert (pair.reference_cloud_effective_radius, pair.thickness_mean) == (radius, mean)
    assert pair.cloud_optical_thickness == pytest.approx(ours)
    assert pair.reference_cloud_optical_thickness == pytest.approx(theirs)


@pytest.mark.parametrize(
    ("ours", "options", "radius"),
    [
        ({"ice": True}, {}, 30),
        ({"ice": True, "phase": "ice"}, {}, 30),
        ({"phase": "blend"}, {}, 19.5),
        ({}, {"phase": "all"}, 19.5),
        ({}, {"band": 2.1}, 21),
    ],
)
def test_phases_match(aqua, ours, options, radius):
    result = scans(**ours).cloud.compare(aqua, **options)
    assert result.reference_cloud_effective_radius.values.tolist() == [radius] * 2


def test_partly_cloudy_pixels_are_weighed_in(aqua):
    ds = scans().drop_vars("cloud_optical_thickness")
    result = ds.cloud.compare(aqua, partly_cloudy=True, phase="liquid")
    assert result.reference_cloud_effective_radius[0] == 14


def test_ice_retrieved_as_liquid_is_not_set_against_liquid(aqua):
    with pytest.raises(CongestusError, match="nowhere do both"):
        scans(phase="liquid", ice=True).cloud.compare(aqua)


def test_both_satellites_and_another_band(tmp_path):
    fields = {"Cloud_Particle_Size_Liquid/Mean": 12, "Cloud_Optical_Thickness_Log10_Liquid/Mean": 1}
    cosp = congestus.open_modis(
        write_cosp(tmp_path, DAY, {k: cells(elsewhere=v) for k, v in fields.items()})
    )
    result = scans(band=3.7).cloud.compare(cosp)
    assert result.cloud_effective_radius.values.tolist() == [16, 14]
    assert result.overpass == "10:30 and 13:30"
    with pytest.warns(CongestusWarning, match=r"retrieve_re\(band=3.7\)"):
        result = scans().cloud.compare(cosp)
    assert "cloud_effective_radius" not in result.quantity
    both = scans().assign(cloud_effective_radius_37=scans(band=3.7).cloud_effective_radius + 1)
    assert both.cloud.compare(cosp).cloud_effective_radius[0] == 17


def test_a_month_pools_its_days_and_says_how_few_they_are(tmp_path):
    month = level3(tmp_path, "2018-06-01", "MYD08_M3")
    ds = scans(hours=(-24 + 5.5, 5.5, 24 + 5.5), longitudes=(120,))
    ds["cloud_effective_radius"] += np.array([24, 2, 0])[:, None, None]
    with pytest.warns(CongestusWarning, match="only 6.67 %"):
        result = ds.cloud.compare(month)
    assert result.cloud_effective_radius == 16.5
    assert "6.67" in result.attrs["warnings"]


def test_scans_at_the_wrong_hour_warn_or_fail(aqua):
    with pytest.warns(CongestusWarning, match="cover none.*208 minutes away"):
        result = scans(hours=[2], longitudes=(120,)).cloud.compare(aqua)
    assert result.time_difference == pytest.approx(-208 * 60, abs=30)
    with pytest.raises(CongestusError, match="No overlap in time"):
        scans(hours=[2]).cloud.compare(aqua, max_minutes=30)
    with pytest.warns(CongestusWarning, match="does not keep the times"):
        result = congestus.combine_grids(scans().cloud.to_grid(bbox=(90, 0, 91, 1))).cloud.compare(
            aqua
        )
    assert result.cloud_effective_radius == 14.5


def test_a_day_of_our_own_can_be_given_an_overpass():
    day = congestus.combine_grids(scans().cloud.to_grid(bbox=(90, 0, 91, 1)), period="day")
    result = scans().cloud.compare(day, overpass=13.5)
    assert (result.cloud_effective_radius, result.reference_cloud_effective_radius) == (17.5, 14.5)


def test_the_hour_follows_the_drift(tmp_path):
    assert published_hour("Aqua", np.datetime64("2023-02-01")) == 13.75
    assert 14.3 < published_hour("Aqua", np.datetime64("2025-02-26")) < 15.1
    assert published_hour("Terra", np.datetime64("2022-10-01")) == 10.25
    late = level3(tmp_path, "2026-08-01")
    ds = scans(longitudes=(120,))
    ds["time"] = ds.time + (np.datetime64("2026-08-01") - DAY)
    assert ds.cloud.compare(late).cloud_effective_radius == 18
    assert ds.cloud.compare(late, overpass="11:00").cloud_effective_radius == 13


def test_the_files_own_sun_gives_the_hour(tmp_path):
    longitude, latitude = np.meshgrid(np.arange(-179.5, 180), np.arange(-89.5, 90))
    local = 14.25 + np.random.default_rng(0).uniform(-0.65, 0.65, latitude.shape)  # across a swath
    zenith = sun_zenith_angle(
        DAY + ((local - longitude / 15) * 3600).astype("m8[s]"), longitude, latitude
    )
    result = scans().cloud.compare(level3(tmp_path, Solar_Zenith_Mean=zenith))
    assert result.overpass in ("14:12", "14:15", "14:18")


def test_the_tilt_of_the_orbit_equals_a_real_granules(shared):
    """The start of a real track of Aqua's, southward by night as Terra's is by day."""
    real = xr.load_dataset(next((shared / "data/modis").glob("CPEX*")))
    latitude, longitude = (
        real[name].values[0, 135].astype(float) for name in ("Latitude", "Longitude")
    )
    predicted = overpass_times(np.datetime64("2017-07-15"), 1.5, latitude, longitude)
    assert abs(predicted - np.datetime64("2017-07-15T04:45")) < np.timedelta64(10, "m")


def test_cells_cut_by_the_edge_of_the_scan_are_left_out(aqua):
    cut = scans(longitudes=(119, 120)).isel(x=slice(6))
    assert cut.cloud.compare(aqua, min_count=1).longitude.values.tolist() == [119.5]


def test_no_overlap_is_an_error(aqua):
    with pytest.raises(CongestusError, match=r"No overlap in time.*2018-07-01T05:30.*2018-06-30"):
        scans(hours=[29.5]).cloud.compare(aqua)
    for elsewhere in (aqua.sel(longitude=slice(0, 50)), aqua.where(aqua.latitude > 5)):
        with pytest.raises(CongestusError, match=r"No overlap in space.*90.5 to 120.5°E"):
            scans().cloud.compare(elsewhere)
    with pytest.raises(CongestusError, match="min_count"):
        scans().cloud.compare(aqua, min_count=17)
    with pytest.raises(CongestusError, match=r"to_grid\(1\)"):
        scans().cloud.to_grid(2.0).cloud.compare(aqua)


@pytest.mark.parametrize(
    "options",
    [
        {"by": "colour"},
        {"phase": "water"},
        {"overpass": "25:00"},
        {"max_minutes": -1},
        {"band": 3.7},
        {"suffix": "_9"},
        {"resolution": 1},
    ],
)
def test_bad_arguments_are_named(aqua, options):
    with pytest.raises(CongestusError, match=f"{next(iter(options))}|3.7"):
        scans().cloud.compare(aqua, **options)
