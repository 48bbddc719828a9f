"""The checks before a run, on meshes: loud where the run is wrong, and quiet where it is right."""

import re

import numpy as np
import pytest
import ufl
from helpers import euler, problem, trapezoid
from meshes import cut_box, shaken_box

import sldg


def graded(cells, power):
    box = cut_box([cells] * 2)
    return sldg.Mesh(box.points**power, box.cells)


def peak(width, centre):
    def source(s):
        return ufl.exp(-sum((x - centre) ** 2 for x in s.x) / width**2) / (np.pi * width**2)

    return problem(initial=0.0, drift=source, boundary_conditions=sldg.NoFlux())


@pytest.mark.parametrize("width", [0.02, 1e-3, 1e-6])
def test_a_narrow_source_warns(width):
    with pytest.warns(sldg.ResolutionWarning, match="too narrow for the cells"):
        euler(peak(width, 0.43), shaken_box(2, 5)).solve()


def test_unless_the_mesh_is_graded_there_or_has_a_hole():
    mass = {"mass": lambda s: s.u}
    found = sldg.run_ensemble(euler(peak(2e-3, 0), graded(12, 4), final_time=1), 1, quantities=mass)
    assert found.quantities["mass"].item() == pytest.approx(0.25, rel=0.01)
    mask = np.ones((5, 5), bool)
    mask[2, 2] = False
    ring = cut_box([5, 5], mask=mask)
    noise = sldg.GaussianNoise(ring, correlation_length=0.5, modes=60)
    assert abs(euler(peak(1e-3, 0.5), ring, noise).solve()([[0.3, 0.5]])) < 1e-12


@pytest.mark.parametrize(
    "mesh", [shaken_box(2, 12), cut_box([24, 24]), graded(8, 2), shaken_box(3, 4)]
)
def test_the_advised_step_is_stable_and_not_far_too_short(mesh):
    stream = problem(
        initial=lambda s: ufl.sin(40 * s.x[0] * s.x[1]),
        diffusion=0.0,
        convective_flux=lambda s: [b * s.u for b in (0.7, -0.7, 0.2)[: mesh.dimension]],
        boundary_conditions=sldg.Dirichlet(0),
    )

    def largest(steps):
        with pytest.warns(UserWarning) as caught:
            path = trapezoid(stream, mesh, final_time=0.6, steps=steps).solve()
        advice = re.search(r"which is (\d+) steps", " ".join(str(w.message) for w in caught))
        return np.abs(path._coefficients[..., 0]).max(), int(advice[1])

    advised = largest(2)[1]
    stable = trapezoid(stream, mesh, final_time=0.6, steps=advised).solve()
    assert np.abs(stable._coefficients[..., 0]).max() < 1 and largest(advised // 3)[0] > 10


@pytest.mark.parametrize("b", [(1, 0), (0, 1), (-1, 0)])
def test_a_convection_in_the_drift_is_downwind_in_every_direction(b):
    def solved(A):
        carried = problem(
            initial=1.0,
            diffusion=A,
            drift=lambda s: -ufl.dot(ufl.as_vector(b), s.grad_u),
            boundary_conditions=sldg.Dirichlet(1),
        )
        return trapezoid(carried, shaken_box(2, 7), steps=40).solve()

    assert solved(0.04)([[0.5, 0.5]]) == pytest.approx(1)
    with pytest.warns(sldg.ConvectionWarning, match="Péclet"):
        solved(1e-3)


def test_a_stefan_problem_is_sent_to_a_grid():
    melting = problem(
        initial=-1.0,
        diffusion=lambda s: ufl.max_value(0, ufl.min_value(1, 20 * s.u + 0.5)),
        boundary_conditions=sldg.Dirichlet(1),
    )
    with pytest.raises(sldg.ResolutionWarning, match="degree=0 with more cells on a Grid"):
        euler(melting, shaken_box(2, 8)).solve()
