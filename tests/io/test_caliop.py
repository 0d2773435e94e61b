import numpy as np
import pytest
from pyhdf.SD import SD
from tests.io.reference_writers import write_vfm
from tests.validation.standards import round_trip

import congestus
from congestus.core.codes import Mask, Phase

CLEAR, CLOUD, SURFACE, NO_SIGNAL = 1, 2, 5, 7
ICE, WATER, ORIENTED = (CLOUD | phase << 5 for phase in (1, 2, 3))
START = np.datetime64("2021-03-15T23:59:59", "ms")


def track(folder, flags, **options):
    steps = np.arange(len(flags))
    longitude = (179.99 + 0.01 * steps + 180) % 360 - 180
    return write_vfm(folder, flags, longitude, 0.044 * steps, START + 744 * steps, **options)


def clear(records=3):
    return np.full((records, 5515), CLEAR, "u2")


def test_heights_and_shots_of_the_blocks(tmp_path):
    flags = clear()
    flags[0, [165 + 100, 1165 + 14 * 290 + 200, 55 + 3]] = ICE | 1 << 15, WATER, 46107
    ds = round_trip(congestus.open_caliop(track(tmp_path, flags)), tmp_path / "track.nc")
    shots, bins = np.nonzero(ds.feature_type.values == CLOUD)
    assert list(zip(shots, ds.altitude.values[bins], strict=True)) == [
        (0, 14170),
        (1, 14170),
        (2, 14170),
        (14, 2185),
    ]
    assert ds.cloud_top_phase.values[[0, 3, 14]].tolist() == [Phase.ICE, Phase.CLEAR, Phase.LIQUID]
    np.testing.assert_equal(ds.cloud_top_height.values[[0, 3, 14]], [14170, np.nan, 2185])
    assert ds.feature_type.sel(altitude=29470).values[4:11].tolist() == [1, 3, 3, 3, 3, 3, 1]
    assert abs(ds.longitude).min() > 179.9
    np.testing.assert_allclose(np.diff(ds.latitude), 0.044 / 15, rtol=0.01)


def test_every_code(tmp_path):
    flags = clear()
    low = flags[0, 1165:].reshape(15, 290)
    low[:4, 100] = CLOUD, ICE, WATER, ORIENTED
    low[4, 100:] = NO_SIGNAL
    low[5, 270], low[5, 271:] = SURFACE, NO_SIGNAL
    low[6, 100] = 3 | 1 << 5  # aerosol, whose phase bits mean nothing
    low[7, [50, 100]] = ICE | 5 << 13, WATER | 1 << 13  # found at 80 km, over water
    low[8] = 0
    path = track(tmp_path, flags)
    ds = congestus.open_caliop(path).isel(profile=slice(9))
    assert [Phase(code).name for code in ds.cloud_top_phase.values] == (
        "UNKNOWN ICE LIQUID ICE NO_DATA CLEAR CLEAR ICE NO_DATA".split()  # noqa: SIM905
    )
    assert ds.cloud_mask.values[3:6].tolist() == [Mask.CLOUDY, Mask.NO_DATA, Mask.CLEAR]
    assert congestus.open_caliop(path, max_averaging=5).cloud_top_phase[7] == Phase.LIQUID


def test_times_over_midnight(tmp_path):
    time = congestus.open_caliop(track(tmp_path, clear())).time
    assert time[7] == START
    assert time[-1].dt.day == 16
    with pytest.raises(congestus.CongestusError, match="lacks the array Profile_Time"):
        congestus.open_caliop(track(tmp_path, clear(), change=lambda a: a.pop("Profile_Time")))


def test_old_versions_other_products_and_repeats_are_refused(tmp_path):
    for paths, cause in [
        (track(tmp_path, clear(), version="V2-01"), "version 2"),
        (track(tmp_path, clear()[:, :10].copy(), version="V4-21"), "not a vertical feature mask"),
        ([track(tmp_path, clear(30), version=v) for v in ("V3-30", "V4-20")], "same time"),
    ]:
        with pytest.raises(congestus.CongestusError, match=cause):
            congestus.open_caliop(paths)


def test_real_files(shared):
    paths = sorted((shared / "data/caliop").glob("*.hdf"))
    four, three = (congestus.open_caliop(path).compute() for path in paths)
    stored = SD(str(paths[0]))
    # Version 4 also stores each shot's position and time, which we do not read.
    for name in ("latitude", "longitude"):
        np.testing.assert_allclose(four[name], stored.select(f"ss{name.title()}")[:, 0], atol=5e-4)
    day = (four.time.values - np.datetime64("2013-05-06")) / np.timedelta64(1, "D")
    np.testing.assert_allclose(
        day, stored.select("ssProfile_UTC_Time")[:, 0] % 1, atol=0.01 / 86400
    )
    stored.end()
    for ds in (four, three):
        ground = ds.altitude.where(ds.feature_type == SURFACE)
        assert -50 < ground.median() < 200  # the Amazon basin
        assert ds.cloud_top_height.where(ds.cloud_top_phase == Phase.ICE).median() > 10_000
        assert ds.altitude.where(ds.feature_phase == Phase.LIQUID).quantile(0.99) < 11_000
    assert (four.cloud_top_phase == three.cloud_top_phase).mean() > 0.8
