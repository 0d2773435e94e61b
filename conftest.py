"""Fixtures for every test."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
gc.set_threshold(50_000)


@pytest.fixture(scope="module", autouse=True)
def _quick_collections():
    """The main job collects garbage after each scan, which need not search the earlier tests."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of real observations and reference values, which we may not redistribute."""
    folder = Path(os.environ.get("CONGESTUS_SHARED", Path(__file__).parent.parent / "shared"))
    if not (folder / "reference").is_dir():
        if os.environ.get("CONGESTUS_REQUIRE_SHARED"):
            pytest.fail(f"the reference data are required, but {folder} does not hold them")
        pytest.skip("needs the reference data; set CONGESTUS_SHARED to their folder")
    return folder


@pytest.fixture(scope="session")
def real_disk(shared):
    """The path of a real FY-4B full disk, 2025-02-26 07:00 UTC."""
    return next((shared / "data" / "fy4b_disk").glob("*.HDF"))


def pytest_collection_modifyitems(config, items):
    if not os.environ.get("CONGESTUS_THOROUGH"):
        long = (config.rootpath / "tests" / "thorough.txt").read_text("utf-8").splitlines()
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in long])
        items[:] = [item for item in items if item.nodeid not in long]
    for item in items:
        if "real_disk" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
