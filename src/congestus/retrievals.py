"""One view of a solar retrieval: its band, its phase and its variables.

A Dataset may hold several retrievals, each under the `suffix` that `retrieve_re` was given. Only
this module knows how their variables are named and where their settings are kept.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import xarray as xr

from congestus.core.errors import CongestusError, MissingInputError
from congestus.core.units import conversion
from congestus.products import (
    COVER,
    PRODUCTS,
    QUANTITIES,
    RADIUS,
    RETRIEVED,
    THICKNESS,
    has_our_units,
    results_of,
)

STATUS = "retrieval_status"

_BY_PHASE = ("liquid_band", "ice_band")
SETTINGS = ("band", *_BY_PHASE, "phase", "method")
"""The attributes that say how a retrieved product was made. What is derived from it keeps them."""

_RESULTS = frozenset(results_of(PRODUCTS[RADIUS].step))
_MEANS = ("_arithmetic_mean", "_liquid", "_ice", "_blend", "_pcl")
"""What grids and MODIS add after the suffix, from the last ending to the first."""
_NOT_VALUES = {"uncertainty", "totals", "count", "std"}


@dataclass(frozen=True, eq=False)
class Retrieval:
    """A Dataset in which the results of one retrieval go by their plain names.

    Other variables, such as ``cloud_top_height``, are seen as they are. The retrieval need not
    exist yet: ``RADIUS in retrieval`` tells.
    """

    ds: xr.Dataset
    suffix: str = ""

    def name(self, plain: str) -> str:
        """Return the name that a variable has in the Dataset."""
        return plain + self.suffix if plain in _RESULTS else plain

    def __contains__(self, plain: str) -> bool:
        return self.name(plain) in self.ds

    def __getitem__(self, plain: str) -> xr.DataArray:
        if plain not in self:
            suffixes = [other.suffix for other in retrievals(self.ds)]
            present = f"The retrievals have the suffixes {suffixes}. " if suffixes else ""
            raise MissingInputError(
                f"There is no {self.name(plain)}. {present}"
                f"Run retrieve_re(band=..., suffix={self.suffix!r}) first."
            )
        return self.ds[self.name(plain)]

    def get(self, plain: str, default: Any = None) -> Any:
        """Return a variable, or `default` if it is absent."""
        return self.ds.get(self.name(plain), default)

    @property
    def band(self) -> float | None:
        """The absorbing band of every pixel in µm, or None if the data do not state just one."""
        return self.bands[0] if len(self.bands) == 1 else None

    @property
    def bands(self) -> tuple[float, ...]:
        """No band, if none is stated; one; or that for liquid and that for all other cloud."""
        stated = [self.setting(key) for key in _BY_PHASE]
        bands = stated if stated[0] else [self.setting("band")]
        return tuple(round(float(band), 1) for band in bands if isinstance(band, Real))

    def band_of(self, phase: str) -> float | None:
        """Return the band of a single layer of ``"liquid"`` or ``"ice"``, if it is stated."""
        return self.bands[0 if phase == "liquid" else -1] if self.bands else None

    @property
    def phase(self) -> str:
        """The `phase` that `retrieve_re` was given: auto, liquid, ice or blend."""
        return str(self.setting("phase", "auto"))

    @property
    def method(self) -> str:
        """The `method` that `retrieve_re` was given."""
        return str(self.setting("method", "bispectral"))

    @property
    def has_phases(self) -> bool:
        """Whether it tells liquid from ice, by ``retrieval_phase`` or by a mean of each."""
        means = any("_liquid" in name or "_ice" in name for name in self.value_names())
        return means or "retrieval_phase" in self or "retrieval_phase" in self.ds

    @property
    def partly_cloudy(self) -> "Retrieval":
        """MODIS's retrieval of partly cloudy pixels from the same band."""
        return Retrieval(self.ds, f"{self.suffix}_pcl")

    def setting(self, key: str, default: Any = None) -> Any:
        """Return a setting that the retrieval records, such as ``table``."""
        stated = (self.ds.variables[name].attrs for name in self.value_names())
        return next((attrs[key] for attrs in stated if key in attrs), default)

    def value_names(self) -> list[str]:
        """Return the names of its radius, thickness and water path, and of their means."""
        return _by_suffix(self.ds).get(self.suffix, [])

    def thickness_of_cloud(self) -> xr.DataArray | float:
        """Return the optical thickness of the cloudy part of each pixel; NaN if there is none."""
        if THICKNESS not in self or COVER not in self:
            return self.get(THICKNESS, float("nan"))
        cover = self[COVER].variable
        return xr.DataArray(self[THICKNESS].variable / cover.where(cover > 0, 1))

    def quantities(self) -> dict[str, xr.DataArray]:
        """Return those of `products.QUANTITIES` that are present, as floats in our units."""
        fields = {quantity: self[quantity] for quantity in QUANTITIES if quantity in self}
        fields = {quantity: _converted(field, quantity) for quantity, field in fields.items()}
        return {k: v if v.dtype.kind == "f" else v.astype("f4") for k, v in fields.items()}


def band_attrs(bands: tuple[float, ...]) -> dict[str, Any]:
    """Return the attributes that state `Retrieval.bands`."""
    if len(bands) == 1:
        return {"band": bands[0]}
    return {"band": "by phase", **dict(zip(_BY_PHASE, bands, strict=True))}


def bands_in_words(attrs: Mapping[Any, Any], unit: str = "µm") -> str:
    """Return the bands that `band_attrs` state, as in "from 1.6 µm"."""
    if _BY_PHASE[0] not in attrs:
        return f"{float(attrs['band']):g} {unit}"
    liquid, ice = (float(attrs[key]) for key in _BY_PHASE)
    return f"{liquid:g} {unit} (liquid) and {ice:g} {unit} (ice)"


def in_our_units(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with each product in the units of its record. Every step reads them so."""
    return ds.assign(converted) if (converted := conversions(ds)) else ds


def conversions(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """Return those products of `ds` that have other units, in ours."""
    views = [Retrieval(ds), *retrievals(ds)]
    measures = [plain for plain, product in PRODUCTS.items() if product.units]
    names = {view.name(plain): plain for plain in measures for view in views}
    names |= {f"{RADIUS}_lower": RADIUS, f"{RADIUS}_upper": RADIUS}  # of profiles
    return {
        name: _converted(ds[name], plain).variable
        for name, plain in names.items()
        if name in ds.variables and not has_our_units(plain, ds.variables[name].attrs.get("units"))
    }


def _converted(field: xr.DataArray, plain: str) -> xr.DataArray:
    wanted, units = PRODUCTS[plain].units, field.attrs.get("units")
    if has_our_units(plain, units) or units == "":
        return field
    if (line := conversion(wanted, units)) is None:
        raise CongestusError(f"{field.name} is in {units!r}; convert it to {wanted!r}.")
    offset = 0.0 if plain.endswith("_uncertainty") else line[1]
    return (field * line[0] + offset).assign_attrs(field.attrs, units=wanted)


def retrievals(ds: xr.Dataset) -> list[Retrieval]:
    """Return the retrievals of pixels, of a grid or of a reference, in the order of `ds`."""
    return [Retrieval(ds, suffix) for suffix in _by_suffix(ds)]


def find_retrieval(ds: xr.Dataset, **wanted: Any) -> Retrieval | None:
    """Return the first retrieval with a radius and the given `band`, `phase` or `method`."""
    for one in retrievals(ds):
        if RADIUS in one and all(getattr(one, key) == value for key, value in wanted.items()):
            return one
    return None


def chosen_retrieval(ds: xr.Dataset, suffix: str, needed: str = RADIUS) -> Retrieval:
    """Return the retrieval that a user names by its suffix.

    The default one may be absent, since a step can make it. Any other must have `needed`.
    """
    retrieval = Retrieval(ds, suffix)
    if suffix:
        retrieval[needed]  # raises if it is absent
    return retrieval


def _by_suffix(ds: xr.Dataset) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name in map(str, ds.data_vars):
        for quantity in filter(name.startswith, RETRIEVED):
            suffix = name.removeprefix(quantity)
            if STATUS + suffix not in ds:  # otherwise it is the user's, even if it is "_ice"
                if _NOT_VALUES.intersection(suffix.split("_")):
                    continue
                for ending in _MEANS:
                    suffix = suffix.removesuffix(ending)
            found.setdefault(suffix, []).append(name)
    return found
