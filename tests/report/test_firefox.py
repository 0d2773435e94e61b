"""The page in Firefox, through Marionette. The scans are simulated."""

import os
import shutil

import numpy as np
import pytest
import xarray as xr
from tests.report.helpers import DAY, core, number

marionette = pytest.importorskip("marionette_driver")  # it needs Python 3.12 or older
# Marionette leaves a socket unclosed each time that it asks whether Firefox has started.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:unclosed:ResourceWarning")]


@pytest.fixture
def firefox(tmp_path):
    program = next(filter(None, map(shutil.which, ("firefox-esr", "firefox"))), None)
    if program is None:
        stop = pytest.fail if os.environ.get("CONGESTUS_REQUIRE_SHARED") else pytest.skip
        stop("needs firefox-esr or firefox on PATH")
    driver = marionette.marionette.Marionette(
        bin=os.path.realpath(program),
        port=0,
        headless=True,
        workspace=str(tmp_path),
        gecko_log=str(tmp_path / "firefox.log"),
        prefs={"network.dns.disabled": True},
    )
    try:
        driver.start_session()
        yield driver
    finally:
        driver.cleanup()


def test_the_page_works_in_firefox(finished, firefox):
    def find(selector):
        return firefox.find_element("css selector", selector)

    def wait_for(selector, text=""):
        def is_there(_):
            idle = firefox.find_elements("css selector", "body[aria-busy=false]")
            return idle and text in find(selector).get_property("textContent")

        marionette.Wait(firefox, timeout=120).until(is_there, message=f"no {text!r} in {selector}")

    def ranges():
        script = "const {xaxis, yaxis} = document.getElementById('map').layout;"
        return np.array(
            firefox.execute_script(f"{script} return [xaxis.range, yaxis.range]", sandbox=None)
        )

    def mouse():
        return firefox.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})

    firefox.set_window_rect(width=1280, height=900)
    firefox.navigate((finished / "report.html").as_uri())
    wait_for("#stamp", "07:30")
    ds = xr.load_dataset(finished / DAY / "073000" / "pixels.nc")
    box, (across, up) = find("#map").rect, ranges()
    for cluster in (2, 1):
        pixel = core(ds, cluster)
        x = round(box["x"] + np.interp(pixel.x / 1000, across, [0, box["width"]]))
        y = round(box["y"] + np.interp(pixel.y / 1000, up, [box["height"], 0]))
        mouse().pointer_move(x, y).click().perform()
        wait_for("#storm-note", f"cluster {cluster}")
    read = find("#values").text.partition("cloud-top temperature")[2]
    assert number(read) == pytest.approx(float(pixel["cloud_top_temperature"]) - 273.15, abs=0.501)
    assert firefox.find_elements("css selector", "#profile .scatterlayer path")

    for button in firefox.find_elements("css selector", "#layers button"):
        button.click()
        wait_for("#layers [aria-pressed=true]", button.text)
    find("#zoom-in").click()
    wait_for("#stamp")
    before = ranges()
    mouse().pointer_move(400, 350).pointer_down().pointer_move(360, 350).pointer_up().perform()
    wait_for("#stamp")
    moved = 40 * np.ptp(before[0]) / find("#map").rect["width"]
    np.testing.assert_allclose(ranges() - before, [[moved] * 2, [0, 0]], atol=0.5)
    find("#track-2 td").click()  # Marionette cannot click a row
    find("#track-2").send_keys(marionette.keys.Keys.ARROW_LEFT)
    wait_for("#stamp", "07:15")
    find("#play").click()
    firefox.refresh()
    wait_for("#stamp", "07:00")
    wait_for("#storm-name", "Track 2")
    assert find("#layers [aria-pressed=true]").text == "Storm type"
    assert find("#problems").get_property("textContent") == ""
    ask = """const done = arguments[0];
        window.addEventListener("message", ({ data }) => done(data));
        window.askForEdition();"""
    edition = firefox.execute_async_script(ask, sandbox=None)
    assert f"EDITION = {edition};" in (finished / "report.html").read_text("utf-8")
