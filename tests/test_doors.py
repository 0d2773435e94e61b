"""The command, the accessors and the composites give one answer. `ds` is a simulated scan."""

import shutil

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from satpy import Scene
from tests.cli.helpers import small_scans, write_sounding

import congestus
from congestus import CongestusWarning, simulate
from congestus.cloud.albedo import kernels as albedo_kernels
from congestus.products import PRODUCTS
from congestus.radiation.solar.lookup import SHIPPED
from congestus.retrievals import bands_in_words

RADIUS, HEIGHT = "cloud_effective_radius", "cloud_top_height"


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    return congestus.open_agri(small_scans(tmp_path_factory.mktemp("scan"), [30])).compute()


@pytest.fixture
def sounding(tmp_path):
    return congestus.open_sounding(write_sounding(tmp_path / "sounding.csv", surface=20))


@pytest.mark.slow
def test_without_1p6_every_step_takes_the_next_band(ds):
    short = ds.drop_vars("C05")
    results = [short.cloud.retrieve_re(), short.cloud.top(), short.clusters.profile()]
    for result in (*results, short.cloud.to_grid(), congestus.process(short).pixels):
        assert bands_in_words(result[RADIUS].attrs).endswith("2.2 µm (ice)")
        assert result[RADIUS].count()


@pytest.mark.filterwarnings("ignore:congestus has no record")
@pytest.mark.parametrize("suffix", ["", "_37"])
@pytest.mark.slow
def test_a_users_table_reaches_the_later_steps(ds, tmp_path, suffix):
    table = shutil.copy(SHIPPED / "agri.nc", tmp_path / "mine.nc")
    other = ds.assign_attrs(sensor="mine")
    made = other.cloud.retrieve_re(3.7, phase="liquid", table=table, suffix=suffix)
    assert made.clusters.profile(suffix=suffix)[RADIUS].count()
    made.to_netcdf(tmp_path / "saved.nc")
    assert "mine.nc" in xr.load_dataset(tmp_path / "saved.nc").cloud.top().cloud_top_phase.table


@pytest.mark.slow
def test_a_users_sounding_and_albedo_reach_the_later_steps(ds, sounding):
    given = {"atmosphere": sounding, "surface_albedo": xr.full_like(ds.C02, 25).drop_attrs() / 100}
    made = ds.cloud.retrieve_re(3.7, phase="liquid", **given).isel(x=slice(5, None)).copy(deep=True)
    expected = ds.cloud.top(sounding, surface_albedo=0.25).isel(x=slice(5, None))
    for name in ("cloud_top_phase_confidence", "cloud_top_pressure"):
        assert_array_equal(made.cloud.top()[name], expected[name])
    assert not expected[HEIGHT].equals(ds.cloud.top()[HEIGHT].isel(x=slice(5, None)))
    assert made.cloud.supercooled_regions()["atmosphere"] == sounding.title


def test_the_job_takes_a_bands_own_wavelength_for_its_nominal_one(ds):
    radius = congestus.process(ds, band=2.25, lossless=True).pixels[RADIUS]
    assert radius.count()
    assert_array_equal(radius, ds.cloud.retrieve_re(2.2)[RADIUS])


def test_repeating_a_step_starts_from_the_defaults(ds):
    again = ds.cloud.retrieve_re(phase="liquid", surface_albedo=0.4).cloud.retrieve_re()
    assert_array_equal(again[RADIUS], ds.cloud.retrieve_re()[RADIUS])


def test_a_sounding_and_an_albedo_field_are_sliced_and_saved(ds, sounding, tmp_path):
    field = xr.DataArray(np.linspace(5, 40, ds.sizes["x"]), dims="x", attrs={"units": "%"})
    albedo, part = {"C02": field.broadcast_like(ds.C02), 1.6: 0.3}, {"x": slice(5, None)}
    made = ds.cloud.retrieve_ir(atmosphere=sounding, surface_albedo=albedo)
    made.isel(part).to_netcdf(tmp_path / "saved.nc")
    found = xr.load_dataset(tmp_path / "saved.nc").cloud.top()
    expected = made.cloud.top(sounding, surface_albedo=albedo).isel(part)
    for name in (RADIUS, HEIGHT):
        assert_array_equal(found[name], expected[name])
    assert expected.cloud.to_grid()[RADIUS].count()  # with no warning of variables left out
    assert set(made.cloud.retrieve_ir().variables) == set(ds.cloud.retrieve_ir().variables)


def test_a_field_too_large_to_save_serves_in_memory(ds, sounding, tmp_path):
    places = {"latitude": np.linspace(-10, 20, 90), "longitude": np.linspace(100, 130, 90)}
    field = sounding.drop_vars(list(places), errors="ignore").expand_dims(places)
    made = ds.cloud.retrieve_ir(atmosphere=field).isel(x=slice(5, None))
    assert made.cloud.top()[HEIGHT].atmosphere == sounding.title
    made.to_netcdf(tmp_path / "saved.nc")
    with pytest.warns(CongestusWarning, match="was not saved with them"):
        xr.load_dataset(tmp_path / "saved.nc").cloud.top()


def test_the_sounding_of_one_scan_is_not_taken_for_anothers(ds, sounding):
    warmer = sounding.assign(air_temperature=sounding.air_temperature.copy() + 3)
    scans = [ds.cloud.retrieve_ir(atmosphere=air) for air in (sounding, warmer)]
    both = xr.concat(scans, "time", data_vars="all", coords="different", compat="equals")
    assert_array_equal(both.isel(time=0).cloud.top()[HEIGHT], scans[0].cloud.top()[HEIGHT])
    with pytest.warns(CongestusWarning, match="differs from scan to scan"):
        both.isel(time=1).cloud.top()


def test_settings_as_version_0p2_stored_them_are_used_or_reported(ds):
    made = ds.cloud.retrieve_ir(surface_albedo=0.25)
    old = ds.assign({name: made[name].copy() for name in made.data_vars})
    old["cloud_layering"].attrs["congestus_surface_albedo"] = "0.25"
    assert_array_equal(old.cloud.top()[RADIUS], ds.cloud.top(surface_albedo=0.25)[RADIUS])
    for name, text in (("surface_albedo", "DataArray"), ("atmosphere", "sounding.csv")):
        lost = old.assign(
            cloud_layering=old.cloud_layering.assign_attrs({f"congestus_{name}": text})
        )
        with pytest.warns(CongestusWarning, match=f"{text}', which was not saved with them"):
            lost.cloud.top()


def test_a_band_that_changes_between_steps_is_read_again(ds):
    first = ds.cloud.classify_phase()
    assert set(first.variables) - set(ds.variables) <= set(PRODUCTS)
    darker = first.assign(C05=first.C05.copy(data=first.C05.values * 0.8))
    radii = [one.cloud.retrieve_re(1.6)[RADIUS].median() for one in (darker, first)]
    assert radii[0] > radii[1]


def test_one_chain_estimates_the_albedo_of_each_band_once(ds, monkeypatch):
    spread, calls = albedo_kernels.spread, []
    monkeypatch.setattr(
        albedo_kernels, "spread", lambda *a, **k: calls.append(k) or spread(*a, **k)
    )
    congestus.process(ds)
    assert len(calls) == len((0.65, 1.6, 2.2, 3.7))


@pytest.mark.parametrize(
    "options", [{"band": 3.7, "phase": "liquid"}, {"band": 2.2}, {"phase": "ice"}]
)
@pytest.mark.slow
def test_tops_do_not_depend_on_an_earlier_retrieval_and_leave_it_alone(ds, options):
    made = ds.cloud.retrieve_re(**options)
    tops = made.cloud.top()
    assert_array_equal(tops[HEIGHT], ds.cloud.top()[HEIGHT])
    for name in made.data_vars:
        assert tops[name].variable.identical(made[name].variable)


def test_a_users_own_radius_is_not_overwritten(ds):
    tops = ds.assign({RADIUS: xr.full_like(ds.C13, 9).drop_attrs()}).cloud.top()
    assert (tops[RADIUS] == 9).all()
    assert "retrieval_status" not in tops


def test_every_door_gives_the_same_numbers_over_the_real_desert(real_disk, tmp_path):
    box = (118, -24, 124, -19)
    congestus.run(real_disk, tmp_path, bbox=box, pictures=False, lossless=True)
    ds = congestus.open_agri(real_disk, bbox=box)
    chained = ds.cloud.retrieve_re().cloud.top().compute()
    with congestus.open_output(tmp_path) as stored:
        for pixels in (stored.isel(time=0), congestus.process(ds, lossless=True).pixels):
            for name in (RADIUS, HEIGHT, "cloud_top_phase"):
                assert_array_equal(pixels[name], chained[name])
    own, constant = (chained.cloud.retrieve_re(1.6, surface_albedo=a) for a in (None, "constant"))
    assert own[RADIUS].median() > constant[RADIUS].median() + 1  # the desert is brighter


def test_a_composite_of_the_real_disk_equals_a_crop_inside_the_halo(real_disk):
    scene = Scene(reader="congestus_agri_l1", filenames=[str(real_disk)])
    scene.load([f"congestus_{RADIUS}"])
    inner = congestus.open_agri(real_disk, bbox=(120, -22, 122, -20))
    crop = congestus.open_agri(real_disk, bbox=(116, -26, 126, -16)).cloud.retrieve_re()
    radii = [
        radius.sel(x=inner.x.values, y=inner.y.values, method="nearest").values
        for radius in (scene[f"congestus_{RADIUS}"], crop[RADIUS])
    ]
    assert np.isfinite(radii[0]).sum() > 100
    # At 3.7 µm the radius depends a little on the clear sky within 15°.
    np.testing.assert_allclose(*radii, rtol=2e-4)


@pytest.mark.slow
def test_stacked_scans_each_get_their_own_albedo(tmp_path):
    stack = congestus.open_agri(
        simulate.write_scans(tmp_path, times=[0, 60], bbox=(110, -1, 113, 2))
    )
    stack = stack.compute()
    alone = stack.isel(time=1).cloud.retrieve_re()[RADIUS]
    assert alone.count()
    for form in (stack, stack.transpose("y", "time", "x")):
        assert_array_equal(form.cloud.retrieve_re()[RADIUS].isel(time=1), alone)


def test_an_unknown_sensor_warns_once(ds):
    with pytest.warns(CongestusWarning, match="no record of the sensor 'mine'") as caught:
        ds.assign_attrs(sensor="mine").cloud.top(table=SHIPPED / "agri.nc").clusters.segment()
    assert len(caught) == 1
