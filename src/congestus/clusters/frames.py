"""Sees a Dataset as a stack of frames, and reduces each frame to a table."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.screening.step import SCREENED
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_pixels
from congestus.observation.arrays import by_whole_scans
from congestus.observation.utc import utc_variable
from congestus.steps.needs import ensure

Columns = dict[str, np.ndarray]
"""Arrays of one shape, by name: the images of a frame, some of its pixels, or a table."""
Field = xr.DataArray | float
"""A value for each pixel, or one for all."""

_ABSENT = ("_frame", "_row", "_column")


class Layout(NamedTuple):
    """The dimensions of frames, rows and columns. Those that the data lack have length 1."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    is_image: bool
    times: np.ndarray | None
    """The time of each frame, if it has one."""

    @classmethod
    def of(cls, ds: xr.Dataset, *arrays: xr.DataArray) -> Self:
        """Return the layout that suits `arrays`."""
        sizes = {dim: size for array in arrays for dim, size in array.sizes.items()}
        if not all(sizes.values()):
            raise CongestusError(f"There are no pixels: the sizes are {sizes}.")
        image = observation.image_dims(ds)
        if image is not None and not set(image) <= set(sizes):
            image = None
        within = image or [dim for dim in sizes if dim != "time" or len(sizes) == 1][-2:]
        across = [dim for dim in sizes if dim not in within]
        if len(across) > 1:
            raise CongestusError(
                f"Clusters need the scans along at most one dimension, but they lie along {across}."
            )
        dims = (*(across or _ABSENT[:1]), *_ABSENT[1 : 3 - len(within)], *within)
        shape, time = tuple(sizes.get(dim, 1) for dim in dims), utc_variable(ds, "time")
        if time is None or time.dims not in ((), dims[:1]):
            return cls(dims, shape, image is not None, None)
        return cls(dims, shape, image is not None, np.broadcast_to(time.values, shape[0]))

    def stacked(self, array: Field) -> xr.Variable:
        """Return `array` as whole images: one for each frame, or one that holds for all."""
        variable = xr.as_variable(array).to_base_variable()
        sizes = dict(zip(self.dims, self.shape, strict=True))
        if self.dims[0] not in variable.dims:  # dask would copy it for every frame
            del sizes[self.dims[0]]
        return by_whole_scans(variable.set_dims(sizes), self.dims[1:])

    def map(
        self,
        function: Callable[..., Any],
        fields: Mapping[str, Field],
        *earlier: xr.Variable,
    ) -> xr.Variable:
        """Return ``function(images of fields, *earlier results)`` of each frame, lazily."""
        return xr.apply_ufunc(
            partial(_on_frame, function, tuple(fields)),
            *map(self.stacked, fields.values()),
            *earlier,
            input_core_dims=[self.dims[1:]] * len(fields) + [()] * len(earlier),
            vectorize=True,
            dask="parallelized",
            output_dtypes=[object],
            keep_attrs=False,
        )

    def tables(self, results: xr.Variable) -> list[Columns]:
        """Compute the table that `map` gives for each frame, and add its ``time``."""
        tables = list(np.ravel(results.values))
        for table, time in zip(tables, () if self.times is None else self.times, strict=False):
            table["time"] = np.full(table["cluster_id"].size, time)
        return tables


def _on_frame(function: Callable[..., Any], names: tuple[str, ...], *inputs: Any) -> Any:
    images = dict(zip(names, map(np.ascontiguousarray, inputs[: len(names)]), strict=True))
    return function(images, *inputs[len(names) :])


def window_temperature(ds: xr.Dataset) -> xr.DataArray:
    """Return the 10.8 µm temperature; NaN where it is damaged or the pixel lies in space."""
    temperature = observation.brightness_temperature(ensure(ds, SCREENED), 10.8)
    latitude = observation.position(ds)[0] if observation.has_position(ds) else 0.0
    return map_pixels(_on_earth, [temperature, latitude], [np.float32])[0].transpose(
        *temperature.dims, ...
    )


def _on_earth(temperature: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray]:
    return (np.where(np.isfinite(latitude), temperature, np.float32(np.nan)),)


def whole_labels(labels: np.ndarray) -> np.ndarray:
    """Return anyone's labels as int32, with 0 for NaN and for negative ones."""
    if labels.dtype == np.int32 and labels.min(initial=0) == 0:
        return labels
    labels = np.where(labels > 0, labels, 0)
    if labels.max(initial=0) > np.iinfo(np.int32).max or (labels % 1).any():
        raise CongestusError("Cluster labels must be whole numbers below 2**31.")
    return labels.astype(np.int32)


def stack(tables: list[Columns]) -> Columns:
    """Return several tables as one."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
