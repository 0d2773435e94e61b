"""Pairs an aircraft's measurements with the cloud top above it, and tabulates its legs."""

from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from congestus.core.cf import time_variable
from congestus.core.codes import Phase, flag_attrs
from congestus.core.errors import MissingInputError
from congestus.products import HEIGHT, RADIUS
from congestus.validation import pairs
from congestus.validation.choices import Request
from congestus.validation.matching import Locator, Scans
from congestus.validation.pairs import Columns, seconds
from congestus.validation.pixel_pairs import PixelGroups, our_fields, with_ours

_HEIGHTS = np.arange(0.0, 19_001.0, 500.0)
_SHORTEST_LEG = pd.Timedelta(seconds=30)
_LONGEST_GAP = 60.0  # s
_CLIMB = 1.0  # m/s, over a minute
_IN_CLOUD = 0.01  # g m-3
_Status = IntEnum("_Status", "LEVEL ASCENDING DESCENDING", start=0)
_Agree = IntEnum("_Agree", "NO YES UNDECIDED", start=0)
_SHARE = "fraction of the pixels with the most common phase"
_WATER = (Phase.LIQUID, Phase.SUPERCOOLED)
_LEG_COLUMNS = {
    "lowest": ("altitude", "min", "lowest altitude", "m"),
    "highest": ("altitude", "max", "highest altitude", "m"),
    "air_temperature": ("temperature", "median", "air temperature at the aircraft", "K"),
    "aircraft_radius": ("radius", "median", "effective radius at the aircraft", "um"),
    "liquid_fraction": ("liquid_fraction", "mean", "liquid fraction of the water content", "1"),
    "top_height": (HEIGHT, "median", "retrieved cloud-top height", "m"),
    "top_radius": (RADIUS, "median", "retrieved effective radius", "um"),
}


def pair_flight(ds: xr.Dataset, flight: xr.Dataset, request: Request) -> tuple[Columns, xr.Dataset]:
    """Return a row for each pixel that the aircraft flew under, and the table of legs."""
    if lacking := [n for n in ("latitude", "longitude", "altitude") if n not in flight.variables]:
        raise MissingInputError(
            f"The flight has no {' or '.join(lacking)}, so it cannot be matched. Pass its "
            "navigation file to open_flight as navigation=, or name the columns with columns=."
        )
    scans, samples, minutes = Scans(ds), _samples(flight), request.minutes
    wanted = RADIUS, HEIGHT, "cloud_top_phase", "cloud_top_temperature"
    every = our_fields(ds, request.suffix, (RADIUS,))
    ours = {name: field for name, field in every.items() if name in wanted or "zenith" in name}
    place = samples["latitude"], samples["longitude"]
    locator = Locator(scans, *place, request.max_distance)
    samples["pixel"] = locator.pixels()
    if not (samples["pixel"] >= 0).any():
        raise pairs.no_overlap_in_space((scans.latitude, scans.longitude), place)
    samples["scan"], samples["delay"] = scans.nearest(samples["pixel"], samples["time"], minutes)
    if not (samples["scan"] >= 0).any():
        raise pairs.no_overlap_in_time(scans.spans, samples["time"], minutes)
    request.notes["parallax"] = "not corrected"
    if request.parallax and not scans.angles:
        request.warn("Parallax is not corrected, because the scans have no viewing angles.")
    elif request.parallax and HEIGHT in ours:
        samples["pixel"] = _overhead(scans, locator, ours[HEIGHT], samples["scan"])
        request.notes["parallax"] = "corrected with the retrieved cloud-top heights"
    elif request.parallax:
        samples["pixel"] = locator.pixels(samples["altitude"])
        request.notes["parallax"] = "corrected with the aircraft's altitude"
    seen = (samples["scan"] >= 0) & (samples["pixel"] >= 0)
    samples = {name: values[seen] for name, values in samples.items()}
    groups = PixelGroups(samples)
    columns = with_ours(groups.columns, scans, ours)
    legs = _legs(samples, {name: columns[name][groups.row] for name in ours}, scans)
    return _pairs(columns, groups, samples, request), legs


def _samples(flight: xr.Dataset) -> Columns:
    flight = flight.sortby("time")
    samples = {n: flight[n].values for n in ("time", "latitude", "longitude", "altitude")}
    nothing = np.full(samples["time"].size, np.nan)
    contents = (f"{kind}_water_content" for kind in ("liquid", "ice", "total"))
    measured = RADIUS, "air_temperature", "liquid_fraction", *contents
    radius, temperature, fraction, liquid, ice, total = (
        flight[name].values.astype(float) if name in flight else nothing for name in measured
    )
    water = np.where(np.isfinite(liquid + ice), liquid + ice, total)
    share = (liquid / np.where(water >= _IN_CLOUD, water, np.nan)).clip(0, 1)
    height = pd.Series(samples["altitude"], samples["time"], float)
    elapsed = pd.Series(seconds(samples["time"] - samples["time"][0]), samples["time"])
    heights, times = (series.rolling("61s", center=True) for series in (height, elapsed))
    climb = heights.cov(elapsed) / times.var()
    return samples | {
        "radius": np.where(np.fmax(water, liquid) < _IN_CLOUD, np.nan, radius),
        "temperature": temperature,
        "liquid_fraction": fraction if "liquid_fraction" in flight else share,
        "status": np.select([climb > _CLIMB, climb < -_CLIMB], [1, 2], 0),
    }


def _overhead(scans: Scans, locator: Locator, height: xr.DataArray, scan: np.ndarray) -> np.ndarray:
    """Return the pixel whose top stands over each sample, the highest if several do.

    Going up the vertical, a top is met where the pixel in view has the height reached.
    """
    pixels = np.stack([locator.pixels(level) for level in _HEIGHTS])
    known = (pixels >= 0) & (scan >= 0)
    tops = np.full(pixels.shape, np.inf)
    scan_of = np.broadcast_to(scan, pixels.shape)[known]
    tops[known] = np.nan_to_num(scans.sample({HEIGHT: height}, scan_of, pixels[known])[HEIGHT])
    step = _HEIGHTS[1]
    misfit = np.maximum(np.abs(tops - _HEIGHTS[:, None]), step / 2)
    best = _HEIGHTS.size - 1 - misfit[::-1].argmin(axis=0), np.arange(scan.size)
    return np.where(misfit[best] <= 2 * step, pixels[best], -1)  # else taller cloud hides it


def _pairs(columns: Columns, groups: PixelGroups, samples: Columns, request: Request) -> Columns:
    """Radius changes with height, so it is compared only near the top."""
    near = np.isfinite(samples["radius"])
    if HEIGHT in columns:
        near &= np.abs(columns[HEIGHT][groups.row] - samples["altitude"]) <= request.max_depth
        request.notes["max_depth"] = request.max_depth
    for name, key in (("altitude", "altitude"), ("air_temperature", "temperature")):
        columns[f"reference_{name}"] = groups.mean(samples[key], np.isfinite(samples[key]))
    columns[f"reference_{RADIUS}"] = groups.mean(samples["radius"], near)
    phase = columns.get("cloud_top_phase", np.zeros(groups.size.size))
    by_phase = np.select([np.isin(phase, _WATER), phase == Phase.ICE], [Phase.LIQUID, Phase.ICE], 0)
    if request.phase in ("liquid", "ice"):
        columns[f"reference_{RADIUS}"][by_phase != Phase[request.phase.upper()]] = np.nan
    return columns | {"pair_phase": by_phase.astype(np.uint8)}


def _legs(samples: Columns, ours: Columns, scans: Scans) -> xr.Dataset:
    """Return a row for each stretch of one kind of flight that one scan saw."""
    absent = {HEIGHT: np.nan, RADIUS: np.nan, "cloud_top_phase": Phase.NO_DATA}
    frame = pd.DataFrame(absent | samples | ours)
    changed = (frame[["scan", "status"]].diff() != 0).any(axis=1)
    frame["leg"] = (changed | (frame["time"].diff().dt.total_seconds() > _LONGEST_GAP)).cumsum()
    legs = (
        frame.groupby("leg").filter(lambda leg: np.ptp(leg["time"]) >= _SHORTEST_LEG).groupby("leg")
    )
    numbers = {
        name: _column(legs[column].agg(how), np.float32, long_name=long_name, units=units)
        for name, (column, how, long_name, units) in _LEG_COLUMNS.items()
    }
    liquid = legs["liquid_fraction"].mean()
    kinds = {Phase.LIQUID: liquid >= 0.75, Phase.ICE: liquid <= 0.25, Phase.MIXED: liquid.notna()}
    aircraft = np.select(list(kinds.values()), list(kinds), Phase.NO_DATA)
    shares = [leg.value_counts(normalize=True) for _, leg in legs["cloud_top_phase"]]
    seen = np.array([share.index[0] for share in shares], np.uint8)
    top_share = [share.iloc[0] if "cloud_top_phase" in ours else np.nan for share in shares]
    first, phases = legs.first(), flag_attrs(Phase)
    table = {
        "start": time_variable("leg", first["time"], "start of the leg"),
        "end": time_variable("leg", legs["time"].last(), "end of the leg"),
        "scan_time": time_variable("leg", scans.spans[first["scan"], 0], "first line of the scan"),
        "status": _column(first["status"], long_name="kind of flight", **flag_attrs(_Status)),
        **{name: column for name, column in numbers.items() if not name.startswith("top")},
        "aircraft_phase": _column(aircraft, long_name="phase at the aircraft", **phases),
        **numbers,
        "top_phase": _column(seen, long_name="most common retrieved phase", **phases),
        "top_phase_share": _column(top_share, np.float32, long_name=_SHARE, units="1"),
        "consistent": _column(
            _consistent(aircraft, seen), long_name="whether the phases agree", **flag_attrs(_Agree)
        ),
    }
    return xr.Dataset({f"leg_{name}": column for name, column in table.items()})


def _column(values: Any, dtype: Any = np.uint8, **attrs: Any) -> xr.Variable:
    return xr.Variable("leg", np.array(values, dtype), attrs)


def _consistent(aircraft: np.ndarray, satellite: np.ndarray) -> np.ndarray:
    top = np.where(satellite == Phase.SUPERCOOLED, Phase.LIQUID, satellite)
    pure = (Phase.LIQUID, Phase.ICE)
    return np.where(
        np.isin(aircraft, pure) & np.isin(top, (*pure, Phase.CLEAR)), aircraft == top, 2
    )
