"""A source that the cells or the steps cannot resolve warns, and each remedy gives its mass."""

import contextlib
import functools
import math
import re

import numpy as np
import pytest
import ufl
from helpers import euler, problem, quadrature, trapezoid

import sldg

WIDTH = 0.056
MASS = math.sqrt(math.pi) * WIDTH  # of the bump, on each axis


def bump(*x, centre=0.43, width=WIDTH):
    return ufl.exp(-sum((entry - centre) ** 2 for entry in x) / width**2)


def closed(cells, length=1.0, method=trapezoid, noise=None, terms=(), **options):
    terms = {"initial": 0.0, "boundary_conditions": lambda s: sldg.Neumann(0)} | dict(terms)
    grid = sldg.Grid.uniform(cells, length, False)
    return method(problem(**terms), grid, noise, **{"final_time": 1, "steps": 2} | options)


def mass(path):
    x, weights = quadrature(path.grid, 1)  # exact at degree 1
    return path(x) @ weights


def warning(integrator, match):
    with pytest.raises(sldg.ResolutionWarning, match=match) as caught:
        integrator.solve(callback=lambda _: pytest.fail("took a step"))
    return str(caught.value)


def number(pattern, text):
    return int(re.search(pattern, text)[1].replace(",", ""))


@pytest.mark.parametrize(
    ("d", "length", "nodal", "unit"),
    [(1, 1, False, 1), (1, 4, False, 1e-9), (1, 4, True, -1e9), (2, 1, True, 1), (3, 1, False, 1)],
)
def test_a_narrow_source(d, length, nodal, unit):
    terms, size = {"drift": lambda s: unit * bump(*s.x)}, np.full(d, 4)
    text = warning(closed(size, length, terms=terms, nodal=nodal), "The drift is too narrow")
    assert ("nodal=False" in text) == nodal
    finer = closed(size * number(r"(\d+) times", text), length, terms=terms, nodal=nodal)
    denser = closed(size, length, terms=terms, quadrature_points=number(r"points=(\d+)", text))
    for integrator in (finer, denser):
        assert mass(integrator.solve()) == pytest.approx(unit * MASS**d, rel=0.02)


@pytest.mark.parametrize(
    "terms",
    [
        {"drift": lambda s: bump(s.x[1]) * ufl.sin(np.pi * s.t)},
        {"drift": lambda s: 1 - bump(*s.x) * 100 * s.u},
        {"drift": lambda s: bump(*s.x) - 0.1 * s.u + 0.1 * s.grad_u[0], "initial": 1e6},
        {"drift": lambda s: s.xi[0] * bump(*s.x), "random_parameters": 1},
        {"drift": lambda s: bump(*s.x) * bump(s.t, centre=0.5, width=0.2)},
        {"noise_coefficient": lambda s: bump(*s.x)},
    ],
)
def test_wherever_it_hides(terms):
    warning(closed((4, 4), 2, terms=terms, steps=100), "too narrow")


def test_in_one_component_of_a_system():
    terms = {
        "components": ("a", "b"),
        "initial": [0.0, 0.0],
        "drift": lambda s: [1, bump(s.x[0])],
        "boundary_conditions": lambda s: [sldg.Neumann(0)] * 2,
    }
    warning(closed(4, terms=terms), "The drift of 'b' is too narrow")


def test_the_square_of_a_white_noises_coefficient():
    terms = {"noise_coefficient": lambda s: bump(s.x[0], width=0.08)}
    warning(closed(4, noise=sldg.WhiteNoise(), terms=terms), "square of noise_coefficient")


def test_one_small_source_among_many_cells():
    warning(closed((40, 40, 40), terms={"drift": lambda s: bump(*s.x, width=0.003)}), "too narrow")


def test_a_narrow_inflow_through_a_wall():
    def conditions(s):
        inflow = {"y+": sldg.Neumann(bump(s.x[0]))}
        return dict.fromkeys(["x-", "x+", "y-"], sldg.Neumann(0)) | inflow

    terms = {"boundary_conditions": conditions}
    text = warning(closed((4, 4), terms=terms), r"condition at y\+ is too narrow")
    denser = closed((4, 4), terms=terms, quadrature_points=number(r"points=(\d+)", text))
    assert mass(denser.solve()) == pytest.approx(MASS, rel=0.02)


@pytest.mark.parametrize(("options", "width"), [({}, 0.01), ({"nodal": True}, WIDTH)])
def test_a_narrow_start(options, width):
    terms = {"initial": lambda s: bump(s.x[0], width=width)}
    text = warning(closed(4, terms=terms, **options), "initial is too narrow")
    finer = closed(4 * number(r"(\d+) times", text), terms=terms, **options)
    assert mass(finer.solve()) == pytest.approx(math.sqrt(math.pi) * width, rel=0.02)


@pytest.mark.parametrize("method", [euler, trapezoid])
def test_a_pulse_between_the_time_levels(method):
    terms = {"drift": lambda s: 2 * s.x[0] * bump(s.t, centre=0.55, width=0.01)}
    options, dose = {"method": method, "terms": terms}, math.sqrt(math.pi) * 0.01
    text = warning(closed(4, steps=10, **options), "too fast for the steps.*t = 0.5 to 0.6")
    finer = closed(4, steps=number(r"Take ([\d,]+) steps", text), **options)
    assert mass(finer.solve()) == pytest.approx(dose, rel=0.02)


@pytest.mark.parametrize(
    ("source", "total", "cells", "options"),
    [
        (lambda s: bump(s.x[0]), MASS, 10, {}),
        (lambda s: ufl.conditional(abs(s.x[0] - 0.4123) < 0.117, 1, 0), 0.234, 100, {}),
        (lambda s: ufl.sin(6 * np.pi * s.x[0]), 0, 8, {}),
        (lambda s: ufl.sin(2 * np.pi * s.x[0]), 0, 4, {"nodal": True}),
        (lambda s: ufl.sin(2 * np.pi * s.t), 0, 3, {"steps": 8, "method": euler}),
        (lambda s: s.x[0] * s.t, 0.25, 3, {"steps": 1, "diffusion": 0.0}),
    ],
)
def test_ordinary_sources_do_not_warn(source, total, cells, options):
    options = dict(options)
    terms = {"drift": source, "diffusion": options.pop("diffusion", 1.0)}
    found = mass(closed(cells, terms=terms, **options).solve())
    assert found == pytest.approx(total, rel=0.02, abs=1e-12)


def disc(x, y, radius):
    return ufl.conditional((x - 413) ** 2 + (y - 577) ** 2 < radius**2, 1, 0)


def band(x, centre):
    return ufl.conditional(x > centre - 0.05, 1, 0) * ufl.conditional(x < centre + 0.05, 1, 0)


@pytest.mark.parametrize(
    "terms",
    [
        {"drift": lambda s: -disc(*s.x, 0.1)},
        {"drift": lambda s: 1e-9 - disc(*s.x, 0.5) * ufl.exp(-s.t)},
        {"initial": lambda s: 1e-20 * band(s.x[0], 413) * band(s.x[1], 577)},
        {
            "drift": lambda s: ufl.exp(
                -(((s.x[0] - 413) / 0.01) ** 2) - ((s.x[1] - 577) / 0.02) ** 2
            )
        },
        {"drift": lambda s: ufl.max_value(0.1 - abs(s.x[0] - 413) - abs(s.x[1] - 577), 0)},
        {"noise_coefficient": lambda s: disc(*s.x, 0.1)},
    ],
)
def test_a_well_that_falls_between_all_points_warns(terms):
    warning(closed([25, 25], 1000, terms=terms), r"too narrow.* at x = 41[23].*, y = 57[67]")


def test_a_well_is_right_on_cells_that_are_graded_as_advised():
    def edges(centre):
        offsets = np.r_[np.arange(0, 0.2, 0.0125), np.geomspace(0.2, 400, 12)]
        return np.unique(np.r_[centre - offsets, centre + offsets])

    well = problem(initial=0.0, drift=lambda s: disc(*s.x, 0.1), boundary_conditions=sldg.NoFlux())
    path = trapezoid(
        well, sldg.Grid([edges(413), edges(577)], False), final_time=1, steps=2
    ).solve()
    assert mass(path) == pytest.approx(np.pi * 0.01, rel=0.02)


def test_a_well_that_adds_next_to_nothing_is_left_alone():
    path = closed([25, 25], 1000, terms={"drift": lambda s: 1 + disc(*s.x, 0.1)}).solve()
    assert mass(path) == pytest.approx(1e6)


def test_the_steps_that_are_advised_for_an_aliased_wall_suffice():
    walls = {"boundary_conditions": lambda s: sldg.Dirichlet(ufl.cos(16 * np.pi * s.t))}
    steps = number(r"Take ([\d,]+) steps", warning(closed(10, terms=walls, steps=4), "too fast"))
    assert steps > 2 * 8 and np.isfinite(mass(closed(10, terms=walls, steps=steps).solve()))


PULSES = {
    "trapezium": lambda t, r, top: ufl.max_value(
        0, ufl.min_value(1, ufl.min_value(t / r, (2 * r + top - t) / r))
    ),
    "tanh": lambda t, r, top: (ufl.tanh(3 * t / r) - ufl.tanh(3 * (t - r - top) / r)) / 2,
    "Gaussian": lambda t, r, top: (r + top) / r / math.sqrt(math.pi) * ufl.exp(-((t / r) ** 2)),
}


@pytest.mark.parametrize("shape", PULSES)
@pytest.mark.parametrize(
    ("at_wall", "options"), [(False, {}), (False, {"method": euler}), (True, {"bounds": (0, None)})]
)
def test_a_pulse_of_a_few_steps_keeps_its_dose_or_warns(shape, at_wall, options):
    """Each shape has the integral r + top."""
    silent = []
    for start, r, top in np.random.default_rng(0).uniform([10, 0.3, 0], [20, 2.5, 3], (16, 3)):
        pulse = functools.partial(PULSES[shape], r=r, top=top)
        terms = {"drift": lambda s, f=pulse, t=start: f(s.t - t)}
        if at_wall:
            terms = {
                "boundary_conditions": lambda s, f=terms["drift"]: sldg.Neumann(f(s) / 2),
            }
        with contextlib.suppress(sldg.ResolutionWarning):
            path = closed(3, terms=terms, final_time=50, steps=50, **options).solve()
            silent.append(mass(path) / (r + top))
    assert len(silent) >= 6 and silent == pytest.approx([1] * len(silent), abs=0.025)


def test_a_travelling_source_warns_only_if_diffusion_leaves_its_track_in_beads():
    """The source crosses 2.5 widths in a step. Duhamel's integral gives u."""

    def torch(A):
        terms = {"drift": lambda s: bump(s.x[0] - s.t, centre=3, width=0.02), "diffusion": A}
        return closed(800, 8, terms=terms, steps=20)

    x, t = np.linspace(2.5, 4.5, 41)[:, None] + 1e-3, (np.arange(20000) + 0.5) / 20000
    spread = 0.02**2 + 4 * (1 - t)
    exact = (0.02 / np.sqrt(spread) * np.exp(-((x - 3 - t) ** 2) / spread)).mean(axis=1)
    np.testing.assert_allclose(torch(1.0).solve()(x), exact, atol=0.01 * exact.max())
    warning(torch(0.01), "too fast for the steps")
