"""Run every demo, and rewrite gallery.md and its pictures from what the demos say and draw."""

import ast
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DOCS = Path(__file__).parent
ORDER = (
    "first_equation",
    "white_noise",
    "nagumo",
    "plume",
    "burgers",
    "patterns",
    "aquifer",
    "seepage",
    "spill",
    "spinodal",
    "turbulence",
    "lake",
    "heat_sink",
    "phi4",
    "own_noise",
    "stratonovich",
    "quasilinear",
    "convergence",
    "milstein",
    "multilevel",
)
INTRODUCTION = """# Gallery

Each demo runs as `./run python demos/NAME.py`, also under `mpirun`, and writes its picture to the
current folder. The times are for one core of [the benchmarks' machine](performance.md), with the
import and the plot, once the kernels are compiled. `docs/update_gallery.py` writes this page."""


def section(name: str) -> str:
    """Run a demo twice, to time it without compiling, and return its part of the page."""
    script = DOCS.parent / "demos" / f"{name}.py"
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            subprocess.run([sys.executable, script], cwd=folder, check=True, capture_output=True)
            seconds = time.perf_counter() - start
            shutil.copy(Path(folder, f"{name}.png"), DOCS / "images")
    summary, *rest = (ast.get_docstring(ast.parse(script.read_text("utf-8"))) or "").split("\n\n")
    link = f"[`demos/{name}.py`](../demos/{name}.py), {seconds:.0f} s."
    parts = [f"## {name}", f"{summary} {link}", *rest, f"![{name}](images/{name}.png)"]
    return "\n\n".join(parts)


if __name__ == "__main__":
    page = "\n\n".join([INTRODUCTION, *map(section, ORDER)]) + "\n"
    (DOCS / "gallery.md").write_text(page, encoding="utf-8")
