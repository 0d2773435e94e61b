"""What the readers carry along of a finer visible band. All scans here are simulated."""

import numpy as np
import pytest
import xarray as xr
from satpy import Scene

import congestus
from congestus.observation.subpixel import SUBPIXEL, with_fine

BOX = (112, 1, 113.5, 2.5)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fine")
    paths = congestus.simulate.write_scans(
        folder, times=[0, 15], bbox=BOX, resolutions=(1000, 4000)
    )
    return sorted(map(str, paths))


def first(files, text=""):
    stamp = files[0].split("_NOM_")[1][:14]
    return [path for path in files if f"_NOM_{stamp}" in path and text in path]


def test_statistics_are_those_of_the_fine_pixels(files):
    ds, fine = congestus.open_agri(first(files)), congestus.open_agri(first(files, "1000M"))
    squares = fine.C02.reset_coords(drop=True).coarsen(y=4, x=4)
    np.testing.assert_allclose(ds.subpixel_minimum, squares.min() / squares.mean(), rtol=1e-5)
    expected = 1.5 * squares.std() / squares.mean()
    np.testing.assert_allclose(ds.subpixel_deviation, expected, atol=1e-4)
    assert ds.subpixel_deviation.max() > 0.05


def test_every_way_to_give_the_fine_band_agrees(files):
    ds, fine = congestus.open_agri(first(files)), congestus.open_agri(first(files, "1000M"))
    crop = {"y": slice(3, 20), "x": slice(5, None)}
    given = with_fine(ds.drop_vars(SUBPIXEL).isel(crop), fine)
    scene = Scene(reader="congestus_agri_l1", filenames=first(files))
    scene.load(["C13"])
    scene.load(["C02"], resolution=1000)
    offered = Scene(reader="congestus_agri_l1", filenames=first(files))
    offered.load(["C13", *SUBPIXEL])
    for other in (given, *(congestus.from_scene(one).isel(crop) for one in (scene, offered))):
        for name in SUBPIXEL:
            np.testing.assert_allclose(other[name], ds[name].isel(crop), atol=1e-5)


def test_a_scan_without_its_fine_file_has_no_statistics(files):
    late = [path for path in files if path not in first(files, "1000M")]
    known = congestus.open_agri(late).subpixel_deviation.notnull().mean(["y", "x"])
    assert known.values.tolist() == [0, 1]


def test_pixels_that_the_fine_image_does_not_cover_have_none(files):
    ds, fine = (
        congestus.open_agri(first(files, "4000M")),
        congestus.open_agri(first(files, "1000M")),
    )
    known = with_fine(ds, fine.isel(x=slice(6, None))).subpixel_minimum.notnull().all("y")
    assert known.values.tolist() == [False] * 2 + [True] * (ds.sizes["x"] - 2)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda fine: fine.assign_coords(time=fine.time + np.timedelta64(1, "h")), "times differ"),
        (lambda fine: fine.assign_coords(x=fine.x + 1e6), "same ground"),
        (lambda fine: fine.isel(y=slice(None, None, 4), x=slice(None, None, 4)), "1 km or finer"),
        (lambda fine: xr.Dataset(), "finer image"),
    ],
)
def test_an_unfit_image_is_refused(files, spoil, cause):
    ds, fine = (
        congestus.open_agri(first(files, "4000M")),
        congestus.open_agri(first(files, "1000M")),
    )
    with pytest.raises(congestus.CongestusError, match=cause):
        with_fine(ds, spoil(fine))
