"""Corrects the types of tracked clusters, which one scan alone can mistake."""

import numpy as np
import xarray as xr

from congestus.clusters.summaries.types import ClusterType
from congestus.clusters.zoning.rules import LevelStatus
from congestus.core.codes import flag_attrs, flag_table
from congestus.core.constants import ALL_ICE

FAST_COOLING = 32.0
"""In K/h. It is an ascent of over 1 m/s, which layer cloud does not reach."""
LOOKS_QUIET = (LevelStatus.LAYER_CLOUD, LevelStatus.CIRRUS)


def with_growth(table: xr.Dataset) -> xr.Dataset:
    """Return tracked rows in which quickly rising tops are convective, however smooth they look."""
    if not {"cluster_type", "cooling_rate", "life_stage"} <= table.keys():
        return table
    kind, stage = table["cluster_type"], table["life_stage"]
    # The stage follows half an hour of cooling, so noise between rapid scans is not enough.
    rising = (table["cooling_rate"] >= FAST_COOLING) & (stage == flag_table(stage)["initiation"])
    mistaken = rising.values & np.isin(kind, [ClusterType.LAYERED, ClusterType.CIRRUS])
    is_deep = table["min_temperature"].values < ALL_ICE
    grown = np.where(is_deep, ClusterType.DEEP_CONVECTIVE, ClusterType.SHALLOW_CONVECTIVE)
    found = {"cluster_type": kind.copy(data=np.where(mistaken, grown, kind).astype(kind.dtype))}
    for name, status in table.items():
        if "layer_cloud" in status.attrs.get("flag_meanings", "").split():
            stale = rising.values & np.isin(status, LOOKS_QUIET)
            codes = np.where(stale, LevelStatus.ONLY_GROWTH_SEEN, status).astype(status.dtype)
            found[str(name)] = status.copy(data=codes).assign_attrs(flag_attrs(LevelStatus))
    return table.assign(found)
