"""Parts combine: seeded draws of everything at once, held between the two engines."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, problem
from meshes import shaken_box

import sldg

METHODS = [sldg.IMEXEulerIntegrator, sldg.IMEXMilsteinIntegrator, sldg.IMEXTrapezoidalIntegrator]
RAMP = sldg.Data([[0, 0.03, 0.1], [0, 2, 7]], [[1, 2, 1], [0.5, 1, 2], [1, 1, 3]])
EXTENDED = 100  # seeds from this one on also draw storage, deltas, integrals and reacting walls
COUPLED = 200  # and from this one on an algebraic component, its flux and cross-diffusion


def with_a_hole(d, seed):
    box = shaken_box(d, 6 - d, seed)
    centres = box.points[box.cells].mean(axis=1)
    cells = box.cells[np.linalg.norm(centres - 0.5, axis=1) > 0.2]
    walls = {"west": lambda x: x[0] < 1e-9, "east": lambda x: x[0] > 6 - 1e-9}
    return sldg.Mesh(6 * box.points, cells, walls=walls, regions={"core": lambda x: x[1] > 4})


def with_a_potential(terms, count, d, pick):
    """Return the `terms` with a further, algebraic component, whose flux carries the first."""
    source = pick(lambda s: s.x[0], lambda s: RAMP(s.t, s.x[0]), lambda s: s.u[0] ** 2)
    loss, B = pick(lambda u: u, lambda u: u + u**3), pick(0, 0.05)
    own = {
        "initial": lambda s: 0,
        "storage_coefficient": lambda s: 0,
        "diffusion": lambda s: ufl.exp(s.Z[0] / 2),
        "drift": lambda s: source(s) - loss(s.u[count]),
        "boundary_conditions": lambda s: sldg.Robin(1, s.normal[0]),
    }

    def extended(name, term):
        return lambda s: [*term(s)[:count], own.get(name, lambda s: 0)(s)]

    def flux(s):
        first, *others = terms["convective_flux"](s)
        carried = s.u[0] * s.diffusive_flux[count, :] / 4
        return [ufl.as_vector(first or [0] * d) + carried, *others, 0]

    cross = [[0] * count + [B], *[0] * count]
    changed = {name: extended(name, term) for name, term in terms.items()}
    return changed | {"convective_flux": flux, "cross_diffusion": cross}


def draw(seed, on_a_mesh=False, is_steady=False):
    """Return the arguments of `euler`. What Milstein's method refuses is left out for it."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    d, method, count = 1 + seed % 3, METHODS[seed // 3 % 3], pick(1, 2)
    if on_a_mesh:
        d, method = 2 + (seed % 4 == 3), METHODS[seed % 3]
    cells = rng.integers(3, 6, d).tolist()
    grid = sldg.Grid(pick(graded(*cells), sldg.Grid.uniform(cells)).edges, rng.random(d) < 0.4)
    if on_a_mesh:
        grid = with_a_hole(d, seed)
    smooth = sldg.GaussianNoise(grid, correlation_length=3, modes=150 if on_a_mesh else 5)
    noises = [pick(sldg.BrownianMotion(), smooth), pick(smooth, sldg.WhiteNoise())]
    diffusions = [
        lambda s, u: 0.0,
        lambda s, u: 0.7,
        lambda s, u: RAMP(s.t, s.x[0]) * (ufl.Identity(d) + ufl.as_matrix([[0.2] * d] * d)),
        lambda s, u: ufl.exp(s.Z[0]),
        lambda s, u: u**2,
    ]
    fluxes = [lambda s, u: 0, lambda s, u: [-u] * d, lambda s, u: [u * s.u[0] / 4] * d]
    conditions = [
        lambda s: sldg.Dirichlet(1 + (s.W if is_steady else s.W[0]) / 9),
        lambda s: sldg.Neumann(s.t * s.xi[0]),
        lambda s: sldg.Robin(1, 1),
        lambda s: sldg.NoFlux(),
    ]
    if on_a_mesh:
        sides, depth = grid.walls, sldg.Data.on_vertices(grid, rng.uniform(1, 2, len(grid.points)))
        diffusions += [lambda s, u: depth(s.x) * (1 - s.inside("core"))] * 2
        conditions.append(lambda s: sldg.Neumann(s.normal[0] * RAMP(s.t, s.x[1]) / 9))
    else:
        sides = [f"{'xyz'[a]}{end}" for a in range(d) for end in "-+" if not grid.periodic[a]]
    is_extended = seed >= EXTENDED
    if is_extended:
        diffusions.append(lambda s, u: 1 / (1 + s.integral(u * u) / s.integral(1)))
        conditions += [
            lambda s: sldg.Neumann((s.u[0] - s.u[count - 1] ** 3) / 2),
            lambda s: sldg.Dirichlet(1 + s.integral(s.u[0] * s.delta([6 - 6 / 5] * d)) / 9),
        ]
    chosen = [
        (pick(*diffusions), pick(*fluxes), {side: pick(*conditions) for side in sides})
        for _ in range(count)
    ]
    is_rich = method is not sldg.IMEXMilsteinIntegrator
    terms = {
        "initial": lambda s: [1 + ufl.sin(sum(s.x) + c + s.xi[0]) / 2 for c in range(count)],
        "diffusion": lambda s: [A(s, u) for (A, _, _), u in zip(chosen, s.u, strict=False)],
        "convective_flux": lambda s: [F(s, u) for (_, F, _), u in zip(chosen, s.u, strict=False)],
        "drift": lambda s: [ufl.cos(u * s.u[0]) for u in s.u],
        "noise_coefficient": lambda s: [[u / 4, 0.1 if is_rich else u / 9] for u in s.u],
        "noise_flux": lambda s: [[0, [0.05 * is_rich] * d]] * count,
    }
    if is_extended:
        capacity = pick(lambda s: 2, lambda s: 2 + ufl.sin(s.x[0]), lambda s: ufl.exp(s.Z[0] / 2))
        terms["storage_coefficient"] = lambda s: [(1 + c) * capacity(s) for c in range(count)]
        terms["drift"] = lambda s: [
            ufl.cos(u * s.u[0])
            - u * s.integral(s.u[0]) / 6**d
            + (RAMP(s.t, 1) + s.Z[0] - u / 4) * s.delta([0.0] + [1.0] * (d - 1))
            for u in s.u
        ]
    if is_steady:
        del terms["noise_coefficient"], terms["noise_flux"]
        terms["diffusion"] = lambda s: [
            A(s, u) + ufl.Identity(d) if ufl.as_ufl(A(s, u)).ufl_shape else A(s, u) + 1
            for (A, _, _), u in zip(chosen, s.u, strict=False)
        ]
    if sides:
        terms["boundary_conditions"] = lambda s: [
            {k: f(s) for k, f in walls.items()} for *_, walls in chosen
        ]
    names = ("a", "b")[:count]
    if seed >= COUPLED:
        names, terms = (*names, "potential"), with_a_potential(terms, count, d, pick)
    equation = problem(1, components=names, random_fields=[smooth], **terms)
    degree = pick(0, 1, 2) if d < 3 else pick(0, 1)
    degree = max(degree, int(on_a_mesh))
    options = {
        "degree": degree,
        "nodal": degree > 0 and pick(False, True),
        "implicit_drift": pick(False, False, True),
        "limiter": pick(None, None, "minmod"),
        "bounds": pick(None, (0.4, None)),
        "times": pick([0, 0.02, 0.04, 0.06], [0, 0.01, 0.04, 0.06]),
    }
    return (equation, grid, noises, method), options


@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning", "ignore::sldg.ConvectionWarning")
@pytest.mark.parametrize(
    ("seed", "on_a_mesh"),
    [
        *((n, False) for n in range(18)),
        *((n, True) for n in range(6)),
        *((EXTENDED + n, n > 5) for n in range(9)),
        *((COUPLED + n, n > 3) for n in (1, 2, 4, 7)),
    ],
)
def test_the_engines_agree(seed, on_a_mesh):
    arguments, options = draw(seed, on_a_mesh)
    assembled, batched = (euler(*arguments, engine=engine, **options) for engine in ENGINES)
    expected = sldg.to_numpy(assembled.solve(seed, 2), 7)[1]
    np.testing.assert_allclose(
        sldg.sample_fields(batched, 3, seed=seed, shape=7).u[2, 0], expected, atol=1e-8
    )


@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning", "ignore::sldg.ConvectionWarning")
@pytest.mark.parametrize(
    ("seed", "on_a_mesh"), [*((EXTENDED + n, n > 2) for n in range(4)), (COUPLED + 1, False)]
)
def test_the_engines_agree_on_a_steady_state(seed, on_a_mesh):
    (equation, grid, *_), options = draw(seed, on_a_mesh, is_steady=True)
    assembled, batched = (
        sldg.SteadySolver(equation, grid, degree=options["degree"], engine=engine)
        for engine in ENGINES
    )
    expected = sldg.to_numpy(assembled.solve(seed, 2), 7)[1]
    np.testing.assert_allclose(
        sldg.sample_fields(batched, 3, seed=seed, shape=7).u[2, 0], expected, atol=1e-7
    )
