"""The tables of the main job, from one measurement of the clusters."""

from contextlib import suppress

import xarray as xr

from congestus.clusters.convection.overshoots import overshooting_tops
from congestus.clusters.convection.step import storm_tops, storms
from congestus.clusters.profiles.step import profile
from congestus.clusters.summaries.gathering import Clusters
from congestus.core.errors import MissingInputError


def scan_tables(pixels: xr.Dataset) -> tuple[xr.Dataset, ...]:
    """Return `profile`, `storms`, `overshooting_tops` and `storm_tops` of a scan."""
    tops = xr.Dataset()
    with suppress(MissingInputError):  # the pixels have no positions
        tops = overshooting_tops(pixels)
    clusters = Clusters(pixels)
    return profile(pixels, clusters), storms(pixels, labels=clusters), tops, storm_tops(clusters)
