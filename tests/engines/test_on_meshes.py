"""Both engines on triangles and tetrahedra: orders, balances, noises and split meshes."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, run, trapezoid
from meshes import Mesh, cut_box, shaken_box

import sldg
from sldg._engines.batched import strategy

X = {d: np.random.default_rng(0).random((200, d)) for d in (2, 3)}


def wave(s):
    return (1 + s.t) * ufl.sin(2 * s.x[0] + 0.3) * ufl.cos(sum(s.x) - s.x[0] / 2)


def manufactured(kind, d):
    """Return a problem with a full A and a flux, whose solution is `wave`, linear in time."""
    A = ufl.as_matrix((np.eye(d) + 0.3).tolist())
    b = ufl.as_vector([0.3, -0.2, 0.1][:d])

    def conditions(s):
        u, walls = wave(s), {}
        for a, end in np.ndindex(d, 2):
            inflow = (2 * end - 1) * (A * ufl.grad(u))[a]
            walls["xyz"[a] + "-+"[end]] = {
                "Dirichlet": sldg.Dirichlet(u),
                "Neumann": sldg.Neumann(inflow),
                "Robin": sldg.Robin(2, inflow + 2 * u),
            }[kind]
        return walls

    return problem(
        initial=wave,
        exact=wave,
        diffusion=lambda s: A,
        convective_flux=lambda s: b * s.u,
        drift=lambda s: ufl.diff(wave(s), s.t) + ufl.div(b * wave(s) - A * ufl.grad(wave(s))),
        boundary_conditions=conditions,
    )


@pytest.mark.parametrize("kind", ["Dirichlet", "Neumann", "Robin"])
@pytest.mark.parametrize(("d", "degree"), [(2, 1), (2, 3), (3, 1)])
def test_the_order_is_the_degree_plus_one(d, degree, kind):
    mesh = shaken_box(d, 3 if d == 3 else 4)
    levels = [
        trapezoid(manufactured(kind, d), its, degree=degree, final_time=0.05, steps=100)
        for its in (mesh, mesh.refined())
    ]
    coarse, fine = sldg.convergence_study(levels, 1, measures=["final_l2"]).per_sample()[0]
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.3) and fine < 0.3**degree / 20


def rich(d):
    """Return a system with every kind of term and wall."""
    walls = [f"{a}{end}" for a in "xyz"[:d] for end in "-+"]

    def conditions(s):
        kinds = [sldg.Dirichlet(1 + s.W[0] / 9 + s.x[1] / 5), sldg.Robin(1, s.t), sldg.NoFlux()]
        return [{w: kinds[(i + c) % 3] for i, w in enumerate(walls)} for c in (0, 1)]

    return problem(
        1,
        components=("a", "b"),
        random_fields=[sldg.GaussianNoise(shaken_box(d, 3), correlation_length=2, modes=30)],
        initial=lambda s: [1 + ufl.sin(sum(s.x) + s.xi[0]) / 4, 1 + s.Z[0] / 9],
        diffusion=lambda s: [0.2 * ufl.exp(s.Z[0] / 2), 0.1 * s.u[1] ** 2],
        convective_flux=lambda s: [[s.u[0] * s.u[1] / 9] * d, [-s.u[1] * s.x[0] / 5] * d],
        drift=lambda s: [ufl.sin(s.x[0] - s.t) * s.u[1], s.grad_u[0, 1] / 20 - s.u[1] ** 3],
        noise_coefficient=lambda s: [[s.u[0] / 4, 0.01], [s.grad_u[1, 0] / 20, 0]],
        noise_flux=lambda s: [[[0.02] * d, 0], [0, 0]],
        boundary_conditions=conditions,
    )


def rich_ensemble(d, engine, method=trapezoid, samples=2, **options):
    noises, ranks = [sldg.BrownianMotion(), sldg.WhiteNoise()], options.pop("ranks", 1)
    integrator = method(
        rich(d), shaken_box(d, 3), noises, final_time=0.02, engine=engine, **options
    )
    quantities = {
        f"{wall} {name}": sldg.WallFlux(wall, name) for wall in ("x-", "x+", "y-") for name in "ab"
    }
    quantities["slope"] = sldg.At(X[d][0], lambda s: s.grad_u[0, 1] + s.W[1])
    found = sldg.run_ensemble(integrator, samples, quantities=quantities, ranks_per_sample=ranks)
    return np.concatenate(
        [found.mean(X[d]), found.variance(X[d]), *found.quantities.values()], None
    )


@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")
@pytest.mark.parametrize(
    ("d", "options"),
    [(2, {"degree": 2}), (2, {"method": euler, "implicit_drift": True}), (3, {"method": euler})],
)
def test_the_engines_agree(d, options):
    assembled, batched = (rich_ensemble(d, engine, **options) for engine in ENGINES)
    np.testing.assert_allclose(batched, assembled, atol=1e-8)


def around_a_dyke(engine):
    """Return a path with turned facets, limits and a transformed noise."""
    box = shaken_box(2, 8)
    mesh = Mesh(box.points, box.cells, regions={"dyke": lambda x: abs(x[0] - 0.5) < 0.1})
    polder = problem(
        initial=lambda s: ufl.conditional(s.x[0] < 0.3, 1, 0),
        diffusion=lambda s: 0.1 - 0.09999 * s.inside("dyke"),
        convective_flux=lambda s: [s.u / 9, s.u / 9],
        noise_coefficient=0.2,
        boundary_conditions=sldg.NoFlux(),
    )
    noise = sldg.MaternNoise(mesh, correlation_length=0.3, modes=400)
    return trapezoid(polder, mesh, noise, bounds=(0, 1), engine=engine).solve()(X[2])


def test_a_split_mesh_gives_the_same():
    script = """
from test_on_meshes import *
split = rich_ensemble(2, "assembled", degree=2, ranks=2)
whole = rich_ensemble(2, "batched", degree=2)
np.testing.assert_allclose(split, whole, atol=1e-8)
split, whole = (around_a_dyke(engine) for engine in ENGINES)
np.testing.assert_allclose(split, whole, atol=1e-10)
print("alike")
"""
    assert run("-W", "ignore", "-c", script, ranks=2).stdout.count("alike") == 2


@pytest.mark.parametrize("engine", ENGINES)
def test_mass_balances_around_a_hole(engine):
    mask = np.ones((5, 5), bool)
    mask[2, 2] = False
    mesh = cut_box([5, 5], mask=mask)
    walls = dict.fromkeys(mesh.walls, sldg.NoFlux())
    walls |= {"rest": sldg.Dirichlet(2), "x+": sldg.Robin(3, 1), "x-": sldg.Dirichlet(0)}
    lake = problem(
        initial=1.0,
        diffusion=lambda s: 0.1 + s.x[1] ** 2,
        convective_flux=lambda s: [0.4 * s.u, s.u**2 / 9],
        boundary_conditions=walls,
    )
    quantities = {wall: sldg.WallFlux(wall) for wall in walls} | {"mass": lambda s: s.u}
    integrator = trapezoid(lake, mesh, steps=20, engine=engine)
    found = sldg.run_ensemble(integrator, 1, quantities=quantities).quantities
    assert sum(found.values()).item() == pytest.approx(mesh.volume, abs=1e-12)
    assert found["rest"] < -0.1 and found["y-"] == 0


def test_a_rotating_hill_returns():
    def hill(x):
        return ufl.exp(-((x[0] - 0.7) ** 2 + (x[1] - 0.5) ** 2) / 0.08**2)

    gyre = problem(
        initial=lambda s: hill(s.x),
        diffusion=0.0,
        convective_flux=lambda s: [(0.5 - s.x[1]) * s.u, (s.x[0] - 0.5) * s.u],
        boundary_conditions=sldg.Dirichlet(0),
    )
    path = trapezoid(gyre, shaken_box(2, 16), degree=3, final_time=2 * np.pi, steps=1300).solve()
    np.testing.assert_allclose(path(X[2]), [float(hill(x)) for x in X[2].tolist()], atol=0.02)


def test_one_seed_gives_one_field_on_a_grid_and_on_a_mesh():
    grid, mesh = sldg.Grid.uniform((8, 8), 1, False), shaken_box(2, 8)

    def solved(cells):
        noise = sldg.GaussianNoise(cells, correlation_length=0.5, modes=60)
        allen_cahn = problem(
            initial=lambda s: ufl.cos(np.pi * s.x[0]),
            diffusion=0.05,
            drift=lambda s: s.u - s.u**3,
            noise_coefficient=lambda s: 0.5 + s.u / 2,
            boundary_conditions=sldg.NoFlux(),
        )
        method = sldg.IMEXMilsteinIntegrator
        return euler(allen_cahn, cells, noise, method, degree=3, steps=20).solve(5)(X[2])

    np.testing.assert_allclose(solved(mesh), solved(grid), atol=1e-3)


def test_white_noise_couples_across_refinements():
    """Without diffusion u is the projected noise: ‖u‖² has the mean t N, and levels are nested."""
    still = problem(
        initial=0.0, diffusion=0.0, noise_coefficient=1.0, boundary_conditions=sldg.NoFlux()
    )
    mesh = shaken_box(2, 3)
    levels = [euler(still, its, sldg.WhiteNoise(), final_time=1) for its in (mesh, mesh.refined())]
    study = sldg.convergence_study(levels, 400, measures=["final_l2"], reference="next")
    squares, new_unknowns = study.per_sample()[:, 0] ** 2, 3 * 3 * len(mesh.cells)
    assert abs(squares.mean() - new_unknowns) < 4 * np.sqrt(2 * new_unknowns / 400)


def test_the_resolution_is_checked_on_a_turned_mesh():
    box, turn = cut_box([4, 4]), np.array([[0.8, 0.6], [-0.6, 0.8]])
    plate = problem(initial=0.0, drift=1.0, boundary_conditions=sldg.Dirichlet(0))
    integrator = trapezoid(
        plate, Mesh(box.points @ turn, box.cells), degree=2, final_time=2, steps=40
    )
    assert integrator.solve()([[0.5, 0.5]] @ turn) == pytest.approx(0.0736714, rel=3e-3)
    assert sldg.check_resolution(integrator, quantities={"top": sldg.Maximum()}).is_resolved(0.01)


def test_a_diffusion_at_degree_0_is_refused():
    with pytest.raises(ValueError, match="does not converge"):
        euler(problem(initial=0.0, boundary_conditions=sldg.NoFlux()), cut_box([3, 3]), degree=0)


@pytest.mark.parametrize("d", [2, 3])
def test_multigrid_gives_what_the_factor_does(d, monkeypatch):
    def solved():
        return trapezoid(manufactured("Dirichlet", d), shaken_box(d, 4), degree=4 - d).solve()

    direct = solved()
    monkeypatch.setattr(strategy, "_ON_A_MESH", (1, 1))
    iterated = solved()
    assert direct.solver == "factorisation" and "multigrid" in iterated.solver
    np.testing.assert_allclose(iterated(X[d]), direct(X[d]), atol=1e-10)


def test_a_multilevel_estimate_refines_the_mesh():
    """The mean mass decays from that of the slowest mode, whatever the noise does."""
    cooling = problem(
        initial=lambda s: ufl.sin(np.pi * s.x[0]) * ufl.sin(np.pi * s.x[1]),
        diffusion=0.1,
        noise_coefficient=lambda s: s.u / 2,
        boundary_conditions=sldg.Dirichlet(0),
    )
    found = sldg.multilevel_estimate(euler(cooling, shaken_box(2, 3)), lambda s: s.u, 2e-3)
    assert found.converged and found.levels[1].cells == (72,)
    assert found.value == pytest.approx(4 / np.pi**2 * np.exp(-0.04 * np.pi**2), abs=6e-3)
