import numpy as np
import pytest
import xarray as xr
from benchmarks.kmeans import agreement
from checks.phase import kmeans_on_the_deck
from satpy.tests.utils import assert_maximum_dask_computes
from skimage.color import rgb2lab
from sklearn.cluster import KMeans
from tests.observation.scenes import table
from tests.validation.standards import cf_faults

import congestus
from congestus import CongestusError
from congestus.cloud.phase import kmeans, kmeans_kernels
from congestus.cloud.rgb import picture
from congestus.core.codes import Phase
from congestus.radiation import planck

ICE, WATER, RAIN = (0.208, 0.264, 0.79), (0.45, 0.42, 0.62), (0.41, 0.24, 0.8)


def clouds(colours, window=260.0, split=0.5, sun=0.0):
    red, green, blue = np.array(colours, ndmin=2).T / np.cos(np.radians(sun))
    window = np.asarray(window)
    ds = table({1.61: red, 2.25: green, 0.47: blue, 10.8: window, 12.0: window - split}, sun=sun)
    return ds.assign(cloud_mask=("pixel", np.ones(ds.sizes["pixel"], bool)))


def phases(ds, **options):
    return ds.cloud.classify_phase("kmeans", **options).cloud_top_phase.values.tolist()


def test_phase_rgb_gives_the_papers_colours_as_stored_or_normalised():
    ds = clouds([ICE, WATER, RAIN, (0.188, 0.076, 0.12)], sun=60)
    paper = [(0.52, 0.66, 0.79), (1, 1, 0.62), (1, 0.6, 0.8), (0.47, 0.19, 0.12)]
    np.testing.assert_allclose(ds.cloud.phase_rgb().T, paper, atol=1e-5)
    np.testing.assert_allclose(
        ds.cloud.phase_rgb(normalise=True)[:, 3], [0.94, 0.38, 0.24], atol=1e-5
    )


def test_microphysics_rgb_gives_the_papers_colours():
    # Its red, yellow, green, black and dark magenta.
    bands = {
        0.65: [1, 1, 0.3, 0.2, 0.6],
        3.75: [0, 0.25, 0.2, 0, 0.03],
        10.8: [248, 264, 248, 248, 281],
    }
    paper = [(1, 0, 0), (1, 1, 0.32), (0.3, 0.8, 0), (0.2, 0, 0), (0.6, 0.12, 0.66)]
    np.testing.assert_allclose(table(bands).cloud.microphysics_rgb().T, paper, atol=1e-5)


@pytest.mark.parametrize("sensor", ["agri", "another"])
def test_emission_is_taken_out_of_the_green(sensor):
    radiance = 0.15 * 11.52 * np.cos(np.radians(30)) / np.pi + 0.85 * planck.radiance(3.72, 280)
    bands = {0.65: 0.8, 3.72: planck.temperature(3.72, radiance), 10.8: 280}
    rgb = table(bands, sensor=sensor, time="2025-04-04").cloud.microphysics_rgb()
    assert rgb.sel(bands="G").item() == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("name", ["phase_rgb", "microphysics_rgb"])
def test_the_commands_picture_is_the_composite_in_bytes(name):
    values = [0.1, 0.27, 0.9, np.nan, -0.01]
    ds = table(dict.fromkeys((0.47, 0.65, 1.61, 2.25, 3.75), values) | {10.8: 270})
    colours = getattr(ds.cloud, name)().fillna(0).T
    np.testing.assert_allclose(picture(ds, name), 255 * colours, rtol=0, atol=1.01)


def test_dusk_gaps_and_extremes():
    bands = {
        0.65: [0.8, 0.8, 0.8, 1.4, -0.02],
        3.75: [300, 300, np.nan, 200, 400],
        10.8: [280, 280, 280, 250, 160],
    }
    rgb = table(bands, sun=[79, 95, 30, 30, 30], time="2025-04-04").cloud.microphysics_rgb()
    np.testing.assert_array_equal(rgb.isnull().sum("bands"), [0, 3, 3, 0, 0])
    np.testing.assert_allclose(rgb[:, 3:].T, [(1, 0, 0.04), (0, 1, 0)], atol=1e-6)


def test_rgbs_are_lazy_and_survive_netcdf(tmp_path):
    paths = congestus.simulate.write_scans(tmp_path, times=(0, 15), bbox=(110, 2, 112, 4))
    ds = congestus.open_agri(paths)
    for name in ("phase_rgb", "microphysics_rgb"):
        with assert_maximum_dask_computes(0):
            rgb = getattr(ds.cloud, name)()
        assert (rgb.dims, rgb.dtype) == (("bands", "time", "y", "x"), np.float32)
        rgb.to_netcdf(tmp_path / "rgb.nc")
        xr.testing.assert_equal(xr.load_dataarray(tmp_path / "rgb.nc"), rgb)


def test_lab_equals_scikit_images():
    colours = np.random.default_rng(0).random((2000, 3))
    found = np.stack(kmeans_kernels.lab(*colours.T), axis=1)
    np.testing.assert_allclose(found, rgb2lab(colours)[:, 1:], atol=0.05)


def test_kmeans_names_clusters_by_colour_not_by_rank():
    noise = np.random.default_rng(0).normal(1, 0.04, (300, 3))
    assert set(phases(clouds(WATER * noise))) == {Phase.SUPERCOOLED}
    assert set(phases(clouds(ICE * noise))) == {Phase.ICE}


def test_kmeans_conditions():
    ds = clouds(
        [ICE, RAIN, WATER, WATER, WATER, WATER, (0.3, 0.3, 0.39), WATER, (np.nan, 0.3, 0.8), WATER],
        window=[250, 260, 280, 260, 280, 230, 260, 260, 260, 260],
        split=np.array([0, 0, 0, 3, 3, 0, 0, 0, 0, 0]),
        sun=np.array([0, 0, 0, 0, 0, 0, 0, 66, 0, 0]),
    )
    ds.cloud_mask[-1] = False
    assert phases(ds) == [4, 2, 1, 4, 1, 4, 5, 5, 255, 0]
    assert phases(ds, split_window=None, max_solar_zenith=70, min_reflectance=0.3)[3:8] == [
        2,
        1,
        4,
        2,
        2,
    ]
    assert phases(clouds(WATER, sun=70)) == [Phase.UNKNOWN]
    with pytest.raises(CongestusError, match="centres"):
        phases(ds, centres=[1, 2, 3])


def test_kmeans_takes_thick_cloud_under_a_low_sun_unless_it_follows_the_paper():
    ds = clouds(np.multiply([[0.6], [0.25]], WATER), sun=55.0)
    assert phases(ds) == [Phase.SUPERCOOLED, Phase.UNKNOWN]
    assert phases(ds, min_reflectance=0.4) == [Phase.UNKNOWN] * 2


def test_kmeans_classifies_the_real_deck(real_disk):
    found = kmeans_on_the_deck(congestus.open_agri(real_disk, bbox=(106, 22, 114, 29)))
    deck = found.loc["All supercooled"]
    assert deck.neither["the default"] < 20 < 40 < deck.neither["the paper's selection"]
    assert deck.liquid["the default"] > 70


def test_real_clusters_equal_scikit_learns_and_can_be_frozen(real_disk, tmp_path):
    ds = congestus.open_agri(real_disk, bbox=(104, 18, 114, 28)).cloud.mask().compute()
    a, b = (field.values[field.notnull().values] for field in kmeans.chromaticity(ds)[:2])
    whole = ds.cloud.classify_phase("kmeans")
    centres = whole.cloud_top_phase.attrs["centres"].reshape(3, 2)
    theirs = KMeans(3, n_init=20, random_state=0).fit_predict(np.stack([a, b], axis=1))
    assert agreement(kmeans_kernels.nearest(a, b, centres), theirs) > 0.99
    assert phases(ds.chunk(y=50)) == whole.cloud_top_phase.values.tolist()

    whole.cloud_top_phase.to_netcdf(tmp_path / "phase.nc")
    frozen = xr.load_dataset(tmp_path / "phase.nc")
    with assert_maximum_dask_computes(0):
        crop = ds.isel(x=slice(100, 150)).chunk().cloud.classify_phase("kmeans", centres=frozen)
    np.testing.assert_array_equal(crop.cloud_top_phase, whole.cloud_top_phase[:, 100:150])


def test_a_saved_composite_keeps_its_place_and_follows_cf(tmp_path):
    paths = congestus.simulate.write_scans(tmp_path, times=[0], bbox=(110, 3, 111, 4))
    ds = congestus.open_agri(paths)
    ds.cloud.phase_rgb().to_netcdf(tmp_path / "rgb.nc")
    reopened = xr.load_dataset(tmp_path / "rgb.nc")
    assert reopened["bands"].values.tolist() == ["R", "G", "B"]
    assert reopened["x"].attrs == ds["x"].attrs
    # A DataArray cannot carry the global attributes of CF's section 2.6.
    assert [fault for fault in cf_faults(tmp_path / "rgb.nc") if "§2.6" not in fault] == []


@pytest.mark.parametrize("option", [{"split_window": None}, {"centres": [[0, 0]]}])
def test_other_methods_refuse_the_options_of_kmeans(option):
    with pytest.raises(CongestusError, match="only to method='kmeans'"):
        clouds([(0.2, 0.26, 0.8)]).cloud.classify_phase("temperature", **option)
