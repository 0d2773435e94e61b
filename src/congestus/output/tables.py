"""Reads the tables of many scans as one, and the rows that a day's table keeps of absent scans."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from congestus.core.codes import flag_table
from congestus.core.files import load_netcdf, open_hdf5
from congestus.output.folder import Name, reading
from congestus.output.manifest import Manifest


def load_tables(
    paths: Iterable[Path], dim: str = "cluster", names: Collection[str] | None = None
) -> list[xr.Dataset]:
    """Return tables with rows on `dim`, each made of successive files that have one layout.

    xarray takes ten times as long as h5py to open a file, so it reads only one of each layout.
    """
    groups: list[tuple[xr.Dataset, list[dict[str, np.ndarray]]]] = []
    known = None
    for path in paths:
        with reading(path):
            with open_hdf5(path) as file:
                arrays = {n: read_values(file, n) for n in names or file if n in file}
                # The history names the release, and so the meaning of the flags.
                release = str(file.attrs["history"]).partition(":")[2][5:].partition(":")[0]
                layout = list(arrays), release, file["time"].attrs["units"]
            if layout != known or not _fits(groups[-1][0], arrays, dim):
                model = load_netcdf(path, decode_times=False).drop_dims("scan", errors="ignore")
                groups.append((model[[name for name in model.variables if name in arrays]], []))
            known = layout
            groups[-1][1].append(arrays)
    return [xr.decode_cf(_joined(model, parts, dim)).drop_encoding() for model, parts in groups]


def read_values(file: h5py.File, name: str) -> np.ndarray:
    """Return a small variable as it is stored. h5py's usual way takes three times as long."""
    stored = h5py.h5d.open(file.id, name.encode())
    values = np.empty(stored.shape, stored.dtype)
    if values.size:
        stored.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
    return values.astype(bytes).astype(str) if values.dtype == object else values


def _fits(model: xr.Dataset, arrays: dict[str, np.ndarray], dim: str) -> bool:
    fixed = (name for name, variable in model.variables.items() if dim not in variable.dims)
    return all(np.array_equal(model.variables[name], arrays[str(name)]) for name in fixed)


def _joined(model: xr.Dataset, parts: list[dict[str, np.ndarray]], dim: str) -> xr.Dataset:
    variables = dict(model.variables)
    for name, variable in model.variables.items():
        if dim in variable.dims:
            values = np.concatenate([part[str(name)] for part in parts], variable.get_axis_num(dim))
            fill = {k: v for k, v in variable.encoding.items() if k == "_FillValue"}
            variables[name] = xr.Variable(variable.dims, values, variable.attrs | fill)
    return xr.Dataset(variables, attrs=model.attrs).set_coords(model.coords)


def rows_of_absent(
    day: Manifest, slots: Sequence[str], model: xr.Dataset
) -> tuple[xr.Dataset | None, list[str]]:
    """Return the rows that ``tracks.csv`` holds of some scans, and the slots of those it holds.

    The `model` is any table of tracks. It gives the columns their types and attributes.
    """
    held = day.sources(Name.DAY_TRACKS)
    if slots := [slot for slot in slots if slot in held]:
        with suppress(OSError, ValueError, KeyError):  # such a file is put aside, not replaced
            frame = read_rows(day.folder / Name.DAY_TRACKS)
            frame = frame[frame["time"].str[:19].isin([held[slot][0] for slot in slots])]
            columns = {
                name: ("cluster", _parsed(frame[name], model[name]), model[name].attrs)
                for name in model.variables
                if name in frame
            }
            rows = xr.Dataset(columns, attrs=model.attrs)
            rows["cluster"] = "cluster", np.arange(len(frame), dtype="i4"), model["cluster"].attrs
            return rows.set_coords(model.coords.keys() & rows.variables.keys()), slots
    return None, []


def read_rows(path: Path) -> pd.DataFrame:
    """Return a CSV file of ours, as text."""
    return pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")


def _parsed(cells: pd.Series, model: xr.DataArray) -> Any:
    """Undo `write_csv` for one column."""
    if model.dtype.kind in "OUT":
        return cells.to_numpy(str)
    if model.dtype.kind == "M":
        return cells.str[:19].to_numpy(str).astype("M8[ns]")
    if "flag_meanings" in model.attrs:
        codes = flag_table(model)
        sums = {text: sum(codes[word] for word in text.split()) for text in set(cells)}
        return cells.map(sums).to_numpy(model.dtype)
    values = cells.replace("", "nan").to_numpy(str).astype(float)
    # A column of an earlier release's scans may have gaps.
    return values.astype(np.result_type(model.dtype, "f4") if (cells == "").any() else model.dtype)
