"""Chooses the scans that the page shows, and writes it."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from itertools import groupby
from os import PathLike
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

from congestus.clusters.nowcasting.step import LEADS
from congestus.clusters.profiles.percentiles import ProfileStatus
from congestus.clusters.tracking.step import MAX_GAP
from congestus.core.atomic import replacing
from congestus.core.constants import FREEZING
from congestus.core.errors import CongestusWarning, FileError
from congestus.io.writers import writing
from congestus.observation.geostationary import Geostationary
from congestus.output.folder import Name, ScanFolder, list_scans, read_settings
from congestus.output.manifest import Manifest, digest
from congestus.output.places import Places, load_places, remembered_places
from congestus.places.cores import COLD_CORE
from congestus.plot.profiles import ZONE_COLOURS
from congestus.report.backdrop import backdrop
from congestus.report.layers import Drawn, describe_icing, describe_layers, readout_order
from congestus.report.method import describe_band, describe_method
from congestus.report.packing import as_json
from congestus.report.parts import Part, Parts
from congestus.report.storms import describe_lives, on_map

_SCRIPTS = (
    *("data", "words", "view", "overlay", "marks", "map", "readout", "notes", "table"),
    *("storm", "storms", "place", "places", "gestures", "address", "live", "page"),
)


class _Series(NamedTuple):
    name: str
    total: int
    parts: list[Part]
    problems: list[str]
    sunlit: list[ScanFolder]


def write_report(
    output_folder: str | PathLike[str],
    *,
    max_scans: int = 96,
    max_megabytes: float = 60.0,
    places: str | PathLike[str] | None = None,
) -> Path:
    """Write ``report.html`` in a folder that ``congestus run`` made, and return its path.

    The page holds its own data and scripts, and replaces the old one in one step. A scan whose
    products are damaged is left out, with a warning here and on the page.

    Parameters
    ----------
    output_folder
        The folder of `congestus.run`.
    max_scans, max_megabytes
        The page shows each satellite's latest scans: at most `max_scans`, and as many as fit in its
        share of `max_megabytes`, but always one. It says so if any are left out.
    places
        A CSV table with columns for name, latitude and longitude. This page shows those places,
        in place of the ones that the folder remembers.

    Returns
    -------
    pathlib.Path
        The page.

    Examples
    --------
    >>> congestus.report.write_report("products", max_scans=1).name
    'report.html'
    """
    return write_page(Path(output_folder).expanduser(), places, {}, max_scans, max_megabytes)


def write_page(
    root: Path,
    places: str | PathLike[str] | None,
    drawn: Mapping[ScanFolder, Drawn],
    max_scans: int = 96,
    max_megabytes: float = 60.0,
) -> Path:
    """Do the work of `write_report`, with the maps that a run has `drawn` from memory."""
    points = remembered_places(root) if places is None else load_places(Path(places).expanduser())
    by_series = [list(scans) for _, scans in groupby(list_scans(root), lambda scan: scan.series)]
    if not by_series:
        raise FileError(root, "holds no finished scan to report on.")
    manifest = Manifest(root / Name.SETTINGS)
    parts, room = Parts(manifest, drawn, points), max_megabytes * 1e6 / len(by_series)
    series = [_latest(scans, parts, max_scans, room) for scans in by_series]
    problems = [problem for one in series for problem in one.problems]
    if not (series := [one for one in series if one.parts]):
        raise FileError(root, f"holds no scan that can be read: {problems[0]}")
    for problem in problems:
        warnings.warn(f"The report leaves out {problem}", CongestusWarning, stacklevel=2)
    limits = {"scans": max_scans, "megabytes": max_megabytes}
    index = _index(series, read_settings(root), points) | {"limits": limits, "problems": problems}

    def write(path: Path) -> None:
        with writing(path), replacing(path) as made, made.open("w", encoding="utf-8") as page:
            page.writelines(_html(index, series))

    manifest.content.setdefault("settings", read_settings(root))
    shown = (part.summary["folder"] for one in series for part in one.parts)
    manifest.write(Name.REPORT, {key: parts.sources[key] for key in shown}, write)
    return root / Name.REPORT


def _latest(scans: list[ScanFolder], parts: Parts, most: int, room: float) -> _Series:
    series = _Series(scans[0].series, len(scans), [], [], [])
    for scan in reversed(scans[-max(most, 1) :]):
        if series.parts and room < series.parts[0].size / 2 and not parts.is_made(scan):
            break  # it would be drawn only to be left out
        try:
            part = parts.of(scan)
        except FileError as error:
            name = Path(error.path).relative_to(scan.root).as_posix()
            series.problems.append(f"{name}, which {error.cause}")
            continue
        room -= part.size
        if room < 0 and series.parts:
            break
        series.parts.insert(0, part)
        if part.summary["daylight"]:
            series.sunlit.insert(0, scan)
    return series


def _index(series: Sequence[_Series], settings: dict[str, Any], places: Places) -> dict[str, Any]:
    return {
        "band": describe_band(settings),
        "method": describe_method(settings),
        "leads": LEADS,
        "longestGap": MAX_GAP,
        "core": COLD_CORE - FREEZING,
        "icing": describe_icing(),
        "readout": readout_order(),
        "layers": describe_layers(describe_band(settings)),
        "zones": [
            {"code": zone.value, "name": zone.name.lower().replace("_", " "), "colour": colour}
            for zone, colour in ZONE_COLOURS.items()
        ],
        "profileStatus": {
            code.value: code.name.lower().replace("_", " ") for code in ProfileStatus
        },
        "series": [
            {
                "name": one.name,
                "total": one.total,
                "damaged": len(one.problems),
                "places": _places(places, one.parts[-1]),
                "lives": describe_lives(one.sunlit),
                "scans": [part.summary for part in one.parts],
                **backdrop([part.summary["grid"] for part in one.parts]),
            }
            for one in series
        ],
    }


def _places(places: Places, part: Part) -> dict[str, Any]:
    return places and places | on_map(places, Geostationary(**part.summary["grid"]["view"]))


def _html(index: dict[str, Any], series: Sequence[_Series]) -> Iterator[str]:
    """Yield the page. What comes from the user's files enters it only as JSON."""
    yield Template(_asset("page.html")).substitute(
        edition=digest(index), style=_asset("page.css"), simulated=_simulation_notice(series)
    )
    yield "\n" + _data("index", as_json(index))
    for number, one in enumerate(series):
        for place, part in enumerate(one.parts):
            yield _data(f"pictures-{number}-{place}", part.pictures)
            yield _data(f"profiles-{number}-{place}", part.profiles)
    plotly = files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")
    ours = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    yield f'<script>{plotly}</script>\n<script>"use strict";\n{ours}</script>\n</body>\n</html>\n'


def _simulation_notice(series: Sequence[_Series]) -> str:
    simulated = [part.summary["simulated"] for one in series for part in one.parts]
    if all(simulated):
        return "SIMULATED data: these are not observations."
    return (
        f"SIMULATED data in {sum(simulated)} of {len(simulated)} scans." if any(simulated) else ""
    )


def _data(name: str, content: str) -> str:
    return f'<script type="application/json" id="{name}">{content}</script>\n'


def _asset(name: str) -> str:
    return files("congestus.report").joinpath(f"page/{name}").read_text(encoding="utf-8")
