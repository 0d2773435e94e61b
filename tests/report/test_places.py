"""The page's answers for places, in Chromium. Scans are simulated unless a test says real."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from checks.tracking import open_sequence
from tests.cli.helpers import invoke, run
from tests.report.helpers import DAY, core, number
from tests.simulate.agri_files import write_agri

from congestus.core.errors import CongestusWarning
from congestus.report import write_report

pytestmark = pytest.mark.slow

ICING = {
    "none": "none",
    "light_low_probability": "light, low probability",
    "light_medium_probability": "light, medium probability",
    "light_high_probability": "light, high probability",
    "moderate_or_greater": "moderate or greater",
    "possible": "possible, amount unknown",
    "unknown": "unknown",
}


def write_places(path, latitude, longitude):
    north, east = (axis.ravel().round(3) for axis in np.meshgrid(latitude, longitude))
    names = [f"P{row}" for row in range(north.size)]
    pd.DataFrame({"name": names, "lat": north, "lon": east}).to_csv(path, index=False)
    return path


def sampled(places, folder):
    assert invoke("sample", places, folder, "-o", folder / "sampled.csv").exit_code == 0
    return pd.read_csv(folder / "sampled.csv")


def findings(shown, body="#place-list"):
    """Return, for each row and cell, its text, its detail and whether it is shown as unknown."""
    return shown.page.eval_on_selector_all(
        f"{body} tr:has(td)",
        """rows => rows.map(row => [...row.cells].map(cell => [
            cell.firstChild.textContent, cell.querySelector("small")?.textContent,
            cell.matches(".unknown")]))""",
    )


def numbers(text):
    return [number(word) for word in re.findall(r"−?[\d.]+", text)]


def check_against_sample(shown, samples):
    rows = findings(shown)
    for (name, icing, top, _), true in zip(rows, samples.itertuples(), strict=True):
        assert (name[0], icing[0]) == (true.name, ICING[true.icing_class])
        assert icing[2] == (true.icing_class == "unknown")
        assert bool(icing[1]) == (true.icing_class != "none")  # the levels, or the reason
        if np.isfinite(true.icing_top_flight_level):
            levels = [true.icing_base_flight_level, true.icing_top_flight_level]
            error = true.icing_height_uncertainty / 30.48
            assert numbers(icing[1]) == pytest.approx([*levels, error], abs=0.501)
        if top[0].startswith("FL"):
            km = np.array([true.cloud_top_height, true.cloud_top_height_uncertainty]) / 1000
            assert numbers(top[1])[:2] == pytest.approx(km, abs=0.0501)
            assert numbers(top[1])[2] == pytest.approx(
                true.cloud_top_temperature - 273.15, abs=0.51
            )
        else:
            assert top[2] == (true.cloud_mask != "clear")
    return rows


def test_the_real_icing_over_china_is_that_of_sample(real_disk, tmp_path, visit):
    places = write_places(tmp_path / "in.csv", np.linspace(22, 31.5, 9), np.linspace(111, 119, 11))
    folder = tmp_path / "out"
    assert run([real_disk], folder, "--bbox", 110, 21, 120, 33, "--places", places).exit_code == 0
    shown, samples = visit(write_report(folder)), sampled(places, folder)
    assert {"none", "unknown", "light_medium_probability"} < set(samples["icing_class"])
    check_against_sample(shown, samples)
    assert "No forecast: it needs a scan" in shown.text("#hint")

    shown.go(places=False)
    ds = xr.load_dataset(next(folder.rglob("pixels.nc"))).isel(y=slice(90, -60), x=slice(40, -40))
    pixel = ds.isel(ds["icing_top_height"].argmax(...))
    icing = shown.point_at(pixel)["icing (no pilot reports have checked it on AGRI)"]
    levels = [pixel[f"icing_{end}_flight_level"].item() for end in ("base", "top")]
    assert numbers(icing)[:2] == levels


def test_a_real_sequence_warns_the_places_that_its_storms_then_reach(shared, tmp_path, visit):
    frames = open_sequence(shared / "data" / "fy4a_infrared" / "typhoon")
    frames = frames.isel(time=[4, 6, 10], y=slice(480, 640), x=slice(40, 220))
    form = {"platform": "FY-4A", "origin": (190 + 480, 750 + 40), "attrs": {"Simulated": None}}
    files = [
        write_agri(tmp_path, {"C12": frame.values}, start=frame["time"].values, **form)
        for frame in frames["C12"]
    ]
    places = write_places(tmp_path / "in.csv", np.linspace(21.5, 26, 10), np.linspace(81.5, 87, 10))
    folder = tmp_path / "out"
    assert run(files, folder, "--places", places).exit_code == 0
    shown, samples = visit(write_report(folder)), sampled(places, folder)
    table = pd.read_csv(next(folder.glob("FY4A*/places.csv")))
    _, start, end = (rows.reset_index() for _, rows in table.groupby("time"))
    shown.click("#earlier")
    assert "SIMULATED" not in shown.text("#stamp")
    rows = check_against_sample(shown, samples[samples["time"] == start["time"][0]])

    arriving = start[start["core_status"] == "arriving"]
    warned = {name[0]: storm[0] for name, _, _, storm in rows if " by " in storm[0]}
    assert warned == {
        row.name: f"Track {row.core_track_id} by {row.core_time[11:16]}"
        for row in arriving.itertuples()
    }
    reached = end["core_status"] == "overhead"
    assert len(warned) > 3
    assert (
        reached[arriving.index].mean()
        > 0.5
        > reached[start["core_status"] == "none_forecast"].mean()
    )

    place = next(arriving.itertuples())
    shown.click(f"#place-{place.Index}")
    history = findings(shown, "#place-history")
    assert [row[0][0] for row in history] == [time[11:16] for time in sorted({*table.time})[::-1]]
    assert history[1][3][0] == warned[place.name]
    shown.click("#to-storm")
    assert shown.text("#storm-name") == f"Track {place.core_track_id}"
    assert f"{place.name} by {place.core_time[11:16]}" in shown.text("#outlook")


def test_crowded_names_stay_text_and_stand_for_their_own_places(folder, tmp_path, visit):
    pixel = core(xr.load_dataset(folder / DAY / "073000" / "pixels.nc"), 1)
    north, east = pixel.latitude.item(), pixel.longitude.item()
    names = ["<img src=x onerror=alert(1)> 广州", "=Macau", "Shenzhen", "Hong Kong", "Zhuhai"]
    rows = [f"{name},{north + 0.02 * (k % 2)},{east + 0.015 * k}" for k, name in enumerate(names)]
    places = tmp_path / "places.csv"
    places.write_text("\n".join(["name,lat,lon", *rows, "Lima,-12,-77"]), encoding="utf-8")
    with pytest.warns(CongestusWarning, match="Lima"):
        shown = visit(write_report(folder, places=places))
    assert shown.page.locator(".name").all_text_contents() == names
    assert shown.page.locator("img").count() == 0
    assert findings(shown)[-1][1:] == [["unknown", "outside the scan", True]] * 3
    labels, markers = (
        [one.bounding_box() for one in shown.page.locator(kind).all()]
        for kind in (".name", ".place")
    )
    centre = [markers[0]["x"] + 4.5, markers[0]["y"] + 4.5]
    np.testing.assert_allclose(centre, shown.screen_point(pixel), atol=1.5)
    pairs = [*combinations(labels, 2), *((a, b) for a in labels for b in markers)]
    assert not [pair for pair in pairs if overlap(*pair)]
    for name, label in zip(names, labels, strict=True):
        shown.page.mouse.click(label["x"] + label["width"] - 3, label["y"] + 7)
        shown.settle()
        assert shown.readout()["place"] == name
        assert shown.text("#place-name") == f"{name} (simulated)"
        assert not overlap(label, shown.page.locator("#readout").bounding_box())


def overlap(a, b):
    sides = ("x", "width"), ("y", "height")
    return all(a[at] < b[at] + b[size] and b[at] < a[at] + a[size] for at, size in sides)
