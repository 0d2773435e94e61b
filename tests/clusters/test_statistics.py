"""`summary(variables=...)`, and the types that only a track shows."""

import json

import numpy as np
import pytest
import xarray as xr
from checks.radar import with_rain

import congestus
from congestus import CongestusError, observation
from congestus.clusters.summaries.types import CONVECTIVE, ClusterType
from congestus.clusters.zoning.rules import LevelStatus
from congestus.report import packing
from congestus.report.parts import _read_page
from congestus.simulate import Deck, Sky, Storm, write_scans

SKY = Sky([Storm(110, 3, birth=-22)], [Deck((111, 2, 112, 4), temperature=258)])


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return write_scans(tmp_path_factory.mktemp("cell"), SKY, times=[0, 15], bbox=(109, 2, 112, 4))


@pytest.fixture(scope="module")
def tracked(paths):
    ds = congestus.open_agri(paths).compute().clusters.track()
    rain = np.random.default_rng(0).gamma(1, 2, ds.C13.shape)
    rain[:, ::3] = np.nan
    return ds.assign(rain=(ds.C13.dims, rain, {"units": "mm h-1"}))


@pytest.mark.parametrize("chunks", [None, {"time": 1, "y": 20}])
def test_statistics_equal_those_of_the_pixels(tracked, chunks):
    table = (tracked.chunk(chunks) if chunks else tracked).clusters.summary(variables="rain")
    area = observation.pixel_area(tracked).values
    assert table.sizes["cluster"] > 2
    for row in (table.isel(cluster=n) for n in range(table.sizes["cluster"])):
        scan = tracked.sel(time=row.time.values)
        inside = ((scan.track_id == row.track_id.item()) & scan.rain.notnull()).values
        rain = scan.rain.values[inside]
        expected = {"count": rain.size, "mean": rain.mean(), "min": rain.min(), "max": rain.max()}
        expected |= {"p25": np.percentile(rain, 25), "p90": np.percentile(rain, 90)}
        expected |= {"sum": rain.sum(), "area_sum": rain @ area[inside]}
        assert {key: row[f"rain_{key}"].item() for key in expected} == pytest.approx(expected)
    assert table.rain_area_sum.units == "mm h-1 km2"
    assert "rain_p50" in table.clusters.to_table()


def test_fill_values_booleans_static_fields_and_empty_scans(tracked):
    unseen = xr.full_like(tracked.C13, -999, int).drop_attrs().assign_attrs(_FillValue=-999)
    ds = tracked.assign(unseen=unseen, label=tracked.C13 > 0)
    table = ds.clusters.summary(variables=["unseen", "label", "latitude"])
    assert (table.unseen_count == 0).all()
    assert table[["unseen_sum", "unseen_area_sum", "unseen_max"]].to_array().isnull().all()
    np.testing.assert_allclose(table.label_area_sum, table.area, rtol=1e-6)
    np.testing.assert_allclose(table.latitude_mean, table.latitude, atol=0.01)
    assert ds.clusters.summary(ds.C13 < 0, variables="rain").rain_max.size == 0


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("cloud_mask", "flags"),
        ("snow", "no variable"),
        ("acq_time", "numbers"),
        ("gauges", "Resample"),
        ("pixel", "Rename"),
    ],
)
def test_unfit_variables_are_refused(tracked, name, cause):
    ds = tracked.assign(gauges=("station", [1.0]), pixel=tracked.rain)
    with pytest.raises(CongestusError, match=cause):
        ds.clusters.summary(variables=[name])


def test_the_coldest_real_cells_have_the_most_rain(shared):
    table = with_rain(shared).clusters.summary(variables="radar_rain").to_dataframe()
    assert table.top_temperature.corr(table.radar_rain_p90, "spearman") < -0.4


def test_a_smooth_top_that_rises_quickly_is_convective(tracked):
    alone = tracked.isel(time=1).drop_dims("track_record").drop_vars("track_id").clusters.summary()
    assert set(alone.cluster_type.values) == {ClusterType.LAYERED}
    for table in (tracked.clusters.summary(), tracked.clusters.storms()):
        last = table.isel(cluster=table.time == tracked.time[1])
        assert last.cluster_type.values.tolist() == [ClusterType.LAYERED, CONVECTIVE[1]]
    reasons = [LevelStatus.LAYER_CLOUD, LevelStatus.ONLY_GROWTH_SEEN]
    assert last.rain_temperature_status.values.tolist() == reasons
    lives = tracked.clusters.storms(pool="life")
    assert lives.cluster_type.values.tolist() == [ClusterType.LAYERED, CONVECTIVE[1]]
    assert lives.rain_temperature_status.values.tolist() == reasons


@pytest.mark.slow
def test_the_command_and_its_report_have_that_type(paths, tracked, tmp_path):
    congestus.run(paths, tmp_path, forecasts=False)
    scans, lives = tracked.clusters.storms(), tracked.clusters.storms(pool="life")
    for product, expected in {"tracks": scans, "zones": scans, "lives": lives}.items():
        stored = congestus.open_output(tmp_path, product)
        for name in ("cluster_type", "rain_temperature_status"):
            np.testing.assert_array_equal(stored[name], expected[name])
    part = list(_read_page(tmp_path / "report.html").values())[-1]
    assert sorted(part.summary["storms"]["cluster_type"]) == ["layered", "shallow convective"]
    picture = json.loads(part.pictures)["layers"]["storm_type"]
    assert ClusterType.SHALLOW_CONVECTIVE in packing.codes_of(picture)
