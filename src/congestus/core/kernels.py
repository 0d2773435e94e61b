"""How array kernels are compiled."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])
Single: TypeAlias = Any
"""A float32 in a kernel. numba takes it wherever a float is wanted, which mypy would not."""

# Full fastmath would assume that NaN never occurs, and NaN is how we mark missing data.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_njit: Any = numba.njit  # its stubs lack the options that we pass


def kernel(function: F) -> F:
    """Compile `function` with numba, releasing the GIL and caching the code on disk."""
    return _cached(function)


def lean_kernel(function: F) -> F:
    """Compile a kernel that neither creates nor returns an array.

    It then does without reference counts, which are atomic: handing a tuple of arrays to a helper
    for each pixel would otherwise cost more than the physics.
    """
    return _cached(function, _nrt=False, forceinline=True)


def _cached(function: F, **options: Any) -> F:
    # numba checks only a kernel's own file, so after an upgrade it would go on running the old
    # helpers and constants of other files. It names the cache after the qualified name.
    function.__qualname__ += f"_{_fingerprint(sys.modules[function.__module__])}"
    try:
        return _njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return _njit(**_OPTIONS, **options)(function)


def _fingerprint(module: ModuleType) -> str:
    """Return a hash of a module's source, its numbers and the code that it has imported from us."""
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for value in vars(module).values():
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        if _is_numeric(value):
            digest.update(value.tobytes() if hasattr(value, "tobytes") else repr(value).encode())
        elif (home := sys.modules.get(name)) and home is not module and _may_hold_kernels(home):
            digest.update(_imported_fingerprint(home).encode())
    return digest.hexdigest()[:8]


_imported_fingerprint = cache(_fingerprint)


def _is_numeric(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_numeric, value))
    return isinstance(value, int | float | np.generic | np.ndarray)


def _may_hold_kernels(module: ModuleType) -> bool:
    # Kernels take no code from a package, which is filled on use, or from the records of products.
    is_ours = module.__name__.startswith("congestus.") and not hasattr(module, "__path__")
    return is_ours and module.__name__ != "congestus.products"


def inlined(function: F) -> F:
    """Compile a helper of kernels, to be inlined into them. From Python it runs uncompiled."""
    return _helper(function)


def lean_inlined(function: F) -> F:
    """Compile a helper that takes arrays, without reference counts: see `lean_kernel`."""
    return _helper(function, _nrt=False)


def _helper(function: Any, **options: Any) -> Any:
    # A compiled entry for Python, which unpacks the named tuples, would double the time to compile.
    function.compiled = _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS, **options)(
        function
    )
    function._numba_type_ = numba.typeof(function.compiled)
    return function
