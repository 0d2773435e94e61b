"""Turns anyone's flag variable into our codes, going by its flag meanings."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import xarray as xr

from congestus.core.codes import Mask, Phase, flag_table, recode
from congestus.core.errors import CongestusError, MissingInputError
from congestus.core.mapping import map_pixels
from congestus.observation.arrays import bare

Vocabulary = Sequence[tuple[Sequence[str], IntEnum]]
"""Words, and the code that they stand for. The first that a meaning contains decides."""

_MASK_WORDS = (
    (
        ("fill", "no_data", "nodata", "space", "missing", "undetermined", "unknown", "invalid"),
        Mask.NO_DATA,
    ),
    (
        ("clear", "cloud_free", "cloudfree", "no_cloud", "not_cloud", "non_cloud", "cloudless"),
        Mask.CLEAR,
    ),
    (("cloud",), Mask.CLOUDY),
)
_PHASE_WORDS = (
    (("fill", "no_data", "nodata", "space", "missing"), Phase.NO_DATA),
    (("unknown", "uncertain", "undetermined", "unclassified"), Phase.UNKNOWN),
    (("clear", "cloud_free"), Phase.CLEAR),
    (("mixed",), Phase.MIXED),
    (("supercooled", "super_cooled"), Phase.SUPERCOOLED),
    (("liquid", "water", "fog"), Phase.LIQUID),
    (("ice", "cirrus", "overlap", "overshooting"), Phase.ICE),
)


def mask_codes(ds: xr.Dataset) -> xr.DataArray:
    """Return the ``cloud_mask`` of `ds`, boolean or with flag meanings, in the codes of `Mask`."""
    if "cloud_mask" not in ds.variables:
        raise MissingInputError("There is no cloud_mask. Call ds.cloud.mask() first.")
    theirs = ds["cloud_mask"]
    if theirs.dtype == bool:
        return bare(theirs).astype(np.uint8)
    return decode(theirs, _MASK_WORDS)


def phase_codes(phase: xr.DataArray) -> xr.DataArray:
    """Return anyone's phase variable in the codes of `Phase`, going by its flag meanings."""
    return decode(phase, _PHASE_WORDS)


def decode(variable: xr.DataArray, vocabulary: Vocabulary) -> xr.DataArray:
    """Return `variable` in the codes of `vocabulary`; any value without a meaning is no data."""
    ours = type(vocabulary[0][1])
    table = flag_table(variable)
    codes = {code: _code_of(variable, meaning, vocabulary) for meaning, code in table.items()}
    if variable.dtype == np.uint8 and codes == {code.value: code.value for code in ours}:
        return bare(variable)
    missing = ours["NO_DATA"].value
    return map_pixels(_translate, [variable], [np.uint8], codes=codes, missing=missing)[0]


def _code_of(variable: xr.DataArray, meaning: str, vocabulary: Vocabulary) -> int:
    spelled = meaning.replace("-", "_").replace("not_clear", "cloudy")
    for words, code in vocabulary:
        if any(word in spelled for word in words):
            return code.value
    known = ", ".join(code.name.lower() for code in type(vocabulary[0][1]))
    raise CongestusError(
        f"{variable.name} has the flag meaning {meaning!r}; rename it to one of {known}."
    )


def _translate(values: np.ndarray, codes: dict[int, int], missing: int) -> tuple[np.ndarray]:
    return (recode(values, codes, missing),)
