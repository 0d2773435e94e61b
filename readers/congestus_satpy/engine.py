"""``xarray.open_dataset(path, engine="congestus")``. xarray imports this for every user."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint


class AgriBackend(BackendEntrypoint):
    """Opens FY-4 AGRI Level 1 files as `congestus.open_agri` does."""

    description = "Open FY-4A and FY-4B AGRI Level 1 files, calibrated and located"

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        bbox: Sequence[float] | None = None,
        resolution: int | None = None,
        gains: Mapping[Any, Any] | None = None,
        calibration: Any = None,
    ) -> xr.Dataset:
        from congestus import open_agri

        ds = open_agri(
            filename_or_obj, bbox=bbox, resolution=resolution, gains=gains, calibration=calibration
        )
        return ds.drop_vars(drop_variables or [], errors="ignore")
