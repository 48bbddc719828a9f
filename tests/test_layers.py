"""The layers of docs/architecture.md: imports point down, and geometry is read by its contract."""

import ast
import re

from helpers import ROOT

LAYERS = [
    "_support",
    "_expressions",
    "_geometry",
    "_noise",
    "_data",
    "_problem",
    "_discretisation",
    "_kernels",
    "_engines",
    "_planning",
    "_checks",
    "_marching",
    "_integrators",
    "_sampling",
    "_output",
    "_cli",
]


def test_imports_point_down():
    for rank, layer in enumerate(LAYERS):
        files = [
            file
            for file in (ROOT / "sldg" / layer).rglob("*")
            if file.suffix in (".py", ".c", ".h")
        ]
        assert files
        for file in files:
            used = re.findall(r'(?:from sldg\.|#include ")(_\w+)', file.read_text())
            assert set(used) <= set(LAYERS[: rank + 1]), file


def test_neither_engine_imports_the_other():
    for engine, other in [("assembled", "batched"), ("batched", "assembled")]:
        for file in (ROOT / "sldg" / "_engines" / engine).glob("*.py"):
            assert f"_engines.{other}" not in file.read_text(), file


def test_every_folder_is_a_layer_with_a_folder_of_tests():
    assert {file.parent.name for file in ROOT.glob("sldg/*/__init__.py")} == set(LAYERS)
    for layer in LAYERS:
        assert list((ROOT / "tests" / layer[1:]).glob("test_*.py")), layer


CONTRACT = {"contract", "spaces", "rules", "basis", "timegrid"}  # the modules of _geometry
OF_EVERY_DOMAIN = {"dimension", "volume", "h"}


def breaches(source):
    """Yield what a module reads of a grid's tensor structure."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("sldg._geometry"):
            if node.module.rpartition(".")[2] not in CONTRACT:
                yield node.module
        elif isinstance(node, ast.Attribute):
            owner = getattr(node.value, "attr", getattr(node.value, "id", None))
            is_of_a_grid = owner == "grid" and node.attr not in OF_EVERY_DOMAIN
            if is_of_a_grid or (owner, node.attr) in (("points", "axes"), ("signature", "edges")):
                yield ast.unparse(node)


def test_the_layers_above_the_engines_read_only_the_contract_of_geometry():
    """mypy holds them to the abstract `Space` and `Sites`, and this closes the ways around."""
    for layer in ["_problem", *LAYERS[LAYERS.index("_engines") + 1 :]]:
        for file in (ROOT / "sldg" / layer).glob("*.py"):
            allowed = {"sldg._geometry.mesh"} if file.name == "mesh_plots.py" else set()
            assert set(breaches(file.read_text())) <= allowed, file
    planted = "from sldg._geometry.box_space import as_box\nscheme.space.grid.edges, grid.h"
    assert list(breaches(planted)) == ["sldg._geometry.box_space", "scheme.space.grid.edges"]
