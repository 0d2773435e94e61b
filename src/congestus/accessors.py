"""The ``.cloud`` and ``.clusters`` accessors. They hold no state and only forward."""

from __future__ import annotations

from collections.abc import Callable
from types import MethodType
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import xarray as xr

from congestus import cloud, clusters, observation, plot, validation

P = ParamSpec("P")
R = TypeVar("R")


class _Forward(Generic[P, R]):
    """A function of a Dataset as an accessor method, with its own signature and docstring.

    The function is looked up on use, which keeps numba and SciPy out of ``import congestus``.
    """

    def __init__(self, find: Callable[[], Callable[Concatenate[xr.Dataset, P], R]]) -> None:
        self._find = find

    def __get__(self, accessor: _Accessor | None, owner: type | None = None) -> Callable[P, R]:
        function: Any = self._find()
        return function if accessor is None else MethodType(function, accessor._ds)


class _Accessor:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds


@xr.register_dataset_accessor("cloud")
class CloudAccessor(_Accessor):
    """Per-pixel cloud products, their grids and their comparison with reference data."""

    band = _Forward(lambda: observation.find_band)
    mask = _Forward(lambda: cloud.mask)
    surface_albedo = _Forward(lambda: cloud.surface_albedo)
    classify_phase = _Forward(lambda: cloud.classify_phase)
    retrieve_re = _Forward(lambda: cloud.retrieve_re)
    top = _Forward(lambda: cloud.top)
    phase_rgb = _Forward(lambda: cloud.phase_rgb)
    microphysics_rgb = _Forward(lambda: cloud.microphysics_rgb)
    supercooled_regions = _Forward(lambda: cloud.supercooled_regions)
    to_grid = _Forward(lambda: validation.to_grid)
    compare = _Forward(lambda: validation.compare)

    @property
    def plot(self) -> plot.CloudPlots:
        """Figures of per-pixel products and of comparisons."""
        return plot.CloudPlots(self._ds)


@xr.register_dataset_accessor("clusters")
class ClustersAccessor(_Accessor):
    """Convective cells, their temperature-radius profiles and their tracks."""

    segment = _Forward(lambda: clusters.segment)
    summary = _Forward(lambda: clusters.summary)
    profile = _Forward(lambda: clusters.profile)
    zones = _Forward(lambda: clusters.zones)
    track = _Forward(lambda: clusters.track)
    early_signs = _Forward(lambda: clusters.early_signs)
    to_geojson = _Forward(lambda: clusters.to_geojson)

    @property
    def plot(self) -> plot.ClusterPlots:
        """Figures of clusters, profiles and tracks."""
        return plot.ClusterPlots(self._ds)
