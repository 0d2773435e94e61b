"""What a step needs, and the one function that runs whatever is missing.

A step needs variables. The record of each variable in `products` names the step that provides it.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pkgutil import resolve_name
from typing import Any, NamedTuple, TypeVar, cast

import xarray as xr

from congestus.core.errors import MissingInputError
from congestus.core.forwarding import with_own_names
from congestus.core.prepared import without_prepared
from congestus.products import PRODUCTS, results_of
from congestus.retrievals import conversions, in_our_units
from congestus.steps import settings

F = TypeVar("F", bound=Callable[..., Any])
Arguments = Mapping[str, Any]


class Need(NamedTuple):
    """A variable that a step reads."""

    name: str
    optional: bool = False
    """Whether the step goes on without it, if the bands do not allow it."""


Needs = Iterable[str | Need | Callable[[xr.Dataset, Arguments], xr.Dataset]]
"""Variables, or functions that add some, given the Dataset and the shared settings."""


class _Step(NamedTuple):
    function: Callable[..., Any]
    signature: inspect.Signature
    needs: Needs | Callable[[xr.Dataset, Arguments], Needs]
    possible: Callable[[xr.Dataset, Arguments], bool] | None
    path: str
    """Its name in `products`. A step that has one returns its input with more variables."""


_STEPS: dict[Callable[..., Any], _Step] = {}


def step(
    *,
    needs: Needs | Callable[[xr.Dataset, Arguments], Needs] = (),
    possible: Callable[[xr.Dataset, Arguments], bool] | None = None,
) -> Callable[[F], F]:
    """Declare a function of a Dataset as a step. It then gets a Dataset that has what it needs.

    Parameters
    ----------
    needs
        The variables, or a function that chooses them from the Dataset and the arguments.
    possible
        Tells whether the step can run, for those to whom it is optional. Without it the step is
        tried, and left out if it raises `MissingInputError`.
    """

    def declare(function: F) -> F:
        path = next((p.step for p in PRODUCTS.values() if p.method == function.__name__), "")
        signature = inspect.signature(function)

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            try:
                arguments = signature.bind(*args, **kwargs).arguments
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            ds, given = with_own_names(arguments.pop("ds")), settings.given(arguments)
            ours, shared = conversions(ds), settings.earlier(ds, path) | given
            result = run(call, ds.assign(ours) if ours else ds, shared, **arguments)
            if not path:
                return result
            for name, converted in ours.items():  # the user's variables keep their units
                if name in result and result.variables[name].data is converted.data:
                    result = result.assign({name: ds.variables[name]})
            main = results_of(path)[0] + arguments.get("suffix", "")
            return settings.recorded(without_prepared(result), main, given)

        _STEPS[call] = _Step(function, signature, needs, possible, path)
        return cast(F, call)

    return declare


def ensure(ds: xr.Dataset, *needs: str | Need, **given: Any) -> xr.Dataset:
    """Return `ds` with the variables of `needs`.

    The steps that are run get the settings `given`, and otherwise those of the earlier steps.
    """
    return without_prepared(provide(ds, needs, settings.earlier(ds) | settings.given(given)))


def run(public: Callable[..., Any], ds: xr.Dataset, shared: Arguments, /, **arguments: Any) -> Any:
    """Run a step within a chain: with the `shared` settings, and keeping the prepared inputs."""
    function, signature, needs, _, path = _STEPS[public]
    arguments |= settings.accepted(signature.parameters, shared)
    if callable(needs):
        defaults = {name: parameter.default for name, parameter in signature.parameters.items()}
        needs = needs(ds, {**defaults, **settings.known(shared), **arguments})
    ds = provide(ds, needs, shared)
    return function(ds if path else without_prepared(ds), **arguments)


def provide(ds: xr.Dataset, needs: Needs, shared: Arguments) -> xr.Dataset:
    """Run, within a chain, the steps for those of `needs` that are absent, in that order."""
    ds = in_our_units(ds)
    for need in (Need(item) if isinstance(item, str) else item for item in needs):
        if callable(need):
            ds = need(ds, shared)
        elif need.name not in ds.variables:
            ds = _provided(ds, need, shared)
    return ds


def function_of(name: str) -> Callable[..., Any]:
    """Return the step that provides a variable."""
    return cast(Callable[..., Any], resolve_name(f"congestus.{PRODUCTS[name].step}"))


def _provided(ds: xr.Dataset, need: Need, shared: Arguments) -> xr.Dataset:
    public = function_of(need.name)
    _, _, _, possible, path = _STEPS[public]
    if need.optional and possible and not possible(ds, settings.known(shared)):
        return ds
    try:
        if (results := results_of(path))[0] in ds.variables:
            ds = ds.drop_vars(results, errors="ignore")  # but not what later steps made of them
        return cast(xr.Dataset, run(public, ds, shared))
    except MissingInputError:
        if need.optional and possible is None:
            return ds
        raise
