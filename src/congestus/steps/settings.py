"""The settings that steps share: the lookup table, the atmosphere and the surface albedo.

A setting that the user gives to one step is named in an attribute of that step's main result.
Later steps use it unless they are given their own. Repeating the same step starts from the
defaults. A lookup table is a path. An albedo field is a variable on the pixels. A sounding is a
scalar coordinate, like a grid mapping: its levels would otherwise be a dimension of every table
that the user makes of the pixels.
"""

import json
import re
import warnings
from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.base import tokenize

from congestus.core.errors import CongestusWarning
from congestus.observation.albedo import as_fraction, by_band
from congestus.products import PRODUCTS, RADIUS
from congestus.steps.results import DERIVED_FROM, tagged

_NOT_GIVEN = {"table": None, "atmosphere": "auto", "surface_albedo": None}
_LARGEST_SAVED = 1 << 20  # bytes of a sounding; a larger field is only held in memory


class _Lost(NamedTuple):
    """A setting of which the data have kept only the description."""

    text: str


def given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the shared settings among a step's arguments, if they are not the defaults."""
    if arguments.get("sounding") is not None:
        arguments = {**arguments, "atmosphere": arguments["sounding"]}
    return {
        name: arguments[name]
        for name, default in _NOT_GIVEN.items()
        if name in arguments and not _is(arguments[name], default)
    }


def recorded(ds: xr.Dataset, main: str, shared: Mapping[str, Any]) -> xr.Dataset:
    """Return `ds` with the `shared` settings that its result `main` was given."""
    texts = {"atmosphere": "None"} if "atmosphere" in shared else {}
    if "table" in shared:
        texts["table"] = str(Path(shared["table"]).absolute())
    if isinstance(sounding := shared.get("atmosphere"), xr.Dataset):
        texts["atmosphere"] = str(sounding.attrs.get("title", "sounding"))
        ds = ds.assign_coords({f"sounding_of_{main}": _packed(sounding, main)})
    if "surface_albedo" in shared:
        ds, texts["surface_albedo"] = _with_albedo(ds, main, shared["surface_albedo"])
    attrs = {f"congestus_{name}": text for name, text in texts.items()}
    return ds.assign({main: ds[main].assign_attrs(attrs).variable}) if attrs else ds


def earlier(ds: xr.Dataset, repeated: str | None = None) -> dict[str, Any]:
    """Return the settings that the earlier steps were given, except the step that is `repeated`."""
    shared = {}
    for key, variable in ds.variables.items():
        # A retrieval with a suffix is a side experiment, unless it is the only retrieval.
        if key not in PRODUCTS and (RADIUS in ds or not str(key).startswith(RADIUS)):
            continue
        if PRODUCTS.get(str(key), PRODUCTS[RADIUS]).step != repeated:
            for name in _NOT_GIVEN:
                if (text := variable.attrs.get(f"congestus_{name}")) is not None:
                    shared[name] = _recalled(ds, str(key), name, text)
    return shared


def is_new_sounding(ds: xr.Dataset, sounding: Any) -> bool:
    """Return whether there is a `sounding`, and it is not the one that earlier steps were given."""
    used = earlier(ds).get("atmosphere")
    same = isinstance(used, xr.Dataset) and (used is sounding or used.equals(sounding))
    return isinstance(sounding, xr.Dataset) and not same


def is_given_albedo(name: Hashable) -> bool:
    """Return whether a variable has the name of an albedo field that `recorded` adds."""
    return bool(re.match(r"albedo(_\dp\d+)?_of_", str(name)))


def known(shared: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that can still be used."""
    return {name: value for name, value in shared.items() if not isinstance(value, _Lost)}


def accepted(parameters: Collection[str], shared: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments by which a function with `parameters` takes the `shared` settings."""
    arguments = {}
    for name, value in shared.items():
        parameter = "sounding" if name == "atmosphere" and "sounding" in parameters else name
        if parameter in parameters and isinstance(value, _Lost):
            warnings.warn(
                f"Earlier results used the {name} {value.text!r}, which was not saved with them "
                f"or differs from scan to scan. This step uses the default. To use it again, pass "
                f"{parameter}=.",
                CongestusWarning,
                stacklevel=4,
            )
        elif parameter in parameters:
            arguments[parameter] = value
    return arguments


def _recalled(ds: xr.Dataset, main: str, name: str, text: str) -> Any:
    if name == "table":
        return text if Path(text).is_file() else _Lost(text)
    if name == "surface_albedo":
        return _albedo(ds, text)
    return None if text == "None" else _unpacked(ds.variables.get(f"sounding_of_{main}"), text)


def _with_albedo(ds: xr.Dataset, main: str, albedo: Any) -> tuple[xr.Dataset, str]:
    """Return `ds` with the albedo's fields, and a text that gives the numbers and their names."""
    fields = {}

    def named(value: Any, name: str) -> str:
        if isinstance(fraction := as_fraction(ds, value), xr.DataArray):
            about = {"long_name": "surface albedo that the user gave", "units": "1"}
            fields[name] = tagged(ds, fraction.assign_attrs(about), [main])
            return name
        return "constant" if fraction is None else str(fraction)

    if isinstance(albedo := by_band(ds, albedo), Mapping):
        names = {band: f"albedo_{band}".replace(".", "p") + f"_of_{main}" for band in albedo}
        text = json.dumps({band: named(albedo[band], name) for band, name in names.items()})
    else:
        text = named(albedo, f"albedo_of_{main}")
    return ds.assign(fields), text


def _albedo(ds: xr.Dataset, text: str) -> Any:
    if text.startswith("{"):
        parts = {float(band): _albedo(ds, part) for band, part in json.loads(text).items()}
        return next((part for part in parts.values() if isinstance(part, _Lost)), parts)
    with suppress(ValueError):
        return float(text)
    return text if text == "constant" else ds.get(text, _Lost(text))


def _packed(sounding: xr.Dataset, main: str) -> xr.Variable:
    """Return a coordinate whose value tells soundings apart, and whose attributes hold this one."""
    checksum = np.int32(int(tokenize(sounding)[:7], 16))
    about = "checksum of the sounding that the user gave"
    attrs = {"long_name": about, "checksum": checksum, DERIVED_FROM: main}
    if sounding.nbytes > _LARGEST_SAVED:
        return xr.Variable((), checksum, attrs, {"sounding": sounding})
    variables = {
        name: [one.dims, one.values.astype(str).tolist(), one.attrs, one.dtype.str]
        for name, one in sounding.compute(scheduler="synchronous").variables.items()
    }
    contents = json.dumps([variables, list(sounding.coords), sounding.attrs], default=str)
    return xr.Variable((), checksum, attrs | {"sounding": contents})


def _unpacked(coordinate: xr.Variable | None, title: str) -> Any:
    # Scans that were concatenated keep their own checksums, but the attributes of the first.
    if coordinate is None or (coordinate.values != coordinate.attrs.get("checksum")).any():
        return _Lost(title)
    if "sounding" not in coordinate.attrs:
        return coordinate.encoding.get("sounding", _Lost(title))
    stored, coords, attrs = json.loads(coordinate.attrs["sounding"])
    variables = {
        name: (dims, np.array(values).astype(dtype), about)
        for name, (dims, values, about, dtype) in stored.items()
    }
    return xr.Dataset(variables, attrs=attrs).set_coords(coords)


def _is(value: Any, default: str | None) -> bool:
    return value is default or (isinstance(value, str) and value == default)
