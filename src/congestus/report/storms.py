"""One scan's table of storms and their profiles, as the page takes them."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.codes import flag_table
from congestus.core.constants import FREEZING
from congestus.core.errors import CongestusWarning, FileError
from congestus.observation.geostationary import Geostationary, project
from congestus.output.folder import Name, ScanFolder
from congestus.output.opening import open_output
from congestus.products import RADIUS
from congestus.radiation.solar.grid import MAX_ZENITH
from congestus.report import packing
from congestus.report.forecasts import describe_forecast

_LEVELS = tuple(f"{name}_temperature" for name in ("cloud_base", "rain", "ice", "glaciation"))
_TEMPERATURES = ("min_temperature", *_LEVELS)
_COLUMNS = (
    *("cluster_id", "latitude", "longitude", "area", "edge_flag", "cluster_type", *_TEMPERATURES),
    *("top_effective_radius", "top_radius_status", "top_ice_fraction"),
    *(f"{level}_{part}" for level in _LEVELS for part in ("status", "uncertainty")),
    *("track_id", "life_stage", "age", "speed", "direction", "cooling_rate", "growth_rate"),
    *("split_from", "merged_from"),
)
_OF_A_LIFE = ("track_id", "scan_count", *_LEVELS)
_PERCENTILES = (25, 50, 75)
_LIFE = timedelta(hours=3)


def describe_storms(scan: ScanFolder, view: Geostationary) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the columns of a scan's clusters and overshooting tops, in °C, and their details."""
    profiles, zones = scan.table("profiles"), scan.table("zones")
    if not np.array_equal(profiles["cluster_id"], zones["cluster_id"]):
        raise ValueError(f"{Name.PROFILES} and {Name.ZONES} hold different clusters")
    # The radius of the top is that of the map, so the main retrieval comes first.
    sources = [profiles, zones]
    if (scan.path / Name.TRACKS).exists():
        sources.insert(0, scan.table("tracks"))  # it has both, with the types that time shows
    columns = {}
    for name in _COLUMNS:
        if (found := next((ds[name] for ds in sources if name in ds), None)) is not None:
            columns[name] = _cells(found)
    columns |= on_map(profiles, view) | on_map(profiles, view, "core_")
    columns["darkness"] = _darkness(profiles)
    summary = {"storms": columns, "overshoots": _overshoots(scan, view)}
    return summary | {"hasForecast": (scan.path / Name.FORECAST).exists()}, {
        "main": _packed(profiles),
        "zones": _packed(zones, zone="zone", ice="ice_fraction", count="pixel_count"),
        "sameRetrieval": _retrieval(profiles[RADIUS].attrs) == _retrieval(zones[RADIUS].attrs),
        "forecast": describe_forecast(scan, view),
    }


def describe_lives(scans: Sequence[ScanFolder]) -> dict[str, Any] | None:
    """Return the levels and profiles of the storms' lives, in the three hours to the last scan."""
    recent = [scan for scan in scans if scan.time >= scans[-1].time - _LIFE]
    if len(recent) < 2:
        return None
    period = slice(recent[0].time, recent[-1].time)
    try:
        with warnings.catch_warnings(action="ignore", category=CongestusWarning):
            lives = open_output(recent[0].root, "lives", time=period, series=recent[0].series)
    except FileError:  # the scans lack their tops, or the page already tells of the damage
        return None
    has_bins = lives[RADIUS].notnull().any(["temperature", "percentile"])
    lives = lives.isel(cluster=((lives["scan_count"] > 1) & has_bins).values)
    names = [name for name in (*_COLUMNS, "scan_count") if name.startswith(_OF_A_LIFE)]
    return {
        "until": f"{recent[-1].time:%H:%M}",
        "storms": {name: _cells(lives[name]) for name in names},
        "profiles": _packed(lives),
    }


def on_map(table: Mapping[Any, Any], view: Geostationary, prefix: str = "") -> dict[str, Any]:
    """Return the x and y of a table's rows, in km, or None where they are out of sight."""
    x, y = project(table[f"{prefix}latitude"], table[f"{prefix}longitude"], view)
    return {f"{prefix}x": packing.numbers(x / 1000, 1), f"{prefix}y": packing.numbers(y / 1000, 1)}


def _darkness(table: xr.Dataset) -> list[str | None]:
    """Return, for each cluster that has no effective radius for lack of sunlight, that reason."""
    places = xr.Dataset({name: table[name].variable for name in ("latitude", "longitude", "time")})
    sun = observation.solar_zenith(places).values
    unseen = table[RADIUS].isnull().all(["temperature", "percentile"]).values
    return [
        ("night" if angle > 90 else "low Sun") if lacking and angle > MAX_ZENITH else None
        for angle, lacking in zip(sun, unseen, strict=True)
    ]


def _overshoots(scan: ScanFolder, view: Geostationary) -> dict[str, Any] | None:
    if not (scan.path / Name.OVERSHOOTS).exists():  # an earlier release made this scan
        return None
    tops = scan.table("overshoots")
    columns = {name: _cells(tops[name]) for name in ("cluster_id", "min_temperature", "depth")}
    return columns | on_map(tops, view)


def _cells(column: xr.DataArray) -> list[Any]:
    values = column.values
    if "flag_meanings" in column.attrs:
        words = {code: word.replace("_", " ") for word, code in flag_table(column).items()}
        if "flag_values" in column.attrs:
            return [words.get(code) for code in values.tolist()]
        return [", ".join(w for bit, w in words.items() if bits & bit) for bits in values.tolist()]
    if values.dtype.kind != "f":
        return values.tolist()
    return packing.numbers(values.astype(float) - FREEZING * (column.name in _TEMPERATURES), 3)


def _packed(table: xr.Dataset, **more: str) -> dict[str, Any]:
    """Pack profiles on (cluster, field, bin), in hundredths, with -1 for NaN."""
    fields = {field: table[name] for field, name in more.items()}
    if "ice_effective_radius" in table:
        fields["crystals"] = table["ice_effective_radius"].sel(percentile=50)
    for share in _PERCENTILES:
        fields[f"radius{share}"] = table[RADIUS].sel(percentile=share)
        fields[f"status{share}"] = table["profile_status"].sel(percentile=share)
    values = np.stack([f.transpose("cluster", "temperature").values for f in fields.values()], 1)
    return {
        "fields": list(fields),
        "temperature": packing.numbers(table["temperature"].values.astype(float) - FREEZING, 2),
        "values": packing.integers(np.rint(100 * np.nan_to_num(values.astype(float), nan=-0.01))),
    }


def _retrieval(attrs: Mapping[Any, Any]) -> tuple[Any, Any]:
    return attrs["band"], attrs["phase"]
