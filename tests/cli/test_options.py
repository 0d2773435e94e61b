"""Options that name a file or a reader, on simulated scans."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from tests.cli.helpers import BOX, invoke, run
from tests.validation import campaign

import congestus

pytestmark = pytest.mark.slow
RADIUS = "cloud_effective_radius"


def test_grid_takes_a_file_of_gains_by_its_contents(scans, tmp_path):
    def grid(folder, *options):
        return invoke("grid", scans[0], "-o", tmp_path / folder, "--bbox", *BOX, *options)

    file = tmp_path / "gains.csv"
    file.write_text("date,channel,gain\n2025-01-01,C05,1.2\n")
    assert grid("file", "--gains", file).exit_code == 0
    assert grid("flag", "--gain", "C05=1.2").exit_code == 0
    radii = [xr.load_dataset(path)[RADIUS] for path in tmp_path.glob("*/daily/*.nc")]
    xr.testing.assert_allclose(*radii)
    file.write_text("date,channel,gain\n2025-01-01,C05,1.3\n")
    assert "gains" in grid("file", "--gains", file).stderr


def test_run_uses_the_lookup_table_that_it_is_given(scans, tmp_path):
    shipped = Path(congestus.__file__).parent / "radiation" / "solar" / "data" / "agri.nc"
    result = run(scans[:1], tmp_path / "out", "--table", shutil.copy(shipped, tmp_path / "my.nc"))
    assert result.exit_code == 0, result.output
    zones = congestus.open_output(tmp_path / "out", "zones")
    retrievals = [line for line in zones.history.splitlines() if "retrieve_re(" in line]
    assert ["my.nc" in line for line in retrievals] == [True, True]
    assert zones.rain_temperature[0] == pytest.approx(267, abs=4)


def test_validate_takes_an_output_folder_or_a_reader(tmp_path):
    scans, flight = campaign.agri(tmp_path), campaign.flight(tmp_path)
    assert run(scans, tmp_path / "out", "--no-forecasts").exit_code == 0
    for given in ([tmp_path / "out"], [*scans, "--reader", "congestus_agri_l1"]):
        result = invoke("validate", *given, "--against", flight, "-o", tmp_path / "scores")
        assert result.exit_code == 0, result.output
        scores = pd.read_csv(tmp_path / "scores" / "scores.csv", index_col=["quantity", "group"])
        assert scores.bias[RADIUS, "liquid"] == pytest.approx(campaign.RADIUS_BIAS, abs=0.35)


def test_grid_has_the_water_path_that_compact_pixels_leave_out(scans, unbroken, tmp_path):
    assert run(scans, tmp_path / "small", "--compact", "--no-forecasts").exit_code == 0
    for name, folder in (("exact", unbroken), ("rounded", tmp_path / "small")):
        result = invoke("grid", folder, "-o", tmp_path / name, "--bbox", *BOX, "--parallax")
        assert result.exit_code == 0, result.output
    paths = [xr.load_dataset(path).cloud_water_path for path in tmp_path.glob("*/daily/*.nc")]
    xr.testing.assert_allclose(*paths, rtol=0.02)
