"""The address, the loop, the keyboard and the fingers, in Chromium. The scans are simulated."""

import json
import shutil

import numpy as np
import pytest
import shapely
import xarray as xr
from tests.cli.helpers import run
from tests.report.helpers import DAY, core, number, some_pixels

from congestus.core.errors import CongestusWarning
from congestus.observation import scan_geometry
from congestus.observation.geostationary import project
from congestus.report import write_report

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def latest(finished):
    return xr.load_dataset(finished / DAY / "073000" / "pixels.nc")


def width(shown):
    return np.ptp(shown.ranges()[0])


def test_a_live_loop_takes_in_new_scans_and_keeps_its_storm(storm_scans, tmp_path, visit):
    assert run(storm_scans[:1], tmp_path).exit_code == 0
    shown = visit(write_report(tmp_path), fake_clock=True)
    shown.click("tbody tr >> nth=1")
    cluster = shown.column("number")[1]
    assert shown.text("#storm-name").startswith(f"Cluster {cluster}")
    shown.click("#live")

    def add(count):
        assert run(storm_scans[:count], tmp_path).exit_code == 0
        write_report(tmp_path)
        shown.page.clock.fast_forward(60_000)
        shown.page.wait_for_selector(f"#coverage:has-text('{count} scans')")

    add(2)
    shown.settle()
    tracks = xr.load_dataset(tmp_path / DAY / "070000" / "tracks.nc")
    name = f"Track {tracks.track_id[tracks.cluster_id == int(cluster)].item()} (simulated)"
    assert shown.text("#storm-name") == name
    shown.page.click("#play")
    shown.page.click("#layers [value=height]")
    add(3)
    for time in ("07:30", "07:00"):
        shown.page.wait_for_selector(f"#stamp:has-text('{time}')")
    assert shown.text("#layers [aria-pressed=true]") == "Height"
    assert shown.text("#storm-name") == name


def test_a_bookmark_is_followed_and_a_wrong_one_does_no_harm(finished, latest, visit):
    shown = visit(finished / "report.html", 1280, 800)
    history = shown.page.locator("#history").bounding_box()
    assert history["y"] + history["height"] <= 800
    assert shown.page.locator("#times span").all_text_contents() == ["07:00", "07:15", "07:30"]
    assert "The effective radius is from the best band" in shown.text("#origin")
    whole, top = width(shown), core(latest, 2)
    view = {"x": float(top.x) / 1000 + 12, "y": float(top.y) / 1000, "km": 1e-9}
    shown.go(layer="icing", view=view, chosen={"track": 2}, inView=True)
    assert "no pilot reports" in shown.text("#legend")
    assert shown.text("#storm-name") == "Track 2 (simulated)"
    (left, right), (bottom, up) = np.array(shown.ranges()) * 1000
    assert (left + right) / 2000 == pytest.approx(view["x"])
    assert 40e3 < right - left < 100e3
    seen = latest["cluster_id"].sel(
        x=slice(left - 2e3, right + 2e3), y=slice(up + 2e3, bottom - 2e3)
    )
    assert len(shown.column("number")) == np.count_nonzero(np.unique(seen)) > 0
    for layer in ("rainbow", "constructor", ["phase"]):
        shown.go(
            layer=layer, view={"x": "a"}, stormOrder=7, pinned=1, series=None, chosen=3, lead=1
        )
        assert shown.text("#layers [aria-pressed=true]") == "Microphysics RGB"
        assert shown.text("#problems") == ""
    shown.page.click("#zoom-out", force=True)
    shown.settle()
    assert width(shown) == pytest.approx(whole)


def test_rows_can_be_pressed_while_the_loop_plays(finished, visit):
    shown = visit(finished / "report.html")
    shown.page.click("#play")
    for track in (2, 1, 2):
        shown.page.hover(f"#track-{track}")
        shown.page.mouse.down()
        time = shown.text("#stamp")
        shown.page.wait_for_selector(f"#stamp:not(:text-is('{time}'))")
        shown.page.mouse.up()
        shown.page.wait_for_selector(f"#storm-name:has-text('Track {track}')")


def test_the_keyboard_keeps_its_track_and_reads_the_map(folder, visit):
    path = folder / DAY / "071500" / "tracks.nc"
    tracks = xr.load_dataset(path)
    tracks.assign_coords(track_id=tracks["track_id"] + 50).to_netcdf(path)
    shown = visit(write_report(folder))

    def press(key):
        shown.page.keyboard.press(key)
        shown.settle()
        return shown.page.evaluate("document.activeElement.id")

    shown.page.focus("#track-2")
    assert [press("ArrowLeft"), press("ArrowLeft")] == ["scroller", "track-2"]
    assert "07:00" in shown.text("#stamp")
    view = shown.ranges()
    shown.page.focus("#track-1")
    assert [press("ArrowDown"), press("Space"), press("ArrowUp")] == ["track-2"] * 2 + ["track-1"]
    assert shown.text("#storm-name") == "Track 2 (simulated)"
    assert shown.text("#storm-note").startswith("2025-04-15 07:00 UTC")
    assert shown.ranges() == view
    shown.page.focus("#surface")
    press("+")
    press("ArrowRight")
    before, place = np.array(shown.ranges()), shown.readout()["position"]
    press("Shift+ArrowUp")
    np.testing.assert_allclose(shown.ranges() - before, [[0, 0], [4, 4]], atol=0.01)
    assert 0.02 < abs(number(shown.readout()["position"]) - number(place)) < 0.06
    assert "07:00" in shown.text("#stamp")
    press("Escape")
    assert not shown.page.is_visible("#readout")


def test_fingers_read_a_pixel_pinch_and_scroll_the_table(finished, latest, visit):
    shown = visit(finished / "report.html", 360, 740, has_touch=True, is_mobile=True)
    chosen, whole = shown.text("#storm-name"), width(shown)
    clear = some_pixels(latest, latest["cloud_mask"].rolling(x=15, y=15, center=True).max() == 0, 1)
    x, y = shown.screen_point(clear[0])
    shown.page.touchscreen.tap(x, y)
    assert shown.readout()["cloud"] == "none detected"
    assert shown.text("#storm-name") == chosen
    pin = shown.page.locator("#pin").bounding_box()
    np.testing.assert_allclose([pin["x"] + 8, pin["y"] + 8], [x, y], atol=1.5)
    shown.page.tap("#close-readout")
    shown.page.wait_for_selector("#pin", state="hidden")

    shown.page.evaluate("window.scrollTo(0, 0)")
    touch = shown.page.context.new_cdp_session(shown.page)
    for kind, apart in (("Start", [-20, 20]), ("Move", [-60, 60]), ("End", [])):
        points = [{"x": 180 + side, "y": y} for side in apart]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    shown.settle()
    assert width(shown) == pytest.approx(whole / 3, rel=0.02)
    assert shown.text("#storm-name") == chosen

    shown.page.eval_on_selector("#scroller", "table => table.scrollTo(9999, 9999)")
    for selector in ("#list td >> nth=0", "#list th >> nth=0"):
        assert 0 < shown.page.locator(selector).bounding_box()["x"] < 30
    assert "07:30" in shown.text("#list th >> nth=0")


def test_a_damaged_scan_is_not_blamed_on_the_size_limit(folder, visit):
    (folder / DAY / "071500" / "zones.nc").write_bytes(b"")
    with pytest.warns(CongestusWarning, match="071500"):
        shown = visit(write_report(folder))
    assert shown.text("#coverage").startswith("2 of 3 scans")
    assert shown.text("#limits") == "1 damaged scan is left out."


def test_forecast_outlines_are_drawn_where_the_file_has_them(finished, latest, visit):
    features = json.loads((finished / DAY / "073000" / "forecast.geojson").read_text())["features"]
    (geometry,) = (
        feature["geometry"]
        for feature in features
        if feature["properties"].get("track_id") == 1
        and feature["properties"]["lead_time_min"] == 60
    )
    polygons = geometry["coordinates"]
    polygons = [polygons] if geometry["type"] == "Polygon" else polygons
    longitude, latitude = np.concatenate([ring for polygon in polygons for ring in polygon]).T
    expected = np.column_stack(project(latitude, longitude, scan_geometry(latest))) / 1000
    shown = visit(finished / "report.html")
    drawn = shown.page.evaluate(
        """async () => (await forecastOf(current().scan, 60))
            .filter(ring => ring.track === 1).flatMap(ring => ring.points).map(p => [p.x, p.y])"""
    )
    np.testing.assert_allclose(drawn, expected, atol=0.51)
    assert "forecast for 08:30 UTC" in shown.text("#hint")
    labels = shown.page.locator(".forecast").all_text_contents()
    assert sorted(labels) == [
        f"{track} at 08:30" for track in sorted(map(int, shown.column("number")))
    ]
    inner = shapely.buffer(shapely.geometry.shape(geometry), -0.04)
    ahead = latest["cluster_id"] == 0
    ahead &= shapely.contains_xy(inner, latest["longitude"].values, latest["latitude"].values)
    shown.go(chosen=None)
    (pixel,) = some_pixels(latest, ahead, 1)
    assert shown.point_at(pixel)["forecast for 08:30"] == "Track 1"
    shown.page.mouse.click(*shown.screen_point(pixel))
    shown.settle()
    assert shown.text("#storm-name") == "Track 1 (simulated)"
    overlays = set()
    for choices in ({"lead": 30}, {"lead": 60}, {"forecast": False}):
        shown.go(**choices)
        overlays.add(shown.page.get_attribute("#map image >> nth=1", "href"))
    assert len(overlays) == 3


def test_a_folder_of_the_first_release_gives_a_page(request, tmp_path, visit):
    stored = request.config.rootpath / "tests/stored/v1/run"
    shown = visit(write_report(shutil.copytree(stored, tmp_path / "run")))
    assert shown.text("#problems") == ""
    assert shown.page.is_visible("#layers [value=top_temperature]")
    assert not shown.page.is_visible("#layers [value=icing]")
    assert not shown.page.is_visible("#sort-cluster_type")
    assert shown.column("number")
    shown.go(layer="icing")
    assert "no data for the layer “Icing”" in shown.text("#hint")
