"""The properties of supercooled regions, from their pixels."""

from typing import Any

import numpy as np
import xarray as xr

from congestus.core.codes import has_flag
from congestus.observation.geojson import json_numbers
from congestus.products import HEIGHT, RADIUS, WATER_PATH
from congestus.radiation.atmosphere.pressure_altitude import flight_level
from congestus.retrievals import STATUS

VARIABLES = (
    *(f"cloud_top_{name}" for name in ("latitude", "longitude", "temperature", "pressure")),
    *(HEIGHT, "cloud_top_phase_confidence", RADIUS, WATER_PATH, STATUS, "retrieval_phase"),
)
"""The products that are read, if they are present."""
_LARGE_DROP_SHARE = 0.25


def describe_regions(
    region: np.ndarray, pixels: xr.Dataset, large_radius: float
) -> list[dict[str, Any]]:
    """Return each region's properties; None stands for what is unknown.

    `region` numbers the region of each of `pixels`, from 0. Besides `VARIABLES`, these have
    ``area``, ``lit``, ``latitude`` and ``longitude``.
    """
    weight = np.nan_to_num(pixels["area"].values).astype(float)
    areas = np.bincount(region, weight)

    def values(name: str) -> np.ndarray:
        return np.broadcast_to(np.asarray(pixels.get(name, np.nan), np.float32), region.shape)

    def mean(field: np.ndarray) -> np.ndarray:
        return np.bincount(region, field * weight) / np.where(areas > 0, areas, np.nan)

    def spread(field: np.ndarray) -> np.ndarray:
        return _spread(region, areas.size, field)

    placed = np.isfinite(values("cloud_top_longitude"))
    latitude, longitude = (
        np.where(placed, values(f"cloud_top_{axis}"), values(axis))
        for axis in ("latitude", "longitude")
    )
    centre = np.arctan2(mean(np.sin(np.radians(longitude))), mean(np.cos(np.radians(longitude))))
    coldest, temperature, warmest = spread(values("cloud_top_temperature"))
    _, height, highest = spread(values(HEIGHT))
    least_pressure, pressure, _ = spread(values("cloud_top_pressure"))
    radius, water_path = _of_liquid(pixels, values(RADIUS), values(WATER_PATH))
    retrieved = mean(~np.isnan(radius))
    large = mean(radius >= large_radius) / np.where(retrieved > 0, retrieved, np.nan)
    columns = {
        "area_km2": json_numbers(areas, 1),
        "latitude": json_numbers(mean(latitude), 3),
        "longitude": json_numbers(np.degrees(centre), 3),
        "top_temperature_K": json_numbers(temperature, 1),
        "top_temperature_min_K": json_numbers(coldest, 1),
        "top_temperature_max_K": json_numbers(warmest, 1),
        "top_height_m": json_numbers(height, -1),
        "top_height_max_m": json_numbers(highest, -1),
        "flight_level": json_numbers(flight_level(pressure), 0),
        "flight_level_max": json_numbers(flight_level(least_pressure), 0),
        "water_path_g_m2": json_numbers(spread(water_path)[1], 0),
        "effective_radius_um": json_numbers(spread(radius)[1], 1),
        "large_drop_fraction": json_numbers(large, 2),
        "retrieved_fraction": json_numbers(retrieved, 2),
        "daylight_fraction": json_numbers(mean(values("lit")), 2),
        "phase_confidence": json_numbers(spread(values("cloud_top_phase_confidence"))[1], 2),
        "large_drops": list(np.where(np.isnan(large), np.array(None), large >= _LARGE_DROP_SHARE)),
        "parallax_corrected": (mean(placed) > 0.99).tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _of_liquid(
    pixels: xr.Dataset, radius: np.ndarray, water_path: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return radius and water path where they were retrieved as liquid.

    Radii beyond the lookup table are infinite, so that they count in medians and shares.
    """
    if RADIUS not in pixels:
        return radius, radius

    def flagged(name: str, meaning: str, otherwise: bool) -> np.ndarray:
        return np.asarray(has_flag(pixels[name], [meaning]) if name in pixels else otherwise)

    liquid = flagged("retrieval_phase", "liquid", True)
    above, below = (flagged(STATUS, f"radius_{side}_table", False) for side in ("above", "below"))
    radius = np.select([~liquid, above, below], [np.nan, np.inf, -np.inf], radius)
    return radius, np.where(liquid, water_path, np.nan)


def _spread(region: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
    """Return each region's least, median and greatest value, leaving out NaN."""
    known = ~np.isnan(values)
    region, values = region[known], values[known]
    # Two plain sorts are several times as fast as np.lexsort.
    order = np.argsort(values)
    keys = np.sort(region[order].astype(np.int64) << 32 | np.arange(order.size))
    ordered = np.append(values[order[keys & 0xFFFFFFFF]], np.nan)
    sizes = np.bincount(region, minlength=count)
    ranks = np.cumsum(sizes) - sizes + np.stack([0 * sizes, sizes // 2, sizes - 1])
    return ordered[np.where(sizes > 0, ranks, -1)]
