"""Saves time in the tests of an output folder's upkeep, which process the same scans many times.

A test module turns it on by importing the fixture.
"""

import copy
import re
import warnings
from functools import partial

import pytest
from dask.base import tokenize

from congestus.pipeline import job

_RESULTS = {}


@pytest.fixture(scope="module", autouse=True)
def remembered_analysis():
    """Compute the products of equal input once. Reading, writing and tracking are all repeated."""

    def remembered(function, ds, *arguments, **options):
        ds = ds.compute()
        attrs = re.sub(r"[-\dT:]+Z congestus", "", repr(ds.attrs))  # all but when it was opened
        key = tokenize({name: one.values for name, one in ds.variables.items()}, attrs)
        key += tokenize(function.__name__, arguments, options)
        if key not in _RESULTS:
            with warnings.catch_warnings(record=True) as caught:
                _RESULTS[key] = function(ds, *arguments, **options), caught
        result, caught = _RESULTS[key]
        for item in caught:
            warnings.warn(item.message, stacklevel=1)
        return copy.deepcopy(result)

    with pytest.MonkeyPatch.context() as patch:
        for name in ("analyse", "scan_tables"):
            patch.setattr(job, name, partial(remembered, getattr(job, name)))
        yield
