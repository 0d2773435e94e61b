"""The lives of a folder's storms, from the tops that each scan has stored and from its tracks."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from congestus.clusters.convection.lives import joined, with_track_types
from congestus.clusters.convection.pooling import SAMPLES
from congestus.clusters.convection.step import lives_of, usual_settings
from congestus.core.files import load_netcdf
from congestus.output.folder import reading
from congestus.output.joining import places_in


def stored_lives(paths: Iterable[Path], tracks: xr.Dataset) -> xr.Dataset:
    """Return ``storms(pool="life")`` for the rows of `tracks`, from files of `storm_tops`."""
    tables, samples, km = [], [], 0.0
    for path in paths:
        with reading(path):
            stored = load_netcdf(path)
        rows = places_in(tracks, stored)
        kept = rows >= 0
        columns = {str(k): v.values for k, v in stored.variables.items() if v.dims == ("cluster",)}
        table = {name: values[kept] for name, values in columns.items() if name != "cluster"}
        tracked = (tracks[name].values[rows[kept]] for name in ("track_id", "cluster_type"))
        tables.append(with_track_types(table, *tracked))
        used = kept[stored["row"].values]
        tops = {name: stored[name].values[used].astype(kind) for name, (kind, _) in SAMPLES.items()}
        samples.append(tops | {"row": (np.cumsum(kept) - 1)[tops["row"]]})
        km = max(km, float(stored.attrs["pixel_km"]))
    return lives_of(*joined(tables, samples), usual_settings(km), tracks)
