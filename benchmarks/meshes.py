"""What a mesh costs: against a script, against a box, with coloured noise, and as it grows."""

import importlib.util
import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import meshio
import numpy as np

import sldg
from benchmarks.common import (
    against,
    compare,
    heading,
    in_new_processes,
    nanoseconds,
    report,
    seconds,
    unknown_steps,
)
from benchmarks.races import polygon


class Medium(polygon.AllenCahn):
    """A varies in x, so that a box takes the sparse factor too."""

    def diffusion(self, s: sldg.State) -> Any:
        return 0.05 + s.x[0] / 50


def _steps(domain: Any, steps: int, noise: Any = None, degree: int = 1) -> sldg.Integrator:
    noise = noise or sldg.BrownianMotion()
    return sldg.IMEXEulerIntegrator(
        Medium(), noise, domain, degree=degree, final_time=steps / 100, steps=steps
    )


def cube(cells: int) -> sldg.Mesh:
    """Return the unit cube in 6 `cells`³ tetrahedra, with its inner points moved at random."""
    grid = sldg.Grid.uniform([cells] * 3, 1, periodic=False)
    box = sldg.Mesh.from_mask(grid, np.ones(grid.cells, bool))
    shifts = np.random.default_rng(0).uniform(-0.2, 0.2, box.points.shape) / cells
    return sldg.Mesh(box.points + shifts * (box.points % 1 > 0), box.cells)


def _against_a_box() -> None:
    heading("Against a box with the sparse factor", "Case", "Box, ns", "Mesh, ns", "Ratio")
    for degree, mesh in [
        (1, polygon.mesh_of(0.03)),
        (2, polygon.mesh_of(0.042)),
        (4, polygon.mesh_of(0.066)),
        (1, cube(7)),
    ]:
        ours, d = _steps(mesh, 100, degree=degree), mesh.dimension
        cells = round((unknown_steps(ours) / 100) ** (1 / d) / (degree + 1))
        box = _steps(sldg.Grid.uniform([cells] * d, 1.4, periodic=False), 100, degree=degree)
        assert box.solve().solver == ours.solve().solver == "factorisation"
        compare(f"{d}D, r = {degree}, {unknown_steps(ours) // 100:,} unknowns", box, ours, 16, 2)


def _with_matern_noise() -> None:
    heading("1,000 Matérn modes", "Case", "`BrownianMotion`, ns", "Matérn, ns", "Ratio")
    for degree, mesh in [(1, polygon.mesh_of(0.03)), (3, polygon.mesh_of(0.054)), (1, cube(9))]:
        noise = sldg.MaternNoise(mesh, correlation_length=0.4, modes=1000)
        plain, coloured = (_steps(mesh, 50, its, degree) for its in (None, noise))
        compare(
            f"{mesh.dimension}D, r = {degree}, {len(mesh.cells):,} cells", plain, coloured, 16, 3
        )


def _resident() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def grown(d: int, size: float) -> tuple[int, float, float, float]:
    """Return the cells, the first run's seconds, and the ns and peak bytes for each unknown."""
    sldg.run_ensemble(_steps(polygon.mesh_of(0.2) if d == 2 else cube(3), 40), 8)
    before, mesh = _resident(), polygon.mesh_of(size) if d == 2 else cube(int(size))
    start = time.perf_counter()
    sldg.run_ensemble(integrator := _steps(mesh, 40), 8)
    first = time.perf_counter() - start
    memory = (_resident() - before) * 40 / unknown_steps(integrator)
    return len(mesh.cells), first, *nanoseconds((integrator, 8)), memory


def _growth() -> None:
    columns = ("Cells", "First run, s", "ns", "Bytes an unknown", "Time", "Memory")
    heading("Ten times the cells, at degree 1", *columns)
    for d, sizes in ((2, (0.02, 0.02 / 10**0.5)), (3, (10, 22))):
        small, large = (in_new_processes(grown, d, size)[0] for size in sizes)
        pairs = (f"{small[i]:,.{n}f} → {large[i]:,.{n}f}" for i, n in enumerate((0, 1, 0, 0)))
        ratios = (against(large[i] / small[i], most, True) for i, most in ((2, 2), (3, 1.5)))
        report(f"{d}D, {next(pairs)}", *pairs, *ratios)


def set_up(file: str) -> tuple[int, float, float, float]:
    """Return the cells, and the seconds to read them, to take a first step and to locate points."""
    _steps(polygon.mesh_of(0.2), 1).solve()
    start = time.perf_counter()
    mesh = sldg.Mesh.read(file)
    read = time.perf_counter()
    path = _steps(mesh, 1).solve()
    solved, rng = time.perf_counter(), np.random.default_rng(0)
    x = rng.dirichlet([1] * 3, 100_000)[:, None] @ mesh.points[rng.choice(mesh.cells, 100_000)]
    return len(mesh.cells), read - start, solved - read, *seconds(lambda: path(x[:, 0]))


def _large_file() -> None:
    mesh = polygon.mesh_of(0.00478)
    with tempfile.TemporaryDirectory() as folder:
        file, points = Path(folder, "large.msh"), np.pad(mesh.points, [(0, 0), (0, 1)])
        meshio.write(file, meshio.Mesh(points, [("triangle", mesh.cells)]), "gmsh", binary=False)
        (cells, read, step, locate), peak = in_new_processes(set_up, str(file))
    heading(f"A text file of {cells:,} triangles", "Task", "Cost", "Target")
    report("reading, setting up and one step", f"{read:.1f} + {step:.1f} s", "under 30 s")
    report("the process's peak memory", f"{peak / 1e9:.2f} GB", "under 3 GB")
    report("evaluating at 100,000 points", f"{locate:.2f} s", "under 1 s")


def main() -> None:
    """Print the tables."""
    if not importlib.util.find_spec("cvxopt"):
        raise SystemExit("This needs the CHOLMOD in CVXOPT: ./run pip install -e '.[benchmark]'")
    polygon.main()
    _against_a_box()
    _with_matern_noise()
    _growth()
    _large_file()
