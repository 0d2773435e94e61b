"""One call from a scan to the profiles, zones and levels of its storms."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from congestus.cloud.inputs import is_usable, thickness_band
from congestus.cloud.phase.spectral import solar_bands
from congestus.cloud.retrieval.step import retrieve_re
from congestus.clusters.convection.findings import with_findings
from congestus.clusters.convection.lives import by_track, joined, with_track_types
from congestus.clusters.convection.pooling import SAMPLES, gather
from congestus.clusters.convection.profiling import Settings, with_profiles
from congestus.clusters.convection.screening import screening_fields
from congestus.clusters.frames import Columns
from congestus.clusters.neighbours import FOOTPRINT, pixels_per_footprint
from congestus.clusters.profiles.step import bin_axes, checked_bins
from congestus.clusters.segmentation.step import segment
from congestus.clusters.summaries.columns import to_dataset
from congestus.clusters.summaries.gathering import Clusters, Labels
from congestus.clusters.summaries.windows import Windows
from congestus.clusters.tracking.records import has_tracks
from congestus.clusters.tracking.step import track
from congestus.core.errors import CongestusError
from congestus.core.prepared import without_prepared
from congestus.core.provenance import record
from congestus.observation.subpixel import has_subpixels, with_fine
from congestus.products import COVER, RADIUS
from congestus.retrievals import Retrieval, find_retrieval, retrievals
from congestus.steps import settings as shared
from congestus.steps.needs import Need, provide, run

RETRIEVAL = {"band": 3.7, "phase": "liquid", "method": "bispectral"}
"""The retrieval from which storms are described."""
_LIFE_REACH, _SCAN_REACH = 75.0, 150.0  # km
_SUFFIX, _ICE_SUFFIX = "_for_storms", "_for_ice"


def storms(
    ds: xr.Dataset,
    *,
    windows: Windows | None = None,
    labels: Labels | None = None,
    percentiles: Sequence[float] = (10, 25, 50, 75, 90),
    bin_width: float = 2.5,
    min_pixels: int = 8,
    surroundings: float | None = None,
    rain_radius: float = 14.0,
    only_convective: bool = True,
    fine: xr.Dataset | None = None,
    pool: Literal["life"] | None = None,
) -> xr.Dataset:
    """Return the temperature-radius profile, zones and levels of each storm.

    The effective radius is that at 3.7 µm with the liquid lookup table. Only cloud tops that are
    opaque, single-layered and among the brightest of their temperature enter a profile. A level is
    withheld if half of the tops near it are flat or lie beneath cirrus, or if a third of the whole
    profile is flat, because those tops belong to layer cloud and not to the storm. This function
    computes its result at once.

    One scan holds few tops of a storm, so use ``pool="life"`` whenever you have a sequence.

    Parameters
    ----------
    ds
        One or more scans. If they have such a retrieval (under any suffix), ``cloud_mask`` or
        ``cluster_id``, those are used. Whatever is missing is made.
    windows
        Your own areas in place of the clusters, by name. Each is a box (west, south, east, north),
        a list of (longitude, latitude) corners, or a GeoJSON or shapely polygon. They may overlap.
    labels
        Your own clusters in place of ``cluster_id``, as for `profile`.
    percentiles
        The percentiles of the radius in each bin. The median is always included.
    bin_width
        The width of a temperature bin, in K. It must be 10 K or less.
    min_pixels
        A bin with fewer pixels borrows the nearest from both sides, up to 7.5 K away.
    surroundings
        A convective cluster is pooled with the lower cloud within this many km of its core.
        Default: 150 km, or 75 km for a life, which also leaves out its own pixels beyond that
        and reaches up to twice as far for the lower tops around a wide anvil.
        Windows and your own labels are never pooled.
    rain_radius
        Drops of this effective radius, in µm, coalesce into rain.
    only_convective
        If False, layer cloud, cirrus and clusters at the limb get levels too, and so do storms
        that are mixed with layer cloud.
    fine
        The same scans with the 0.65 µm band at 500 m or 1 km. Partly filled pixels are then
        unmixed, and not rejected. It is not needed if the reader was given that band.
    pool
        ``"life"`` gives one row for each track, from all its scans. If the scans are not tracked,
        their cells are found with ``segment(fine=True)`` and tracked.

    Returns
    -------
    xarray.Dataset
        Laid out as ``profile().clusters.zones()``, with a row for every cluster or window (then
        with the coordinate ``name``). It adds ``bin_span`` (K), ``ice_effective_radius`` (µm, from
        the ice lookup table) and ``cloud_base_drop_number`` (cm-3, not validated). A level that is
        NaN has the reason in its ``_status``. Its uncertainty covers the sampling, the screening,
        an error of 5 % in calibration and partly filled pixels.

    References
    ----------
    Rosenfeld and Lensky (1998): Satellite-based insights into precipitation formation processes in
    continental and maritime convective clouds. Bull. Amer. Meteor. Soc., 79, 2457-2476.

    For the drop number, Rosenfeld et al. (2014): Combined satellite and radar retrievals of drop
    concentration and CCN at convective cloud base. Geophys. Res. Lett., 41, 3259-3265. Ours is the
    adiabatic number; unlike Yue et al. (2019), doi:10.1175/JAMC-D-18-0144.1, we do not divide it by
    1.3.

    Examples
    --------
    >>> found = ds.clusters.storms()
    >>> deep = found.isel(cluster=found.cluster_type == 1)
    >>> bool(235 < deep.glaciation_temperature.median() < 270)
    True
    """
    bins = checked_bins(bin_width, [*np.atleast_1d(percentiles), 50], min_pixels)
    if bins.width > 10:
        raise CongestusError(f"bin_width must be 10 K or less to place a level; got {bin_width}.")
    if surroundings is not None and not 0 <= surroundings <= 1000:
        raise CongestusError(f"surroundings must be between 0 and 1000 km; got {surroundings}.")
    if not 4 < rain_radius < 30:
        raise CongestusError(f"rain_radius must be between 4 and 30 µm; got {rain_radius}.")
    if pool not in (None, "life"):
        raise CongestusError(f"pool must be 'life' or None; got {pool!r}.")
    if pool and not (labels is None and windows is None):
        raise CongestusError("pool follows our own tracks, so give no labels or windows.")
    ds = with_fine(ds, fine)
    if pool and not has_tracks(ds):
        ds = track(ds if "cluster_id" in ds else segment(ds, fine=True))
    clusters = Clusters.of(ds, labels, None, windows)
    reach = float(
        surroundings if surroundings is not None else _LIFE_REACH if pool else _SCAN_REACH
    )
    ds, tables = _gathered(clusters, reach, only_near=bool(pool), only_convective=only_convective)
    samples: list[Any] = [table.pop("samples") for table in tables]
    table, pixels = joined(tables, samples)
    settings = Settings(bins, float(rain_radius), only_convective, _pixel_km(ds))
    if pool:
        rows = clusters.dataset(table, ds, "Tracked clusters")
        table = with_track_types(table, rows["track_id"].values, rows["cluster_type"].values)
        result = lives_of(table, pixels, settings, ds)
    else:
        table = with_profiles(table, pixels, settings)
        result = _described(clusters.dataset(table, ds, "Profiles of storms"), table, settings)
    parameters = {"windows": windows, "labels": clusters.given, "percentiles": bins.percentiles}
    parameters |= {"bin_width": bin_width, "min_pixels": min_pixels, "surroundings": reach}
    parameters |= {"rain_radius": rain_radius, "only_convective": only_convective, "fine": fine}
    return record(result, "storms", parameters | ({"pool": pool} if pool else {}))


def _gathered(
    clusters: Clusters, reach: float, *, only_near: bool, only_convective: bool
) -> tuple[xr.Dataset, list[Columns]]:
    """Return the scans with the steps that storms need, and `pooling.gather` of each."""
    if clusters.screened is None:
        ds, retrieval, with_ice = _with_retrievals(clusters.ds)
        fields = screening_fields(retrieval, with_ice, clusters.appearance) if retrieval else {}
        clusters.screened = ds, fields
    ds, fields = clusters.screened
    reach *= clusters.are_ours and "latitude" in clusters.fields
    how = {"reach": reach, "only_near": only_near, "only_convective": only_convective}
    return ds, clusters.tables(partial(gather, **how), fields)  # type: ignore[arg-type]


def storm_tops(clusters: Clusters) -> xr.Dataset:
    """Return what the lives of storms need of one scan: its rows, and the tops near each core."""
    ds, (table,) = _gathered(clusters, _LIFE_REACH, only_near=True, only_convective=True)
    samples: Any = table.pop("samples")
    tops = to_dataset(table, ds, "Tops near the cores of storms", table["cluster_id"])
    tops["withheld"] = "cluster", table["withheld"], {"long_name": "why it has no levels, or 0"}
    for name, (_, meaning) in SAMPLES.items():
        tops[name] = "pixel", samples[name], {"long_name": meaning}
    return record(tops.assign_attrs(pixel_km=_pixel_km(ds)), "storm_tops", {})


def usual_settings(pixel_km: float) -> Settings:
    """Return the defaults of `storms`."""
    usual: Any = storms.__kwdefaults__
    bins = checked_bins(usual["bin_width"], usual["percentiles"], usual["min_pixels"])
    return Settings(bins, usual["rain_radius"], usual["only_convective"], pixel_km)


def lives_of(table: Columns, samples: Columns, settings: Settings, ds: xr.Dataset) -> xr.Dataset:
    """Return the profile and levels of each track, from the rows and samples of its scans."""
    table = with_profiles(*by_track(table, samples), settings)
    lives = to_dataset(table, ds, "Profiles of the lives of storms", table["track_id"])
    return _described(lives, table, settings)


def _pixel_km(ds: xr.Dataset) -> float:
    """Return the nominal size of the pixels, up to 4 km."""
    return FOOTPRINT / pixels_per_footprint(ds)


def _described(result: xr.Dataset, table: Columns, settings: Settings) -> xr.Dataset:
    result = result.assign_coords(bin_axes(settings.bins))
    result[RADIUS].attrs |= RETRIEVAL
    return with_findings(result, table, settings)


def _with_retrievals(ds: xr.Dataset) -> tuple[xr.Dataset, Retrieval | None, Retrieval | None]:
    """Return `ds` with what its bands allow, the retrieval for storms, and one that has ice."""
    settings = shared.earlier(ds)
    table = shared.known(settings).get("table")
    can_retrieve = bool(thickness_band(ds, table)) and is_usable(ds, 3.7, table)
    found = find_retrieval(ds, **RETRIEVAL)
    if found and can_retrieve and has_subpixels(ds) and COVER not in found:
        found = None  # it was made before the finer image was given
    if found is None and not can_retrieve:
        return ds, None, None
    ds = provide(ds, [Need("cloud_layering", optional=True)], settings)
    can_tell_ice = bool(solar_bands(ds, table))
    ds = provide(ds, [Need("cloud_top_phase", optional=True)] * can_tell_ice, settings)
    if found is None:
        ds = run(retrieve_re, ds, settings, suffix=_SUFFIX, **RETRIEVAL)
    usable = (one for one in retrievals(ds) if RADIUS in one and "retrieval_phase" in one)
    ice = next((one.suffix for one in usable if one.phase in ("auto", "ice")), None)
    if ice is None and can_tell_ice and "cloud_top_phase" in ds:
        ds, ice = run(retrieve_re, ds, settings, suffix=_ICE_SUFFIX), _ICE_SUFFIX
    ds = without_prepared(ds)
    with_ice = None if ice is None else Retrieval(ds, ice)
    return ds, Retrieval(ds, found.suffix if found else _SUFFIX), with_ice
