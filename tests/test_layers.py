"""Imports only point down the layers of docs/architecture.md."""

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
