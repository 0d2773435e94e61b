"""Puts the zones and levels of storms together, so that they agree with each other."""

import numpy as np
import xarray as xr

from congestus.clusters.convection.cloud_base import drop_number
from congestus.clusters.convection.profiling import Settings
from congestus.clusters.frames import Columns
from congestus.clusters.profiles.percentiles import ProfileStatus
from congestus.clusters.tracking.growth import with_growth
from congestus.clusters.zoning.rules import LevelStatus, Zone
from congestus.clusters.zoning.step import (
    ABOUT,
    DEFAULTS,
    analyse_all,
    checked,
    level_variables,
    zone_variables,
)
from congestus.clusters.zoning.trust import MOST_ICE, Level, base_level, passed_only_if_shown
from congestus.core.cf import quantity
from congestus.core.constants import ALL_ICE, FREEZING, SEA_LEVEL_PRESSURE
from congestus.products import RADIUS
from congestus.radiation.atmosphere import air

_DROPS = "cloud_base_drop_number"
_ABOUT_DROPS = quantity("adiabatic number of drops at cloud base", "cm-3") | {
    "comment": "Unvalidated at this resolution: the method was made for pixels of 375 m."
}
_LEAST_ICE = 0.25  # of the pixels in the 7.5 K above a glaciation level
_MOST_LAYER = 0.5  # from this share on, the median is that of the layer
_MOST_FLAT = 1 / 3  # of a whole profile; a front has more
# The bins that place each level, in K from it. Glaciation is read from the growth beneath it.
_READ_FROM = {
    "rain_temperature": (-7.5, 7.5),
    "ice_temperature": (-7.5, 7.5),
    "glaciation_temperature": (0.0, 15.0),
}


def with_findings(profiles: xr.Dataset, table: Columns, settings: Settings) -> xr.Dataset:
    """Return `profiles` with zones and levels; `table` holds those that came from the pixels."""
    middle = profiles.sel(percentile=50)
    median, width = middle[RADIUS], settings.bins.width
    rows = np.flatnonzero([levels is not None for levels in table["levels"]])
    own = {"warmest_temperature": table["lowest_top"], "unresolved_km": table["unresolved_km"]}
    some = middle.assign({name: ("cluster", one) for name, one in own.items()}).isel(cluster=rows)
    thresholds = DEFAULTS._replace(rain_radius=settings.rain_radius)
    codes = np.zeros(median.shape, np.uint8)
    codes[rows], fitted = analyse_all(some, some[RADIUS], thresholds)
    found = [
        dict.fromkeys((*ABOUT, _DROPS), Level(reason or LevelStatus.TOO_FEW_PIXELS))
        for reason in table["withheld"]
    ]
    surface = air.surface_temperature(profiles[["min_temperature", *_place(profiles)]], "auto")
    surfaces = np.broadcast_to(surface.values, len(found))
    temperature = median["temperature"].values.astype(float)
    radii, ice = median.values, table["ice_fraction"]
    bound = middle["profile_status"].values == ProfileStatus.LOWER_BOUND
    for row, levels in zip(rows, fitted, strict=True):
        filled = np.flatnonzero(np.isfinite(radii[row]))[::-1]
        t, radius = temperature[filled], radii[row, filled]
        for name, level in table["levels"][row].items():
            levels[name] = checked(name, level, t[-1] - width / 2, table["min_temperature"][row])
        in_layer = _check_layers(levels, t, table["layer_share"][row, filled], width)
        codes[row, filled[in_layer]] = Zone.UNDETERMINED
        _check_rain(levels, t, radius, ice[row, filled], settings.rain_radius)
        _check_glaciation(levels, t, ice[row, filled], bound[row, filled])
        codes[row, filled] = _agreeing(codes[row, filled], t, levels["glaciation_temperature"])
        km = table["unresolved_km"][row]
        passed_only_if_shown(levels, t, radius, ice[row, filled], settings.rain_radius, km)
        start = levels["cloud_base_temperature"] = base_level(
            table["lowest_top"][row], surfaces[row]
        )
        # The air below the base is well mixed.
        pressure = SEA_LEVEL_PRESSURE * min(start.value / surfaces[row], 1) ** 3.5
        levels[_DROPS] = drop_number(t, radius, start, pressure, settings.rain_radius)
        if (rain := levels["rain_temperature"]).status == LevelStatus.MIXED_WITH_LAYER_CLOUD:
            # These describe the growth of the drops up to the rain level.
            levels |= dict.fromkeys((_DROPS, "diffusional_depth", "linear_depth"), rain)
        found[row] = levels
    results = zone_variables(codes, found, median, {"band": 3.7, "phase": "liquid"})
    results |= level_variables(_DROPS, _ABOUT_DROPS, [levels[_DROPS] for levels in found], median)
    return with_growth(profiles.assign(results))


def _place(profiles: xr.Dataset) -> list[str]:
    return [name for name in ("latitude", "longitude") if name in profiles]


def _check_layers(
    levels: dict[str, Level], temperature: np.ndarray, shares: np.ndarray, width: float
) -> np.ndarray:
    """Withhold each level whose bins, or whole profile, show layer cloud; return those bins.

    A profile stands for the growth in one updraught. The drops of a layer grew from its own base
    and stay liquid longer, so the step from them to the ice of an anvil is no glaciation.
    """
    flat, share = shares.T
    below_anvil = temperature > ALL_ICE
    in_layer = below_anvil & (flat[below_anvil].sum() >= _MOST_FLAT * below_anvil.sum())
    for name, (colder, warmer) in _READ_FROM.items():
        offset = temperature - levels[name].value
        used = (offset + width / 2 > colder) & (offset - width / 2 < warmer)
        if used.any() and share[used].mean() >= _MOST_LAYER:
            levels[name] = Level(LevelStatus.MIXED_WITH_LAYER_CLOUD)
            in_layer |= used
    for name in _READ_FROM:  # those bins have no zone, so no other level can lie among them
        if (in_layer & (abs(temperature - levels[name].value) <= width / 2)).any():
            levels[name] = Level(LevelStatus.MIXED_WITH_LAYER_CLOUD)
    return in_layer


def _check_rain(
    levels: dict[str, Level],
    temperature: np.ndarray,
    radius: np.ndarray,
    ice: np.ndarray,
    rain_radius: float,
) -> None:
    """Withhold a rain level that has larger drops beneath it, or ice in the tops near it."""
    level = levels["rain_temperature"].value
    beneath = temperature > level
    is_ice = (ice[abs(temperature - level) <= _READ_FROM["rain_temperature"][1]] > MOST_ICE).any()
    if beneath.any() and radius[:2].min() >= rain_radius:
        levels["rain_temperature"] = Level(LevelStatus.AGAINST_PHYSICS)
    elif is_ice and level < FREEZING:  # crystals look large, whether or not it rains
        levels["rain_temperature"] = Level(LevelStatus.NOT_SEEN)


def _check_glaciation(
    levels: dict[str, Level], temperature: np.ndarray, ice: np.ndarray, bound: np.ndarray
) -> None:
    """Withhold a glaciation that the phase denies, and give its radius the level's status."""
    level = levels["glaciation_temperature"]
    above = (temperature < level.value) & (temperature > level.value - 7.5)
    known = ice[above & np.isfinite(ice)]
    if known.size and known.max() < _LEAST_ICE:
        level = levels["glaciation_temperature"] = Level(LevelStatus.AGAINST_PHYSICS)
    elif np.isfinite(level.value) and levels["ice_temperature"].status == LevelStatus.BASE_HIDDEN:
        # No drops are seen, so the radius steps from one kind of ice to another.
        level = levels["glaciation_temperature"] = Level(LevelStatus.BASE_HIDDEN)
    if np.isnan(level.value):
        levels["glaciation_radius"] = Level(level.status)
    elif bound[temperature < level.value].any():
        radius = levels["glaciation_radius"]
        levels["glaciation_radius"] = radius._replace(status=LevelStatus.LOWER_BOUND)


def _agreeing(zones: np.ndarray, temperature: np.ndarray, glaciation: Level) -> np.ndarray:
    """Return the zones, glaciated from the level on, or else from where no drop lasts."""
    known = np.isfinite(glaciation.value)
    start = glaciation.value if known else ALL_ICE
    if glaciation.status == LevelStatus.ALREADY_PASSED:
        start = temperature[zones == Zone.GLACIATED].max(initial=start)
    beneath = np.where(known & (temperature < FREEZING), Zone.MIXED_PHASE, Zone.UNDETERMINED)
    zones = np.where(zones == Zone.GLACIATED, beneath, zones)
    return np.where(temperature <= start, Zone.GLACIATED, zones)
