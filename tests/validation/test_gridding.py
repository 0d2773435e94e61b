import pickle

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pyresample import create_area_def
from pyresample.bucket import BucketResampler
from satpy.tests.utils import assert_maximum_dask_computes
from tests.validation.standards import cf_faults, round_trip

import congestus
from congestus.core.codes import Mask, Phase, RetrievalPhase, Status, flag_attrs

BOX = (100, 10, 104, 13)
NOON = np.datetime64("2025-03-31T05:00", "ns")


def table(latitude, longitude, **columns):
    variables = {name: ("pixel", np.asarray(values)) for name, values in columns.items()}
    coords = {"latitude": ("pixel", latitude), "longitude": ("pixel", longitude)}
    return xr.Dataset(variables, coords)


def scene(seed=0, scans=None, west=100.0):
    """Return random products on 30 × 40 pixels that fill BOX."""
    rng = np.random.default_rng(seed)
    dims, shape = (("y", "x"), (30, 40)) if scans is None else (("time", "y", "x"), (scans, 30, 40))
    cloudy, ice = rng.random(shape) < 0.7, rng.random(shape) < 0.4

    def field(low, high, **attrs):
        return dims, np.where(cloudy, rng.uniform(low, high, shape), np.nan).astype("f4"), attrs

    phase = (cloudy * np.where(ice, 4, 1)).astype("u1")
    longitude = (west + rng.uniform(0, 4, (30, 40)) + 180) % 360 - 180
    return xr.Dataset(
        {
            "cloud_effective_radius": field(4, 60, units="um", band=1.6, phase="auto"),
            "cloud_optical_thickness": field(0.3, 150),
            "cloud_top_temperature": field(200, 290, units="K"),
            "cloud_mask": (dims, cloudy.astype("u1"), flag_attrs(Mask)),
            "cloud_top_phase": (dims, phase, flag_attrs(Phase)),
            "retrieval_phase": (dims, phase, flag_attrs(RetrievalPhase)),
        },
        {
            "latitude": (("y", "x"), rng.uniform(10, 13, (30, 40)).astype("f4")),
            "longitude": (("y", "x"), longitude.astype("f4")),
            "time": NOON if scans is None else NOON + np.arange(scans) * np.timedelta64(9, "h"),
        },
    )


def test_missing_values_are_not_in_the_divisor():
    ds = table([10.5] * 4, [100.5] * 4, cloud_effective_radius=[1, 2, 3, np.nan])
    grid = ds.cloud.to_grid(1.0)
    cell = grid.sel(latitude=10.5, longitude=100.5)
    assert (cell.cloud_effective_radius, cell.cloud_effective_radius_count) == (2, 3)
    assert cell.cloud_effective_radius_std == pytest.approx(np.sqrt(2 / 3))
    assert grid.cloud_effective_radius.shape == (180, 360)
    assert grid.cloud_effective_radius.count() == 1


def test_thickness_has_both_means():
    ds = table([0.5] * 3, [0.5] * 3, cloud_optical_thickness=[1.0, 10, 100])
    cell = ds.cloud.to_grid(bbox=(0, 0, 1, 1)).squeeze()
    assert cell.cloud_optical_thickness == pytest.approx(10)
    assert cell.cloud_optical_thickness_arithmetic_mean == pytest.approx(37)
    assert cell.cloud_optical_thickness_log10_std == pytest.approx(np.sqrt(2 / 3))


def test_empty_clear_and_missing_cells_differ():
    ds = table([0.5] * 3, [1.5, 2.5, 3.5], cloud_mask=np.uint8([0, 255, 1]))
    ds.cloud_mask.attrs = flag_attrs(Mask)
    row = ds.cloud.to_grid(bbox=(0, 0, 4, 1)).squeeze()
    np.testing.assert_equal(row.pixel_count.values, [0, 1, 1, 1])
    np.testing.assert_equal(row.cloud_fraction.values, [np.nan, 0, np.nan, 1])


def test_space_and_fill_enter_no_cell():
    ds = table(
        [np.inf, np.nan, -999, 95, 1, 1, 90, -90],
        [np.inf, np.nan, -999, 0, 1, 1, 180, -180],
        cloud_effective_radius=[9, 9, 9, 9, -999, np.inf, 7, 8],
    )
    grid = ds.cloud.to_grid()
    assert (grid.pixel_count.sum(), grid.cloud_effective_radius_count.sum()) == (4, 2)
    assert grid.cloud_effective_radius.sel(
        longitude=-179.5, latitude=[89.5, -89.5]
    ).values.tolist() == [7, 8]


def test_every_statistic_equals_pandas():
    ds = scene()
    grid = ds.cloud.to_grid(bbox=BOX)
    frame = ds.to_dataframe()
    for ending, rows in {"": frame, "_ice": frame[frame.retrieval_phase == 4]}.items():
        cells = rows.groupby([rows.latitude // 1, rows.longitude // 1])
        expected = {
            f"cloud_effective_radius{ending}": cells.cloud_effective_radius.mean(),
            f"cloud_effective_radius{ending}_std": cells.cloud_effective_radius.std(ddof=0),
            f"cloud_effective_radius{ending}_count": cells.cloud_effective_radius.count(),
            f"cloud_optical_thickness{ending}": cells.cloud_optical_thickness.agg(
                lambda values: np.exp(np.log(values).mean())
            ),
        }
        if not ending:
            expected["cloud_fraction"] = cells.cloud_mask.mean()
            expected["cloud_top_temperature_std"] = cells.cloud_top_temperature.std(ddof=0)
            expected["ice_fraction"] = cells.cloud_top_phase.agg(
                lambda phase: (phase == 4).sum() / (phase > 0).sum()
            )
        for name, values in expected.items():
            np.testing.assert_allclose(grid[name].values.ravel(), values, rtol=3e-6, err_msg=name)
        rows = rows.dropna()
        bins = [grid.thickness_bin.edges, grid.radius_bin.edges]
        joint = np.histogram2d(rows.cloud_optical_thickness, rows.cloud_effective_radius, bins)[0]
        np.testing.assert_equal(grid[f"joint_histogram{ending}"].values.sum((2, 3)), joint)


def test_censored_radii_are_counted():
    status = np.uint32([0, Status.RADIUS_ABOVE_TABLE, Status.CLEAR])
    ds = table([0.5] * 3, [0.5] * 3, cloud_effective_radius_37=[9, np.nan, np.nan])
    ds["retrieval_status_37"] = "pixel", status, flag_attrs(Status, np.uint32)
    cell = ds.cloud.to_grid(bbox=(0, 0, 1, 1), suffix="_37").squeeze()
    assert (cell.cloud_effective_radius_37, cell.censored_37_count) == (9, 1)


@settings(max_examples=4)
@given(st.integers(7, 30), st.integers(9, 40), st.integers(1, 2))
def test_lazy_and_the_same_for_any_chunks(rows, columns, scans):
    ds = scene(scans=2)
    chunked = ds.chunk(y=rows, x=columns, time=scans)
    chunked["cloud_mask"] = ds.cloud_mask.chunk(y=11)
    with assert_maximum_dask_computes(0):
        lazy = chunked.cloud.to_grid(bbox=BOX)
    assert lazy.cloud_effective_radius.dims == ("time", "latitude", "longitude")
    xr.testing.assert_equal(pickle.loads(pickle.dumps(lazy)).compute(), ds.cloud.to_grid(bbox=BOX))


@pytest.mark.parametrize("resolution", [1.0, 0.25, 0.1, 0.7])
def test_across_the_date_line(resolution):
    ds = scene(west=178)
    grid = ds.cloud.to_grid(resolution, bbox=(170, 0, -170, 20), histogram=False)
    other = ds.cloud.to_grid(resolution, bbox=(170, 0, 190, 20), histogram=False)
    xr.testing.assert_equal(grid, other)
    filled = grid.pixel_count.sum("latitude")
    assert filled.sum() == 1200
    assert abs(grid.longitude.weighted(filled).mean() - 180) < 0.15
    assert (abs(grid.longitude[filled > 0] - 180) < 2 + resolution).all()


def test_a_window_equals_that_part_of_the_globe():
    ds = scene(west=178)
    window = ds.cloud.to_grid(bbox=(179.2, 10.9, -178.5, 12)).cloud_effective_radius
    whole = ds.cloud.to_grid().cloud_effective_radius
    part = whole.sel(latitude=[10.5, 11.5], longitude=[179.5, -179.5, -178.5])
    np.testing.assert_equal(window.values, part.values)


@pytest.mark.parametrize(
    ("projection", "extent"),
    [
        ("EPSG:4326", (99, 10.5, 103, 14)),
        ("+proj=laea +lat_0=11 +lon_0=102 +ellps=WGS84", (-1.5e5, -2e5, 3e5, 1.5e5)),
    ],
)
def test_areas_equal_the_bucket_resampler(projection, extent, tmp_path):
    ds, area = scene(), create_area_def("a", projection, shape=(7, 8), area_extent=extent)
    peer = BucketResampler(area, *(da.from_array(ds[n].values) for n in ("longitude", "latitude")))
    grid = ds.chunk(y=16).cloud.to_grid(area).compute()
    mean = peer.get_average(da.from_array(ds.cloud_effective_radius.values))
    np.testing.assert_allclose(grid.cloud_effective_radius, mean.compute(), rtol=1e-5)
    np.testing.assert_equal(grid.pixel_count.values, peer.get_count().compute())
    reopened = round_trip(grid, tmp_path / "grid.nc")
    assert congestus.combine_grids([reopened, grid]).pixel_count.sum() == 2 * grid.pixel_count.sum()


def test_parallax_moves_clouds_only():
    ds = table(
        [0.5, 0.5],
        [0.5, 0.5],
        cloud_effective_radius=[9, np.nan],
        cloud_top_latitude=[1.2, np.nan],
        cloud_top_longitude=[0.5, np.nan],
    )
    column = ds.cloud.to_grid(bbox=(0, 0, 1, 2), parallax=True).squeeze()
    np.testing.assert_equal(column.cloud_effective_radius.values, [np.nan, 9])
    np.testing.assert_equal(column.pixel_count.values, [1, 1])


def test_scans_add_up_exactly(tmp_path):
    ds = scene(scans=5)
    ds["solar_zenith_angle"] = congestus.observation.solar_zenith(ds)  # for the sums without a time
    grids = ds.cloud.to_grid(bbox=BOX)
    at_once = ds.rename(time="scan").drop_vars("scan").cloud.to_grid(bbox=BOX)
    days = congestus.combine_grids(grids.chunk(time=1), period="day")
    assert days.time.dt.day.values.tolist() == [31, 1]
    singly = (ds.isel(time=scan).cloud.to_grid(bbox=BOX) for scan in (3, 0, 4, 2, 1))
    for parts in (grids, singly, round_trip(days.compute(), tmp_path / "days.nc")):
        total = congestus.combine_grids(parts)
        assert total.time_end == ds.time[-1]
        xr.testing.assert_equal(total.drop_vars(["time", "time_end"]), at_once)


@pytest.mark.slow
def test_grids_follow_cf(tmp_path):
    grids = scene(scans=2).drop_vars("retrieval_phase").cloud.to_grid(bbox=BOX)
    round_trip(grids, tmp_path / "grid.nc")
    assert cf_faults(tmp_path / "grid.nc") == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda ds: ds.cloud.to_grid(0.5, bbox=BOX), "differ in l"),
        (
            lambda ds: ds.drop_vars("retrieval_phase").cloud.to_grid(bbox=BOX, histogram=False),
            "table_group.*without retrieval_phase",
        ),
        (lambda ds: (g := ds.cloud.to_grid(bbox=BOX)).where(g.latitude > 11), "masked"),
        (lambda ds: ds, "from to_grid"),
        (
            lambda ds: ds.assign(
                cloud_effective_radius=ds.cloud_effective_radius.assign_attrs(band=3.7)
            ).cloud.to_grid(bbox=BOX),
            "band: 1.6 and 3.7",
        ),
    ],
)
def test_unlike_grids_are_not_added(change, cause):
    with pytest.raises(congestus.CongestusError, match=cause):
        congestus.combine_grids([scene().cloud.to_grid(bbox=BOX), change(scene())])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"resolution": 0}, "resolution"),
        ({"resolution": "1"}, "resolution"),
        ({"resolution": 0.001}, "limit"),
        ({"resolution": 0.1}, "histogram=False"),
        ({"bbox": (100, 30, 110, 20)}, "west, south"),
        ({"bbox": (1, 2, 3)}, "west, south"),
        ({"histogram": ([1, 2], [3, 3])}, "ascending"),
        ({"suffix": "_37"}, "retrieve_re"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(congestus.CongestusError, match=cause):
        scene().cloud.to_grid(**options)


def test_unknown_units_are_refused():
    ds = scene()
    ds.cloud_effective_radius.attrs["units"] = "pixels"
    with pytest.raises(congestus.CongestusError, match="convert it to 'um'"):
        ds.cloud.to_grid()
