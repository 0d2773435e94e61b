"""Recognises reference files by their contents."""

from pathlib import Path

import xarray as xr

from congestus.core.errors import FileError
from congestus.core.paths import Paths, ending_in
from congestus.io.reference import agri_l2, caliop, flight
from congestus.io.reference.modis import open_modis
from congestus.io.reference.modis_product import product_name
from congestus.io.reference.source import is_scientific, open_source

_ANY_REFERENCE = ending_in("reference", ".hdf", ".nc", *flight.SUFFIXES)
_BINARY = (".hdf", ".nc", ".h5", ".nc4", ".zip", ".gz")
_CALIOP, _AGRI, _FLIGHT = "CALIOP vertical feature mask", "AGRI level 2 product", "flight table"


def describe(path: Path) -> str:
    """Return what kind of reference a file is. Any text is taken for a flight."""
    if not is_scientific(path) and path.suffix.lower() not in _BINARY:
        return _FLIGHT
    source = open_source(path)
    if caliop.FLAGS in source.shapes:
        return _CALIOP
    if agri_l2.product_in(source):
        return _AGRI
    if name := product_name(source):
        return f"MODIS level 2 granule ({name})" if "L2" in name else f"MODIS level 3 grid ({name})"
    raise FileError(path, "is not MOD06, MOD08, MCD06COSP, a CALIOP VFM or an AGRI level 2 product")


def open_reference(
    paths: Paths, *, max_averaging: float = 80.0, navigation: Paths | None = None
) -> xr.Dataset:
    """Open files of any one kind of reference."""
    files = _ANY_REFERENCE.find(paths)
    first, *others = (describe(path).partition(" (")[0] for path in files)
    for path, kind in zip(files[1:], others, strict=True):
        if kind != first:
            raise FileError(path, f"is a {kind}, but {files[0].name} is a {first}; give one kind")
    if first == _CALIOP:
        return caliop.open_caliop(files, max_averaging=max_averaging)
    if first == _AGRI:
        return agri_l2.open_agri_l2(files)
    if first == _FLIGHT:
        return flight.open_flight(files, navigation=navigation)
    return open_modis(files)
