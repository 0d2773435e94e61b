"""One call from a scan to the profiles, zones and levels of its storms."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from congestus.cloud.inputs import is_usable, thickness_band
from congestus.cloud.phase.spectral import solar_bands
from congestus.cloud.retrieval.step import retrieve_re
from congestus.clusters.convection.findings import with_findings
from congestus.clusters.convection.pooling import Settings, storm_frame
from congestus.clusters.convection.screening import screening_fields
from congestus.clusters.frames import stack
from congestus.clusters.profiles.step import bin_axes, checked_bins
from congestus.clusters.summaries.gathering import Clusters, Labels
from congestus.clusters.summaries.windows import Windows
from congestus.core.errors import CongestusError
from congestus.core.prepared import without_prepared
from congestus.core.provenance import record
from congestus.products import RADIUS
from congestus.retrievals import Retrieval, find_retrieval
from congestus.steps import settings as shared
from congestus.steps.needs import Need, ensure, run

RETRIEVAL = {"band": 3.7, "phase": "liquid", "method": "bispectral"}
"""The retrieval from which storms are described."""
_SUFFIX = "_for_storms"


def storms(
    ds: xr.Dataset,
    *,
    windows: Windows | None = None,
    labels: Labels | None = None,
    percentiles: Sequence[float] = (10, 25, 50, 75, 90),
    bin_width: float = 2.5,
    min_pixels: int = 8,
    surroundings: float = 150.0,
    rain_radius: float = 14.0,
    only_convective: bool = True,
    fine: xr.Dataset | None = None,
) -> xr.Dataset:
    """Return the temperature-radius profile, zones and levels of each storm.

    The effective radius is that at 3.7 µm with the liquid lookup table. Only cloud tops that are
    opaque, single-layered and among the brightest of their temperature enter a profile. A level is
    withheld if half of the tops near it are flat or lie beneath cirrus, or if a third of the whole
    profile is flat, because those tops belong to layer cloud and not to the storm. This function
    computes its result at once.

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
        Windows and your own labels are never pooled.
    rain_radius
        Drops of this effective radius, in µm, coalesce into rain.
    only_convective
        If False, layer cloud, cirrus and clusters at the limb get levels too, and so do storms
        that are mixed with layer cloud.
    fine
        The same scans with the 0.65 µm band at 500 m or 1 km. It shows which pixels are filled.
        Data that are themselves that fine need none.

    Returns
    -------
    xarray.Dataset
        Laid out as ``profile().clusters.zones()``, with a row for every cluster or window (then
        with the coordinate ``name``). It adds ``bin_span`` (K) and ``cloud_base_drop_number``
        (cm-3, not validated). A level that is NaN has the reason in its ``_status``. Uncertainties
        of the rain and glaciation levels come from resampling blocks of pixels and from a looser
        and a stricter screening; they leave out any bias of the retrieval.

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
    if not 0 <= surroundings <= 1000:
        raise CongestusError(f"surroundings must be between 0 and 1000 km; got {surroundings}.")
    if not 4 < rain_radius < 30:
        raise CongestusError(f"rain_radius must be between 4 and 30 µm; got {rain_radius}.")
    clusters = Clusters.of(ds, labels, None, windows)
    ds, retrieval = _with_retrieval(clusters.ds)
    fields = screening_fields(retrieval, clusters.appearance, fine) if retrieval else {}
    pooled = clusters.are_ours and retrieval and "latitude" in clusters.fields
    reach = float(surroundings) if pooled else 0.0
    settings = Settings(bins, reach, float(rain_radius), only_convective)
    table = stack(clusters.tables(partial(storm_frame, settings=settings), fields))
    result = clusters.dataset(table, ds, "Profiles of storms").assign_coords(bin_axes(bins))
    result[RADIUS].attrs |= RETRIEVAL
    parameters = {"windows": windows, "labels": clusters.given, "percentiles": bins.percentiles}
    parameters |= {"bin_width": bin_width, "min_pixels": min_pixels, "surroundings": reach}
    parameters |= {"rain_radius": rain_radius, "only_convective": only_convective, "fine": fine}
    return record(with_findings(result, table, settings), "storms", parameters)


def _with_retrieval(ds: xr.Dataset) -> tuple[xr.Dataset, Retrieval | None]:
    """Return `ds` with the retrieval and phase that its bands allow, and that retrieval."""
    table = shared.known(shared.earlier(ds)).get("table")
    found = find_retrieval(ds, **RETRIEVAL)
    if found is None and not (thickness_band(ds, table) and is_usable(ds, 3.7, table)):
        return ds, None
    ds = ensure(ds, Need("cloud_layering", optional=True))
    if solar_bands(ds, table):
        ds = ensure(ds, Need("cloud_top_phase", optional=True))
    if found is None:
        ds = run(retrieve_re, ds, shared.earlier(ds), suffix=_SUFFIX, **RETRIEVAL)
        ds = without_prepared(ds)
    return ds, Retrieval(ds, found.suffix if found else _SUFFIX)
