"""What algebraic components, cross-diffusion and diffusive fluxes refuse or warn of."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, trapezoid

import sldg
from sldg import Dirichlet, NoFlux

ROD = sldg.Grid.uniform(8, 1, False)
ELLIPTIC = {"storage_coefficient": [1, 0], "drift": lambda s: [0, s.u[0] - s.u[1]]}
POTENTIAL = ELLIPTIC | {"diffusion": 0, "drift": lambda s: [0, -s.u[1]]}
MILSTEIN = {"method": sldg.IMEXMilsteinIntegrator}


def pair(**terms):
    return problem(**{"components": ("u", "w"), "initial": lambda s: [ufl.sin(s.x[0]), 0]} | terms)


REFUSED = [
    ({"cross_diffusion": [[0, 2], [2, 0]]}, {}, r"ill-posed.*like κ\^2"),
    (POTENTIAL | {"cross_diffusion": [[0, 1], [1, 0]]}, {}, r"ill-posed.*like κ\^4"),
    ({"cross_diffusion": [[1, 0], [0, 0]]}, {}, "entry on its diagonal"),
    ({"cross_diffusion": [[0, 1]]}, {}, "one entry for each of the 2 components"),
    ({"cross_diffusion": lambda s: [[0, s.grad_u[0, 0]], 0]}, {}, "may not depend on s.grad_u"),
    (ELLIPTIC | {"noise_coefficient": [0, 1]}, {}, "would be white in time"),
    (ELLIPTIC | {"diffusion": [1, 0], "drift": lambda s: [s.u[1], s.u[0]]}, {}, "are singular"),
    (ELLIPTIC, {"bounds": {"w": (0, 1)}}, "algebraic and must satisfy"),
    ({"storage_coefficient": [0, 0]}, {}, "use sldg.SteadySolver"),
    ({"convective_flux": lambda s: [s.diffusive_flux[0, 0], 0]}, {}, "own s.diffusive_flux"),
    (
        {"diffusion": lambda s: [s.diffusive_flux[1 - c, 0] ** 2 for c in (0, 1)]},
        {},
        "defined by itself",
    ),
    ({"drift": lambda s: [ufl.div(s.diffusive_flux[1, :]), 0]}, {}, "differentiates s.diffusive"),
    (ELLIPTIC | {"noise_coefficient": lambda s: [s.u[1], 0]}, MILSTEIN, "reads an algebraic"),
    (
        ELLIPTIC
        | {
            "noise_coefficient": lambda s: [s.diffusive_flux[1, 0], 0],
            "interpretation": "stratonovich",
        },
        {},
        "reads an algebraic",
    ),
    (
        POTENTIAL
        | {"cross_diffusion": [[0, 1], 0], "boundary_conditions": [Dirichlet(0), NoFlux()]},
        {"grid": ROD},
        "holds the value of 'u', but not that of 'w'",
    ),
    (
        POTENTIAL
        | {"cross_diffusion": [[0, 1], 0], "boundary_conditions": [NoFlux(), Dirichlet(0)]},
        {"grid": ROD},
        "gives the flux of 'u', but also holds",
    ),
    (
        ELLIPTIC
        | {
            "diffusion": 0,
            "convective_flux": lambda s: [s.u[1], 0],
            "boundary_conditions": [Dirichlet(0), NoFlux()],
        },
        {"grid": ROD},
        "holds the value of 'u', but not that of 'w'",
    ),
    (
        POTENTIAL | {"cross_diffusion": [[0, 1], 0], "boundary_conditions": sldg.Neumann(1)},
        {"grid": ROD},
        "gives a flux to 'w', which has no diffusion",
    ),
    (
        {
            "components": ("a", "u", "b"),
            "initial": 0,
            "storage_coefficient": [0, 1, 0],
            "drift": lambda s: [s.u[2] - 2 * s.u[0], 0, s.u[0] - 2 * s.u[2]],
        },
        {},
        "next to each other",
    ),
]


@pytest.mark.parametrize(("terms", "options", "words"), REFUSED)
def test_a_mistake_is_refused_with_its_cause(terms, options, words):
    with pytest.raises(ValueError, match=words):
        euler(pair(**terms), **options).solve()


def test_a_third_derivative_is_right_for_one_sign_and_loud_for_the_other():
    def airy(sign):
        slope = {"cross_diffusion": [[0, sign], 0], "drift": lambda s: [0, s.grad_u[0, 0] - s.u[1]]}
        return trapezoid(pair(**POTENTIAL | slope), 16, degree=2, final_time=1, steps=100)

    np.testing.assert_allclose(airy(1).solve()["u"]([1, 2]), np.sin([0, 1]), atol=1e-3)
    with pytest.raises(sldg.ConvectionWarning, match="stable for one sign only"):
        airy(-1).solve()
    explicit = {"cross_diffusion": [0, [1, 0]], "convective_flux": lambda s: [s.u[1], 0]}
    with pytest.raises(sldg.ResolutionWarning, match="too long for the explicit terms"):
        trapezoid(pair(**POTENTIAL | explicit), 16, degree=2, final_time=1, steps=100).solve()


def test_a_flux_through_an_implicit_relation_of_several_components_is_warned_of():
    mixture = problem(
        components=("a", "b", "c"),
        storage_coefficient=[1, 1, 0],
        initial=[1, 1, 1],
        diffusion=0,
        convective_flux=lambda s: [s.u[2], 0, 0],
        drift=lambda s: [0, 0, s.u[0] + s.u[1] - s.u[2] - s.u[2] ** 3],
    )
    with pytest.raises(sldg.ConvectionWarning, match="is not upwinded"):
        euler(mixture).solve()


def test_a_wave_with_an_explicit_drift_asks_for_shorter_steps():
    wave = pair(diffusion=0, cross_diffusion=[0, [1, 0]], drift=lambda s: [s.u[1], 0])
    with pytest.raises(sldg.ResolutionWarning, match="set implicit_drift=True"):
        euler(wave, 64, final_time=10, steps=50).solve()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_start_without_a_solution_fails_with_that_cause(engine):
    impossible = pair(**POTENTIAL | {"drift": lambda s: [0, s.u[0] - ufl.exp(s.u[1])]})
    with pytest.raises(sldg.SolverError, match="could not be solved at the start"):
        euler(impossible, 3, engine=engine).solve()


def test_older_members_of_that_name_keep_their_meaning():
    plain = euler(pair()).solve()([1.0])
    older = pair()
    older.cross_diffusion = 0.3
    with pytest.warns(UserWarning, match="no function of the state"):
        np.testing.assert_array_equal(euler(older).solve()([1.0]), plain)
    with pytest.warns(UserWarning, match="only one field"):
        euler(problem(initial=1, cross_diffusion=1))


@pytest.mark.parametrize(
    "term",
    [
        {"cross_diffusion": [[0, 0.2], 0]},
        {"storage_coefficient": [1, 1]},
        {"convective_flux": lambda s: [s.u[0] * s.diffusive_flux[1, 0] / 2, 0]},
    ],
)
def test_a_checkpoint_resumes_to_the_same_path_and_tells_the_terms_apart(term, tmp_path):
    terms = ELLIPTIC | {
        "cross_diffusion": [[0, 0.1], 0],
        "convective_flux": lambda s: [s.u[0] * s.diffusive_flux[1, 0], 0],
    }

    def stop(path):
        if path.time > 0.09:
            raise sldg.Stop

    run, file = euler(pair(**terms)), tmp_path / "a.h5"
    run.solve(checkpoint=file, callback=stop)
    np.testing.assert_array_equal(run.solve(checkpoint=file)([1.0]), run.solve()([1.0]))
    with pytest.raises(ValueError, match="equation"):
        euler(pair(**terms | term)).solve(checkpoint=file)
