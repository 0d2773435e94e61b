"""The view of a retrieval."""

import numpy as np
import pytest
import xarray as xr

from congestus.core.errors import MissingInputError
from congestus.products import HEIGHT, RADIUS, THICKNESS
from congestus.retrievals import Retrieval, chosen_retrieval, find_retrieval, retrievals


def dataset(attrs_by_name):
    return xr.Dataset({name: ("x", [1.0], attrs) for name, attrs in attrs_by_name.items()})


PIXELS = dataset(
    {
        RADIUS: {"band": 1.6, "phase": "auto"},
        f"{RADIUS}_uncertainty": {},
        f"{RADIUS}_liquid": {"band": np.float32(3.7), "phase": "liquid"},
        f"{RADIUS}_uncertainty_liquid": {},
        "retrieval_status_liquid": {},
        HEIGHT: {},
    }
)


def test_a_suffix_of_the_user_may_look_like_the_mean_of_a_grid():
    found = [(one.suffix, one.band, one.phase) for one in retrievals(PIXELS)]
    assert found == [("", 1.6, "auto"), ("_liquid", 3.7, "liquid")]


def test_the_means_of_a_grid_belong_to_their_retrieval():
    endings = ("_37_liquid", "_37_pcl_ice", "_37_ice_arithmetic_mean", "_37_log10_totals")
    grid = dataset({THICKNESS + ending: {"band": 3.7} for ending in (*endings, "_16_ice_count")})
    assert [(one.suffix, one.band) for one in retrievals(grid)] == [("_37", 3.7)]


def test_only_the_results_of_the_retrieval_take_its_suffix():
    liquid = find_retrieval(PIXELS, band=3.7, phase="liquid", method="bispectral")
    names = {plain: field.name for plain, field in liquid.quantities().items()}
    assert names == {RADIUS: f"{RADIUS}_liquid", HEIGHT: HEIGHT}
    assert find_retrieval(PIXELS, band=2.2) is None
    assert THICKNESS not in liquid


def test_only_the_default_retrieval_may_be_absent():
    assert RADIUS not in chosen_retrieval(xr.Dataset(), "")
    assert Retrieval(xr.Dataset()).band is None
    with pytest.raises(MissingInputError, match=r"radius_37.*\['', '_liquid'\].*suffix='_37'"):
        chosen_retrieval(PIXELS, "_37")
