"""Imports point one way, and no folder is crowded."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import coco_ros

PACKAGE = Path(coco_ros.__file__).parent
LAYERS = ["runtime", "modeling", "offline", "systems", "sim", "nodes", "bench", "cli"]
MOST_MODULES = 12


def imported_names(path):
    """What it imports of this package, without the package's name."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (prefix + alias.name for alias in node.names):
                if name.startswith("coco_ros."):
                    yield name.removeprefix("coco_ros.")


def imported_layers(path):
    return {name.split(".")[0] for name in imported_names(path)} & set(LAYERS)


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


def test_every_package_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in PACKAGE.rglob("[!_]*.py"))
    assert [folder for folder, size in sizes.items() if size > MOST_MODULES] == []


@pytest.mark.parametrize(
    ("room", "others"),
    [
        (
            "nodes/common",
            "nodes.freeflyer nodes.cartpole nodes.grasp nodes.bringup",
        ),
        ("nodes/freeflyer", "nodes.cartpole nodes.grasp nodes.simulation nodes.bringup"),
        ("nodes/cartpole", "nodes.freeflyer nodes.grasp nodes.simulation nodes.bringup"),
        ("nodes/grasp", "nodes.freeflyer nodes.cartpole nodes.simulation nodes.bringup"),
        ("systems/freeflyer/world", "systems.freeflyer.route systems.freeflyer.mpc"),
        ("systems/freeflyer/route", "systems.freeflyer.mpc"),
        ("runtime/kernel/convex", "runtime.kernel.search runtime.kernel.learning"),
        ("runtime/kernel/tableau", "runtime.kernel.search runtime.kernel.sparse"),
        ("runtime/kernel/sparse", "runtime.kernel.search runtime.kernel.tableau"),
    ],
)
def test_a_room_does_not_reach_into_the_others(room, others):
    imported = {name for path in (PACKAGE / room).glob("*.py") for name in imported_names(path)}
    assert imported and not [name for name in imported if name.startswith(tuple(others.split()))]
