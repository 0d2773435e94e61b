"""Holds the package to what the manual shows, as listed in ``interface.txt``.

Each line names a function, command or result, and then its arguments, options, variables or flags.
To break a line is to break a user's program: do so only for their gain, and say so in upgrading.md.
"""

import inspect
import subprocess
import sys
from pathlib import Path

import click
import pytest
import xarray as xr
import yaml

import congestus
import congestus_satpy
from congestus import simulate
from congestus.cli.main import main
from congestus.core.codes import flag_table


def arguments(name, function):
    """Yield the arguments. A number is a position, and a star marks one that is required."""
    if inspect.isclass(function) and issubclass(function, BaseException):
        yield name, []
        return
    given = [
        item for item in inspect.signature(function).parameters.values() if item.name != "self"
    ]
    placed = [item.name for item in given if item.kind is item.POSITIONAL_OR_KEYWORD]
    optional = [item.name for item in given if item.default is not item.empty]
    required = [f"{item.name}*" for item in given if item.name not in optional]
    positions = [f"{place}={word}" for place, word in enumerate(placed)]
    yield name, [*positions, *required, *optional]
    for method, member in vars(function).items() if inspect.isclass(function) else ():
        if not method.startswith("_") and isinstance(member, property):
            yield f"{name}.{method}", []
        elif not method.startswith("_") and inspect.isroutine(member):
            yield from arguments(f"{name}.{method}", getattr(function, method))


def functions():
    empty = xr.Dataset()
    holders = {"congestus": congestus}
    holders |= {f"congestus.{name}": getattr(congestus, name) for name in ("simulate", "report")}
    for name in ("cloud", "clusters"):
        accessor = getattr(empty, name)
        holders |= {f"ds.{name}": accessor, f"ds.{name}.plot": accessor.plot}
    for prefix, holder in holders.items():
        for name in getattr(holder, "__all__", dir(holder)):
            if not name.startswith("_") and callable(member := getattr(holder, name)):
                yield from arguments(f"{prefix}.{name}", member)


def commands(prefix, command):
    flags = [flag for option in command.params for flag in (*option.opts, *option.secondary_opts)]
    yield prefix, [flag for flag in flags if flag.startswith("-")]
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from commands(f"{prefix} {name}", command.get_command(None, name))


def composites():
    for path in (Path(congestus_satpy.__file__).parent / "etc" / "composites").glob("[a-z]*.yaml"):
        recipes = yaml.load(path.read_text("utf-8"), yaml.BaseLoader)["composites"]
        yield f"composites of {path.stem}", list(recipes)


def results(folder):
    box = (109, 1, 113, 5)
    ds = congestus.open_agri(simulate.write_scans(folder, times=[0, 15], bbox=box)).compute()
    pixels = ds.cloud.screen().cloud.icing().cloud.drop_number().clusters.track()
    storms = pixels.clusters.storms()
    datasets = {
        "pixels": pixels,
        "storms": storms,
        "early signs": storms.clusters.early_signs(),
        "overshooting tops": pixels.clusters.overshooting_tops(),
        "grids": pixels.cloud.to_grid(1.0, bbox=box),
    }
    for kind, dataset in datasets.items():
        units = {name: variable.attrs.get("units", "") for name, variable in dataset.items()}
        yield kind, [f"{name}[{unit}]".replace(" ", "_") for name, unit in units.items()]
        for name in (name for name in dataset if "flag_meanings" in dataset[name].attrs):
            flags = flag_table(dataset[name]).items()
            yield f"{name} of {kind}", [f"{word}={number}" for word, number in flags]
    collections = {
        "regions": pixels.cloud.supercooled_regions(),
        "tracks": storms.clusters.to_geojson(),
        "icing": pixels.cloud.icing_regions(),
    }
    for kind, collection in collections.items():
        yield f"GeoJSON of {kind}", [*collection, *collection["features"][0]["properties"]]


def interface(folder):
    return dict([*functions(), *commands("congestus", main), *composites(), *results(folder)])


@pytest.mark.slow
def test_what_the_manual_shows_is_still_there(tmp_path):
    found, broken = interface(tmp_path), {}
    for line in Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines():
        name, _, words = line.partition(":")
        # An argument may become optional, but none may become required.
        now = set(found.get(name, ()))
        pinned = {word.rstrip("*") if word not in now else word for word in words.split()}
        changed = (pinned - now) | {word for word in now - pinned if word.endswith("*")}
        if changed or name not in found:
            broken[name] = changed
    assert not broken


@pytest.mark.parametrize("package", [congestus.cloud, congestus.clusters])
def test_every_accessor_method_is_a_public_function(package):
    accessor = getattr(xr.Dataset(), package.__name__.rpartition(".")[2])
    methods = {name for name in dir(accessor) if not name.startswith("_")}
    assert methods == set(package.__all__), "name it in the package's __init__.pyi, for mypy"
    for name in methods - {"plot"}:
        assert getattr(accessor, name).__func__ is getattr(package, name)


@pytest.mark.parametrize("module", ["congestus", "congestus.cli.main", "congestus_satpy.engine"])
@pytest.mark.slow
def test_importing_leaves_the_heavy_libraries_alone(module):
    heavy = {"numba", "matplotlib", "scipy", "satpy", "h5py", "pyproj", "dask"}
    code = f"import xarray; from sys import modules as m; old = set(m); import {module}; "
    code += "print(*set(m) - old)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert module in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())
