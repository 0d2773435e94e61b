"""The page in Chromium, held against the products. Scans are simulated unless a test says real."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from PIL import Image
from tests.cli.helpers import run, small_scans
from tests.report.helpers import DAY, ODD_NAME, core, edit_record, number, some_pixels

import congestus
from congestus.core.codes import Phase, Status
from congestus.plot.cloud_maps import PHASE_COLOURS
from congestus.products import classes_of
from congestus.report import layers, write_report
from congestus.simulate import Sky

pytestmark = pytest.mark.slow

FREEZING = 273.15


def check_readout(shown, pixel):
    read = shown.point_at(pixel)
    place, phase, radius = (
        read["position"],
        read["phase of the cloud top"],
        read["effective radius"],
    )
    temperature = read["brightness temperature at 10.8 µm"]
    if (top := read["cloud-top temperature"]) != "too thin to tell":
        expected = float(pixel["cloud_top_temperature"]) - FREEZING
        assert number(top) == pytest.approx(expected, abs=0.501)
        height = number(read["cloud-top height"])
        assert height == pytest.approx(float(pixel["cloud_top_height"]) / 1000, abs=0.0501)
    icing = read["icing (no pilot reports have checked it on AGRI)"]
    assert icing.partition(" (")[0] == classes_of("icing_class")[int(pixel["icing_class"])][0]
    latitude, longitude = (number(text) * (1 if text[-1] in "NE" else -1) for text in place.split())
    np.testing.assert_allclose([latitude, longitude], [pixel.latitude, pixel.longitude], 0, 0.0056)
    assert number(temperature) == pytest.approx(float(pixel["C13"]) - FREEZING, abs=0.501)
    assert phase == PHASE_COLOURS[Phase(int(pixel["cloud_top_phase"]))][0]
    if int(pixel["retrieval_status"]) & Status.RADIUS_ABOVE_TABLE:
        assert radius == "larger than the table"
    else:
        assert number(radius) == pytest.approx(float(pixel["cloud_effective_radius"]), abs=0.251)


def colours_at(shown, pixels):
    points = [shown.screen_point(pixel) for pixel in pixels]
    screen = Image.open(io.BytesIO(shown.page.screenshot())).convert("RGB")
    return np.array([screen.getpixel((int(x), int(y))) for x, y in points]) / 255


@pytest.mark.parametrize("step", [1, 2])
def test_the_map_shows_each_pixel_in_its_place(folder, visit, monkeypatch, step):
    ds = xr.load_dataset(folder / DAY / "073000" / "pixels.nc")
    composite = np.asarray(Image.open(folder / DAY / "073000" / "microphysics_rgb.png")) / 255
    ds["composite"] = ("y", "x", "colour"), composite
    monkeypatch.setattr(layers, "MOST_PIXELS", ds["C13"].size / (step - 0.01) ** 2)
    shown = visit(write_report(folder))
    assert ("thinned to 1 pixel in 2" in shown.text("#coverage")) == (step == 2)
    ds = ds.thin(y=step, x=step)
    for pixel in some_pixels(ds, ds["cloud_effective_radius"].notnull(), 3):
        check_readout(shown, pixel)

    shown.go(clusters=False, tracks=False, coasts=False, forecast=False, overshoots=False)
    shown.page.mouse.click(*shown.screen_point(some_pixels(ds, ds["cloud_mask"] == 0, 1)[0]))
    shown.settle()
    assert shown.text("#storm-name") == "No storm chosen"
    shown.page.mouse.move(0, 0)
    phase = ds["cloud_top_phase"]
    at_edges = some_pixels(ds, (phase != phase.shift(x=1)) | (phase != phase.shift(y=-1)), 40)
    errors = colours_at(shown, at_edges) - [pixel["composite"].values for pixel in at_edges]
    assert np.abs(errors).mean() < 0.04  # JPEG
    shown.click("#layers [value=phase]")
    expected = [PHASE_COLOURS[Phase(int(pixel["cloud_top_phase"]))][1] for pixel in at_edges]
    assert list(map(to_hex, colours_at(shown, at_edges))) == expected


def test_a_clicked_storm_shows_its_profile_zones_and_history(finished, visit):
    shown = visit(finished / "report.html")
    assert shown.page.is_visible("#simulated")
    assert "SIMULATED" in shown.text("#stamp")
    ds, zones, profiles = (
        xr.load_dataset(finished / DAY / "073000" / f"{name}.nc")
        for name in ("pixels", "zones", "profiles")
    )
    tracks = pd.read_csv(finished / DAY / "tracks.csv")
    latest = tracks[tracks["time"] == tracks["time"].max()].sort_values("area")
    assert len(latest) > 1
    for storm in latest.itertuples():
        shown.page.mouse.click(*shown.screen_point(core(ds, storm.cluster_id)))
        shown.settle()
        assert shown.text("#storm-name") == f"Track {storm.track_id} (simulated)"

    drawn = shown.traces("#profile")
    mapped = "From the best band for its phase, as on the map"
    for name, source in (("3.7 µm, liquid", zones), (mapped, profiles)):
        median = source.sel(cluster=storm.cluster_id, percentile=50)
        radius = median["cloud_effective_radius"]
        assert radius.count() > 10
        np.testing.assert_allclose(np.array(drawn[name]["x"], float), radius, atol=0.0051)
        np.testing.assert_allclose(drawn[name]["y"], radius["temperature"] - FREEZING, atol=0.01)
        bounds = np.array(drawn[name]["marker"]["symbol"]) == "triangle-right-open"
        np.testing.assert_array_equal(bounds, median["profile_status"] == 2)
    crystals = zones["ice_effective_radius"].sel(cluster=storm.cluster_id, percentile=50)
    assert crystals.count() > 2
    np.testing.assert_allclose(np.array(drawn["Ice crystals"]["x"], float), crystals, atol=0.0051)
    lives = congestus.open_output(finished, "lives")
    whole = lives.isel(cluster=list(lives["track_id"].values).index(storm.track_id))
    pooled = whole["cloud_effective_radius"].sel(percentile=50)
    np.testing.assert_allclose(np.array(drawn["Whole life"]["x"], float), pooled, atol=0.0051)
    half_ice = number(shown.text("#life-levels").split("half ice")[1])
    assert half_ice == pytest.approx(float(whole["ice_temperature"]) - FREEZING, abs=0.051)
    zone = zones["zone"].sel(cluster=storm.cluster_id)
    glaciated = zone["temperature"][zone == 5] - FREEZING
    np.testing.assert_allclose(drawn["glaciated"]["y"], glaciated, atol=0.01)
    rain = shown.text("#facts dt:text-is('Rain onset') + dd")
    assert number(rain) == pytest.approx(storm.rain_temperature - FREEZING, abs=0.051)
    life, history = tracks[tracks["track_id"] == storm.track_id], shown.traces("#history")
    assert history["area"]["y"] == pytest.approx(list(life["area"]), abs=0.01)
    coldest = list(life["min_temperature"] - FREEZING)
    assert history["min_temperature"]["y"] == pytest.approx(coldest, abs=0.01)

    shown.page.fill("#time", "0")
    shown.settle()
    shown.page.reload()
    shown.settle()
    assert "07:00 UTC" in shown.text("#stamp")
    assert shown.text("#storm-name") == f"Track {storm.track_id} (simulated)"
    assert number(shown.text("#facts dt:text-is('Area') + dd")) == round(life["area"].iloc[0])
    shown.page.click("#play")
    shown.page.wait_for_selector("#stamp:has-text('07:30')")


def test_every_layer_and_the_view_can_be_changed(finished, visit):
    shown = visit(finished / "report.html")
    pictures = set()
    for place in range(11):
        shown.click(f"#layers button >> nth={place}")
        pictures.add(shown.page.get_attribute("#map image >> nth=0", "href"))
    assert len(pictures) == 11
    overlays = {shown.page.get_attribute("#map image >> nth=1", "href")}
    for switch in ("#tracks", "#clusters"):
        shown.click(switch)
        overlays.add(shown.page.get_attribute("#map image >> nth=1", "href"))
    assert len(overlays) == 3

    whole, chosen = np.array(shown.ranges()), shown.text("#storm-name")
    shown.click("#zoom-in")
    closer = np.array(shown.ranges())
    np.testing.assert_allclose(np.diff(closer), np.diff(whole) / 2)
    shown.page.mouse.move(400, 300)
    shown.page.mouse.down()
    shown.page.mouse.move(300, 300, steps=2)
    shown.page.mouse.up()
    shown.click("#earlier")
    moved = 100 * np.ptp(closer[0]) / shown.page.locator("#map").bounding_box()["width"]
    np.testing.assert_allclose(shown.ranges(), closer + np.array([[moved], [0]]), atol=1)
    assert shown.text("#storm-name") == chosen
    shown.click("#zoom-all")
    np.testing.assert_allclose(shown.ranges(), whole)


def test_on_a_phone_names_stay_text_and_limits_are_stated(folder, visit):
    platform = "</script><b id=bold>FY</b>"
    edit_record(folder / DAY / "073000", platform=platform)
    shown = visit(write_report(folder, max_scans=2), 360, 740, has_touch=True, is_mobile=True)
    assert ODD_NAME in shown.text("#origin")
    assert shown.text("#stamp").startswith(platform)
    assert shown.page.locator("img, #bold").count() == 0
    assert shown.text("#coverage").startswith("The latest 2 of 3 scans")
    assert "at most 2 scans" in shown.text("#limits")
    assert shown.page.evaluate("document.documentElement.scrollWidth") == 360
    ds = xr.load_dataset(folder / DAY / "073000" / "pixels.nc")
    for cluster in (2, 1):
        shown.page.touchscreen.tap(*shown.screen_point(core(ds, cluster)))
        shown.page.wait_for_selector(f"#storm-note:has-text('cluster {cluster}')")


def test_a_live_page_stands_still_until_there_is_a_new_scan(folder, tmp_path, visit):
    late = shutil.move(folder / DAY / "073000", tmp_path)
    shown = visit(write_report(folder), fake_clock=True)
    shown.click("#layers [value=radius]")
    shown.click("#live")
    assert "07:15" in shown.text("#stamp")
    shown.page.evaluate("window.isSamePage = true; scrollTo(0, 120)")
    shown.page.focus("#track-2")
    scroll = shown.page.evaluate("scrollY")
    for _ in range(2):  # without an answer, the second minute would load the page again
        shown.page.clock.fast_forward(60_000)
        shown.page.wait_for_selector("iframe", state="detached")
    assert shown.page.evaluate("window.isSamePage")
    shutil.move(late, folder / DAY)
    write_report(folder)
    shown.page.clock.fast_forward(60_000)
    shown.page.wait_for_selector("#stamp:has-text('07:30')")
    assert shown.text("#layers [aria-pressed=true]") == "Radius"
    shown.page.wait_for_selector("#track-2:focus")
    assert shown.page.evaluate("scrollY") == scroll > 0


def test_night_clear_sky_and_two_satellites(tmp_path, visit):
    night = small_scans(tmp_path / "night", [540])
    clear = small_scans(tmp_path / "clear", [0], Sky([], []), platform="FY-4A")
    assert run([*night, *clear], tmp_path / "out").exit_code == 0
    shown = visit(write_report(tmp_path / "out"))
    assert shown.text("#layers [aria-pressed=true]") == "Infrared"
    assert shown.text("#profile-note") == "No profile: it is night here."
    assert set(shown.column("top_effective_radius") + shown.column("rain_temperature")) == {"night"}
    assert "needs sunlight" in shown.text("#reasons")
    ds = xr.load_dataset(next(tmp_path.glob("out/FY4B*/*/pixels.nc")))
    read = shown.point_at(some_pixels(ds, ds["cloud_mask"] == 0, 1)[0])
    assert read["icing (no pilot reports have checked it on AGRI)"] == "unknown (night or low Sun)"
    infrared = shown.page.get_attribute("#map image >> nth=0", "href")
    for layer in ("phase_rgb", "radius"):
        shown.click(f"#layers [value={layer}]")
        assert shown.text("#hint").startswith("It is night")
        assert shown.page.get_attribute("#map image >> nth=0", "href") == infrared
    shown.click("#layers [value=phase_rgb]")
    shown.page.select_option("#series", index=0)
    shown.settle()
    assert shown.text("#stamp").startswith("FY-4A")
    assert "--no-pictures" in shown.text("#hint")
    assert shown.text("#storm-note") == "This scan has no convective cluster."


def test_a_real_overshooting_top_is_marked(real_disk, tmp_path, visit):
    assert run([real_disk], tmp_path, "--bbox", 86, -1, 91, 4).exit_code == 0
    shown = visit(write_report(tmp_path))
    scan = tmp_path / "FY4B_1050E_20250226" / "070000"
    tops = xr.load_dataset(scan / "overshooting_tops.nc")
    marks = shown.page.locator(".overshoot")
    assert marks.count() == tops.sizes["top"] > 0
    shown.go(clusters=False, chosen=None)
    marks.first.hover()
    shown.page.wait_for_selector("#values:has-text('overshooting top')")
    coldest = tops["min_temperature"].values[0] - FREEZING
    assert number(shown.readout()["overshooting top"]) == pytest.approx(coldest, abs=0.501)


def test_the_real_storms_of_north_west_australia(real_disk, tmp_path, visit):
    assert run([real_disk], tmp_path, "--bbox", 112, -25, 134, -6).exit_code == 0
    shown = visit(write_report(tmp_path), 1600, 1200)
    assert not shown.page.is_visible("#simulated")
    scan = tmp_path / "FY4B_1050E_20250226" / "070000"
    ds, table = xr.load_dataset(scan / "pixels.nc"), pd.read_csv(scan / "clusters.csv")
    censored = ds["retrieval_status"] & Status.RADIUS_ABOVE_TABLE.value > 0
    for kind in (ds["cloud_effective_radius"].notnull(), censored):
        for pixel in some_pixels(ds, kind, 2):
            check_readout(shown, pixel)

    kinds = shown.column("cluster_type")
    convective = [kind.endswith("convective") for kind in kinds]
    assert 0 < sum(convective) < len(kinds)
    assert convective == sorted(convective, reverse=True)
    for label in shown.page.locator(".number").all_text_contents()[:6]:
        shown.page.click(f".number:text-is('{label}')", force=True)
        shown.settle()
        assert shown.text("#storm-name") == f"Cluster {label}"

    shown.click("#sort-area")
    largest = table.nlargest(100, "area")
    assert list(map(int, shown.column("number"))) == list(largest["cluster_id"])
    assert list(map(number, shown.column("area"))) == pytest.approx(list(largest["area"]), abs=0.51)
    rain = table["rain_temperature"].dropna() - FREEZING
    assert 1 < len(rain) < len(table)
    for rising in (False, True):
        shown.click("#sort-rain_temperature")
        cells = shown.column("rain_temperature")
        expected = list(rain.sort_values(ascending=rising))
        assert list(map(number, cells[: len(rain)])) == pytest.approx(expected, abs=0.501)
        reasons = set(
            table["rain_temperature_status"].str.replace("_", " ").str.replace("sun", "Sun")
        )
        reasons -= {"determined"}
        assert set(cells[len(rain) :]) <= reasons
    shown.click("tbody tr >> nth=1")
    assert shown.text("#storm-name") == f"Cluster {shown.column('number')[1]}"
    shown.go(inView=True, stormOrder={"sort": "area", "rising": True, "rows": 10})
    assert len(shown.column("number")) == len(table) > 10
