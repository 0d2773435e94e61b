"""Reading a page without a browser, and driving one in Chromium."""

import json
import re

import numpy as np
from playwright.sync_api import Page

ODD_NAME = "<!--<script><img src=x onerror=document.title=1> &amp; $style 云.HDF"
DAY = "FY4B_1050E_20250415"


def embedded(path):
    """Return the JSON blocks of a page, by id."""
    pattern = r'<script type="application/json" id="([\w-]+)">(.*?)</script>'
    return {name: json.loads(text) for name, text in re.findall(pattern, path.read_text("utf-8"))}


def times(path):
    return [scan["time"] for scan in embedded(path)["index"]["series"][0]["scans"]]


def edit_record(scan, **changes):
    path = scan / "scan.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def number(text):
    return float(re.search(r"-?[\d.]+", text.replace("−", "-").replace(",", ""))[0])


def some_pixels(ds, where, count):
    """Return pixels of the kind, away from the controls at the map's edges."""
    rows, columns = np.nonzero(where.values)
    inner = (np.abs(rows / ds.sizes["y"] - 0.5) < 0.4) & (
        np.abs(columns / ds.sizes["x"] - 0.5) < 0.4
    )
    chosen = np.random.default_rng(0).choice(np.flatnonzero(inner), count, replace=False)
    return [ds.isel(y=rows[i], x=columns[i]) for i in chosen]


def core(ds, cluster):
    return ds.isel(ds["C13"].where(ds["cluster_id"] == cluster).argmin(...))


class Visit:
    """A page open in the browser, with all that it has asked for or complained of."""

    def __init__(self, page: Page, path):
        self.page, self.url = page, path.as_uri()
        self.requests, self.complaints = [], []
        page.set_default_timeout(240_000)
        page.on("request", lambda request: self.requests.append(request.url))
        # Whatever the page's content policy stops is reported on the console.
        page.on("console", lambda message: self.complaints.append(message.text))
        page.on("pageerror", lambda error: self.complaints.append(str(error)))
        page.goto(self.url)
        self.settle()

    def settle(self):
        self.page.wait_for_selector("body[aria-busy=false]")

    def text(self, selector):
        return self.page.text_content(selector)

    def click(self, selector):
        self.page.click(selector)
        self.settle()

    def traces(self, chart):
        traces = self.page.eval_on_selector(chart, "chart => chart.data")
        return {trace["name"]: trace for trace in traces if "name" in trace}

    def ranges(self):
        return self.page.eval_on_selector(
            "#map", "map => [map.layout.xaxis.range, map.layout.yaxis.range]"
        )

    def screen_point(self, pixel):
        """Return where on the screen a pixel of the products belongs, from its coordinates."""
        self.page.evaluate("window.scrollTo(0, 0)")
        box, (across, up) = self.page.locator("#map").bounding_box(), self.ranges()
        return (
            box["x"] + np.interp(pixel.x / 1000, across, [0, box["width"]]),
            box["y"] + np.interp(pixel.y / 1000, up, [box["height"], 0]),
        )

    def point_at(self, pixel):
        """Return the readout of a pixel."""
        self.page.mouse.move(0, 0)
        self.page.wait_for_selector("#readout", state="hidden")
        self.page.mouse.move(*self.screen_point(pixel))
        return self.readout()

    def readout(self):
        """Return each value of the readout by its name."""
        self.page.wait_for_selector("#readout")
        pairs = "rows => rows.map(row => [...row.children].map(cell => cell.textContent))"
        return dict(self.page.eval_on_selector_all("#values div", pairs))

    def go(self, **choices):
        """Open a bookmark in this tab."""
        self.page.evaluate(
            """choices => new Promise(done => {
                addEventListener("hashchange", () => done(), {once: true});
                location.hash = encodeURIComponent(JSON.stringify(choices));
            })""",
            choices,
        )
        self.settle()

    def column(self, key):
        headings = self.page.eval_on_selector_all(
            "#list th:not([hidden]) button", "buttons => buttons.map(button => button.id)"
        )
        place = headings.index(f"sort-{key}")
        return self.page.locator(f"#list td:nth-child({place + 1})").all_text_contents()

    def check_quiet(self):
        asked = {re.split("[#?]", url)[0] for url in self.requests if url[:5] != "data:"}
        assert asked == {self.url}
        assert self.complaints == []
