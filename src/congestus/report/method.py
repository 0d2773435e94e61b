"""The settings of an output folder, as sentences for the foot of the page."""

from collections.abc import Mapping
from typing import Any

_LOOKUP_TABLES = {
    "auto": "the lookup table of each pixel's phase",
    "liquid": "the lookup table for liquid water",
    "ice": "the lookup table for ice",
    "blend": "a blend of the lookup tables for liquid water and ice",
}


def describe_band(settings: Mapping[str, Any]) -> str:
    """Return the band of the radius, as in "from 1.6 µm"."""
    return f"{settings['band']:g} µm" if settings["band"] else "the best band for its phase"


def describe_method(settings: Mapping[str, Any]) -> str:
    """Return what a reader must know of the settings, which may be those of any release."""
    given = settings.get
    table = _LOOKUP_TABLES.get(given("phase", "auto"), "a lookup table")
    source = "the user's sounding" if given("sounding") else "a climatology of temperature"
    sentences = [
        f"The effective radius is from {describe_band(settings)}, with {table}.",
        given("table") and "The lookup tables are the user's own.",
        f"Heights are from {source}.",
        given("gains") and "The calibration was adjusted with the user's gains.",
        given("no_gains") and "No published correction of the calibration was applied.",
        given("no_align") and "The bands were not aligned.",
        given("fine") and "Small, young cells are included.",
        given("compact") and "The stored values were rounded to save space.",
        given("bbox")
        and "The region is {0:g} to {2:g}°E and {1:g} to {3:g}°N.".format(*settings["bbox"]),
        given("congestus") and f"The folder was started by congestus {settings['congestus']}.",
    ]
    return " ".join(filter(None, sentences))
