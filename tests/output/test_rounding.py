"""The default rounding of stored pixels."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import congestus
from congestus.core.constants import FREEZING
from congestus.output import compact
from congestus.output.rounding import rounded_pixels
from congestus.products import PRODUCTS

ROUNDED = {name: product for name, product in PRODUCTS.items() if product.rounding}


def row(name, values, **attrs):
    return xr.Dataset({name: ("x", np.array(values, "f4"), attrs)})


def around(value):
    """Return a value, its nearest neighbours in float32, and others within 1 %."""
    nearest = (np.array([value], "f4").view("i4") + np.arange(-40, 41, dtype="i4")).view("f4")
    return np.concatenate([nearest, np.linspace(0.99, 1.01, 2001) * value]).astype("f4")


@pytest.mark.parametrize("name", ROUNDED)
def test_the_error_is_as_stated_and_has_no_bias(name):
    step, bits = ROUNDED[name].rounding
    exact = row(name, np.random.default_rng(0).uniform(0.1, 512, 20_000))
    rounded = rounded_pixels(exact)
    error = (rounded[name] - exact[name]) / (step / 2 or rounded[name] * 2.0 ** -(bits + 1))
    assert 0.9 < abs(error).max() <= 1
    assert abs(error.mean()) < 0.02
    xr.testing.assert_identical(rounded_pixels(rounded), rounded)
    if coarse := ROUNDED[name].precision:
        direct, after = (compact.rounded(ds[name].values, coarse) for ds in (exact, rounded))
        np.testing.assert_array_equal(after, direct)


@pytest.mark.parametrize(
    ("name", "attrs", "thresholds"),
    [
        ("cloud_effective_radius", {}, (4, 14, 30, 60)),
        ("cloud_optical_thickness_for_storms", {}, (1, 23, 150, 160)),
        ("cloud_top_phase_confidence", {}, (0.5, 1)),
        ("cloud_top_longitude", {}, (-180, 105, 180)),
        ("cloud_top_temperature", {"units": "K"}, (233, FREEZING)),
        ("C13", {"units": "K", "wavelength": 10.8, "saturation": 323.39}, (FREEZING, 323.39)),
        ("C02", {"units": "%", "wavelength": 0.65, "saturation": 114.31}, (114.31, 114.309)),
        ("C02", {"units": "%", "wavelength": 0.65, "saturation": 100.0}, (100, 99.999)),
    ],
)
def test_no_value_reaches_or_crosses_a_threshold(name, attrs, thresholds):
    for threshold in np.array(thresholds, "f4"):
        exact = row(name, around(threshold), **attrs)
        rounded = rounded_pixels(exact)
        assert (rounded[name] != exact[name]).any()
        np.testing.assert_array_equal(*(np.sign(ds[name] - threshold) for ds in (rounded, exact)))


@given(st.sampled_from(sorted(ROUNDED)), st.floats(-(2.0**40), 2.0**40, width=32))
def test_signs_and_missing_values_stay(name, value):
    exact = row(name, [value * (abs(value) > 1e-30), 0, np.nan, np.inf])
    rounded = rounded_pixels(exact)[name]
    np.testing.assert_array_equal(np.sign(rounded), np.sign(exact[name]))
    np.testing.assert_array_equal(rounded[1:], [0, np.nan, np.inf])


def test_positions_stay_exact_where_they_give_the_size_of_a_pixel():
    swath = row("latitude", [10.0001, 10.0052]).set_coords("latitude")
    xr.testing.assert_identical(rounded_pixels(swath), swath)


def test_real_pixels_err_by_under_a_tenth_of_their_uncertainty(real_disk):
    scan = congestus.open_agri(real_disk, bbox=(104, -4, 116, 8)).compute()
    exact = scan.cloud.icing().cloud.drop_number()
    before = exact.copy(deep=True)
    rounded = rounded_pixels(exact)
    xr.testing.assert_identical(exact, before)
    sigmas = {name: f"{name}_uncertainty" for name in exact if f"{name}_uncertainty" in exact}
    assert len(sigmas) >= 6
    for name, sigma in sigmas.items():
        for which in (name, sigma):
            error = abs(rounded[which].variable - exact[which].variable) / exact[sigma].variable
            assert 0 < error.max() < 0.1, which
    for name, variable in rounded.variables.items():
        assert variable.dtype == exact[name].dtype
        if "rounding" not in variable.attrs:
            assert variable.identical(exact.variables[name])
            is_continuous = variable.dtype.kind == "f" and np.unique(variable).size > 1000
            assert not (is_continuous and name in PRODUCTS), f"{name} needs a rounding"
    stripe = {"y": slice(100, 140)}
    xr.testing.assert_identical(
        rounded_pixels(exact.isel(stripe).chunk(x=90)), rounded.isel(stripe)
    )
