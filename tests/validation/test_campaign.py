"""End to end, on simulated files: a bias planted in the references comes back."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from tests.io.reference_writers import write_agri_l2
from tests.validation import campaign
from tests.validation.standards import cf_faults, round_trip

import congestus
from congestus.cli.main import main
from congestus.core.codes import Phase
from congestus.observation import observation_time

RADIUS = "cloud_effective_radius"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    makers = campaign.granule, campaign.daily_grid, campaign.lidar, campaign.flight
    return {make.__name__: make(folder) for make in makers} | {"scans": campaign.agri(folder)}


@pytest.fixture(scope="module")
def ds(files):
    return congestus.open_agri(files["scans"]).cloud.retrieve_re().cloud.top().compute()


@pytest.fixture(scope="module")
def granule(files):
    return congestus.open_modis(files["granule"]).compute()


def assert_planted(result, radius_tolerance=0.35):
    assert result.bias.sel(quantity=RADIUS).values == pytest.approx(
        campaign.RADIUS_BIAS, abs=radius_tolerance
    )
    ratio = 10 ** result.bias.sel(quantity="log10_cloud_optical_thickness").values
    assert ratio == pytest.approx(campaign.THICKNESS_RATIO, rel=0.04)


@pytest.mark.slow
def test_a_swath_by_pixel_and_by_cell(ds, granule, tmp_path):
    result = ds.cloud.compare(granule, by="phase")
    assert_planted(result)
    assert result.hit_rate.sel(group="all").min() > 0.9
    assert result.reference_band == result.band == "3.7 µm (liquid) and 1.6 µm (ice)"
    assert result.attrs["phase"] == "liquid and ice"
    reopened = round_trip(result, tmp_path / "result.nc")
    assert cf_faults(tmp_path / "result.nc") == []
    text = [item.get_text() for item in reopened.cloud.plot.scatter(phase="ice").axes[0].texts]
    assert f"n = {result.n.sel(quantity=RADIUS, group='ice').item():,}" in text[0]
    plt.close("all")
    assert_planted(ds.cloud.compare(granule, resolution=1.0, phase="all"))
    assert_planted(ds.cloud.to_grid(bbox=(120, 30, 130, 40)).cloud.compare(granule))


@pytest.mark.slow
def test_parallax_and_time_both_matter(ds, granule):
    """With the truth on AGRI's pixels in place of a retrieval, only matching can go wrong."""
    truth = campaign.truth(ds)

    def ice_correlation(scans, **options):
        result = scans.cloud.compare(granule, phase="ice", **options)
        return result.r.sel(quantity=RADIUS).item()

    assert_planted(truth.cloud.compare(granule), radius_tolerance=0.1)
    matched = ice_correlation(truth)
    assert matched > 0.9
    assert ice_correlation(truth, parallax=False) < matched - 0.05
    assert ice_correlation(truth.isel(time=0), max_minutes=30) < matched - 0.2


@pytest.mark.slow
def test_level_3_runs_the_retrieval_itself(files):
    assert_planted(
        congestus.open_agri(files["scans"]).cloud.compare(congestus.open_modis(files["daily_grid"]))
    )


def test_a_lidar(ds, files):
    lidar = congestus.open_caliop(files["lidar"])
    assert ds.cloud.compare(lidar).hit_rate.sel(category=["water", "ice", "total"]).min() > 0.95
    truth = campaign.truth(ds)
    truth["cloud_top_height"] += 300
    result = truth.cloud.compare(lidar, by="track")
    assert result.bias.values.ravel() == pytest.approx(300, abs=40)
    assert (
        result.cloud.plot.curtain(lidar).axes[1].lines[0].get_ydata().size == result.sizes["pair"]
    )
    plt.close("all")


def test_a_flight(ds, files, tmp_path):
    flight = congestus.open_flight(files["flight"])
    result = round_trip(campaign.truth(ds).cloud.compare(flight), tmp_path / "flight.nc")
    assert result.bias.item() == pytest.approx(campaign.RADIUS_BIAS, abs=0.1)
    assert result.leg_status.values.tolist() == [0, 0, 0, 2]
    assert result.leg_scan_time.dt.minute.values.tolist() == [30, 45, 0, 0]
    assert (result.leg_top_phase == Phase.LIQUID).all()
    assert (result.leg_consistent == 1).all()
    glaciated = flight.assign(ice_water_content=flight.liquid_water_content * 9)
    assert (ds.cloud.compare(glaciated).leg_consistent == 0).all()
    profiles = ds.isel(time=0).clusters.segment().clusters.profile()
    drawn = flight.cloud.plot.aircraft_radii(profiles).axes[0]
    assert any(np.array_equal(line.get_xdata(), flight[RADIUS]) for line in drawn.lines)
    plt.close("all")


def test_a_flight_under_high_cloud_finds_the_top_above_it(ds):
    truth = campaign.truth(ds).isel(time=1)
    latitude = np.linspace(35.9, 36.6, 200)
    time = observation_time(truth).values[0] + np.arange(200).astype("m8[s]") // 4
    above = campaign.SKY.at(np.full(200, 124.0), latitude, time)
    flight = xr.Dataset(
        {RADIUS: ("time", above[RADIUS].values)},
        {
            "time": time,
            "latitude": ("time", latitude),
            "longitude": ("time", [124.0] * 200),
            "altitude": ("time", [3000.0] * 200),
        },
        {"reference_kind": "flight"},
    )
    errors = [
        truth.cloud.compare(flight, max_depth=2e4, parallax=p).rmse.item() for p in (True, False)
    ]
    assert errors[0] < errors[1] / 2


def test_a_real_flight_without_positions_says_so(shared):
    flight = congestus.open_flight(next((shared / "data/aircraft").glob("*Summary*")))
    with pytest.raises(congestus.CongestusError, match="navigation"):
        xr.Dataset().cloud.compare(flight)


def test_an_official_mask(ds, tmp_path):
    scan = campaign.truth(ds).isel(time=1)
    line, column = (
        round(1373.5 - scan.y.item(0) / 4000.0154),
        round(1373.5 + scan.x.item(0) / 4000.0154),
    )
    codes = np.where(scan.cloud_mask, 0, 3).astype("i1")
    path = write_agri_l2(tmp_path, "CLM", codes, scan.time.values, line, column, 104.7, "FY4A")
    result = campaign.truth(ds).cloud.compare(congestus.open_agri_l2(path))
    assert result.hit_rate.values.tolist() == [1, 1, 1]
    assert result.category_count[-1] == codes.size


def validate(*words):
    return CliRunner().invoke(main, ["validate", *map(str, words)], catch_exceptions=False)


@pytest.mark.slow
def test_the_command_recognises_each_reference(files, tmp_path):
    written = {
        "daily_grid": {"comparison.png"},
        "lidar": {
            "comparison.png",
            "curtain.png",
            "hit_rates.png",
            "hit_rates.csv",
            "confusion.csv",
            "conditions.csv",
            "thresholds.csv",
        },
        "flight": {"comparison.png", "flight.png", "aircraft_radii.png", "legs.csv"},
    }
    for kind, names in written.items():
        outcome = validate("--against", files[kind], *files["scans"], "-o", tmp_path)
        assert outcome.exit_code == 0, outcome.output
        assert "SIMULATED" in outcome.stdout
        assert {path.name for path in tmp_path.iterdir()} - {"put_aside"} == names | {
            ".congestus.json",
            "comparison.nc",
            "pairs.csv",
            "scores.csv",
        }
        scores = pd.read_csv(tmp_path / "scores.csv", index_col=["quantity", "group"])
        if kind != "lidar":
            assert scores.bias[RADIUS, "liquid"] == pytest.approx(campaign.RADIUS_BIAS, abs=0.35)


def test_the_command_fails_in_one_line_and_writes_nothing(files, tmp_path):
    for against, cause in [
        ([files["granule"]], "No overlap in time"),
        ([files["granule"], files["lidar"]], "give one kind"),
        ([tmp_path / "absent.hdf"], "no such file"),
    ]:
        outcome = validate(files["scans"][0], "--against", *against, "-o", tmp_path / "out")
        assert outcome.exit_code == 1
        assert cause in outcome.stderr.splitlines()[-1]
        assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_command_takes_several_flight_files_and_retrieves_as_run_does(files, tmp_path):
    flight = congestus.open_flight(files["flight"])
    rows = flight.to_dataframe()
    rows[:300].to_csv(tmp_path / "first.csv")
    rows[300:].to_csv(tmp_path / "second.csv")
    outcome = validate(*files["scans"], "--against", tmp_path / "*.csv", "-o", tmp_path / "out")
    assert outcome.exit_code == 0, outcome.output
    stored = [
        congestus.process(congestus.open_agri(path), lossless=True) for path in files["scans"]
    ]
    pixels = xr.concat([s.pixels for s in stored], "time", "all", "minimal", compat="override")
    result = xr.load_dataset(tmp_path / "out" / "comparison.nc")
    np.testing.assert_allclose(result[RADIUS], pixels.cloud.compare(flight)[RADIUS], rtol=1e-5)


def test_a_hand_made_flight_is_a_flight(ds, files):
    flight = congestus.open_flight(files["flight"])
    plain = flight.to_dataframe().to_xarray()
    xr.testing.assert_equal(ds.cloud.compare(plain).bias, ds.cloud.compare(flight).bias)


def test_each_flight_has_a_panel(ds, files):
    flight = congestus.open_flight(files["flight"])
    day = np.timedelta64(1, "D")
    later = ds.assign_coords(time=ds.time + day).assign(acq_time=ds.acq_time.variable + day)
    flights = xr.concat([flight, flight.assign_coords(time=flight.time + day)], "time")
    result = xr.concat([ds, later], "time").cloud.compare(flights)
    figure = result.cloud.plot.flight()
    assert [np.ptp(ax.get_xlim()) < 0.1 for ax in figure.axes] == [True, True]  # days
    plt.close(figure)
