"""Opens profiles of the atmosphere: radiosondes and ERA5."""

import datetime as dt
from os import PathLike
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import xarray as xr

from congestus.core.cf import TIME_ATTRS
from congestus.core.errors import CongestusError, FileError
from congestus.core.paths import as_input, readable
from congestus.core.provenance import record
from congestus.core.remote import without_secrets
from congestus.io.faults import FilePath, reading
from congestus.io.measurements import QUANTITIES
from congestus.io.sounding.levels import checked_heights, position
from congestus.io.sounding.netcdf import from_dataset, open_if_netcdf
from congestus.io.sounding.text import read_text_sounding
from congestus.io.text.values import Choices, screen
from congestus.radiation.atmosphere import soundings

_FARTHEST_LAUNCH = np.timedelta64(12, "h")
_POSSIBLE = {name: QUANTITIES[name].valid for name in ("air_temperature", "specific_humidity")}
_POSSIBLE["altitude"] = (-2000, 150_000)  # a model's levels go below the ground, and above balloons
_LEVEL_ATTRS = {
    "standard_name": "model_level_number",
    "long_name": "level, from the ground up",
    "units": "1",
    "axis": "Z",
    "positive": "up",
}


def open_sounding(
    path: str | PathLike[str] | IO[bytes] | xr.Dataset,
    *,
    latitude: float | None = None,
    longitude: float | None = None,
    time: str | dt.datetime | np.datetime64 | None = None,
    columns: Choices | None = None,
    day_first: bool | None = None,
    utc_offset: float | None = None,
) -> xr.Dataset:
    """Open a radiosonde or ERA5, for ``top(sounding=...)`` and any step's ``atmosphere=``.

    The format is recognised from the contents. It may be ARM netCDF; the University of Wyoming's
    CSV or its list in fixed columns; ERA5 on pressure levels (old or new netCDF, zipped or not); or
    a plain text table.

    Parameters
    ----------
    path
        The file of the radiosonde or of ERA5, which may be an fsspec URL or a file object; or a
        Dataset that xarray has opened, such as ERA5 from GRIB or Zarr.
    latitude, longitude
        Take one column of ERA5, interpolated to this place. Without them it stays a lazy field,
        and every pixel gets its own column. For a radiosonde they give the station's position.
    time
        A time in UTC. ERA5 is interpolated to it, the nearest of several radiosonde launches is
        chosen, and a sounding without a time gets this one. By default each scan gets the profile
        of its own time.
    columns, day_first, utc_offset
        For text tables, as in `open_flight`.

    Returns
    -------
    xarray.Dataset
        ``air_pressure`` (hPa), ``altitude`` (m), ``air_temperature`` (K) and, if the file has
        them, ``specific_humidity`` (kg kg-1) and a radiosonde's ``wind_speed`` (m s-1) and
        ``wind_from_direction``. They lie on ``level``, from the ground up, and where there are
        several on ``time``, ``latitude`` and ``longitude``.

    Raises
    ------
    CongestusError
        If the file cannot be read, or if it does not cover the place or the time.

    Examples
    --------
    >>> sounding = congestus.open_sounding("sounding.csv")
    >>> sounding["air_temperature"].dims
    ('level',)
    >>> tops = ds.cloud.top(sounding)
    """
    if (latitude is None) != (longitude is None):
        raise CongestusError("Give both latitude and longitude, or neither.")
    if latitude is not None and not abs(latitude) <= 90:
        raise CongestusError(f"latitude must be between -90 and 90 degrees; got {latitude}.")
    moment = _moment(time)
    name = (
        without_secrets(path.encoding.get("source", "Dataset"))
        if isinstance(path, xr.Dataset)
        else as_input(path)
    )
    with reading(name):
        stored = path if isinstance(path, xr.Dataset) else open_if_netcdf(name)
        ds = None if stored is None else from_dataset(name, stored)
    if ds is None:
        ds = read_text_sounding(name, columns, day_first=day_first, utc_offset=utc_offset)
    ds = ds.assign_attrs(title=readable(Path(name).name))
    with reading(name):
        if moment is not None:
            ds = _at_time(name, ds, moment)
        if latitude is not None and longitude is not None:
            ds = _at_place(name, ds, latitude, longitude)
        ds = _finished(name, ds)
    given = {"latitude": latitude, "longitude": longitude, "time": time, "columns": columns}
    given |= {"day_first": day_first, "utc_offset": utc_offset}
    settings = {key: value for key, value in given.items() if value is not None}
    return record(ds, "open_sounding", {"path": Path(name).name, **settings})


def _moment(time: str | dt.datetime | np.datetime64 | None) -> np.datetime64 | None:
    if time is None:
        return None
    try:
        value = time.values[()] if isinstance(time, xr.DataArray) else time
        return pd.to_datetime(value, utc=True, format="ISO8601").as_unit("ns").to_datetime64()
    except (ValueError, TypeError, AttributeError):
        raise CongestusError(f"time must be written like 2025-02-26T07:00, not {time!r}.") from None


def _interpolated(ds: xr.Dataset, dim: str, index: float) -> xr.Dataset:
    lower, weight = int(index), np.float32(index % 1)
    first, second = (ds.isel({dim: at % ds.sizes[dim]}, drop=True) for at in (lower, lower + 1))
    if not weight:
        return first
    with xr.set_options(keep_attrs=True):
        return first + weight * (second - first)


def _at_time(path: FilePath, ds: xr.Dataset, moment: np.datetime64) -> xr.Dataset:
    if "time" not in ds.coords:
        return ds.assign_coords(time=((), moment, TIME_ATTRS))
    times = np.atleast_1d(ds["time"].values)
    sounding = soundings.Sounding(ds)
    index = sounding.time_index(soundings.minutes([moment]))[0]
    if np.isnan(index) or np.abs(times - moment).min() > _FARTHEST_LAUNCH:
        first, last, wanted = np.array([times[0], times[-1], moment], "datetime64[m]")
        raise FileError(path, f"covers {first} to {last}; {wanted} lies outside its times")
    if "time" not in ds.dims:
        return ds
    if index % 1:
        return _interpolated(ds, "time", index).assign_coords(time=((), moment, TIME_ATTRS))
    return ds.isel(time=int(index))


def _at_place(path: FilePath, ds: xr.Dataset, latitude: float, longitude: float) -> xr.Dataset:
    if "latitude" in ds.dims:
        field = soundings.Sounding(ds)
        row, place = field.rows(np.array([latitude]))[0], field.places(np.array([longitude]))[0]
        if np.isnan(row + place):
            cause = f"latitude {latitude:g}, longitude {longitude:g} lies outside it"
            raise FileError(path, f"covers {field.extent()}; {cause}")
        ds = _interpolated(_interpolated(ds, "latitude", row), "longitude", place)
    return ds.assign_coords(position(latitude, longitude))


def _check_column(path: FilePath, column: xr.Dataset) -> None:
    """Put one column of any source to the checks that a radiosonde's levels pass."""
    levels = column.to_dataframe().query("air_pressure >= 1").copy()
    for name in filter(levels.__contains__, _POSSIBLE):
        levels[name] = screen(path, name, name, levels[name].to_numpy())
    if len(levels := levels.dropna(subset=["air_temperature", "altitude"])) > 1:
        checked_heights(path, levels)


def _finished(path: FilePath, ds: xr.Dataset) -> xr.Dataset:
    """Return a field lazily and a column in memory, each checked and ready to be saved."""
    if ds.sizes.get("latitude") == ds.sizes.get("longitude") == 1:
        ds = ds.squeeze(["latitude", "longitude"])
    if "latitude" not in ds.dims:
        ds = ds.squeeze("time") if ds.sizes.get("time") == 1 else ds
        ds = ds.compute(scheduler="synchronous")
        ds = ds.isel(level=ds["air_temperature"].notnull().any(set(ds.dims) - {"level"}).values)
        if ds.sizes["level"] < 2:
            raise FileError(path, "has no temperatures at this place and time")
    sample = ds.isel({dim: 0 for dim in ds.dims if dim != "level"}).compute(scheduler="synchronous")
    _check_column(path, sample)
    for name, (low, high) in _POSSIBLE.items():
        if name in ds:  # the rest of a field is screened when it is read
            ds[name] = ds[name].where((ds[name] >= low) & (ds[name] <= high))
    ds = ds.assign_coords(level=("level", np.arange(ds.sizes["level"], dtype="i4"), _LEVEL_ATTRS))
    for axis in ds.coords:
        ds[axis].encoding = {"_FillValue": None} | ({"dtype": "float64"} if axis == "time" else {})
    return ds
