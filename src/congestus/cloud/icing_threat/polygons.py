"""Icing as GeoJSON, by class and by band of flight levels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.icing_threat.codes import NOT_VALIDATED, Icing, IcingStatus
from congestus.cloud.regions.outlines import find_patches, outlines
from congestus.cloud.regions.scans import images_of, require_regions, scans_of, start_of
from congestus.core import provenance
from congestus.core.codes import has_flag
from congestus.core.errors import CongestusError, MissingInputError
from congestus.observation.geojson import Feature, feature_collection, polygon_geometries
from congestus.observation.parallax import true_position
from congestus.products import HEIGHT
from congestus.steps.needs import ensure

Images = dict[str, np.ndarray]


def icing_regions(
    ds: xr.Dataset, *, flight_level_step: int = 20, min_area: float = 100.0
) -> dict[str, Any]:
    """Outline the icing in each band of flight levels, corrected for parallax.

    A pixel belongs to every band that its icing layer reaches, so the polygons above a place give
    its levels. `icing` is run if `ds` lacks its results. **This product has not been validated
    against pilot reports for AGRI.**

    Parameters
    ----------
    ds
        One or more scans, as images of at least 2 × 2 pixels.
    flight_level_step
        The depth of a band, in hundreds of feet.
    min_area
        The smallest area of a polygon of icing, in km². Smaller patches count as unknown, and
        unknown areas are drawn however small they are.

    Returns
    -------
    dict
        A GeoJSON FeatureCollection (RFC 7946). Each feature has ``time``, ``area_km2``, the band's
        ``base_flight_level`` and ``top_flight_level`` (null if they are not known), and an
        ``icing_class``. That is ``"light_or_greater"``, ``"moderate_or_greater"``,
        ``"large_drops"``, ``"possible"`` or ``"unknown"``. The first three overlap.

    Examples
    --------
    >>> ds.cloud.icing_regions(flight_level_step=50)["type"]
    'FeatureCollection'
    """
    if not (flight_level_step >= 1 and min_area >= 0):
        raise CongestusError(
            "flight_level_step must be 1 or more, and min_area 0 km² or more; got "
            f"{flight_level_step} and {min_area}."
        )
    require_regions(ds)
    ds = ensure(ds, "icing_class")
    features = []
    for scan in scans_of(ds, "icing_class"):
        images, when = _images(scan), start_of(scan)
        # What has no polygon reads as no icing, so the patches that are too small become unknown.
        unknown = (images["kind"] != Icing.NONE) & np.isfinite(images["latitude"])
        for members, about in _groups(images, flight_level_step):
            found, drawn = _features(images, members, about | {"time": when}, min_area)
            features += found
            unknown &= ~drawn
        features += _features(images, unknown, _about("unknown") | {"time": when}, 0)[0]
    settings = {"flight_level_step": flight_level_step, "min_area": min_area}
    history = provenance.record(ds, "icing_regions", settings).attrs["history"]
    return feature_collection(features, ds.attrs, history=history)


def _images(scan: xr.Dataset) -> Images:
    latitude, longitude = observation.position(scan)
    try:
        angles = observation.satellite_angles(scan)
    except MissingInputError:
        angles = xr.DataArray(np.nan), xr.DataArray(np.nan)
    height = scan["icing_top_height"]
    if HEIGHT in scan:  # unknown cloud must move with the icing beside it, or gaps would open
        height = height.copy(data=height.variable.fillna(scan[HEIGHT].variable).data)
    north, east = true_position(latitude, longitude, height, *angles)
    return images_of(
        scan,
        kind=scan["icing_class"],
        large=has_flag(scan["icing_status"], [str(IcingStatus.LARGE_DROPS.name).lower()]),
        base=scan["icing_base_flight_level"],
        top=scan["icing_top_flight_level"],
        area=observation.pixel_area(scan),
        north=north,
        east=east,
    )


def _about(name: str) -> dict[str, Any]:
    return {"icing_class": name, "base_flight_level": None, "top_flight_level": None}


def _groups(images: Images, step: int) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """Yield the pixels and the properties of each class in each band."""
    kind, base, top = images["kind"], images["base"].clip(min=0), images["top"].clip(min=0)
    # A class includes the greater ones, so that dropping a small polygon opens no hole in another.
    classes = {
        "light_or_greater": (kind > Icing.NONE) & (kind <= Icing.MODERATE_OR_GREATER),
        "moderate_or_greater": kind == Icing.MODERATE_OR_GREATER,
        "large_drops": images["large"],
        "possible": kind == Icing.POSSIBLE,
    }
    for name, members in classes.items():
        about = _about(name)
        yield members & np.isnan(top), about
        highest = np.fmax.reduce(top[members], initial=-1)
        for lower in np.arange(0, highest + 1, step).tolist():
            band = {"base_flight_level": round(lower), "top_flight_level": round(lower + step)}
            yield members & (top >= lower) & (base < lower + step), about | band


def _features(
    images: Images, members: np.ndarray, about: dict[str, Any], min_area: float
) -> tuple[list[Feature], np.ndarray]:
    """Return the polygons of `members` that are large enough, and their pixels."""
    if not members.any():
        return [], members
    labels, _, areas = find_patches(members, images["area"], min_area)
    seen, beneath = (images["longitude"], images["latitude"]), (images["east"], images["north"])
    geometries = polygon_geometries(*outlines(labels, seen, beneath))
    return [
        (geometry, about | {"area_km2": round(area, 1), "note": NOT_VALIDATED})
        for geometry, area in zip(geometries, areas.tolist(), strict=True)
        if geometry
    ], labels > 0
