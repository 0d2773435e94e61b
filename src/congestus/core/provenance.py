"""Records how a Dataset was made."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from congestus._version import __version__
from congestus.core.cf import with_time_units
from congestus.core.paths import readable

FORMAT_VERSION = 1
"""Of every Dataset that we return or write; stored as ``congestus_format_version``."""
GAINS = "congestus_gains"
"""The attribute that names the gains that were applied: their values, or their dated schedule."""


def record(
    ds: xr.Dataset, step: str, parameters: Mapping[str, Any], *, note: str = ""
) -> xr.Dataset:
    """Return `ds` with one more line of ``history``, the format's version and fixed time units."""
    arguments = ", ".join(f"{name}={_describe(value)}" for name, value in parameters.items())
    line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} congestus {__version__}: {step}({arguments})"
    lines = [ds.attrs.get("history"), f"{line}; {note}" if note else line]
    return with_time_units(ds).assign_attrs(
        history="\n".join(readable(text) for text in lines if text),
        Conventions="CF-1.11",
        congestus_format_version=np.int32(FORMAT_VERSION),
    )


def _describe(value: Any) -> str:
    """Return a short text for an argument, without computing it."""
    if isinstance(value, xr.Dataset | xr.DataArray):
        return f"<{value.attrs.get('title') or type(value).__name__}>"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_describe(item)}" for key, item in value.items()) + "}"
    if isinstance(value, np.generic | np.ndarray) and value.size <= 16:
        return repr(value.tolist())
    if hasattr(value, "shape"):
        return f"<array {value.shape}>"
    return repr(value)
