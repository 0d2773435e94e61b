"""Simulated scans, and one unbroken run on them, for the other runs to be held against."""

import pytest
from tests.cli.helpers import run, small_scans


@pytest.fixture(scope="session")
def scans(tmp_path_factory):
    return small_scans(tmp_path_factory.mktemp("scans"), [0, 15, 30])


@pytest.fixture(scope="session")
def unbroken(scans, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    result = run(scans, folder)
    assert result.exit_code == 0, result.output
    return folder
