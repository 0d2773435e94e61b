"""Soundings in netCDF: ARM's radiosondes, ERA5 on pressure levels, and our own saved results."""

import io
import zipfile

import numpy as np
import pandas as pd
import xarray as xr

from congestus.core.cf import TIME_ATTRS
from congestus.core.errors import FileError
from congestus.core.files import open_netcdf
from congestus.core.paths import as_input, first_bytes
from congestus.core.provenance import FORMAT_VERSION
from congestus.io.faults import FilePath
from congestus.io.measurements import attributes, converted, squash
from congestus.io.sounding.levels import MOST_LEVELS, clean_profile
from congestus.io.text.values import screen, warn_left_out
from congestus.observation.sphere import wrap
from congestus.radiation.atmosphere import humidity, soundings
from congestus.radiation.atmosphere.columns import GRAVITY

LARGEST_UNZIPPED = 2 * 2**30  # bytes; a ZIP archive is read into memory, and a plain file is not

_ARM = {
    "pres": "air_pressure",
    "alt": "altitude",
    "tdry": "air_temperature",
    "dp": "dew_point_temperature",
    "rh": "relative_humidity",
    "wspd": "wind_speed",
    "deg": "wind_from_direction",
    "lat": "latitude",
    "lon": "longitude",
}
_ARM_BAD_BITS = 0b111  # missing, below the least, above the greatest
_AXES = {
    "time": ("valid_time", "time", "date"),
    "level": ("pressure_level", "level", "isobaricInhPa", "plev", "lev"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
}
_CHUNKS = {"time": 1, "latitude": 128, "longitude": 128}
_ERA5 = {
    "temperature": "t",
    "geopotential": "z",
    "specific_humidity": "q",
    "relative_humidity": "r",
}


def open_if_netcdf(path: FilePath) -> xr.Dataset | None:
    """Open netCDF lazily, or merge the netCDF files of a ZIP archive. Return None for any other."""
    start = first_bytes(path, 4)
    if start == b"PK\x03\x04":
        return _unzipped(path)
    if not start.startswith((b"CDF", b"\x89HDF")):
        return None
    ds, state = open_netcdf(path, decode_timedelta=False, cache=False), as_input(path).stat()
    is_field = any(variable.ndim > 2 for variable in ds.values())
    # dask's name for the data must change if the file is replaced, and only then.
    token = f"{as_input(path).resolve()} {state.st_mtime_ns} {state.st_size}"
    return _chunked(ds, ascii(token)) if is_field else ds


def _unzipped(path: FilePath) -> xr.Dataset | None:
    with as_input(path).open("rb") as stream, zipfile.ZipFile(stream) as archive:
        members = [m for m in archive.infolist() if m.filename.endswith((".nc", ".nc4", ".cdf"))]
        members = [member for member in members if "__MACOSX" not in member.filename]
        if sum(member.file_size for member in members) > LARGEST_UNZIPPED:
            raise FileError(path, "is too large to read from a ZIP archive; unpack it first")
        contents = (io.BytesIO(archive.read(member)) for member in members)
        parts = [open_netcdf(content, decode_timedelta=False).load() for content in contents]
    on_levels = [part for part in parts if part.variables.keys() & _AXES["level"]]
    if len(on_levels) < 2:
        return next(iter(on_levels or parts), None)
    bare = [part.reset_coords(drop=True) for part in on_levels]
    return xr.merge(bare, join="outer", compat="no_conflicts")


def from_dataset(path: FilePath, ds: xr.Dataset) -> xr.Dataset:
    """Return a profile, or a lazy field on ``(time, level, latitude, longitude)``."""
    if "air_temperature" in ds and "level" in ds.dims:
        if ds.attrs.get("congestus_format_version", 0) > FORMAT_VERSION:
            raise FileError(path, "was written by a newer congestus")
        soundings.Sounding(ds.isel({dim: [0] for dim in ds.dims if dim != "level"}))  # the units
        return ds
    if {"pres", "tdry"} <= ds.variables.keys():
        return _arm(path, ds)
    ds = ds.rename({name: short for name, short in _ERA5.items() if name in ds and short not in ds})
    if "gh" in ds and "z" not in ds:  # forecasts in GRIB have the height, not the geopotential
        ds = ds.assign(z=ds["gh"].assign_attrs(units=ds["gh"].attrs.get("units", "m")))
    if "t" in ds:
        return _era5(path, ds)
    cause = "is neither an ARM sounding (pres, tdry) nor ERA5 on pressure levels (t, z)"
    raise FileError(path, f"{cause}; it has the variables {list(ds)[:12]}")


def _chunked(ds: xr.Dataset, token: str | None = None) -> xr.Dataset:
    """Return a field in the chunks in which it is stored, or else in tiles of one time."""
    sizes = {name: size for axis, size in _CHUNKS.items() for name in _AXES[axis]}
    for variable in ds.values():
        sizes |= variable.encoding.get("preferred_chunks", {})
    return ds.chunk({dim: sizes.get(str(dim), -1) for dim in ds.dims}, token=token)


def _arm(path: FilePath, ds: xr.Dataset) -> xr.Dataset:
    if ds["tdry"].ndim != 1 or ds["tdry"].size > MOST_LEVELS:
        raise FileError(path, f"tdry has the shape {ds['tdry'].shape}; one ascent is expected")
    rows = pd.DataFrame(index=range(ds["tdry"].size))
    for source in filter(ds.variables.__contains__, _ARM):
        name, stored, flags = _ARM[source], ds[source], ds.get(f"qc_{source}")
        if stored.dims != ds["tdry"].dims:  # the station's height says nothing of the levels'
            rows[name] = float(stored) if source in ("lat", "lon") and not stored.ndim else np.nan
            continue
        is_bad = stored.values == -9999
        if flags is not None and flags.dims == stored.dims:
            is_bad |= flags.fillna(0).values.astype(int) & _ARM_BAD_BITS > 0
        try:
            values = converted(path, stored, name).values.astype(float)
            rows[name] = screen(path, source, name, np.where(is_bad, np.nan, values))
        except FileError as fault:
            if source in ("pres", "tdry", "alt"):
                raise
            warn_left_out(fault, name)
    clocks = [ds[n].values for n in ("time", "time_offset", "base_time") if n in ds.variables]
    times = [clock.min() for clock in clocks if clock.dtype.kind == "M" and clock.size]
    return clean_profile(path, rows, next((time for time in times if not np.isnat(time)), None))


def _era5(path: FilePath, source: xr.Dataset) -> xr.Dataset:
    if "z" not in source:
        raise FileError(path, "has temperature (t) but no geopotential (z); download both")
    ds = source[[name for name in _ERA5.values() if name in source]]
    ds = _standard_axes(path, ds if ds["t"].chunks else _chunked(ds))
    ds = ds.assign_coords(level=converted(path, ds["level"], "air_pressure", "hPa").values)
    ds = _in_order(path, ds)
    fields = {"air_temperature": converted(path, ds["t"], "air_temperature", "K")}
    if squash(str(ds["z"].attrs.get("units", "m2 s-2"))) == "m2s2":
        fields["altitude"] = ds["z"].variable / GRAVITY
    else:
        fields["altitude"] = converted(path, ds["z"], "altitude")
    level = xr.Variable("level", ds["level"].values)
    try:
        if "q" in ds:
            fields["specific_humidity"] = converted(path, ds["q"], "specific_humidity", "kg/kg")
        elif "r" in ds:
            fraction = converted(path, ds["r"], "relative_humidity", "%") / 100
            vapour = fraction * humidity.model_saturation(fields["air_temperature"])
            fields["specific_humidity"] = humidity.specific_humidity(vapour, level)
    except FileError as fault:
        warn_left_out(fault, "humidity")
    variables = {
        name: (field.dims, field.data.astype(np.float32), attributes(name))
        for name, field in (fields | {"air_pressure": level}).items()
    }
    coords = {n: (n, ds[n].values, attributes(n)) for n in ("latitude", "longitude")}
    if "time" in ds.dims:
        coords["time"] = ("time", ds["time"].values.astype("datetime64[ns]"), TIME_ATTRS)
    return xr.Dataset(variables, coords).transpose(*_AXES, missing_dims="ignore")


def _standard_axes(path: FilePath, ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with the four axes as dimensions under our names, and no others."""
    found = {}
    for axis, names in _AXES.items():
        name = next((name for name in names if name in ds.coords and ds[name].ndim <= 1), None)
        if name is not None:
            ds = ds.swap_dims({ds[name].dims[0]: name}) if ds[name].ndim else ds.expand_dims(name)
            found[name] = axis
        elif axis != "time":
            raise FileError(path, f"has no {axis} axis; ERA5 on pressure levels is needed")
    ds = ds.drop_vars(ds.coords.keys() - found.keys()).rename(found)
    if "date" in found and ds["time"].dtype.kind in "iu":  # monthly files, as 20240101
        ds = ds.assign_coords(time=pd.to_datetime(ds["time"].values.astype(str), format="%Y%m%d"))
    if "time" in ds.dims and ds["time"].dtype.kind != "M":
        raise FileError(path, "its times have no units that give a date")
    if ds.sizes.get("expver") == 2:  # final data where there are any, and else preliminary ones
        ds = ds.isel(expver=0).fillna(ds.isel(expver=-1))
    extra = [dim for dim in ds.dims if dim not in _AXES]
    if any(ds.sizes[dim] != 1 for dim in extra):
        raise FileError(path, f"has the extra dimensions {extra}; download one ensemble member")
    return ds.squeeze(extra)


def _in_order(path: FilePath, ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` from the ground up, the other axes ascending and longitude without a jump."""
    limits = {"level": (0.001, 1100), "latitude": (-90, 90), "longitude": (-360, 720)}
    for dim in ds.dims:
        index = ds.indexes[dim]
        low, high = limits.get(str(dim), (index.min(), index.max()))
        if index.has_duplicates or not index.size or not ((index >= low) & (index <= high)).all():
            raise FileError(path, f"its {dim} axis has repeated, missing or impossible values")
    if ds.sizes["level"] < 2:
        raise FileError(path, "has a single pressure level; download all from 1000 to 50 hPa")
    east, columns = np.unique(wrap(ds["longitude"].values.astype(float)), return_index=True)
    gaps = np.diff(east, prepend=east[-1] - 360)
    west = int(gaps.argmax()) if gaps.max() > 1.5 * gaps[0] else 0
    order = {
        "longitude": np.roll(columns, -west),
        "level": np.argsort(-ds["level"].values),
        **{dim: np.argsort(ds[dim].values) for dim in ("latitude", "time") if dim in ds.dims},
    }
    return ds.isel(order).assign_coords(longitude=np.r_[east[west:], east[:west] + 360])
