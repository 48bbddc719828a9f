"""Classical problems on meshes: layers, barriers, fronts and bounds."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, problem
from meshes import cut_box, shaken_box
from scipy.special import erfc
from textbook import assert_close, lattice, measure, solve

import sldg

CLOSED = sldg.NoFlux()


def regions(mesh, **tests):
    return sldg.Mesh(mesh.points, mesh.cells, walls=mesh.walls, regions=tests)


def ends(mesh, west, east, others=CLOSED):
    return dict.fromkeys(mesh.walls, others) | {"x-": west, "x+": east}


@pytest.mark.parametrize("contrast", [1e-5, 0.1, 1e5])
@pytest.mark.parametrize("d", [2, 3])
def test_layers_in_series(d, contrast):
    mesh = regions(cut_box([4] * d), middle=lambda x: abs(x[0] - 0.5) < 0.25)
    wall = problem(
        initial=0.0,
        diffusion=lambda s: 1 + (contrast - 1) * s.inside("middle"),
        boundary_conditions=ends(mesh, sldg.Dirichlet(1), sldg.Dirichlet(0)),
    )
    out, method = {"out": sldg.WallFlux("x+")}, sldg.IMEXEulerIntegrator
    found = measure(wall, mesh, out, method, final_time=1e7, steps=10, record=[9e6, 1e7])["out"]
    assert np.diff(found) / 1e6 == pytest.approx(2 / (1 + 1 / contrast), rel=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("side", [-1, 1])
def test_nothing_enters_or_crosses_a_barrier(side, engine):
    mesh = regions(shaken_box(2, 8), dyke=lambda x: abs(x[0] + x[1] / 3 - 0.7) < 0.07)
    centres = mesh.points[mesh.cells].mean(axis=1)
    wet = sldg.Data.on_cells(mesh, side * (centres @ [1, 1 / 3] - 0.7) >= 0.07)
    polder = problem(
        initial=lambda s: wet(s.x) * (1 + s.x[1]),
        diffusion=lambda s: 1 - s.inside("dyke"),
        boundary_conditions=CLOSED,
    )
    leaked = {"leaked": lambda s: abs(s.u) * (1 - wet(s.x))}
    assert measure(polder, mesh, leaked, final_time=1, steps=10, engine=engine)["leaked"] < 1e-11


@pytest.mark.parametrize(("d", "degree"), [(2, 1), (2, 2), (3, 1)])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_shock_moves_at_the_mean_speed_without_overshoot(d, degree, sign):
    mesh, x = cut_box([40, *[3] * (d - 1)], [2, *[0.15] * (d - 1)]), np.linspace(0, 2, 201)
    high = lambda x: ufl.conditional(sign * (x - 1) < -0.5, 1, 0)  # noqa: E731
    burgers = problem(
        initial=lambda s: high(s.x[0]),
        diffusion=0.0,
        convective_flux=lambda s: [sign * s.u**2 / 2, *[0] * (d - 1)],
        boundary_conditions=lambda s: ends(mesh, *[sldg.Dirichlet(high(s.x[0]))] * 2),
    )
    path = solve(burgers, mesh, degree=degree, final_time=1.5, steps=300, limiter="minmod")
    u, behind = path(lattice(x, *[[0.07]] * (d - 1))), 0.25 - sign * (x - 1)
    assert u.min() > -1e-9 and u.max() < 1 + 1e-9
    assert_close(u[abs(behind) > 0.1], behind[abs(behind) > 0.1] > 0, 0.02)


@pytest.mark.parametrize("degree", [1, 3])
def test_settling_keeps_its_mass_and_its_sign(degree):
    tank = problem(
        initial=1.0,
        diffusion=0.05,
        convective_flux=lambda s: [0, -s.u],
        boundary_conditions=CLOSED,
    )
    quantities = {"mass": lambda s: s.u, "least": sldg.Minimum(), "height": lambda s: s.u * s.x[1]}
    options = {"degree": degree, "final_time": 3, "steps": 600, "bounds": (0, None)}
    found = measure(tank, shaken_box(2, 36 if degree == 1 else 12), quantities, **options)
    assert found["mass"] == pytest.approx(1, abs=1e-11) and found["least"] >= 0
    assert found["height"] == pytest.approx(0.05, rel=0.03)


def test_barenblatt_spreads():
    def exact(r2, t):
        return ufl.max_value(0.01 - r2 / (16 * t**0.5), 0) / t**0.5

    porous = problem(
        initial=lambda s: exact(s.x[0] ** 2 + s.x[1] ** 2, 1.0),
        diffusion=lambda s: 2 * s.u,
        boundary_conditions=CLOSED,
    )
    path = solve(porous, shaken_box(2, 20), final_time=9, steps=90, bounds=(0, None))
    x = lattice(*[np.linspace(0, 1, 21)] * 2)
    assert_close(path(x), [float(exact(r2, 10.0)) for r2 in (x**2).sum(axis=1).tolist()], 2e-4)


@pytest.mark.parametrize(("d", "degree", "error"), [(2, 6, 1e-5), (3, 4, 2e-3)])
def test_high_degrees_on_a_turned_and_renumbered_mesh(d, degree, error):
    box, rng = shaken_box(d, 3), np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0]

    def mode(s):
        x = ufl.as_matrix(turn.tolist()) * s.x
        return ufl.cos(np.pi * x[0]) * ufl.cos(np.pi * x[1])

    cooling = problem(initial=mode, boundary_conditions=CLOSED)
    mesh, x = sldg.Mesh(box.points @ turn, box.cells), rng.random((50, d))
    path = solve(cooling, mesh, degree=degree, final_time=0.01, steps=400)
    assert_close(
        path(x @ turn), np.cos(np.pi * x[:, :2]).prod(axis=1) * np.exp(-0.02 * np.pi**2), error
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_a_boundary_layer_on_cells_that_are_graded_and_stretched(engine):
    grid = sldg.Grid([np.linspace(0, 100, 5), np.r_[0, np.geomspace(1e-6, 1, 80)]], False)
    mesh = sldg.Mesh.from_mask(grid, np.ones(grid.cells, bool))
    conditions = dict.fromkeys(mesh.walls, CLOSED) | {"y-": sldg.Dirichlet(1)}
    plate = problem(initial=0.0, boundary_conditions=conditions)
    path = solve(plate, mesh, degree=2, final_time=1e-8, steps=50, engine=engine)
    x = lattice([0, 33, 100], np.linspace(0, 5e-4, 30))
    assert_close(path(x), erfc(x[:, 1] / 2e-4), 1e-3)


def turned(mesh, angle, **tests):
    """Return a plane mesh after a rotation, with regions in its old coordinates, and the matrix."""
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    old = regions(mesh, **tests)
    return sldg.Mesh(old.points @ turn, old.cells, walls=old.walls, regions=old.regions), turn


SLIP = [sldg.Neumann(0), sldg.Dirichlet(0), sldg.Dirichlet(0)]


@pytest.mark.parametrize("angle", [0, 2.5])
def test_a_sound_pulse_at_a_jump_of_impedance(angle):
    """From the impedance 1 into 4, at half the speed, 8/5 of the pulse passes and 3/5 returns."""
    mesh, turn = turned(cut_box([80, 3], [2, 0.09]), angle, dense=lambda x: x[0] > 1)
    along = turn[0].tolist()

    def pulse(x):
        return ufl.exp(-((x / 0.12) ** 2))

    def flux(s):
        K, lightness = 1 + s.inside("dense"), 1 - 7 / 8 * s.inside("dense")
        return [[lightness * s.u[1], lightness * s.u[2]], [K * s.u[0], 0], [0, K * s.u[0]]]

    sound = problem(
        components=("strain", "m", "n"),
        initial=lambda s: [
            a * pulse(ufl.dot(s.x, ufl.as_vector(along)) - 0.5) for a in (1, *along)
        ],
        diffusion=0,
        convective_flux=flux,
        boundary_conditions=SLIP,
    )
    x = lattice(np.linspace(0.001, 1.999, 200), [0.04])
    strain, *momentum = solve(sound, mesh, degree=2, final_time=1, steps=500)(x @ turn)
    exact = [0.6 * pulse(x - 0.5) + 1.6 * pulse(2 * (x - 1.25)) for x in x[:, 0].tolist()]
    assert_close(strain * (1 + (x[:, 0] > 1)), exact, 0.01)
    assert_close(turn[1] @ momentum, 0, 0.01)


def test_another_linear_system_with_a_jump_warns():
    mesh = regions(cut_box([4, 4]), fast=lambda x: x[0] > 0.5)
    breeze = problem(
        components=("p", "u"),
        initial=[0, 0],
        diffusion=0,
        convective_flux=lambda s: [[s.u[0] / 9 + s.u[1] * (1 + s.inside("fast")), 0], [s.u[0], 0]],
        boundary_conditions=sldg.Dirichlet(0),
    )
    with pytest.warns(sldg.ConvectionWarning, match="jumps between cells"):
        solve(breeze, mesh, final_time=0.01, steps=1)


@pytest.mark.parametrize("angle", [0, 1, None])
def test_a_dam_breaks_in_a_channel_without_drag(angle):
    mesh, turn = turned(cut_box([40, 3], [4, 0.3]), angle or 0)
    cells = sldg.Grid.uniform((40, 3), (4, 0.3), False) if angle is None else mesh
    along = ufl.as_vector(turn[0].tolist())

    def flux(s):
        h, a, b = s.u
        return [[a, b], [a * a / h + h * h / 2, a * b / h], [a * b / h, b * b / h + h * h / 2]]

    water = problem(
        components=("h", "a", "b"),
        initial=lambda s: [ufl.conditional(ufl.dot(s.x, along) < 2, 2, 1), 0, 0],
        diffusion=0,
        convective_flux=flux,
        boundary_conditions=SLIP,
    )
    quantities = {
        "momentum": lambda s: s.u[1] * along[0] + s.u[2] * along[1],
        "depth": sldg.At(np.array([2.1, 0.12]) @ turn, lambda s: s.u[0]),
    }
    found = measure(water, cells, quantities, final_time=0.6, steps=80, limiter="minmod")
    assert found["momentum"] == pytest.approx(0.3 * 1.5 * 0.6, rel=0.01)
    assert found["depth"] == pytest.approx(1.45384, rel=0.01)


def test_data_on_a_wall_whose_facets_lie_across_its_axis():
    box, inflow = cut_box([3, 3]), sldg.Data.piecewise([0, 0.73, 1], [1, 2])
    ends = np.vstack([box.walls["x-"], box.walls["x+"]])
    fed = problem(initial=0.0, boundary_conditions=lambda s: sldg.Neumann(inflow(s.x[0])))
    mesh = sldg.Mesh(box.points, box.cells, walls={"ends": ends})
    found = measure(fed, mesh, {"mass": lambda s: s.u}, final_time=1, steps=2)
    assert found["mass"] == pytest.approx(3 + 2 * 1.27)


@pytest.mark.parametrize("cells", [4, 8])
def test_an_implicit_decay_on_the_assembled_engine(cells):
    decay = problem(initial=1.0, diffusion=0.1, drift=lambda s: -s.u, boundary_conditions=CLOSED)
    options = {"final_time": 1, "steps": 10, "implicit_drift": True, "engine": "assembled"}
    path = solve(decay, cut_box([cells] * 2), sldg.IMEXEulerIntegrator, **options)
    assert path([[0.5, 0.5]]) == pytest.approx(1.1**-10)


def with_a_film():
    grid = sldg.Grid([[0, 0.25, 0.5, 0.502, 0.75, 1], [0, 0.3, 0.6, 1]], periodic=False)
    mesh = sldg.Mesh.from_mask(grid, np.ones(grid.cells, bool))
    return regions(mesh, film=lambda x: abs(x[0] - 0.501) < 0.001)


@pytest.mark.parametrize(
    "film",
    [lambda s: s.inside("film"), lambda s: ufl.conditional(abs(s.x[0] - 0.501) < 1e-3, 1, 0)],
)
def test_a_thin_heater_with_cells_of_its_own(film):
    heated = problem(initial=0.0, drift=lambda s: 500 * film(s), boundary_conditions=CLOSED)
    found = measure(heated, with_a_film(), {"heat": lambda s: s.u}, final_time=1, steps=4)
    assert found["heat"] == pytest.approx(1)


def test_a_narrow_result_on_a_coarse_grid_warns():
    hot = problem(initial=lambda s: s.inside("film"), diffusion=0.0, boundary_conditions=CLOSED)
    end = sldg.Data.from_result(solve(hot, with_a_film(), final_time=1, steps=1))
    later = problem(initial=lambda s: end(s.x), boundary_conditions=CLOSED)
    with pytest.warns(sldg.ResolutionWarning, match="too narrow"):
        solve(later, sldg.Grid.uniform((5, 5), 1, False), final_time=1, steps=1)


def test_a_cavity_with_conducting_walls_that_are_oblique():
    """After half a period, E = sin πx sin πy along the third axis has changed its sign."""
    box, turn = cut_box([3] * 3), np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]

    def start(s):
        x = ufl.as_matrix(turn.tolist()) * s.x
        return [e * ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1]) for e in turn[2].tolist()] + [
            0
        ] * 3

    def curl(x, y, z):
        return [[0, z, -y], [-z, 0, x], [y, -x, 0]]

    maxwell = problem(
        components=("Ex", "Ey", "Ez", "Hx", "Hy", "Hz"),
        initial=start,
        diffusion=0,
        convective_flux=lambda s: curl(-s.u[3], -s.u[4], -s.u[5]) + curl(s.u[0], s.u[1], s.u[2]),
        boundary_conditions=[sldg.Dirichlet(0)] * 3 + [sldg.Neumann(0)] * 3,
    )
    mesh = sldg.Mesh(box.points @ turn, box.cells)
    path = solve(maxwell, mesh, degree=2, final_time=0.5**0.5, steps=100)
    assert_close(turn[2] @ path(lattice([0.5], [0.5], [0.02, 0.5, 0.98]) @ turn)[:3], -1, 0.05)


def test_a_clamped_wall_reflects_a_shear_wave():
    """An elastic solid's stresses see the whole velocity, so none of it slips."""

    def flux(s):
        u, v, xx, yy, xy = s.u
        return [[-xx, -xy], [-xy, -yy], [-3 * u, -v], [-u, -3 * v], [-v, -u]]

    solid = problem(
        components=("u", "v", "xx", "yy", "xy"),
        initial=lambda s: [0, ufl.sin(np.pi * s.x[0]), 0, 0, 0],
        diffusion=0,
        convective_flux=flux,
        boundary_conditions=[sldg.Dirichlet(0)] * 2 + [sldg.Neumann(0)] * 3,
    )
    grid = sldg.Grid.uniform((8, 3), 1, periodic=(False, True))
    path = solve(solid, grid, degree=2, final_time=1, steps=300)
    assert_close(path["v"]([[0.5, 0.5], [0, 0.5]]), [-1, 0], 5e-3)
