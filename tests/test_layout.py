"""Imports point one way, as docs/development.md draws them."""

import ast
from pathlib import Path

import pytest

import congestus
import congestus_satpy

PACKAGE = Path(congestus.__file__).parent
LAYERS = [
    {"congestus_satpy", "cli"},
    {"pipeline"},
    {"accessors", "report"},
    {"output"},
    {"io", "plot", "simulate"},
    {"places"},
    {"validation"},
    {"grids", "clusters", "calibration"},
    {"cloud"},
    {"radiation"},
    {"steps"},
    {"observation"},
    {"products", "retrievals", "sensors"},
    {"core"},
    {"_version"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imported(path):
    """Yield the full name of everything that a module imports."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def layer_of(name):
    package, inner, *_ = (*name.split("."), "")
    return {"congestus": inner, "congestus_satpy": package}.get(package)


def modules():
    for root in (PACKAGE, Path(congestus_satpy.__file__).parent):
        for path in root.rglob("*.py"):
            yield ".".join(path.relative_to(root.parent).with_suffix("").parts), set(imported(path))


@pytest.mark.slow
def test_no_module_imports_from_a_layer_above_its_own():
    # A facade only gathers public names from other packages, and nothing imports it.
    edges = {
        (module, name)
        for module, names in modules()
        if module != "congestus.__init__" and not module.endswith("facade")
        for name in names
        if layer_of(name) is not None
    }
    assert ("cloud", "radiation") in {(layer_of(user), layer_of(used)) for user, used in edges}
    upward = {
        (user, used)
        for user, used in edges
        if DEPTH.get(layer_of(used), -1) < DEPTH[layer_of(user)] or "facade" in used
    }
    assert not upward


def test_only_the_command_line_uses_click_and_the_console():
    users = {
        layer_of(module)
        for module, names in modules()
        if any(name.split(".")[0] in ("click", "rich") for name in names)
    }
    assert users == {"cli"}


def test_benchmarks_use_checks_and_never_the_reverse():
    root = Path(__file__).parent.parent
    used = {
        folder: {
            name.split(".")[0] for path in (root / folder).glob("*.py") for name in imported(path)
        }
        for folder in ("checks", "benchmarks")
    }
    assert "checks" in used["benchmarks"]
    assert "benchmarks" not in used["checks"]


def test_no_module_hides_a_public_function():
    for package in (congestus, congestus.cloud, congestus.clusters):
        folder = Path(package.__file__).parent
        stub = ast.parse((folder / "__init__.pyi").read_text("utf-8"))
        functions = {alias.asname for node in stub.body if node.module for alias in node.names}
        assert not functions & {path.stem for path in folder.iterdir()}
