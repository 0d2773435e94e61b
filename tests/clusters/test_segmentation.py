import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from checks.tracking import overlap_table
from scipy import ndimage
from tests.clusters.scenes import SEA, CountComputes, distance_km, picture, scan, sequence

import congestus
from congestus import CongestusError, observation
from congestus.clusters.segmentation import basins
from congestus.clusters.segmentation.smoothing import smooth
from congestus.clusters.summaries.measures import Edge

TWO = [(50, 50, 14, 220), (50, 110, 14, 205)]


def labels(ds, **settings):
    return ds.clusters.segment(**settings)["cluster_id"].values


def disc(ds, place, radius=100):
    """Put a uniform cold disc, of that radius in km, on the pixels of `ds`."""
    away = distance_km(*(axis.values for axis in observation.position(ds)), place)
    band = ds["C12"].copy(data=np.where(away < radius, 220, SEA).astype("f4"))
    return ds.assign(C12=band, cloud_mask=(band.dims, away < radius))


def test_smoothing_equals_scipys_normalised_convolution():
    rng = np.random.default_rng(0)
    image = rng.uniform(200, 300, (60, 70))
    image[rng.random(image.shape) < 0.1] = np.nan
    valid = np.isfinite(image)
    total, weight = (
        ndimage.gaussian_filter(field, (3, 5), mode="constant")
        for field in (np.nan_to_num(image), valid * 1.0)
    )
    np.testing.assert_allclose(smooth(image, 3, 5)[valid], (total / weight)[valid], atol=1e-3)


def test_descent_follows_the_steepest_slope_with_longer_diagonals():
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(250, 50, (30, 30)), 2)
    field = field.astype("f4")
    found = basins.descend(field, 400)
    padded, lengths = np.pad(field, 1, constant_values=np.inf), np.hypot(*np.mgrid[-1:2, -1:2])
    for start in np.ndindex(field.shape):
        row, column = start
        while True:
            slopes = (
                field[row, column] - padded[row : row + 3, column : column + 3]
            ) / lengths.clip(1)
            if slopes.max() <= 0:
                break
            row, column = np.add((row - 1, column - 1), divmod(slopes.argmax(), 3))
        assert found.centres[found.labels[start]] == row * 30 + column


def test_touching_storms_are_divided_and_the_coldest_comes_first():
    found = labels(scan(picture(TWO)))
    assert set(np.unique(found)) == {0, 1, 2}
    assert (found[50, 50], found[50, 75], found[50, 85], found[50, 110]) == (2, 2, 1, 1)


def test_only_a_window_band_and_position_are_needed():
    ds = scan(picture([(50, 50, 14, 220), (50, 110, 14, 205)])).drop_vars(["cloud_mask", "time"])
    assert ds.clusters.summary()["min_temperature"].values.tolist() == [205, 220]


def test_near_centres_merge_without_chains():
    ds = scan(picture([(50, 60 + 8 * k, 2, 200 + 5 * k) for k in range(4)]))
    assert labels(ds, smoothing=4, merge_distance=0)[50, 60:90:8].tolist() == [1, 2, 3, 4]
    assert labels(ds, smoothing=4, merge_distance=40)[50, 60:90:8].tolist() == [1, 1, 2, 2]


def test_centres_merge_by_true_distance():
    image = picture([(46, 80, 2, 200), (54, 80, 2, 210)])
    assert labels(scan(image), smoothing=4).max() == 1
    assert labels(scan(image, line=250), smoothing=4).max() == 2  # at 46°N eight rows are 58 km


def test_shallow_minima_join_a_neighbour_or_vanish():
    ds = scan(picture([(50, 40, 8, 210), (50, 52, 8, 215), (50, 120, 8, 282)]))
    settings = {"smoothing": 2, "merge_distance": 0}
    assert labels(ds, **settings)[50, [40, 52, 120]].tolist() == [1, 2, 3]
    assert labels(ds, **settings, min_depth=25)[50, [40, 52, 120]].tolist() == [1, 1, 0]


def test_only_the_fine_setting_finds_a_small_new_core():
    ds = scan(picture([(50, 80, 1.5, 230)]))
    assert (labels(ds).max(), labels(ds, fine=True).max()) == (0, 1)


@pytest.mark.parametrize("smoothing", [0, 8, 40])
def test_a_plateau_is_one_cluster(smoothing):
    image = np.full((150, 220), SEA)
    image[10:, 10:200] = 231.7
    image[:60, 60:120] = SEA
    assert labels(scan(image), smoothing=smoothing, merge_distance=0).max() == 1


@pytest.mark.parametrize("fill", [np.nan, 0, -999, np.inf])
@pytest.mark.filterwarnings("ignore:The scan of .* is damaged")
def test_a_missing_line_neither_forms_nor_cuts_a_cluster(fill):
    image = picture(TWO)
    whole = labels(scan(image))
    image[45] = fill
    ds = scan(image).clusters.segment()
    assert not ds["cluster_id"][45].any()
    assert np.delete(ds["cluster_id"].values != whole, 45, 0).mean() < 0.005
    assert (ds.clusters.summary()["edge_flag"] == Edge.MISSING_DATA).all()


def test_space_is_in_no_cluster_and_the_limb_is_marked():
    ds = scan(picture([(50, 25, 14, 200), (50, 110, 14, 220)]), column=0).clusters.segment()
    space = observation.position(ds)[0].isnull().values
    assert space.any()
    assert not ds["cluster_id"].values[space].any()
    table = ds.clusters.summary()
    assert table["edge_flag"].values.tolist() == [Edge.LIMB, 0]
    assert np.isfinite(table[["area", "latitude", "longitude"]].to_dataarray()).all()


def test_a_cluster_cut_by_the_edge_is_marked():
    table = scan(picture([(50, 5, 14, 200), (50, 110, 14, 220)])).clusters.summary()
    assert table["edge_flag"].values.tolist() == [Edge.SCAN_EDGE, 0]


@pytest.mark.parametrize(
    ("place", "line", "column"), [((0, 104.7), 1324, 1294), ((50, 130), 215, 1700)]
)
def test_areas_are_true(place, line, column):
    table = disc(scan(picture([]), line=line, column=column), place).clusters.summary()
    assert table["area"].item() == pytest.approx(np.pi * 100**2, rel=0.02)
    assert (table["latitude"].item(), table["longitude"].item()) == pytest.approx(place, abs=0.03)


def test_a_cloud_on_the_date_line_is_one_cluster():
    ds = scan(picture([]), column=2350)
    ds["crs"].attrs["longitude_of_projection_origin"] = 133.0
    ds = disc(ds, (0, 180), 111)
    table = ds.clusters.summary()
    assert abs(table["longitude"].item()) == pytest.approx(180, abs=0.03)
    for box in ((170, -5, 190, 5), (170, -5, -170, 5)):
        assert ds.clusters.summary(bbox=box)["pixel_count"].item() == ds["cloud_mask"].sum()


def test_scales_mean_the_same_on_a_finer_grid_of_degrees():
    areas = []
    for step in (0.04, 0.02):
        lat, lon = np.arange(58, 62, step), np.arange(6, 14, step)
        away = distance_km(lat[:, None], lon, (60, 10))
        band = (
            ("lat", "lon"),
            SEA - 80 * np.exp(-(away**2) / 3200),
            {"wavelength": 11, "units": "K"},
        )
        ds = xr.Dataset({"ir": band, "cloud_mask": (band[0], away > -1)}, {"lat": lat, "lon": lon})
        areas.append(ds.clusters.summary()["area"].item())
    # Two Gaussians of 40 km make one of half the depth, which ends at 285 K.
    assert areas == pytest.approx([np.pi * 6400 * np.log(40 / 13)] * 2, rel=0.02)


def test_rows_and_labels_match_when_a_middle_label_is_dropped():
    cells = [(50, 30, 8, 200), (50, 70, 2, 205), (50, 110, 8, 220), (50, 128, 8, 230)]
    ds = scan(picture(cells)).clusters.segment(fine=True, min_area=3000)
    table, found = ds.clusters.summary(), ds["cluster_id"].values
    assert found[50, [30, 70, 110, 128]].tolist() == [1, 0, 2, 3]
    for number in (1, 2, 3):
        row, own = table.sel(cluster=number), np.sort(ds["C12"].values[found == number])
        assert (row["pixel_count"], row["min_temperature"]) == (own.size, own[0])
        assert row["top_temperature"] == pytest.approx(own[: -(-own.size // 10)].mean())
        assert row["mean_temperature"] == pytest.approx(own.mean())


@pytest.mark.filterwarnings("ignore:The scan of .* is damaged")
def test_no_cluster_gives_an_empty_table_with_the_usual_columns():
    ds = scan(picture(TWO))
    usual = ds.clusters.summary()
    nothing = [
        scan(picture([])),
        scan(picture([]) * np.nan),
        ds.clusters.segment(max_temperature=170),
    ]
    for table in (empty.clusters.summary() for empty in nothing):
        assert table.sizes["cluster"] == 0
        assert dict(table.dtypes) == dict(usual.dtypes)


def test_lazy_and_the_same_for_any_chunks_and_order_of_dimensions():
    ds = sequence([picture(TWO), picture(TWO[:1])])
    with dask.config.set(scheduler=(counter := CountComputes())):
        lazy = ds.transpose("x", "time", "y").chunk(y=37, x=50).clusters.segment()
        assert counter.calls == 0
        table = pickle.loads(pickle.dumps(lazy)).clusters.summary()
        assert counter.calls == 1
    np.testing.assert_array_equal(lazy["cluster_id"].transpose("time", "y", "x"), labels(ds))
    xr.testing.assert_allclose(table, ds.clusters.summary(), rtol=1e-6)
    assert table["cluster_id"].values.tolist() == [1, 2, 1]


def test_the_accessor_remembers_nothing():
    ds = scan(picture(TWO))
    assert ds.clusters.summary().sizes["cluster"] == 2
    assert "cluster_id" not in ds
    ds["C12"].values[:] = picture(TWO[:1])
    assert ds.clusters.summary().sizes["cluster"] == 1


@pytest.mark.parametrize(
    "bad", [{"smoothing": -1}, {"smoothing": 4e4}, {"max_temperature": -20}, {"min_area": np.nan}]
)
def test_impossible_settings_are_named(bad):
    with pytest.raises(CongestusError, match=next(iter(bad))):
        scan(picture(TWO)).clusters.segment(**bad)


def test_a_real_crop_has_the_clusters_of_the_whole_away_from_its_edge(real_disk):
    ds = congestus.open_agri(real_disk, bbox=(95, -16, 132, 13))[["C13"]].compute()
    crop = {"y": slice(100, -100), "x": slice(100, -100)}
    whole, part = ds.clusters.segment(), ds.isel(crop).clusters.segment()
    inner = whole["cluster_id"].values[150:-150, 150:-150]
    sizes = np.bincount(whole["cluster_id"].values.ravel())
    enclosed = np.flatnonzero(np.bincount(inner.ravel(), minlength=sizes.size) == sizes)
    pairs = overlap_table(whole["cluster_id"].isel(crop).values, part["cluster_id"].values)
    assert enclosed.size > 10
    assert set(enclosed) <= set(pairs.query("iou == 1")["a"])
