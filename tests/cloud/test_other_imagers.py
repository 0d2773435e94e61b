"""The thickness from 0.86 µm, and the retrieval on real scans of other imagers."""

import numpy as np
import pandas as pd
import pytest
from checks import imagers
from checks.pixels import pixel_table

from congestus import CongestusError
from congestus.core.codes import Phase, has_flag
from congestus.radiation.solar import forward, lookup

RADIUS, THICKNESS = imagers.RADIUS, imagers.THICKNESS
ANGLES = (35, 25, 100)


def cloud(sensor, phase, radius):
    """Return a simulated pixel of thickness 15 over a black surface, with no air."""
    centres = {band.band: band.wavelength for band in lookup.load_tables(sensor).channels}
    seen = {
        centres[band]: forward.reflectance(sensor, band, phase, 15, radius, *ANGLES).reflectance
        for band in (0.65, 0.86, 1.6)
    }
    ds = pixel_table(seen, ANGLES, {10.8: 255}, sensor=sensor, platform="")
    return ds, f"R{centres[0.65]}"


@pytest.mark.parametrize(
    ("sensor", "phase", "radius"),
    [("agri", "liquid", 9), ("seviri", "ice", 35), ("fci", "liquid", 9), ("viirs", "ice", 35)],
)
def test_the_second_thickness_band_by_argument_and_as_fallback(sensor, phase, radius):
    ds, red = cloud(sensor, phase, radius)
    options = {"atmosphere": None, "surface_albedo": 0}
    misled = ds.assign({red: ds[red].copy(data=ds[red] / 2)})
    for found in (
        misled.cloud.retrieve_re(phase=phase, thickness_band=0.86, **options),
        ds.drop_vars(red).cloud.retrieve_re(**options),
    ):
        assert found[THICKNESS].item() == pytest.approx(15, rel=0.01)
        assert found[RADIUS].item() == pytest.approx(radius, rel=0.01)
        assert found[THICKNESS].attrs["thickness_band"] == 0.86
    assert found["cloud_top_phase"].item() == (Phase.ICE if phase == "ice" else Phase.SUPERCOOLED)


def test_another_thickness_band_is_refused():
    with pytest.raises(CongestusError, match=r"thickness_band must be 0\.65 or 0\.86"):
        cloud("agri", "liquid", 9)[0].cloud.retrieve_re(thickness_band=1.6)


def test_the_lookup_table_at_0p86_against_a_third_partys(shared):
    rows = pd.read_csv(shared / "reference/micore_lut_860_2130.csv")
    thickness, radius, theirs = rows.to_numpy()[:, :3].T
    ours = forward.reflectance("modis", 0.86, "liquid", thickness, radius, 30, 30, 180).reflectance
    excess = (ours / theirs - 1)[thickness >= 4]  # its size distribution is not stated
    assert abs(np.nanmean(excess)) < 0.02
    assert np.nanstd(excess) < 0.01


@pytest.mark.slow
def test_both_thickness_bands_of_real_modis_agree(shared):
    pytest.importorskip("pyhdf")
    liquid = imagers.agreement(imagers.retrievals(imagers.modis(shared))).loc["liquid"]
    assert liquid["ratio"]["thickness, 0.86 µm"] == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_real_abi_without_its_red_band(shared):
    results = imagers.retrievals(imagers.goes17(shared))
    liquid = imagers.agreement(results).loc["liquid"]
    assert liquid["ratio"].between(0.8, 1).all()
    assert (liquid["correlation"] > 0.7).all()
    mask = results["1.6 µm"]["cloud_mask"]
    assert mask[45:70, 385:420].mean() > 0.8  # a deck over Nevada, plain to see at 0.86 µm
    assert mask[150:220, 170:220].mean() < 0.05  # the green Central Valley


@pytest.mark.slow
def test_real_seviri_agrees_with_itself_despite_carbon_dioxide(shared):
    results = imagers.retrievals(imagers.seviri(shared))
    ratio = imagers.agreement(results)["ratio"]["liquid", "radius, 3.7 µm"]
    assert ratio == pytest.approx(1, abs=0.15)
    france = results["1.6 µm"]["surface_type"][190:]  # all cloud or green land
    assert has_flag(france, {"snow"}).mean() < 0.01
