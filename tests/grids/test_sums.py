"""Choosing what is gridded, and adding grids up by season and hour."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from satpy.tests.utils import assert_maximum_dask_computes
from tests.validation.standards import cf_faults, round_trip
from tests.validation.test_gridding import BOX, scene, table

import congestus
from congestus import CongestusError, CongestusWarning, combine_grids
from congestus.core.codes import Status, flag_attrs
from congestus.observation.damage import DAMAGE, Damage

RADIUS = "cloud_effective_radius"


def test_masking_to_cloud_gives_no_cloud_fraction(tmp_path):
    ds = scene(scans=2)
    whole = ds.cloud.to_grid(bbox=BOX)
    masked = ds.where(ds[RADIUS].notnull())
    for pixels in (masked.chunk(y=16), round_trip(masked, tmp_path / "masked.nc")):
        with pytest.warns(CongestusWarning, match="cloud_mask has been masked"):
            grid = pixels.cloud.to_grid(bbox=BOX)
        assert grid.cloud_fraction.isnull().all()
        xr.testing.assert_equal(grid[RADIUS], whole[RADIUS])
    for parts in ([whole.isel(time=0), grid.isel(time=1)], [grid.isel(time=1), whole.isel(time=0)]):
        assert combine_grids(parts).cloud_fraction.isnull().all()
        hours = combine_grids(parts, period="hour").cloud_fraction
        np.testing.assert_equal(hours.values, [whole.cloud_fraction[0], grid.cloud_fraction[1]])


def test_masking_by_place_keeps_the_cloud_fraction():
    ds = scene()
    with pytest.warns(CongestusWarning, match="only the pixels that are left"):
        west = ds.where(ds.longitude < 102).cloud.to_grid(bbox=BOX).cloud_fraction
    xr.testing.assert_equal(west[:, :2], ds.cloud.to_grid(bbox=BOX).cloud_fraction[:, :2])


def test_day_and_night_have_their_own_cloud_fractions():
    ds = scene(scans=2)
    ds["solar_zenith_angle"] = "time", np.float32([84, 86]), {"units": "degree"}
    grids = ds.cloud.to_grid(bbox=BOX, variables="cloud_fraction_night")
    assert grids.cloud_fraction_night[0].isnull().all()
    total = combine_grids(grids)
    np.testing.assert_equal(total.cloud_fraction_day.values, grids.cloud_fraction[0].values)
    np.testing.assert_equal(total.cloud_fraction_night.values, grids.cloud_fraction[1].values)
    older = grids.drop_vars([name for name in grids if "_day" in name or "_night" in name])
    with pytest.warns(CongestusWarning, match="clear_day_count"):
        mixed = combine_grids([older.isel(time=0), grids.isel(time=1)])
    assert "cloud_fraction_night" not in mixed
    xr.testing.assert_equal(mixed.cloud_fraction, total.cloud_fraction)


def with_rain(ds):
    return ds.assign(rain=(1e7 + 1e3 * ds[RADIUS]).drop_attrs().assign_attrs(units="mm"))


def test_an_own_variable_is_not_left_out_silently():
    with pytest.warns(CongestusWarning, match="rain: not gridded"):
        with_rain(scene()).cloud.to_grid(bbox=BOX)


def test_own_variables_equal_pandas_and_add_up(tmp_path):
    ds = with_rain(scene(scans=2))
    ds["icy"] = ds.cloud_top_phase == 4
    with assert_maximum_dask_computes(0):
        grids = ds.chunk(y=16).cloud.to_grid(bbox=BOX, variables=["rain", "icy", RADIUS])
    grids.to_netcdf(tmp_path / "own.nc")
    total = combine_grids(xr.load_dataset(tmp_path / "own.nc"))
    frame = ds.to_dataframe().astype({"rain": float})
    cells = frame.groupby([frame.latitude // 1, frame.longitude // 1])
    expected = {
        "rain": cells.rain.mean(),
        "rain_std": cells.rain.std(ddof=0),
        "rain_count": cells.rain.count(),
        "icy": cells.icy.mean(),
        RADIUS: cells[RADIUS].mean(),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(total[name].values.ravel(), values, rtol=3e-6, err_msg=name)
    assert total.rain.units == "mm"
    assert not {"cloud_optical_thickness", "cloud_fraction", "joint_histogram"} & set(total)
    inches = ds.assign(rain=ds.rain.assign_attrs(units="in"))
    with pytest.raises(CongestusError, match="units of rain"):
        combine_grids([grids, inches.cloud.to_grid(bbox=BOX, variables="rain")])


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ("snow", "no variable 'snow'"),
        ([], "one or more"),
        ("retrieval_phase", "holds codes"),
        ("levels", "which the pixels lack"),
        ("pixel", "Rename pixel"),
        ("solar_azimuth_angle", "sine"),
    ],
)
def test_variables_without_a_mean_are_refused(variables, cause):
    ds = scene()
    ds = ds.assign(levels=("level", [1, 2]), pixel=ds[RADIUS], solar_azimuth_angle=ds[RADIUS])
    with pytest.raises(CongestusError, match=cause):
        ds.cloud.to_grid(bbox=BOX, variables=variables)


def test_cirrus_over_lower_cloud_can_be_left_out():
    ds = table([0.5] * 4, [0.5] * 4, cloud_effective_radius_37=[8.0, 10, 20, 26])
    status = np.uint32([0, 0, Status.MULTILAYER, 0])
    ds["retrieval_status_37"] = "pixel", status, flag_attrs(Status, np.uint32)
    meanings = {"flag_values": [1, 2], "flag_meanings": "single_layer cirrus_over_lower_cloud"}
    ds["cloud_layering"] = "pixel", np.uint8([1, 1, 1, 2]), meanings
    options = {"bbox": (0, 0, 1, 1), "variables": f"{RADIUS}_37"}
    grids = [ds.cloud.to_grid(single_layer=single, **options) for single in (False, True)]
    assert [grid[f"{RADIUS}_37"].item() for grid in grids] == [16, 9]
    with pytest.raises(CongestusError, match="differ in single_layer"):
        combine_grids(grids)


def dated(times, longitudes=(0.5,)):
    """Return a grid for each time, whose radius is 1, 2, 3 and so on."""
    for number, time in enumerate(times, 1):
        radii = [float(number)] * len(longitudes)
        ds = table([0.5] * len(radii), list(longitudes), cloud_effective_radius=radii)
        ds = ds.assign_coords(time=np.datetime64(time, "ns"))
        yield ds.cloud.to_grid(bbox=(-180, 0, 180, 1))


def test_december_belongs_to_the_next_winter(tmp_path):
    grids = list(
        dated(["2023-12-01", "2024-02-29T23:59", "2024-03-01", "2024-11-30", "2025-01-09"])
    )
    seasons = combine_grids(grids, period="season")
    starts = seasons.time.dt.strftime("%Y-%m").values.tolist()
    assert starts == ["2023-12", "2024-03", "2024-09", "2024-12"]
    assert seasons[RADIUS].sel(longitude=0.5).values.ravel().tolist() == [1.5, 3, 4, 5]
    cycle = round_trip(combine_grids(seasons, by="season"), tmp_path / "seasons.nc")
    assert cycle.season.values.tolist() == ["DJF", "MAM", "JJA", "SON"]
    np.testing.assert_allclose(cycle[RADIUS].sel(longitude=0.5)[:, 0], [8 / 3, 3, np.nan, 4])
    with pytest.raises(CongestusError, match="more than one season"):
        combine_grids(combine_grids(grids), by="season")


def test_hours_of_utc_and_of_local_time(tmp_path):
    places = [-179.5, -60.5, 120.5, 179.5]
    grids = list(dated(["2025-01-01T05:00", "2025-01-02T05:45", "2025-01-02T23:00"], places))
    utc = combine_grids(grids, by="hour")[RADIUS].sel(longitude=120.5, latitude=0.5)
    assert utc.to_series().dropna().to_dict() == {5: 1.5, 23: 3}
    local = combine_grids(grids, by="local_hour")
    found = [local[RADIUS].sel(longitude=east, latitude=0.5).to_series() for east in places]
    assert [series.dropna().to_dict() for series in found] == [
        {17: 1.5, 11: 3},
        {0: 1, 1: 2, 18: 3},
        {13: 1.5, 7: 3},
        {16: 1, 17: 2, 10: 3},
    ]
    days = round_trip(combine_grids(grids, period="day", by="local_hour"), tmp_path / "days.nc")
    assert days[RADIUS].dims == ("local_hour", "time", "latitude", "longitude")
    assert cf_faults(tmp_path / "days.nc") == []
    for by in (None, "local_hour"):
        again = combine_grids(days, by=by)
        xr.testing.assert_equal(again.drop_vars("time"), local.drop_vars("time"))
    for by in ("hour", "local_hour"):
        with pytest.raises(CongestusError, match=r"more than one hour|single scans"):
            combine_grids(combine_grids(grids), by=by)


def test_local_time_is_that_of_the_line_and_is_lazy():
    ds = scene(scans=2)
    ds.coords["acq_time"] = ds.time + xr.DataArray(np.full(30, 14, "m8[m]"), dims="y")
    with assert_maximum_dask_computes(0):
        local = combine_grids(ds.chunk().cloud.to_grid(bbox=BOX), by="local_hour")
    seen = local.pixel_count.sum("latitude").compute()
    assert seen.sum() == 2400
    assert seen.sel(local_hour=slice(0, 15)).idxmax("local_hour").values.tolist() == [
        11,
        12,
        12,
        12,
    ]


@pytest.mark.parametrize("period", [None, "hour"])
def test_only_what_all_grids_have_is_summed(period):
    ds = scene(scans=2)
    first = ds.isel(time=0).cloud.to_grid(bbox=BOX)
    second = ds.isel(time=1).drop_vars("cloud_top_temperature")
    second = second.cloud.to_grid(bbox=BOX, histogram=False)
    expected = combine_grids(ds.cloud.to_grid(bbox=BOX), period=period)
    for grids in ([first, second], [second, first]):
        with pytest.warns(CongestusWarning, match="Only some .* cloud_top_temperature, joint_h"):
            total = combine_grids(grids, period=period)
        assert not [name for name in total.variables if "temperature" in name or "bin" in name]
        xr.testing.assert_equal(total[RADIUS], expected[RADIUS])


def test_a_grid_of_the_first_release_adds_to_a_new_one():
    old = xr.load_dataset(Path(__file__).parent.parent / "stored" / "v1" / "grid.nc")
    ds = scene(west=109).assign_coords(latitude=lambda ds: ds.latitude - 9)
    ds = ds.drop_vars("cloud_optical_thickness")
    ds[RADIUS].attrs["method"] = "bispectral"
    ds.attrs["history"] = f"2030-01-01T00:00:00Z congestus {congestus.__version__}: mask()"
    new = ds.cloud.to_grid(bbox=(109.5, 1.5, 112.5, 4.5))
    with pytest.warns(CongestusWarning) as caught:
        total = combine_grids([old, new])
    assert f"versions of congestus (0.1.0, {congestus.__version__})" in str(caught[-1].message)
    counts = [grid[f"{RADIUS}_count"].sum() for grid in (old, new, total)]
    assert counts[0] + counts[1] == counts[2] > counts[0]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_table_of_only_the_cloudy_pixels_gives_no_cloud_fraction(lazy):
    ds = scene()
    whole = ds.cloud.to_grid(bbox=BOX)
    pixels = ds.stack(pixel=("y", "x"), create_index=False)
    xr.testing.assert_equal(pixels.cloud.to_grid(bbox=BOX).cloud_fraction, whole.cloud_fraction)
    cloudy = pixels.isel(pixel=pixels.cloud_mask.values == 1)
    with pytest.warns(CongestusWarning, match="only the cloudy pixels"):
        grid = (cloudy.chunk() if lazy else cloudy).cloud.to_grid(bbox=BOX)
    assert grid.cloud_fraction.isnull().all()
    xr.testing.assert_equal(grid[RADIUS], whole[RADIUS])


@pytest.mark.parametrize("lazy", [False, True])
def test_damaged_pixels_and_fill_values_are_not_in_the_mean_of_a_band(lazy):
    ds = table([10.5] * 4, [100.5] * 4, C13=[280.0, 290, 180, -999])
    ds.C13.attrs.update(wavelength=10.8, units="K", missing_value=-999)
    ds[DAMAGE] = ds.C13.dims, np.uint16([0, Damage.BAND_0P65, Damage.BAND_10P8, 0])
    grid = (ds.chunk() if lazy else ds).cloud.to_grid(bbox=(100, 10, 101, 11), variables="C13")
    assert (grid.C13.values.item(), grid.C13_count.values.item()) == (285, 2)
