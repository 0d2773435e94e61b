"""Joint histograms in files that we wrote, and their comparison with ours."""

import re

import netCDF4
import numpy as np
import pytest
import xarray as xr
from tests.io.reference_writers import cells, write_cosp, write_mod08
from tests.validation.test_grids import DAY, scans

import congestus
from congestus.core.codes import Status, flag_attrs
from congestus.validation.cell_times import well_covered

THICKNESS, RADIUS = [0, 2, 10, 50.0], [4, 16, 17, 20, 30.0]
MEANS = {"Cloud_Effective_Radius_Liquid_Mean": cells(elsewhere=16)}
NAME = "Cloud_Optical_Thickness_Liquid_JHisto_vs_Eff_Radius"
PLACES = {"latitude": 0.5, "longitude": 90.5}


def counts(shape=(3, 4)):
    """Return counts with the south first: 30 and 10 pixels in the one cell of PLACES."""
    values = np.zeros((*shape, 180, 360), "i4")
    values[0, 2, 90, 270], values[2, 0, 90, 270], values[..., 0, 0] = 30, 10, -9999
    return values


def mod08(folder, day=DAY, name=NAME, edges=(THICKNESS, RADIUS), turned=False):
    values = counts([len(axis) - 1 for axis in edges])[:, :, ::-1]
    attrs = {
        "_FillValue": -9999,
        "Histogram_Bin_Boundaries": list(map(float, edges[0])),
        "Joint_Parameter_Histogram_Bin_Boundaries": list(map(float, edges[1])),
    }
    dims = ["Thickness_Intervals:mod08", "Radius_Intervals:mod08", "YDim:mod08", "XDim:mod08"]
    if turned:
        values, dims = values.swapaxes(0, 1), [dims[1], dims[0], *dims[2:]]
    stored = np.ascontiguousarray(values), attrs, dims
    return write_mod08(folder, day, MEANS, change=lambda arrays: arrays.update({name: stored}))


@pytest.mark.parametrize(
    ("radius", "turned"), [(RADIUS, False), (RADIUS, True), (RADIUS[:4], True)]
)
def test_either_order_of_the_bins(tmp_path, radius, turned):
    modis = congestus.open_modis(mod08(tmp_path, edges=(THICKNESS, radius), turned=turned))
    cell = modis.joint_histogram_liquid.sel(PLACES).values
    assert (cell[0, 2], cell[2, 0], modis.joint_histogram_liquid.sum()) == (30, 10, 40)


def test_the_name_and_bins_of_a_real_header(shared, tmp_path):
    name = "Cloud_Optical_Thickness_Ice_Joint_Histogram_vs_Effect_Radius"
    header = (shared / "data/modis/MYD08_E3.A2012201.051.das.txt").read_text().split(name + " {")[1]
    edges = [np.float32(e.split(",")) for e in re.findall("Bin_Boundaries (.*);", header)[:2]]
    modis = congestus.open_modis(mod08(tmp_path, name=name, edges=edges, turned=True))
    assert modis.joint_histogram_ice.shape == (11, 13, 180, 360)
    assert modis.radius_bin_ice.edges[[0, -1]].tolist() == [5, 90]


def test_mcd06cosp_stores_longitude_first(tmp_path):
    path = write_cosp(tmp_path, DAY, {"Cloud_Particle_Size_Liquid/Mean": cells(elsewhere=12)})
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("a", 3), file.createDimension("b", 4)
        name = "Cloud_Optical_Thickness_Liquid/JHisto_vs_Cloud_Particle_Size_Liquid"
        dims = ("longitude", "latitude", "a", "b")
        variable = file.createVariable(name, "f8", dims, fill_value=-9999)
        variable[:] = counts().transpose(3, 2, 0, 1)
        variable.JHisto_Bin_Boundaries = THICKNESS
        variable.JHisto_Bin_Boundaries_Joint_Parameter = RADIUS
        file.createVariable(name.replace("Liquid", "Ice"), "f8", dims)
    with pytest.warns(congestus.CongestusWarning, match="Ice does not state the edges"):
        histogram = congestus.open_modis(path).joint_histogram_liquid
    assert (histogram.sel(PLACES)[0, 2], histogram.sum(), histogram.band) == (30, 40, 3.7)


def test_histograms_are_compared_at_the_overpass(tmp_path):
    modis = congestus.open_modis([mod08(tmp_path, DAY + np.timedelta64(n, "D")) for n in (0, 1)])
    ds = scans(band=2.2)  # at 13:30 local time, 17.5 µm, and thickness 1 or 100
    ours = np.zeros((3, 4))
    ours[[0, 2], 2] = 0.5
    grid = ds.cloud.to_grid(bbox=(80, 0, 130, 1), histogram=modis)
    for side in (ds.isel(time=[14, 15]), grid):
        with pytest.warns(congestus.CongestusWarning, match="cover only"):
            result = side.cloud.compare(modis)
        np.testing.assert_equal(result.joint_histogram_liquid.values, ours)
        assert result.reference_joint_histogram_liquid[0, 2] == 0.75
        assert result.histogram_overlap_liquid == 0.5
    result = ds.cloud.to_grid(bbox=(80, 0, 130, 1)).cloud.compare(modis.isel(time=0))
    assert "the bins differ" in result.attrs["joint_histogram_liquid"]


def test_a_comparison_can_leave_out_cirrus_over_lower_cloud(tmp_path):
    ds, modis = scans(band=2.2), congestus.open_modis(write_mod08(tmp_path, DAY, MEANS))
    status = xr.zeros_like(ds.retrieval_phase, "u4").drop_attrs()
    status[:, 0] = Status.MULTILAYER
    ds["retrieval_status"] = status.assign_attrs(flag_attrs(Status, np.uint32))
    ds.cloud_effective_radius[:, 0] += 8
    results = [ds.cloud.compare(modis, single_layer=single) for single in (False, True)]
    assert [result.cloud_effective_radius[0] for result in results] == [17.5, 17.5]
    grids = [ds.cloud.to_grid(bbox=(80, 0, 130, 1), single_layer=one) for one in (False, True)]
    assert grids[0].cloud_effective_radius_count.sum() > grids[1].cloud_effective_radius_count.sum()
    with pytest.raises(congestus.CongestusError, match="single_layer=True"):
        ds.cloud.to_grid(bbox=(80, 0, 130, 1)).cloud.compare(modis, single_layer=True)


def test_a_cut_cell_on_the_seam_is_not_well_covered():
    pixels = np.zeros((1, 360), int)
    pixels[0, [-1, 0]] = 100, 10
    coords = {"latitude": [0.5], "longitude": np.arange(-179.5, 180)}
    grid = xr.Dataset({"pixel_count": (tuple(coords), pixels)}, coords)
    assert np.flatnonzero(well_covered(grid, 0.75)).tolist() == [359]
