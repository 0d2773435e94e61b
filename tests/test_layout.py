"""Imports point one way, as docs/development.md draws them."""

import ast
from pathlib import Path

import congestus

PACKAGE = Path(congestus.__file__).parent
LAYERS = [
    {"cli"},
    {"accessors", "report"},
    {"io", "plot", "simulate"},
    {"validation", "clusters"},
    {"cloud"},
    {"radiation"},
    {"observation"},
]


def depth(name):
    """The modules that every package may use lie deepest."""
    return next((k for k, layer in enumerate(LAYERS) if name in layer), len(LAYERS))


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "congestus":
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


def test_no_module_imports_from_a_layer_above_its_own():
    edges = {
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), name)
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
        for name in imported(path)
    }
    assert ("cloud", "radiation") in edges
    assert not {(user, used) for user, used in edges if depth(used) < depth(user)}
