import numpy as np
import pytest
import xarray as xr
from checks import surface as checks
from satpy.tests.utils import assert_maximum_dask_computes
from tests.observation.scenes import table
from tests.validation.standards import cf_faults, round_trip

import congestus
from congestus.core.errors import CongestusError
from congestus.observation.albedo import albedo_for

SEA_AND_LAND = table({1.61: 0.3}, latitude=[-10, -25], longitude=[80, 130])


def desert(red=0.3, sun=45.0):
    """Return 2° of Australia under a Sun in the east, with the satellite overhead."""
    axes = {"latitude": np.arange(-26, -24, 0.04), "longitude": np.arange(129, 131, 0.04)}
    ones = xr.DataArray(np.ones((50, 50), "f4"), axes, list(axes))
    row = table({0.65: red, 10.8: 310}, sun=sun, view=0, azimuth=90).isel(pixel=0)
    ds = row.map(lambda value: (ones * value).assign_attrs(value.attrs)).assign_attrs(row.attrs)
    return ds.assign(cloud_mask=ones < 0)


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        (None, [0.059, 0.19]),
        (0.3, 0.3),
        (np.float32(0.3), 0.3),
        ([0.1, np.nan], [0.1, 0.19]),
        (xr.DataArray([10.0, 30], dims="pixel", attrs={"units": "%"}), [0.1, 0.3]),
        ({0.65: 0.1, 1.61: 0.3}, 0.3),
        ({"B1_61": 0.3}, 0.3),
        ({0.65: 0.1}, [0.059, 0.19]),
        (xr.DataArray([0.1, 0.3], {"band": [0.65, 1.6]}), 0.3),
    ],
)
def test_forms_of_albedo(argument, expected):
    np.testing.assert_allclose(albedo_for(SEA_AND_LAND, 1.6, argument), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "argument",
    [
        *(30, -0.1, np.nan, "land", [10, 30], [0.1] * 3),
        *({"C99": 0.1}, {1600: 0.1}, {10.8: 0.1}, {1.6: 0, 1.61: 0}),
    ],
)
def test_wrong_albedo_is_refused(argument):
    with pytest.raises(CongestusError, match="surface_albedo"):
        albedo_for(SEA_AND_LAND, 1.6, argument)


def test_an_estimate_serves_a_crop_but_not_another_place():
    ds = desert()
    albedo = ds.cloud.surface_albedo(atmosphere=None)
    np.testing.assert_allclose(albedo_for(ds.isel(latitude=[3]), 0.65, albedo), 0.3, atol=0.002)
    with pytest.raises(CongestusError, match="does not cover"):
        albedo_for(ds.assign_coords(latitude=ds.latitude + 1), 0.65, albedo)


def test_the_air_is_taken_out():
    # Single Rayleigh scattering over a black surface: 0.05 × 0.75 (1 + cos² 135°) / (4 cos 45°).
    found = desert(red=0.0199).cloud.surface_albedo().surface_albedo_0p65
    assert found.max() < 0.005


def test_shadows_do_not_enter():
    ds = desert()
    ds.cloud_mask[20:30, 25:35], ds.B10_8[20:30, 25:35], ds.B0_65[20:30, 25:35] = True, 210, 0.9
    ds.B0_65[20:30, 21:25] = 0.02  # a 16 km top casts it 16 km to the west
    found = ds.cloud.surface_albedo(atmosphere=None).surface_albedo_0p65
    np.testing.assert_allclose(found, 0.3, atol=0.003)


def test_overcast_and_night_fall_back_and_other_scans_fill_in():
    overcast = desert(red=0.9).assign(cloud_mask=lambda ds: ~ds.cloud_mask)
    for ds in (overcast, desert(sun=100)):
        found = ds.cloud.surface_albedo()
        np.testing.assert_allclose(found.surface_albedo_0p65, 0.058, rtol=1e-5)
        assert (found.observed_share == 0).all()
    found = (
        xr.concat([overcast, desert()], "time").chunk(time=1).cloud.surface_albedo(atmosphere=None)
    )
    assert found.surface_albedo_0p65.dims == ("latitude", "longitude")
    np.testing.assert_allclose(found.surface_albedo_0p65, 0.3, atol=0.002)


def test_unpooled_scans_keep_their_own_albedo():
    scans = xr.concat([desert(sun=100), desert()], "time")
    for ds in (scans, scans.chunk(time=1, latitude=7)):
        found = ds.cloud.surface_albedo(pool=False, atmosphere=None).surface_albedo_0p65
        np.testing.assert_allclose(found.mean(["latitude", "longitude"]), [0.058, 0.3], atol=0.002)


@pytest.mark.slow
def test_simulated_land_lazily_and_through_netcdf(tmp_path):
    paths = congestus.simulate.write_scans(tmp_path, times=(0,), bbox=(110, 0, 114, 4))
    ds = congestus.open_agri(paths)
    with assert_maximum_dask_computes(0):
        lazy = ds.chunk(y=40, x=70).cloud.surface_albedo()
    found = round_trip(lazy, tmp_path / "albedo.nc")
    assert cf_faults(tmp_path / "albedo.nc") == []
    xr.testing.assert_allclose(ds.compute().cloud.surface_albedo(), found, atol=1e-5)
    seen = found.where(found.observed_share > 0.99)
    for band, truth in {0.65: 0.06, 1.6: 0.19, 2.2: 0.09, 3.7: 0.04}.items():
        assert seen.cloud.band(band).median() == pytest.approx(truth, abs=0.015)


def test_real_glint_does_not_enter(real_disk):
    found = congestus.open_agri(real_disk, bbox=(91, -5.5, 93, -3.5)).cloud.surface_albedo()
    np.testing.assert_allclose(found.surface_albedo_1p6, 0.059, rtol=1e-6)


def test_it_beats_the_constants_on_the_real_desert(shared):
    errors = checks.albedo_errors(*checks.hidden_ground(checks.desert(shared)))
    near = errors.T.pop("0.86 µm")  # where a desert is nearly as bright as the constant, a forest
    assert near["estimate"] < 0.025 < near["constant"]
    assert (errors["estimate"] < errors["constant"] / 4).drop("0.86 µm").all()
