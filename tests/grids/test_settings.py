"""Grids add up only if their pixels were made alike. The scans are simulated."""

import pytest
import satpy
import xarray as xr
from tests.validation.standards import round_trip

import congestus
from congestus import CongestusError, combine_grids
from congestus.grids.settings import PIXEL_SETTINGS
from congestus.simulate import write_scans

BOX = (112, 1, 113, 2)
NAMES = ["cloud_effective_radius", "cloud_top_height"]
DATED = "time,channel,gain\n2025-04-01,C02,1.0\n2025-05-01,C02,1.3\n"


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return write_scans(tmp_path_factory.mktemp("scans"), times=[0, 15, 1440], bbox=BOX)


@pytest.fixture(scope="module")
def scans(paths):
    return [congestus.open_agri(path).compute() for path in paths]


def gridded(ds, **options):
    return ds.cloud.to_grid(bbox=BOX, histogram=False, **options)


def masks(paths, *gains):
    opened = (congestus.open_agri(path, gains=own) for path, own in zip(paths, gains, strict=False))
    return [gridded(ds.compute().cloud.mask()[["cloud_mask"]]) for ds in opened]


def test_other_gains_are_refused_also_after_storage(paths, tmp_path):
    plain, gained, more = masks(paths, None, {"C02": 1.4}, {"C02": 1.2})
    with pytest.raises(CongestusError, match="use of gains for FY-4B: no and yes"):
        combine_grids([plain, gained])
    stored = round_trip(combine_grids(gained), tmp_path / "grid.nc")
    with pytest.raises(CongestusError, match=r"gains of FY-4B: .*1\.4.* and .*1\.2"):
        combine_grids([stored, more])


def test_one_dated_schedule_is_one_setting(paths, tmp_path):
    one, other = tmp_path / "one.csv", tmp_path / "other.csv"
    one.write_text(DATED)
    other.write_text(DATED.replace("1.3", "1.2"))
    first, foreign, last = masks(paths, one, other, one)
    assert combine_grids([first, last]).pixel_count.sum() == 2 * first.pixel_count.sum()
    with pytest.raises(CongestusError, match="dated schedule"):
        combine_grids([first, foreign])


def test_gains_pass_through_a_scene(paths):
    options = {"reader": "congestus_agri_l1", "reader_kwargs": {"gains": {"C02": 1.4}}}
    scene = satpy.Scene(filenames=[str(paths[0])], **options)
    scene.load(["C02", "C13"])
    direct = congestus.open_agri(paths[0], gains={"c02": (1.4, 0), "C05": 1})
    assert congestus.from_scene(scene).congestus_gains == direct.congestus_gains


def test_each_satellite_has_its_own_gains(paths):
    plain, gained = masks(paths, None, {"C02": 1.4})
    other = plain.attrs[PIXEL_SETTINGS].replace("FY-4B", "FY-4A")
    total = combine_grids([plain.assign_attrs({PIXEL_SETTINGS: other}), gained])
    assert "FY-4A" in total.attrs[PIXEL_SETTINGS]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda ds: ds.cloud.mask(water_reflectance=0.1), "mask: the defaults and water_refl"),
        (lambda ds: ds.cloud.classify_phase("temperature"), "method='temperature'"),
        (lambda ds: ds.cloud.retrieve_re(surface_albedo=0.1), "surface_albedo=0.1"),
        (lambda ds: ds.cloud.retrieve_re(atmosphere=None), "atmosphere=None"),
        (lambda ds: ds.cloud.retrieve_re(3.7), "band: by phase and 3.7"),
    ],
)
@pytest.mark.slow
def test_other_arguments_of_a_step_are_refused(scans, change, cause):
    with pytest.raises(CongestusError, match=cause):
        combine_grids([gridded(scans[0]), gridded(change(scans[1]))])


@pytest.mark.slow
def test_what_does_not_change_the_numbers_is_accepted(scans):
    ds = scans[1].cloud.mask(max_solar_zenith=80).cloud.mask(max_solar_zenith=85)
    ds = ds.cloud.retrieve_re().cloud.retrieve_re(3.7, phase="ice", suffix="_side")
    assert combine_grids([gridded(scans[0]), gridded(ds)]).cloud_effective_radius_count.any()


@pytest.mark.slow
def test_a_lookup_table_of_the_user_is_refused_beside_the_shipped_one(scans, tmp_path):
    shipped = congestus.radiation.solar.lookup.__file__.replace("lookup.py", "data/agri.nc")
    with pytest.raises(CongestusError, match="lookup table"):
        combine_grids([gridded(scans[0]), gridded(scans[1].cloud.retrieve_re(table=shipped))])


@pytest.mark.slow
def test_a_sounding_may_change_only_with_the_day(scans, tmp_path):
    def tops(scan, name):
        path = tmp_path / name
        rows = "1000,100,300\n700,3100,283\n500,5900,268\n200,12400,220\n100,16600,195\n"
        path.write_text(f"pressure (hPa),height (m),temperature (K)\n{rows}")
        ds = scan.cloud.top(sounding=congestus.open_sounding(path))
        return gridded(ds, variables="cloud_top_height")

    first = tops(scans[0], "monday.csv")
    total = combine_grids([first, tops(scans[2], "tuesday.csv")])
    xr.testing.assert_equal(total.pixel_count.variable, 2 * first.pixel_count.variable)
    with pytest.raises(CongestusError, match=r"on 2025-04-15: <monday\.csv> and <other\.csv>"):
        combine_grids([total, tops(scans[1], "other.csv")])
    with pytest.raises(CongestusError, match="<data> and the defaults"):
        combine_grids([first, gridded(scans[2], variables="cloud_top_height")])


@pytest.mark.slow
def test_the_main_job_records_what_the_accessors_do(paths):
    ds = congestus.open_agri(paths[0], gains={"C02": 1.1}).compute()
    by_job = gridded(congestus.process(ds).pixels, variables=NAMES)
    assert by_job.attrs[PIXEL_SETTINGS] == gridded(ds, variables=NAMES).attrs[PIXEL_SETTINGS]
