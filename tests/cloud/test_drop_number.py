import numpy as np
import pytest
import xarray as xr
from satpy.tests.utils import assert_maximum_dask_computes
from scipy.integrate import trapezoid

import congestus
from congestus.cloud.drops.adiabatic import condensation_rate
from congestus.cloud.drops.step import DropStatus
from congestus.core.codes import Mask, Phase, Status, flag_attrs

GOOD = {
    "cloud_effective_radius": 10.0,
    "cloud_optical_thickness": 10.0,
    "cloud_top_temperature": 283.0,
    "cloud_top_pressure": 850.0,
    "solar_zenith_angle": 30.0,
    "satellite_zenith_angle": 30.0,
    "cloud_mask": np.uint8(Mask.CLOUDY),
    "cloud_top_phase": np.uint8(Phase.LIQUID),
    "retrieval_status": np.uint32(0),
}


def pixel(**changes):
    ds = xr.Dataset({name: ("pixel", [value]) for name, value in (GOOD | changes).items()})
    for name, codes in {"cloud_mask": Mask, "cloud_top_phase": Phase}.items():
        ds[name].attrs = flag_attrs(codes)
    ds.retrieval_status.attrs = flag_attrs(Status, np.uint32)
    return ds.assign_coords(latitude=("pixel", [0.5]), longitude=("pixel", [0.5]))


@pytest.mark.parametrize(
    ("temperature", "pressure", "rate"),
    [(268, 700, 1.219e-6), (278, 850, 1.786e-6), (283, 850, 1.982e-6), (293, 950, 2.439e-6)],
)
def test_condensation_rate_against_a_parcel_lifted_by_metpy(temperature, pressure, rate):
    assert condensation_rate(temperature, pressure) == pytest.approx(rate, rel=0.025)


@pytest.mark.parametrize(("number", "depth"), [(40, 400), (150, 300), (600, 250)])
def test_a_cloud_built_layer_by_layer_gives_back_its_drops(number, depth):
    height = np.linspace(0, depth, 4001)
    water = 0.8 * 1.982e-6 * height
    radius = (3 * water / (4 * np.pi * 1000 * 0.8 * number * 1e6)) ** (1 / 3)
    thickness = trapezoid(2 * np.pi * 0.8 * number * 1e6 * radius**2, height)
    ds = pixel(cloud_effective_radius=1e6 * radius[-1], cloud_optical_thickness=thickness)
    assert ds.cloud.drop_number().cloud_drop_number.item() == pytest.approx(number, rel=0.01)


def test_the_uncertainty_is_the_published_78_percent_and_follows_the_retrieval():
    results = [
        ds.cloud.drop_number() for ds in (pixel(), pixel(cloud_effective_radius_uncertainty=3.0))
    ]
    shares = [(r.cloud_drop_number_uncertainty / r.cloud_drop_number).item() for r in results]
    assert shares == pytest.approx([0.78, 1.24], abs=0.005)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"cloud_mask": np.uint8(0), "cloud_effective_radius": np.nan}, "CLEAR"),
        ({"cloud_effective_radius": -999.0}, "NO_RETRIEVAL"),
        ({"cloud_top_temperature": np.nan}, "NO_TOP_TEMPERATURE"),
        ({"cloud_top_phase": np.uint8(Phase.MIXED)}, "NOT_LIQUID"),
        ({"cloud_top_temperature": 267.0}, "TOO_COLD"),
        ({"cloud_optical_thickness": 4.9}, "TOO_THIN"),
        ({"cloud_effective_radius": 3.0}, "RADIUS_TOO_SMALL"),
        ({"solar_zenith_angle": 66.0}, "LOW_SUN"),
        ({"satellite_zenith_angle": 56.0}, "OBLIQUE_VIEW"),
        ({"retrieval_status": np.uint32(Status.CLOUD_EDGE)}, "CLOUD_EDGE"),
        ({"retrieval_status": np.uint32(Status.MULTILAYER)}, "MULTILAYER"),
        ({"retrieval_status": np.uint32(Status.TWO_SOLUTIONS)}, "DOUBTFUL_RETRIEVAL"),
    ],
)
def test_every_nan_has_its_reason(change, reason):
    result = pixel(**change).cloud.drop_number()
    assert result.cloud_drop_number_status.item() == DropStatus[reason]
    assert result.cloud_drop_number.isnull() & result.cloud_drop_number_uncertainty.isnull()


def test_it_is_lazy_and_grids_like_other_products():
    ds = xr.concat([pixel(), pixel(cloud_effective_radius=20.0)], "pixel")
    with assert_maximum_dask_computes(0):
        grid = ds.chunk(pixel=1).cloud.to_grid(bbox=(0, 0, 1, 1), variables="cloud_drop_number")
    first = pixel().cloud.drop_number().cloud_drop_number.item()
    assert grid.cloud_drop_number.values.item() == pytest.approx(first * (1 + 2**-2.5) / 2)
    other = ds.cloud.drop_number(adiabatic_fraction=1)
    other = other.cloud.to_grid(bbox=(0, 0, 1, 1), variables="cloud_drop_number")
    with pytest.raises(congestus.CongestusError, match="differ in cloud_drop_number's method"):
        congestus.combine_grids([grid, other])


def test_a_temperature_in_celsius_is_refused():
    with pytest.raises(congestus.CongestusError, match="min_temperature must be between"):
        pixel().cloud.drop_number(min_temperature=-5)
