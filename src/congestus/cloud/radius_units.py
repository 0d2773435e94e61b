"""The units in which other products give an effective radius; CF's own is the metre."""

import xarray as xr

from congestus.errors import CongestusError

_MICROMETRES = {"m": 1e6, "mm": 1e3, "cm": 1e4}
_MICROMETRES |= dict.fromkeys(("", "um", "µm", "μm", "micron", "microns", "micrometer"), 1.0)
_MICROMETRES |= dict.fromkeys(("micrometers", "micrometre", "micrometres", "1e-6 m"), 1.0)


def micrometres_per_unit(radius: xr.DataArray) -> float:
    """Return the factor that turns `radius` into µm, which it is taken to be without units."""
    units = str(radius.attrs.get("units", "")).strip()
    if units not in _MICROMETRES:
        raise CongestusError(f"{radius.name} has units {units!r}; expected 'um'.")
    return _MICROMETRES[units]
