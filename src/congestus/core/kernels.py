"""How array kernels are compiled."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba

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
_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from congestus([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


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
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename))}"
    try:
        return _njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return _njit(**_OPTIONS, **options)(function)


@cache
def _fingerprint(source: Path) -> str:
    """Return a hash of `source` and of all our modules that it imports, however indirectly."""
    found, pending = set(), {source}
    while pending:
        found |= pending
        pending = {path for module in pending for path in _imports(module)} - found
    return hashlib.sha256(b"".join(map(_read, sorted(found)))).hexdigest()[:8]


@cache
def _imports(source: Path) -> set[Path]:
    text, paths = _read(source).decode(), set()
    for module, names in _IMPORT.findall(text):
        base = _PACKAGE.joinpath(*module.split("."))
        paths |= _homes(base, "")
        for name in re.findall(r"\w+", names):
            paths |= _homes(base, name) | _homes(base / name, "")
            for attribute in re.findall(rf"\b{name}\.(\w+)", text):
                paths |= _homes(base / name, attribute)
    return paths


@cache
def _homes(base: Path, name: str) -> set[Path]:
    """Return the files of the module or package `base`, and the one from which it takes `name`."""
    paths = {base.with_suffix(".py"), base / "__init__.py"} if base != _PACKAGE else set()
    exports = (_read(base / "__init__.py") + _read(base / "__init__.pyi")).decode()
    for module in re.findall(rf"^from \.([\w.]+) import .*\b{name}\b", exports, re.M) * bool(name):
        paths.add(base.joinpath(*module.split(".")).with_suffix(".py"))
    return {path for path in paths if path.is_file()}


@cache
def _read(source: Path) -> bytes:
    return source.read_bytes() if source.is_file() else b""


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
