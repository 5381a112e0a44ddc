"""Imports point one way."""

import ast
from pathlib import Path

import pytest

import coco_ros

PACKAGE = Path(coco_ros.__file__).parent
LAYERS = ["runtime", "modeling", "offline", "systems", "sim", "nodes", "cli"]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for parts in ((prefix + alias.name).split(".") for alias in node.names):
                if parts[0] == "coco_ros" and parts[1:] and parts[1] in LAYERS:
                    yield parts[1]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_only_those_below_it(layer):
    above = set(LAYERS[LAYERS.index(layer) + 1 :])
    paths = list((PACKAGE / layer).rglob("*.py"))
    assert paths
    assert [path.name for path in paths if above & set(imported_layers(path))] == []


@pytest.mark.parametrize("system", ["freeflyer", "cartpole"])
def test_a_controller_imports_only_the_runtime(system):
    layers = set(imported_layers(PACKAGE / "systems" / system / "controller.py"))
    assert layers == {"runtime", "systems"}
