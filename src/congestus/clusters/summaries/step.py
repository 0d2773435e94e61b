"""One row for each cluster of each scan."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from congestus.clusters.frames import Columns, stack
from congestus.clusters.profiles.screening import usable_radii
from congestus.clusters.summaries.gathering import Clusters, Frame, Labels
from congestus.clusters.summaries.statistics import fields_of, statistics, with_statistics
from congestus.clusters.tracking.records import has_tracks
from congestus.core.errors import MissingInputError
from congestus.core.provenance import record
from congestus.products import RADIUS
from congestus.retrievals import chosen_retrieval


def summary(
    ds: xr.Dataset,
    labels: Labels | None = None,
    *,
    bbox: Sequence[float] | None = None,
    suffix: str = "",
    min_thickness: float = 8.0,
    variables: str | Sequence[str] = (),
) -> xr.Dataset:
    """Measure each cluster of each scan. This function computes its result at once.

    Parameters
    ----------
    ds
        One or more scans with a 10.8 µm band. They are segmented first if they have no clusters.
    labels, bbox, suffix, min_thickness
        As for `profile`.
    variables
        The names of any variables of `ds` that lie on its pixels, such as rain from radar.

    Returns
    -------
    xarray.Dataset
        One row for each cluster, along ``cluster``. It has these variables:

        - ``area`` (km²), ``pixel_count``, ``latitude`` and ``longitude``.
        - ``core_latitude`` and ``core_longitude``, which are those of the coldest pixel.
        - ``min_temperature``, ``top_temperature`` (the mean of the coldest 10 %) and
          ``mean_temperature``, in K at 10.8 µm.
        - ``edge_flag``, and ``cluster_type`` (deep or shallow convective, layered or cirrus).
        - After `congestus.cloud.retrieve_re`, ``top_effective_radius`` and ``top_ice_fraction``.
        - After `track`, the motion, the rates of growth and cooling, and the life stage. A
          top that rises quickly is then convective, however smooth it looks.
        - For each of `variables`, such as ``rain``: ``rain_count``, ``rain_mean``, ``rain_min``,
          ``rain_max``, the percentiles ``rain_p10``, ``_p25``, ``_p50``, ``_p75`` and ``_p90``,
          ``rain_sum``, and ``rain_area_sum``, which is the sum of value × area in km². Only that
          is weighted by area. Missing pixels are left out.

    Examples
    --------
    >>> ds.clusters.summary()["area"].dims
    ('cluster',)
    """
    names = [variables] if isinstance(variables, str | xr.DataArray) else list(variables)
    fields = fields_of(ds, names)
    retrieval, clusters = chosen_retrieval(ds, suffix), Clusters.of(ds, labels, bbox)
    radii = usable_radii(retrieval, clusters.appearance.visible, min_thickness)
    rows = stack(clusters.tables(_summary_of_frame, {**radii, **fields}))
    table = clusters.dataset(rows, clusters.ds, "Convective clusters")
    parameters: dict[str, Any] = {"labels": labels, "bbox": bbox, "suffix": suffix}
    parameters |= {"min_thickness": min_thickness, "variables": names}
    return record(with_statistics(table, rows, fields), "summary", parameters)


def _summary_of_frame(images: Columns, frame: Frame) -> Columns:
    return frame.summary(images) | statistics(images, frame)


def as_track_table(ds: xr.Dataset) -> xr.Dataset:
    """Return the table of tracked clusters that `ds` is, or that its pixels give."""
    if "cluster" not in ds.dims and has_tracks(ds):
        ds = summary(ds.drop_vars(RADIUS, errors="ignore"))
    if "scan_count" in ds:
        raise MissingInputError("This needs a row for each scan. Call profile() without pool.")
    if "cluster" not in ds.dims or "merged_from" not in ds:
        raise MissingInputError("There are no tracks here. Call ds.clusters.track() first.")
    return ds


def columns(profiles: xr.Dataset) -> xr.Dataset:
    """Return the variables of profiles or zones that have one value for each cluster."""
    table = profiles.drop_dims([dim for dim in profiles.dims if dim != "cluster"])
    return (
        table.rename(cluster_pixel_count="pixel_count") if "cluster_pixel_count" in table else table
    )
