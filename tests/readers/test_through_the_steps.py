"""What the reader gives, followed through the steps that use it. The files are simulated."""

import pickle
import socket

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from tests.readers.files import geo, ramp, replace, scan, stored

from congestus import observation, open_agri
from congestus.core.codes import Mask

SHAPE = (40, 40)
RADIUS = "cloud_effective_radius"


def storm(folder, platform="FY-4B", **options):
    """Write one round, cold cloud over a warm sea, with a different value in each band."""
    distance = np.hypot(*(np.indices(SHAPE) - 19.5))
    window, cloudy = np.minimum(205 + 5 * distance, 298), distance < 16
    solar = {"C01": 0.75, "C02": 0.7, "C03": 0.72, "C04": 0.2, "C05": 0.25, "C06": 0.3}
    data = {name: np.where(cloudy, value, 0.02 * value) for name, value in solar.items()}
    first = 11 if platform == "FY-4A" else 12
    offsets = dict.fromkeys(range(9, first), -10)
    offsets |= {7: 13, 8: 12, first: -1.5, first + 1: 0, first + 2: -0.7, first + 3: -6}
    data |= {f"C{number:02}": window + offset for number, offset in offsets.items()}
    options = {"longitude": 105, "origin": (1200, 1500)} | options
    return scan(folder, data, platform=platform, **options)


def test_both_layouts_give_the_same_products_with_no_network(tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *a: pytest.fail("tried the network"))
    unaged = dict.fromkeys(("C02", "C03", "C05", "C06"), 1.0)  # or FY-4A's phase is more doubtful
    a, b = (
        open_agri(storm(tmp_path, platform), gains=unaged)
        .compute()
        .cloud.retrieve_re(1.6)
        .clusters.segment()
        for platform in ("FY-4A", "FY-4B")
    )
    assert a.cluster_id.max() == 1
    assert a[RADIUS].count() > 500
    for name in ("cloud_mask", "cloud_top_phase", "cluster_id"):
        assert_array_equal(a[name], b[name])
    # Their thermal bands differ, and so may the layers that choose the lookup table.
    same = (a.retrieval_phase == b.retrieval_phase) & (a.retrieval_status == b.retrieval_status)
    assert a[RADIUS].where(same).count() > 300
    assert_allclose(a[RADIUS].where(same), b[RADIUS].where(same), rtol=1e-5)
    assert_allclose(a.cloud.microphysics_rgb(), b.cloud.microphysics_rgb(), atol=1e-5)
    assert_array_equal(a.cloud.phase_rgb(), b.cloud.phase_rgb())


def test_either_range_of_azimuths_gives_the_same_retrieval(tmp_path):
    path = scan(tmp_path, {"C02": 0.6, "C05": ramp(0.4, 0.5), "C13": 280.0})
    first, second = (
        open_agri([path, geo(tmp_path, azimuth)]).compute().cloud.retrieve_re(1.6, phase="liquid")
        for azimuth in (240.0, -120.0)
    )
    assert first[RADIUS].notnull().all()
    assert_array_equal(first[RADIUS], second[RADIUS])


def test_space_and_bad_pixels_enter_no_cluster(tmp_path):
    path = scan(tmp_path, {"C12": np.full(SHAPE, 298.0)}, platform="FY-4A", origin=(1350, 5))
    counts = stored(path, "NOMChannel12")
    counts[10:30, 20:35] = 65534
    ds = open_agri(replace(path, "NOMChannel12", counts)).compute().cloud.mask().clusters.segment()
    assert_array_equal(ds.cloud_mask.where(counts >= 65534, Mask.NO_DATA), Mask.NO_DATA)
    assert_array_equal(ds.cluster_id.where(counts >= 65534, 0), 0)
    assert_array_equal(np.isfinite(observation.pixel_area(ds)), counts != 65535)


def test_a_storm_on_the_date_line_is_one_cluster_there(tmp_path):
    ds = open_agri(storm(tmp_path, longitude=133, origin=(1354, 2452))).compute()
    assert ds.longitude.min() < -179.5 < 179.5 < ds.longitude.max()
    summary = ds.clusters.segment().clusters.summary()
    assert summary.sizes["cluster"] == 1
    assert_allclose(summary.longitude % 360, 180, atol=0.5)


def test_derived_datasets_give_their_part_of_the_whole(tmp_path):
    def radius(ds):
        return ds.cloud.retrieve_re(phase="ice")[RADIUS]

    ds = open_agri(storm(tmp_path)).compute()
    whole, part = radius(ds), {"y": slice(10, 30), "x": slice(12, None)}
    assert_array_equal(radius(pickle.loads(pickle.dumps(ds.isel(part).copy()))), whole.isel(part))
    halves = [ds.isel(y=slice(17)), ds.isel(y=slice(17, None))]
    assert_array_equal(radius(xr.concat(halves, "y", "minimal", compat="equals")), whole)
    ds["C05"].values[:] *= 1.2
    assert radius(ds).mean() < whole.mean() - 1
