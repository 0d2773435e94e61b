"""Which variables of a Dataset are gridded, and which of their pixels."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.decoding import mask_codes, phase_codes
from congestus.cloud.multilayer import is_multilayer
from congestus.core.cf import ANGLE_ATTRS, COORDINATE_ATTRS
from congestus.core.codes import Mask, Phase, flag_table, has_flag
from congestus.core.errors import CongestusError, MissingInputError
from congestus.core.forwarding import COMPOSITE_PREFIX
from congestus.core.mapping import map_pixels
from congestus.grids.statistics import BY_LIGHT, GROUPS, NIGHT_ZENITH, PHASE_CLASSES, UNCERTAINTY
from congestus.observation.checked import checked
from congestus.observation.damage import band_bit, damage_flags
from congestus.observation.subpixel import SUBPIXEL
from congestus.products import PRODUCTS, QUANTITIES, RADIUS, RETRIEVED
from congestus.retrievals import STATUS, Retrieval, chosen_retrieval, retrievals
from congestus.steps.needs import Need, ensure
from congestus.steps.settings import is_given_albedo

Fields = dict[str, xr.DataArray]
Classes = list[tuple[xr.DataArray, dict[str, int]]]
"""Arrays of codes, each with the names of the codes that are counted."""

CLASSES = ("cloud_mask", "cloud_top_phase")


def checked_names(
    ds: xr.Dataset, variables: str | Sequence[str] | None, suffix: str
) -> tuple[list[str] | None, str]:
    """Return the plain names of `variables`, and the suffix of their retrieval."""
    if variables is None:
        return None, suffix
    given = [variables] if isinstance(variables, str) else list(variables)
    if not given or not all(isinstance(name, str) for name in given):
        raise CongestusError("variables must be a name, or a list of one or more names.")
    others = [one for one in _of_pixels(ds) if one.suffix]
    named = {one.suffix for one in others if set(given) & set(map(one.name, RETRIEVED))}
    named |= {suffix} if suffix or set(given) & set(RETRIEVED) else set()
    if len(named) > 1:
        raise CongestusError("A grid holds one retrieval. Call to_grid once for each suffix.")
    chosen = Retrieval(ds, named.pop() if named else "")
    plain = {chosen.name(quantity): quantity for quantity in RETRIEVED}
    fractions = ("cloud_fraction", "cloud_fraction_day", "cloud_fraction_night")
    plain |= {name: "cloud_mask" for name in fractions if name not in ds}
    return list(dict.fromkeys(plain.get(name, name) for name in given)), chosen.suffix


def with_needs(ds: xr.Dataset, names: list[str] | None, suffix: str) -> xr.Dataset:
    """Return `ds` after the steps that `names` need; by default, after the retrieval."""
    if names is None:
        if any(name in Retrieval(ds, suffix) for name in RETRIEVED):
            return ds
        return ensure(chosen_retrieval(ds, suffix).ds, Need(RADIUS, optional=True))
    for name in names:
        if name in RETRIEVED and suffix:
            chosen_retrieval(ds, suffix, name)
        elif name in PRODUCTS:
            ds = ensure(ds, name)
        elif name not in ds.variables:
            raise MissingInputError(f"There is no variable {name!r} among {sorted(map(str, ds))}.")
    return ds


def select(retrieval: Retrieval, names: list[str] | None) -> tuple[Fields, Classes, Fields]:
    """Return the products under their plain names, the classes, and the user's own variables.

    They are those of `names`; by default, every product that is present.
    """
    ds, wanted = retrieval.ds, {*QUANTITIES, *CLASSES} if names is None else set(names)
    products = {name: field for name, field in retrieval.quantities().items() if name in wanted}
    classes: Classes = []
    if "cloud_mask" in ds and "cloud_mask" in wanted:
        classes.append((mask_codes(ds), {"clear": Mask.CLEAR, "cloudy": Mask.CLOUDY}))
        if observation.has_sun(ds):
            lit = map_pixels(_by_light, [mask_codes(ds), observation.solar_zenith(ds)], [np.uint8])
            classes.append((lit[0], {name: code for code, name in enumerate(BY_LIGHT)}))
    if "cloud_top_phase" in ds and "cloud_top_phase" in wanted:
        codes: dict[str, int] = {name: Phase[name.upper()] for name in PHASE_CLASSES}
        classes.append((phase_codes(ds["cloud_top_phase"]), codes))
    if STATUS in retrieval and RADIUS in wanted:
        status = retrieval[STATUS].reset_coords(drop=True)
        censored = has_flag(status, ("radius_above_table", "radius_below_table"))
        classes.append((censored.astype("u1"), {"censored": 1}))
    if names is None and not products and not classes:
        raise MissingInputError(
            f"There is nothing to grid: none of {sorted(map(str, ds))} is a cloud product, and "
            "retrieve_re needs a band at 0.65 µm and one at 1.6, 2.2 or 3.7 µm. To grid other "
            "variables, name them in variables=."
        )
    known = (*products.values(), *(field for field, _ in classes), *observation.position(ds))
    dims = {"time", *(dim for array in known for dim in array.dims)}
    others = (name for name in names or () if name not in (*QUANTITIES, *CLASSES))
    return products, classes, {name: _as_numbers(ds, name, dims) for name in others}


def users_variables(ds: xr.Dataset) -> list[str]:
    """Return the variables on the pixels that are no product, band or angle."""
    if "reference_kind" in ds.attrs:
        return []
    ours = {one.name(name) for name in PRODUCTS for one in _of_pixels(ds)}
    ours |= {*ANGLE_ATTRS, *COORDINATE_ATTRS, "relative_azimuth_angle", "track_id", "lat", "lon"}
    ours |= {*SUBPIXEL, *(COMPOSITE_PREFIX + name for name in PRODUCTS)}
    ours |= {str(name) for name in ds.data_vars if is_given_albedo(name)}
    dims = set(observation.position(ds)[0].dims)
    return [
        str(name)
        for name, variable in ds.data_vars.items()
        if name not in ours and "wavelength" not in variable.attrs and dims <= set(variable.dims)
    ]


def without_multilayer(retrieval: Retrieval) -> xr.Dataset:
    """Return the Dataset with NaN for the retrieval of pixels that hold cirrus over lower cloud."""
    ds = retrieval.ds
    if (layered := is_multilayer(ds, retrieval.suffix)) is None:
        raise MissingInputError(
            "single_layer=True needs cloud_layering or retrieval_status, and the data have neither."
        )
    names = (name + ending for name in RETRIEVED for ending in ("", UNCERTAINTY))
    fields = (retrieval[name] for name in names if name in retrieval)
    return ds.assign({field.name: field.variable.where(~layered.variable) for field in fields})


def table_groups(retrieval: Retrieval) -> xr.DataArray | None:
    """Return each pixel's index into `GROUPS`, or None if its lookup table is not named.

    Our drops beneath cirrus do not count as liquid: their radius has another band.
    """
    # MODIS has one phase for all its bands.
    if (phase := retrieval.get("retrieval_phase", retrieval.ds.get("retrieval_phase"))) is None:
        return None
    table = flag_table(phase)
    codes = tuple((table[group], k) for k, group in enumerate(GROUPS) if group in table)
    layered = is_multilayer(retrieval.ds, retrieval.suffix) if STATUS in retrieval else None
    pixels = [phase, False if layered is None else layered]
    return map_pixels(_groups, pixels, [np.uint8], codes=codes)[0]


def _by_light(mask: np.ndarray, sun: np.ndarray) -> tuple[np.ndarray]:
    """Return each pixel's index into `BY_LIGHT`."""
    index = mask + np.uint8(2) * (sun >= NIGHT_ZENITH)
    return (np.where((mask == Mask.NO_DATA) | np.isnan(sun), np.uint8(Mask.NO_DATA), index),)


def _groups(
    values: np.ndarray, layered: np.ndarray, codes: tuple[tuple[int, int], ...]
) -> tuple[np.ndarray]:
    out = np.zeros(values.shape, np.uint8)
    for code, group in codes:
        out += (values == code) * np.uint8(group)
    out[layered & (out == GROUPS.index("liquid"))] = 0
    return (out,)


def was_masked(variable: xr.DataArray) -> bool:
    """Return whether codes have become floats through ``where``, and not through a fill value."""
    stored = variable.encoding.get("dtype", variable.dtype)
    return variable.dtype.kind == "f" and getattr(stored, "kind", "i") == "f"


def may_be_cloud_alone(ds: xr.Dataset, mask: xr.DataArray) -> bool:
    """Return whether the clear pixels may have been masked, or removed from a table of pixels."""
    if was_masked(ds["cloud_mask"]):
        return True
    if observation.image_dims(ds) is not None or "reference_kind" in ds.attrs:
        return False
    if mask.chunks is not None:
        return True
    pixels = [dim for dim in mask.dims if dim != "time" or mask.ndim == 1]
    return bool(((mask == Mask.CLOUDY).any(pixels) & (mask != Mask.CLEAR).all(pixels)).any())


def _of_pixels(ds: xr.Dataset) -> list[Retrieval]:
    """Return the default retrieval, and those that `retrieve_re` made under a suffix."""
    return [Retrieval(ds), *(one for one in retrievals(ds) if STATUS in one)]


def _as_numbers(ds: xr.Dataset, name: str, dims: set[Hashable]) -> xr.DataArray:
    """Return a variable as floats, if a mean of it in a cell has a meaning."""
    field, kind = ds[name], ds[name].dtype.kind
    if kind not in "biuf":
        raise CongestusError(f"{name} holds {field.dtype}, not numbers, so it has no mean.")
    if kind != "b" and ("flag_meanings" in field.attrs or name.endswith("_id")):
        raise CongestusError(
            f"{name} holds codes, which have no mean. For the share of one code, "
            f"grid a boolean variable such as ds.assign(chosen=ds.{name} == 1)."
        )
    if name.endswith(("azimuth_angle", "longitude")):
        raise CongestusError(
            f"{name} is a direction, which has no arithmetic mean. Grid its sine and its cosine."
        )
    if extra := set(field.dims) - dims:
        raise CongestusError(
            f"{name} has the dimensions {sorted(map(str, extra))}, which the pixels lack. "
            "Select one value along them."
        )
    if kind == "b":  # it may have inherited the attributes of a band
        numbers, labels = field.astype("f4"), {"long_name": name, "units": "1"}
    else:
        # No limits of a band apply, because a difference of two bands has a wavelength too.
        bits = band_bit(observation.central_wavelength(field)) if "wavelength" in field.attrs else 0
        flags = damage_flags(ds) if bits else None
        numbers = checked(field, -math.inf, math.inf, flags=flags, bits=bits)
        labels = {key: field.attrs[key] for key in ("long_name", "units") if key in field.attrs}
    return xr.DataArray(numbers.data, dims=numbers.dims, attrs=labels)
