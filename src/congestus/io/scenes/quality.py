"""Applies the quality flags that satpy's readers leave to their user."""

from typing import Any

import numpy as np
import xarray as xr

_ABI_USABLE = (0, 1)  # good, and conditionally usable; not out of range, empty or overheated
_FCI_UNUSABLE = 0b1001_0001  # missing samples, and saturation of the detector or of the counts


def without_flagged(band: xr.DataArray, scene: Any) -> xr.DataArray:
    """Return a band of `scene` with NaN where its file says that it is no measurement."""
    if band.dtype.kind != "f" or band.attrs.get("wavelength") is None:
        return band
    usable = _usable_on_abi(band, scene)
    for flags in band.attrs.get("ancillary_variables") or ():
        if isinstance(flags, xr.DataArray) and flags.attrs["name"].endswith("_pixel_quality"):
            usable = flags.fillna(0).data.astype(np.uint8) & _FCI_UNUSABLE == 0
    if usable is None or usable.shape != band.shape:
        return band
    return band.copy(data=np.where(usable, band.data, band.dtype.type(np.nan)))


def _usable_on_abi(band: xr.DataArray, scene: Any) -> Any:
    """satpy cannot load ABI's flags, so they are taken from the files that its reader holds."""
    name = band.attrs["name"]
    reader = getattr(scene, "_readers", {}).get(band.attrs.get("reader"))
    if reader is None or reader.name not in ("abi_l1b", "abi_l2_nc"):
        return None
    for kind, (handler, *_) in reader.file_handlers.items():
        key = "DQF" if kind.endswith(name.lower()) else f"DQF_{name}"
        if key in handler:
            area = band.attrs["area"]  # which may have been turned
            down, right = (int(np.sign(size)) for size in (area.pixel_size_y, area.pixel_size_x))
            return handler.nc[key].isin(_ABI_USABLE).data[::down, ::right]
    return None
