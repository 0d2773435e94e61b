"""The layers' keys and pictures, without a browser."""

import base64
import io
from importlib.resources import files
from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image
from skimage.color import deltaE_ciede2000, rgb2lab
from tests.cli.helpers import invoke, small_scans
from tests.report.helpers import embedded

from congestus import observation, open_output
from congestus.clusters.zoning.rules import LevelStatus
from congestus.report import layers
from congestus.report.method import describe_method

KEYS = {key: layer["key"] for key, layer in layers.describe_layers(1.6).items()}


def picture(url):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))))


@pytest.mark.parametrize("layer", [name for name, key in KEYS.items() if key])
def test_the_colours_of_a_key_can_be_told_apart(layer):
    colours = {text: rgb2lab(np.array(to_rgb(colour))) for text, colour in KEYS[layer]}
    alike = [
        (a, b)
        for a, b in combinations(colours, 2)
        if deltaE_ciede2000(*map(colours.get, (a, b))) < 10
    ]
    assert not alike


def test_every_reason_for_a_missing_level_is_explained():
    words = files("congestus.report").joinpath("page/words.js").read_text("utf-8").lower()
    valued = {LevelStatus.DETERMINED, LevelStatus.LOWER_BOUND, LevelStatus.UNVALIDATED}
    reasons = [code.name.lower().replace("_", " ") for code in set(LevelStatus) - valued]
    assert not [reason for reason in reasons if f'"{reason}": "' not in words]


def test_settings_are_told_in_words():
    settings = {"band": 2.2, "phase": "ice", "bbox": [100, 18, 122.5, 33], "sounding": "sha256:0"}
    assert describe_method(settings | {"gains": {}, "fine": False}) == (
        "The effective radius is from 2.2 µm, with the lookup table for ice. Heights are from the "
        "user's sounding. The region is 100 to 122.5°E and 18 to 33°N."
    )


@pytest.mark.slow
def test_the_dark_side_of_a_simulated_sunset_shows_the_infrared(tmp_path):
    assert invoke("run", *small_scans(tmp_path, [180]), "-o", tmp_path / "out").exit_code == 0
    page = embedded(tmp_path / "out" / "report.html")
    with open_output(tmp_path / "out") as pixels:
        ds = pixels.isel(time=0).load()
    dark = observation.solar_zenith(ds).values > 80.1
    assert page["index"]["series"][0]["scans"][0]["night"] == "part"
    grey = picture(page["pictures-0-0"]["layers"]["microphysics_rgb"]).mean(axis=2)
    assert np.corrcoef(grey[dark], ds["C13"].values[dark])[0, 1] < -0.95
    codes = picture(page["pictures-0-0"]["layers"]["radius"])[dark & (ds["cloud_mask"].values == 1)]
    readings = page["index"]["layers"]["radius"]["readings"]
    assert {readings[code] for code in codes} == {"night or low Sun"}
