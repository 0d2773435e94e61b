"""Writes the products of an output folder at the user's places, as a CSV table."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from congestus.cloud.icing_threat.codes import NOT_VALIDATED
from congestus.core.errors import FileError
from congestus.io.places import read_places
from congestus.io.writers import write_csv
from congestus.output.folder import with_origin
from congestus.output.inputs import sha256
from congestus.output.manifest import write_results
from congestus.output.opening import open_output
from congestus.places.sampling import sample

_FIRST = ("name", "station", "time", "latitude", "longitude", "distance", "sample_status")


def sample_folder(
    places: Path,
    folder: Path,
    output: Path,
    *,
    variables: Sequence[str] = (),
    period: slice | None = None,
    series: str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Write and return a row for each place and scan. `options` are those of `sample`."""
    points = read_places(places)
    if output.exists() and output.samefile(places):
        raise FileError(output, "is the table of places. Choose another name for the result.")
    with open_output(folder, time=period, series=series) as pixels:
        times = np.datetime_as_string(pixels["time"].values, "s").tolist()
        found = sample(
            pixels,
            points["latitude"],
            points["longitude"],
            time=points["time"].values if "time" in points else None,
            name=points["name"].values,
            variables=variables or None,
            **options,
        )
    if "station" in points and "distance" not in found:
        found.coords["station"] = points["station"].variable
    table = _as_rows(found)
    if any(str(name).startswith(("icing_", "supercooled_")) for name in table):
        table["icing_note"] = NOT_VALIDATED
    # An earlier table is replaced only by one that has its columns, places and times.
    held = [f"column {name}" for name in table] + [f"{folder.resolve()} {series} {options}"]
    held += [sha256(places), *times]
    sources = dict.fromkeys(held, 0)
    write_results(output.parent, sources, {output.name: partial(write_csv, with_origin(table))})
    return table


def _as_rows(found: xr.Dataset) -> xr.Dataset:
    """Return one row for each place and time, with the rows of a place together."""
    sizes = {dim: found.sizes[dim] for dim in ("point", "time") if dim in found.dims}
    names = [name for name in _FIRST if name in found.variables]
    names += [str(name) for name in found.data_vars if name not in names]
    columns = {
        name: (
            "row",
            np.ravel(found[name].variable.to_base_variable().set_dims(sizes)),
            found[name].attrs,
        )
        for name in names
    }
    return xr.Dataset(columns, attrs=found.attrs)
