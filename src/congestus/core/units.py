"""The units of cloud products: how they are spelled, and which others can be converted."""

from congestus.core.constants import FREEZING

_SPELLINGS = {
    "um": "um|µm|μm|1e-6 m|micron|microns|micrometer|micrometers|micrometre|micrometres",
    "1": "1||none|unitless|dimensionless",
    "g m-2": "g m-2|g/m2|g/m^2|g m^-2|g m**-2",
    "kg m-2": "kg m-2|kg/m2|kg/m^2|kg m^-2|kg m**-2",
    "cm-3": "cm-3|cm^-3|cm**-3|1/cm3|/cm3",
    "K": "k|kelvin",
    "degC": "degc|°c|c|celsius|degree_celsius|degrees_celsius",
    "m": "m|meter|meters|metre|metres",
    "km": "km|kilometer|kilometers|kilometre|kilometres",
    "hPa": "hpa|mb|mbar",
    "degree": "degree|degrees|degrees_north|degrees_east",
}
_SIZES = {
    "um": {"mm": 1e3, "cm": 1e4, "m": 1e6},
    "1": {"%": 0.01},
    "g m-2": {"kg m-2": 1e3},
    "cm-3": {"m-3": 1e-6},
    "K": {"degC": 1.0},
    "m": {"km": 1e3, "ft": 0.3048},
    "hPa": {"Pa": 0.01},
}


def is_spelling_of(ours: str, units: object) -> bool:
    """Return whether `units`, if any are given, mean the same as `ours`."""
    spellings = _SPELLINGS.get(ours, ours.lower()).split("|")
    return units is None or str(units).strip().lower() in spellings


def conversion(ours: str, units: object) -> tuple[float, float] | None:
    """Return the factor and the offset that turn other `units` into `ours`, if they are known."""
    for other, size in _SIZES.get(ours, {}).items():
        if is_spelling_of(other, units):
            return size, FREEZING * (other == "degC")
    return None
