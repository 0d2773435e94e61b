"""Which settings and which versions of congestus made the numbers in a grid.

Grids add up only if they agree in every setting that both record. What may differ between
satellites or days, such as gains and soundings, is recorded under a name that includes those.
"""

import ast
import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from congestus.core.errors import CongestusError
from congestus.core.provenance import GAINS
from congestus.products import PRODUCTS
from congestus.retrievals import Retrieval
from congestus.steps.needs import function_of
from congestus.steps.results import DERIVED_FROM

VERSIONS = "congestus_versions"
PIXEL_SETTINGS = "congestus_pixel_settings"
"""The attribute that holds the settings, as JSON. Grids of 0.1.0 and 0.2.0 lack it."""

Settings = dict[str, Any]

_LINE = re.compile(r"Z congestus (\S+): (\w+)\((.*?)\)(?:; (.*))?$", re.MULTILINE)
_ARGUMENT = re.compile(r"(\w+)=(.*?)(?:, (?=\w+=)|$)")
_CHANGES_NO_VALUE = ("open_", "from_scene", "to_grid", "combine_grids")


def versions_of(attrs: Mapping[str, Any]) -> set[str]:
    """Return the versions that made the pixels' values, as far as the attributes tell."""
    if VERSIONS in attrs:
        return set(attrs[VERSIONS].split())
    lines = _LINE.findall(str(attrs.get("history", "")))
    of_steps = {version for version, step, *_ in lines if not step.startswith(_CHANGES_NO_VALUE)}
    return of_steps or {version for version, *_ in lines}


def describe_pixels(retrieval: Retrieval, names: Iterable[str], times: np.ndarray) -> str:
    """Return the settings behind some products of the scans that began at `times`."""
    ds = retrieval.ds
    satellite = ds.attrs.get("platform_name", "the satellite")
    # The pixels that 0.2.0 stored do not say whether their gains follow a schedule.
    corrected = GAINS in ds.attrs or any("calibration_gain" in one.attrs for one in ds.values())
    found = {f"the use of gains for {satellite}": "yes" if corrected else "no"}
    if GAINS in ds.attrs:
        found[f"the gains of {satellite}"] = ds.attrs[GAINS]
    is_unaligned = "align=False" in str(ds.attrs.get("history"))
    found[f"the use of align=False for {satellite}"] = "yes" if is_unaligned else "no"
    for step, given, note in _calls(retrieval, names):
        # A user's lookup table is known by its checksum, since its file may move.
        table, checksum = given.pop("table", None), re.search(r"sha256 \w+", note)
        if table and checksum:
            found[f"the lookup table of {satellite}"] = checksum[0]
        found[f"the lookup table of {step} for {satellite}"] = "your own" if table else "as shipped"
        if (sounding := str(given.get("atmosphere", given.get("sounding")))).startswith("<"):
            days = np.unique(times.astype("M8[D]"))
            found |= {f"the sounding of {step} on {day}": sounding for day in days}
        # A field, such as a sounding or an albedo, may change with the weather.
        words = (f"{name}={re.sub('<.*?>', '<data>', text)}" for name, text in given.items())
        found[f"the arguments of {step}"] = ", ".join(words) or "the defaults"
    return json.dumps(found, sort_keys=True)


def merged(known: Settings, own: Settings, advice: str) -> Settings:
    """Return the `known` settings with those of one more grid, if the two agree."""
    for name, value in own.items():
        if known.get(name, value) != value:
            first, second = (textwrap.shorten(str(one), 160) for one in (known[name], value))
            raise CongestusError(f"The grids differ in {name}: {first} and {second}. {advice}")
    return known | own


def _calls(retrieval: Retrieval, names: Iterable[str]) -> Iterator[tuple[str, dict, str]]:
    """Yield the last call of each step behind `names`: its arguments but the defaults, and note."""
    lines = _LINE.findall(str(retrieval.ds.attrs.get("history", "")))
    behind = {name for name in _with_sources(retrieval, set(names)) if name in PRODUCTS}
    for step, name in {PRODUCTS[name].method: name for name in sorted(behind)}.items():
        parameters = inspect.signature(function_of(name)).parameters
        for _, called, arguments, note in reversed(lines):
            given = dict(_ARGUMENT.findall(arguments))
            if called == step and given.pop("suffix", None) in (None, repr(retrieval.suffix)):
                given.pop("band", None)  # it is recorded with each variable
                shared = given.keys() & parameters.keys()
                usual = {key for key in shared if _is_text_of(given[key], parameters[key].default)}
                yield step, {key: given[key] for key in sorted(given.keys() - usual)}, note
                break


def _with_sources(retrieval: Retrieval, names: set[str]) -> set[str]:
    present = {name for name in names if name in retrieval}
    sources = (retrieval[name].attrs.get(DERIVED_FROM, "") for name in present)
    wider = names.union(*map(str.split, sources))
    return present if wider == names else _with_sources(retrieval, wider)


def _is_text_of(text: str, default: Any) -> bool:
    with suppress(ValueError, SyntaxError):
        return bool(ast.literal_eval(text) in (default, list(np.ravel(default))))
    return False
