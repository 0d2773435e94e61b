"""Pins the public interface. `interface.txt` may gain lines; none may change or go."""

import inspect
import subprocess
import sys
from pathlib import Path

import click
import pytest
import xarray as xr

import congestus
from congestus import simulate
from congestus.cli.main import main

PINNED = Path(__file__).with_name("interface.txt")


def members(prefix, holder):
    for name in dir(holder):
        member = None if name.startswith("_") else getattr(holder, name)
        if callable(member):
            yield from parameters(f"{prefix}.{name}", member)


def parameters(name, function):
    yield name
    if inspect.isclass(function) and issubclass(function, BaseException):
        return
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = f" at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        required = " required" if parameter.default is parameter.empty else ""
        yield f"{name}({parameter.name}{position}{required})"
    if inspect.isclass(function):
        for method, member in vars(function).items():
            if not method.startswith("_") and inspect.isroutine(member):
                yield from parameters(f"{name}.{method}", getattr(function, method))


def commands(prefix, command):
    yield prefix
    for parameter in command.params:
        yield from (f"{prefix} {flag}" for flag in parameter.opts)
    if isinstance(command, click.Group):
        for name, child in command.commands.items():
            yield from commands(f"{prefix} {name}", child)


def calls():
    empty = xr.Dataset()
    for name in congestus.__all__:
        member = getattr(congestus, name)
        if inspect.ismodule(member):
            for inner in member.__all__:
                yield from parameters(f"congestus.{name}.{inner}", getattr(member, inner))
        elif callable(member):
            yield from parameters(f"congestus.{name}", member)
    for name in ("cloud", "clusters"):
        yield from members(f"ds.{name}", getattr(empty, name))
        yield from members(f"ds.{name}.plot", getattr(empty, name).plot)
    yield from commands("$ congestus", main)


def variables(folder):
    ds = congestus.open_agri(simulate.write_scans(folder, times=[0, 15], bbox=(109, 1, 113, 5)))
    pixels = ds.compute().cloud.retrieve_re(3.7, phase="liquid").cloud.top().clusters.track()
    profiles = pixels.clusters.profile().clusters.zones()
    results = {
        "pixels": pixels,
        "summary": pixels.clusters.summary(),
        "profiles": profiles,
        "early signs": profiles.clusters.early_signs(),
        "grid": pixels.cloud.to_grid(1.0, bbox=(109, 1, 113, 5)),
    }
    for kind, result in results.items():
        yield from (f"{kind}: {name}" for name in result.variables)


def test_the_interface_is_as_pinned(tmp_path):
    pinned, found = set(PINNED.read_text().splitlines()), {*calls(), *variables(tmp_path)}
    assert not pinned - found, "programs written against a release would break"
    assert not found - pinned, "if these are meant to be public for good, add them to the file"


@pytest.mark.parametrize("module", ["congestus", "congestus.cli.main", "congestus_satpy.engine"])
def test_importing_leaves_the_heavy_libraries_alone(module):
    heavy = {"numba", "matplotlib", "scipy", "satpy", "skimage", "h5py", "pyproj", "dask"}
    code = f"import xarray; from sys import modules as m; old = set(m); import {module}; "
    code += "print(*set(m) - old)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert module in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())
