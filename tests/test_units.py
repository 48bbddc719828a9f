"""Results do not depend on the units of length, time or u."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, points, problem

import sldg
from sldg._engines.assembled import options

# Of length, time and u. Their products, such as a flux times a volume, are still normal numbers.
UNITS = [
    (1e-6, 1e-12, 1),
    (1e-20, 1e30, 1e-170),
    (1e20, 1e-30, 1e170),
    (1e-3, 1, 1e170),
    (1e3, 1, 1e-170),
]


def solution(kind, grid, units, **settings):
    """Solve one equation, stated in `units`, and return u in the original ones."""
    L, T, U = units

    def wave(s):
        return ufl.sin(s.x[0] / L) * ufl.cos(s.x[len(s.x) - 1] / L + 1)

    terms = {
        "fixed": {"diffusion": L**2 / T},
        "in time": {"diffusion": lambda s: L**2 / T * (1 + s.t / T + wave(s) / 2)},
        "nonlinear": {"diffusion": lambda s: L**2 / T * (1 + (s.u / U) ** 2)},
        "from rest": {
            "initial": 0.0,
            "diffusion": L**2 / T,
            "drift": lambda s: U / T * (5 * wave(s) - (s.u / U) ** 3),
        },
    }[kind]
    path = euler(
        problem(**{"initial": lambda s: U * wave(s)} | terms),
        sldg.Grid([L * edges for edges in grid.edges]),
        final_time=0.2 * T,
        implicit_drift=kind == "from rest",
        **settings,
    ).solve()
    return path(L * points(grid.dimension)) / U


@pytest.mark.filterwarnings("error:The batched iteration")
@pytest.mark.parametrize("kind", ["fixed", "in time", "nonlinear", "from rest"])
@pytest.mark.parametrize("grid", [graded(9), sldg.Grid.uniform((5, 4))], ids=["1D", "2D"])
def test_the_batched_engine_in_any_units(grid, kind):
    expected = solution(kind, grid, (1, 1, 1))
    assert np.abs(expected).max() > 0.1
    for units in UNITS:
        np.testing.assert_allclose(solution(kind, grid, units), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", ["in time", "nonlinear", "from rest"])
def test_the_assembled_engine_in_any_units(kind, monkeypatch):
    grid = graded(5, 4)
    expected = solution(kind, grid, (1, 1, 1))
    for largest_direct in (np.inf, 0):
        monkeypatch.setattr(options, "_LARGEST_DIRECT", {2: largest_direct})
        for units in UNITS[:3]:
            actual = solution(kind, grid, units, engine="assembled")
            np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("cells", "width"), [((16, 32), 1e-6), ((16, 5, 6), 1e-4)])
def test_heat_flow_in_a_small_box(cells, width, engine):
    wave_number = 2 * np.pi / width
    equation = problem(initial=lambda s: ufl.sin(wave_number * s.x[0]))
    grid = sldg.Grid.uniform(cells, width)
    path = euler(equation, grid, final_time=0.01 / wave_number**2, engine=engine).solve()
    x = points(len(cells))
    in_unit_box = euler(problem(initial=lambda s: ufl.sin(s.x[0])), cells, final_time=0.01).solve()
    np.testing.assert_allclose(path(x / wave_number), in_unit_box(x), rtol=0, atol=1e-12)


@pytest.mark.filterwarnings("error:The batched iteration")
@pytest.mark.parametrize("engine", ENGINES)
def test_a_solution_can_decay_through_the_subnormal_numbers(engine):
    equation = problem(
        initial=lambda s: 1e-280 * (2 + ufl.sin(s.x[0])),
        diffusion=lambda s: 2 + ufl.sin(s.x[0] + s.u),
        drift=lambda s: -90 * s.u,
    )
    path = euler(equation, final_time=0.6, steps=60, engine=engine).solve()
    assert np.abs(path(points(1))).max() < 1e-298
