"""Regions of supercooled cloud tops, and those where the satellite cannot tell, as GeoJSON."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud import inputs
from congestus.cloud.decoding import phase_codes
from congestus.cloud.regions.outlines import Rings, find_patches, outlines
from congestus.cloud.regions.properties import VARIABLES, describe_regions
from congestus.cloud.regions.scans import as_image, computed, require_regions, scans_of, start_of
from congestus.cloud.retrieval.step import retrieve_re
from congestus.core import provenance
from congestus.core.codes import Phase
from congestus.core.constants import ALL_ICE, COLDEST, FREEZING, WARMEST
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_pixels
from congestus.observation.arrays import or_nan
from congestus.observation.geojson import Feature, feature_collection, polygon_geometries
from congestus.products import results_of
from congestus.radiation.solar.grid import MAX_ZENITH
from congestus.retrievals import Retrieval, retrievals
from congestus.steps.needs import ensure, step
from congestus.steps.settings import is_new_sounding


class _Kind(IntEnum):
    SPACE = 0
    SUPERCOOLED = 1
    SUPERCOOLED_OUTSIDE_WINDOW = 2
    CLEAR_OR_WARM = 3
    UNDER_ICE = 4
    UNCERTAIN_PHASE = 5
    NIGHT = 6
    OBLIQUE_VIEW = 7
    NO_DATA = 8
    SUPERCOOLED_UNDER_CIRRUS = 9


class Settings(NamedTuple):
    """See `supercooled_regions`."""

    min_temperature: float = ALL_ICE
    max_temperature: float = FREEZING
    min_area: float = 100.0
    large_drop_radius: float = 14.0


_USUAL = Settings()
_OUTLINED = ("kind", "area", "latitude", "longitude", "cloud_top_latitude", "cloud_top_longitude")
_ALOFT = (_Kind.SUPERCOOLED, _Kind.UNDER_ICE, _Kind.UNCERTAIN_PHASE)


@step()
def supercooled_regions(
    ds: xr.Dataset,
    *,
    min_temperature: float = ALL_ICE,
    max_temperature: float = FREEZING,
    min_area: float = _USUAL.min_area,
    large_drop_radius: float = _USUAL.large_drop_radius,
    sounding: xr.Dataset | None = None,
    surface_albedo: Any = None,
    table: inputs.TablePath | None = None,
) -> dict[str, Any]:
    """Outline the cloud tops of supercooled water, corrected for parallax.

    A region is a set of pixels, joined by their sides, whose ``cloud_top_phase`` is supercooled and
    whose ``cloud_top_temperature`` is in the given range. Earlier steps are run if `ds` lacks their
    results. The scans are computed at once, one at a time. A satellite sees only the highest cloud,
    so there may be icing where there is no region.

    Parameters
    ----------
    ds
        One or more scans, as images of at least 2 × 2 pixels.
    min_temperature, max_temperature
        The range of cloud-top temperature, in K.
    min_area
        The smallest area of a region, in km². Smaller holes in a region are filled.
    large_drop_radius
        A region has ``large_drops`` if the effective radius is at least this, in µm, in a quarter
        of its retrieved area.
    sounding, surface_albedo, table
        As in `top`. If a sounding is given, the cloud tops in `ds` are computed again.

    Returns
    -------
    dict
        A GeoJSON FeatureCollection (RFC 7946) for `json.dump`, with the largest region first. Each
        feature has ``time``, ``area_km2``, the ``latitude`` and ``longitude`` of its centre, and
        the medians ``top_temperature_K``, ``top_height_m``, ``flight_level``, ``water_path_g_m2``,
        ``effective_radius_um`` and ``phase_confidence``. It also has the extremes of the cloud top,
        ``large_drops``, ``large_drop_fraction``, ``retrieved_fraction``, ``daylight_fraction`` and
        ``parallax_corrected``.

        The member ``unseen`` is a second FeatureCollection, of the areas where the cloud top is
        hidden or uncertain, each with its ``reason``. The reason ``supercooled_under_cirrus`` marks
        supercooled water that is seen through thin cirrus. ``coverage`` gives the area of each kind
        in each scan, in km².

    Examples
    --------
    >>> regions = ds.cloud.supercooled_regions()
    >>> regions["features"][0]["properties"]["kind"]
    'supercooled'
    """
    _check(min_temperature, max_temperature, min_area, large_drop_radius)
    require_regions(ds)
    observation.position(ds)
    if is_new_sounding(ds, sounding):
        ds = ds.drop_vars(results_of("cloud.top"), errors="ignore")
    shared = {"sounding": sounding, "surface_albedo": surface_albedo, "table": table}
    ds = ensure(ds, "cloud_top_phase", "cloud_top_status", **shared)
    settings = Settings(min_temperature, max_temperature, min_area, large_drop_radius)
    atmosphere = "auto" if sounding is None else sounding
    return regions_of(
        ds, settings, surface_albedo=surface_albedo, atmosphere=atmosphere, table=table
    )


def regions_of(
    ds: xr.Dataset, settings: Settings = _USUAL, *, as_arrays: bool = False, **shared: Any
) -> dict[str, Any]:
    """Return `supercooled_regions` of scans with tops. For `as_arrays` see `feature_collection`."""
    ds, suffix = _with_drop_sizes(ds, **shared)
    regions, unseen, coverage = list[Feature](), list[Feature](), []
    for scan in scans_of(ds, "cloud_top_phase"):
        when = {"time": start_of(scan)}
        rings, properties, areas = _patches(Retrieval(scan, suffix), settings, when)
        for feature in zip(polygon_geometries(*rings), properties, strict=True):
            if feature[0]:
                (unseen if feature[1]["kind"] == "unseen" else regions).append(feature)
        coverage.append(when | areas)
    return feature_collection(
        regions,
        ds.attrs,
        numbered=True,
        as_arrays=as_arrays,
        history=provenance.record(ds, "supercooled_regions", settings._asdict()).attrs["history"],
        atmosphere=ds["cloud_top_height"].attrs.get("atmosphere"),
        coverage=coverage,
        unseen=feature_collection(unseen, {}, numbered=True, as_arrays=as_arrays),
    )


def _check(coldest: float, warmest: float, min_area: float, large_drop_radius: float) -> None:
    if not (COLDEST <= coldest < warmest <= WARMEST and coldest < FREEZING):
        raise CongestusError(
            f"min_temperature and max_temperature must be in K, between {COLDEST:g} and "
            f"{WARMEST:g}. min_temperature must be the lower one, and below freezing; got "
            f"{coldest} and {warmest}."
        )
    if not min_area >= 0:
        raise CongestusError(f"min_area must be 0 km² or more, not {min_area}.")
    if not large_drop_radius > 0:
        raise CongestusError(f"large_drop_radius must be above 0 µm, not {large_drop_radius}.")


def _with_drop_sizes(ds: xr.Dataset, **options: Any) -> tuple[xr.Dataset, str]:
    """Return `ds` and the suffix of a retrieval that did not take supercooled drops for ice.

    Large drops also fit the ice table. A blend is liquid only where they do not, so its liquid
    pixels alone would hide the very drops that matter. Only if `ds` has no better one is a
    retrieval added.
    """
    main = Retrieval(ds)
    for retrieval in (main, *retrievals(ds)):
        if retrieval.phase not in ("blend", "ice"):
            return ds, retrieval.suffix
    band, suffix = main.band_of("liquid") or 1.6, "_as_liquid"
    if inputs.thickness_band(ds, None) and observation.has_band(ds, band):
        ds = retrieve_re(ds, band, phase="liquid", suffix=suffix, **options)
    return ds, suffix


def _fields(retrieval: Retrieval, window: tuple[float, float]) -> dict[str, xr.Variable]:
    """Compute the fields that outlines and properties are made from."""
    scan = retrieval.ds
    pixels = [
        phase_codes(scan["cloud_top_phase"]),
        observation.brightness_temperature(scan, 10.8),
        scan["cloud_top_temperature"],
        observation.position(scan)[0],
        or_nan(observation.solar_zenith, scan),
        or_nan(observation.satellite_zenith, scan),
        phase_codes(scan["lower_cloud_phase"]) if "lower_cloud_phase" in scan else 0,
    ]
    kind, lit = map_pixels(_kinds, pixels, ["u1", "?"], window=window)
    fields = {name: retrieval[name] for name in VARIABLES if name in retrieval}
    return computed(scan, kind=kind, lit=lit, area=observation.pixel_area(scan), **fields)


def _kinds(
    phase: np.ndarray,
    observed: np.ndarray,
    temperature: np.ndarray,
    latitude: np.ndarray,
    sun: np.ndarray,
    view: np.ndarray,
    lower: np.ndarray,
    window: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    # Some products have one class for all liquid.
    supercooled = (phase == Phase.SUPERCOOLED.value) | (
        (phase == Phase.LIQUID.value) & (observed < FREEZING)
    )
    dark = sun > MAX_ZENITH
    # Thin cloud that looks warm, and is below freezing only after a rough correction.
    chilled = (phase == Phase.LIQUID.value) & (temperature < FREEZING)
    cases = {
        _Kind.SPACE: np.isnan(latitude),
        _Kind.OBLIQUE_VIEW: view > MAX_ZENITH,
        _Kind.NO_DATA: (phase == Phase.NO_DATA.value) | (supercooled & np.isnan(temperature)),
        _Kind.SUPERCOOLED: supercooled & (temperature >= window[0]) & (temperature <= window[1]),
        # In the dark even "clear" is doubtful: low cloud looks like the ground.
        _Kind.NIGHT: dark,
        _Kind.SUPERCOOLED_OUTSIDE_WINDOW: supercooled,
        _Kind.SUPERCOOLED_UNDER_CIRRUS: lower == Phase.SUPERCOOLED.value,
        _Kind.UNDER_ICE: phase == Phase.ICE.value,
        _Kind.UNCERTAIN_PHASE: (phase == Phase.MIXED.value)
        | (phase == Phase.UNKNOWN.value)
        | chilled,
    }
    codes = [np.uint8(kind) for kind in cases]
    return np.select(list(cases.values()), codes, np.uint8(_Kind.CLEAR_OR_WARM)), ~dark


def _patches(
    retrieval: Retrieval, settings: Settings, when: dict[str, Any]
) -> tuple[Rings, list[dict[str, Any]], dict[str, float]]:
    """Return the rings and properties of a scan's regions and unseen areas, and its coverage."""
    coldest, warmest, min_area, large_drop_radius = settings
    scan, fields = retrieval.ds, _fields(retrieval, (coldest, warmest))
    images = {name: as_image(scan, fields[name]) for name in _OUTLINED}
    kinds, area = images["kind"], images["area"]
    drawn = (kinds == _Kind.SUPERCOOLED.value) | (kinds >= _Kind.UNDER_ICE.value)
    patches = find_patches(kinds * drawn, area, min_area)
    count = np.count_nonzero(patches.kinds == _Kind.SUPERCOOLED)
    pixels = np.flatnonzero((patches.labels > 0) & (patches.labels <= count))
    members = {}
    for name, field in fields.items():  # one at a time, to save memory
        image = images[name] if name in images else as_image(scan, field)
        members[name] = "pixel", image.take(pixels), field.attrs
    region = patches.labels.take(pixels) - 1
    described = describe_regions(region, xr.Dataset(members), large_drop_radius)
    properties = [{"kind": "supercooled", **when, **own} for own in described]
    properties += [
        {"kind": "unseen", "reason": _Kind(kind).name.lower(), **when, "area_km2": round(size, 1)}
        for kind, size in zip(patches.kinds[count:], patches.areas[count:].tolist(), strict=True)
    ]
    rings = outlines(
        patches.labels,
        (images["longitude"], images["latitude"]),
        (images["cloud_top_longitude"], images["cloud_top_latitude"]),
        aloft=np.isin(patches.kinds, _ALOFT),
        area=area,
        min_hole=min_area,
    )
    return rings, properties, _coverage(images)


def _coverage(images: dict[str, np.ndarray]) -> dict[str, float]:
    # In parts, since bincount makes a copy in double precision.
    kinds, areas = (np.array_split(images[name].ravel(), 16) for name in ("kind", "area"))
    parts = zip(kinds, areas, strict=True)
    totals = np.sum([np.bincount(kind, np.fmax(area, 0), len(_Kind)) for kind, area in parts], 0)
    return {f"{kind.name.lower()}_km2": round(float(totals[kind])) for kind in _Kind if kind}
