"""Inputs that are derived once for a chain of steps, and travel with it as variables.

They are removed before a Dataset goes back to the user, so they cannot outlive a change to it.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import xarray as xr

from congestus.core.errors import CongestusError

F = TypeVar("F", bound=Callable[..., Any])

PREPARED = " (prepared)"
"""The end of the name of each such variable."""


def prepared(find: F) -> F:
    """Let a function of a Dataset return the result that `keep` has put there, if there is one.

    The result is a DataArray, or a tuple of them.
    """

    @wraps(find)
    def look_up(ds: xr.Dataset, *arguments: Any, **keywords: Any) -> Any:
        if keywords or not (names := _names(ds, find, arguments)):
            return find(ds, *arguments, **keywords)
        arrays = tuple(ds[name].reset_coords(drop=True) for name in names)
        return arrays if len(arrays) > 1 else arrays[0]

    return cast(F, look_up)


def keep(ds: xr.Dataset, find: Callable[..., Any], *arguments: Any) -> xr.Dataset:
    """Return `ds` with the result of a `prepared` function.

    What cannot be derived is left out. The step that needs it then meets the error itself.
    """
    if not is_kept(ds, find, *arguments):
        with suppress(CongestusError):
            found = find(ds, *arguments)
            parts = enumerate(found if isinstance(found, tuple) else [found])
            return ds.assign({_name(find, arguments, n): part.variable for n, part in parts})
    return ds


def is_kept(ds: xr.Dataset, find: Callable[..., Any], *arguments: Any) -> bool:
    """Return whether `ds` holds the result of a `prepared` function."""
    return bool(_names(ds, find, arguments))


def forget(ds: xr.Dataset, find: Callable[..., Any], *arguments: Any) -> xr.Dataset:
    """Return `ds` without what `keep` has put there."""
    return ds.drop_vars(names) if (names := _names(ds, find, arguments)) else ds


def without_prepared(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` without its prepared variables."""
    names = {name for name in ds.variables if str(name).endswith(PREPARED)}
    return ds.drop_vars(names) if names else ds


def _names(ds: xr.Dataset, find: Callable[..., Any], arguments: tuple[Any, ...]) -> list[str]:
    names: list[str] = []
    while (name := _name(find, arguments, len(names))) in ds.variables:
        names.append(name)
    return names


def _name(find: Callable[..., Any], arguments: tuple[Any, ...], part: int) -> str:
    # A chain has only one sounding, so its type tells it from the climatology.
    words = (item if isinstance(item, str | float) else type(item).__name__ for item in arguments)
    return f"{find.__name__} {' '.join(map(str, words))} {part}{PREPARED}"
