"""The order of the layers, and the public names."""

import ast
from pathlib import Path

import gascompile

PACKAGE = Path(gascompile.__file__).parent
LAYERS = [
    "errors",
    "notes",
    "facts",
    "language",
    "algebra",
    "expectation",
    "derivation",
    "compiler",
    "runtime",
    "data",
    "evaluation",
    "parallel",
    "io",
    "display",
    "continuous",
    "optimise",
    "estimation",
    "optimality",
    "inference",
    "forecasting",
    "results",
    "api",
    "studies",
    "cli",
]


def test_a_layer_imports_only_from_those_before_it():
    for place, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("gascompile."):
                    assert node.module.split(".")[1] in LAYERS[: place + 1], (path, node.module)


def test_every_public_name_loads():
    assert {"compile", "load", "read", "Model"} <= set(gascompile.__all__)
    assert all(callable(getattr(gascompile, name)) for name in gascompile.__all__)
