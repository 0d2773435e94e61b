"""One run on simulated scans, and a browser."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright
from tests.cli.helpers import invoke, small_scans
from tests.report.helpers import ODD_NAME, Visit


@pytest.fixture(scope="session")
def storm_scans(tmp_path_factory):
    *paths, last = small_scans(tmp_path_factory.mktemp("scans"), [0, 15, 30])
    return [*paths, last.rename(last.with_name(ODD_NAME))]


@pytest.fixture(scope="session")
def finished(storm_scans, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    result = invoke("run", *storm_scans, "-o", folder)
    assert result.exit_code == 0, result.output
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    """A copy of the run, free to be damaged."""
    return shutil.copytree(finished, tmp_path / "out")


# Not for the session: Playwright's event loop would get in the way of other modules' tests.
@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        stop = pytest.fail if os.environ.get("CONGESTUS_REQUIRE_SHARED") else pytest.skip
        stop("needs chromium on PATH")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Open pages. None may ask for anything but itself, or log an error."""
    visits = []

    def open_page(path, width=1366, height=768, *, fake_clock=False, **options):
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        if fake_clock:
            page.clock.install()
        visits.append(Visit(page, path))
        return visits[-1]

    yield open_page
    for one in visits:
        one.page.close()
        one.check_quiet()
