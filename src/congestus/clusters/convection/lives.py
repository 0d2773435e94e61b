"""Joins the scans of each track into one row. NumPy only."""

from collections.abc import Sequence

import numpy as np

from congestus.clusters.frames import Columns, stack
from congestus.clusters.summaries.types import CONVECTIVE
from congestus.clusters.tracking.growth import LOOKS_QUIET
from congestus.clusters.zoning.rules import LevelStatus

_BLOCKS_OF_A_SCAN = 1 << 32


def joined(tables: Sequence[Columns], samples: Sequence[Columns]) -> tuple[Columns, Columns]:
    """Return the table and the samples of several scans, each from `pooling.gather`, as one."""
    offsets = np.cumsum([0, *(table["withheld"].size for table in tables)])
    parts = [
        own
        | {"row": own["row"] + offset, "block": own["block"].astype(int) + n * _BLOCKS_OF_A_SCAN}
        for n, (own, offset) in enumerate(zip(samples, offsets, strict=False))
    ]
    common = set.intersection(*map(set, tables))  # a scan without solar bands has fewer columns
    rows = [{name: table[name] for name in table if name in common} for table in tables]
    return stack(rows), stack(parts)


def with_track_types(table: Columns, numbers: np.ndarray, types: np.ndarray) -> Columns:
    """Return the rows of scans with their ``track_id``, and with the types that tracking gave."""
    grown = (types != table["cluster_type"]) & np.isin(table["withheld"], LOOKS_QUIET)
    withheld = np.where(grown, np.uint8(LevelStatus.ONLY_GROWTH_SEEN), table["withheld"])
    types = types.astype(np.uint8)
    return table | {"track_id": numbers, "cluster_type": types, "withheld": withheld}


def by_track(table: Columns, samples: Columns) -> tuple[Columns, Columns]:
    """Return a row for each ``track_id``, with the columns of its coldest scan, and its samples.

    A track is convective, and can have levels, if that holds for any of its scans.
    """
    tracks, track_of = np.unique(table["track_id"], return_inverse=True)

    def first_by(*keys: np.ndarray) -> np.ndarray:
        order = np.lexsort((table["time"], *keys, track_of))
        return order[np.searchsorted(track_of[order], np.arange(tracks.size))]

    cold = table["min_temperature"]
    coldest = first_by(cold)
    lives = {name: values[coldest] for name, values in table.items()}
    is_other = ~np.isin(table["cluster_type"], CONVECTIVE)
    lives["cluster_type"] = table["cluster_type"][first_by(cold, is_other)]
    lives["withheld"] = table["withheld"][first_by(cold, is_other, table["withheld"] > 0)]
    lives["scan_count"] = np.bincount(track_of, minlength=tracks.size).astype(np.int32)
    return lives, samples | {"row": track_of[samples["row"]]}
