"""Checks of a scheme on its initial state, made before the first step."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._engines.assembled.options import is_direct
from sldg._engines.batched.strategy import can_factor
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, Matrix, Node, entries
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.rules import Rule, gauss_rule, interpolation
from sldg._kernels.raster import all_combinations
from sldg._noise.modes import Modes
from sldg._planning.equilibria import HARMLESS_GROWTH
from sldg._problem.commutation import gradients_in_the_noise
from sldg._problem.component import Component
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats
from sldg._support.errors import ParabolicityWarning, ResolutionWarning, warn

_ROUND_OFF = 1e-12


def check_initial_value(scheme: Scheme) -> None:
    """Refuse initial data that are not finite, unless that may be due to ξ = 0 alone."""
    for c, (node, start) in enumerate(zip(scheme.initial, scheme.typical_start, strict=True)):
        if Varies.SAMPLE not in node.varies and (bad := ~np.isfinite(start).all(axis=1)).any():
            raise ValueError(
                f"initial{scheme.signature.of(c)} is not finite in the cell that starts at x = "
                f"{scheme.space.corner(int(bad.argmax()))}. Look for a division by zero, or a root "
                "or logarithm of a negative number."
            )
        if scheme.limits.bounds and Varies.SAMPLE not in node.varies:
            (low, high), means = scheme.limits.bounds[c], start[:, 0]
            if (excess := np.maximum(low - means, means - high)).max() > 1e-9 * np.abs(means).max():
                raise ValueError(
                    f"initial{scheme.signature.of(c)} is outside the bounds [{low:g}, {high:g}], "
                    f"got the mean {means[excess.argmax()]:.6g} in the cell that starts at x = "
                    f"{scheme.space.corner(int(excess.argmax()))}. Change one of the two."
                )


def check_diffusion(state: Snapshot, equation: Equation) -> None:
    """Refuse an A that is not finite, symmetric and positive semidefinite where it is sampled.

    Beside a cross-diffusion it may have any sign, since then only the whole system can be judged.
    """
    times = state.scheme.times
    for c, its in enumerate(equation.components):
        nodes, levels = entries(its.diffusion), np.array([1])
        if Kind.T in expression.kinds_of(nodes) and Varies.SOLUTION not in expression.variation(
            nodes
        ):
            levels = np.unique(np.linspace(1, times.steps, 9).astype(int))
        for t in times.at(levels):
            of = equation.signature.of(c)
            _check_matrix(f"diffusion{of}", state, its.diffusion, t, not its.cross)
            for B in its.cross.values():
                _check_matrix(f"cross_diffusion{of}", state, B, t, False)


def _check_matrix(
    name: str, state: Snapshot, diffusion: Matrix, t: float, is_definite: bool
) -> None:
    A = state.matrix(diffusion, {Kind.T: t})
    size = np.abs(A).max(axis=(-1, -2))
    if not np.isfinite(size).all():
        cause, badness = "finite", -size
        remedy = "Look for a division by zero or a root of a negative number"
        if any(node.op == "within" for node in expression.ordered(entries(diffusion))):
            remedy += ", or a Data that is read outside its axes"
    elif ((skew := np.abs(A - A.mT).max(axis=(-1, -2))) > _ROUND_OFF * size).any():
        cause, badness = "symmetric", -skew
        remedy = "Move its skew part into drift(), as a convection"
    elif is_definite and ((least := np.linalg.eigvalsh(A)[..., 0]) < -_ROUND_OFF * size).any():
        cause, badness = "positive semidefinite", least
        remedy = "Check its sign: the equation is du = ∇·(A ∇u) dt + …"
    else:
        return
    worst = A.reshape(-1, *A.shape[-2:])[np.argmin(badness)]
    raise ValueError(
        f"{name} is not {cause}, got A = {worst.tolist()} at x = {state.sites.position(badness)}, "
        f"t = {t:g} on the initial state. {remedy}."
    )


def parabolicity_margin(
    state: Snapshot, equation: Equation, factor: float
) -> tuple[float, tuple[float, ...]]:
    """Return the least eigenvalue of `factor` A - Σ_j q_j g_jv g_jvᵀ, and where it occurs.

    Components are taken one by one, unless the noise of one reads the gradient of another.
    """
    d, count = equation.signature.dimension, len(equation.components)
    noises = [_with_divergence(its, count) for its in equation.components]
    is_crossed = any(
        s.kind is Kind.GRADIENT and s.component != c
        for c, own in enumerate(noises)
        for s in expression.symbols_of(own, Varies.SOLUTION)
    )
    margins = []
    for group in [range(count)] if is_crossed else [range(c, c + 1) for c in range(count)]:
        v = [entry for c in group for entry in expression.gradient(c, d)]
        parts = [equation.components[c] for c in group]
        A = factor * state.matrix(
            tuple(
                (ZERO,) * (i * d) + row + (ZERO,) * (len(v) - (i + 1) * d)
                for i, its in enumerate(parts)
                for row in its.diffusion
            )
        )
        noise = np.zeros((1, 1))
        for c in group:
            for g, rate in zip(noises[c], equation.variance_rates, strict=True):
                if Kind.GRADIENT in g.kinds:
                    g_v = state.vector([calculus.partial(g, entry) for entry in v])
                    noise = noise + (state.vector([rate]) * g_v)[..., None] * g_v[..., None, :]
        # Where g is not defined, the check has nothing to say.
        known = np.isfinite(A - noise).all(axis=(-1, -2))
        least = np.linalg.eigvalsh(np.where(known[..., None, None], A - noise, 0))[..., 0]
        least = np.where(np.abs(least) <= _ROUND_OFF * np.abs(A).max(axis=(-1, -2)), 0, least)
        least = np.where(known, least, np.inf)
        margins.append((float(least.min()), state.sites.position(least)))
    return min(margins)


def _with_divergence(its: Component, components: int) -> list[Node]:
    """Return each g, plus the part (∂σ/∂u)·∇u of the divergence of its noise flux."""
    return [
        g
        + expression.total(
            calculus.partial(f, expression.solution(c)) * v
            for c in range(components)
            for f, v in zip(sigma, expression.gradient(c, len(sigma)), strict=True)
        )
        for g, sigma in zip(its.noise, its.noise_flux, strict=True)
    ]


def noise_constant(scheme: Scheme) -> float:
    """Return K = Σ γ_m max e_m², with the maxima taken over a fine sample of every cell."""
    space = scheme.space
    per_axis = {1: 4096, 2: 256, 3: 48}[space.dimension]
    count = max(per_axis // min(edges.size - 1 for edges in space.lattice()), 2) + 1
    points = space.sites(interpolation(0, np.linspace(0, 1, count))).points
    return sum(1.0 if noise.is_uniform else noise.constant(points) for noise in scheme.noises)


def warn_if_not_parabolic(state: Snapshot, equation: Equation) -> None:
    """Warn if the gradient noise outweighs the diffusion. Equality passes."""
    fluxes = entries(entries(its.noise_flux) for its in equation.components)
    if not gradients_in_the_noise(equation) and Kind.U not in expression.kinds_of(fluxes):
        return
    margin, position = parabolicity_margin(state, equation, 2)
    if margin < 0:
        warn(
            "The equation is not stochastically parabolic: 2A - (Σ γ_m e_m²) g_v g_vᵀ has the "
            f"eigenvalue {margin:.4g} (the margin) at x = {position} on the initial state. Fine "
            "grids may blow up or not converge. Raise the diffusion or weaken the gradient noise.",
            ParabolicityWarning,
        )


def warn_of_unresolved_modes(scheme: Scheme) -> None:
    """Warn of modes that the scheme's rule takes a tenth of their norm away from their projection.

    The test takes a few cells, the widest among them, and of many modes the last ones above all.
    """
    for noise in (*scheme.noises, *scheme.fields):
        if not noise.is_uniform and not noise.is_white:
            _warn_if_unresolved(scheme, noise)


def _warn_if_unresolved(scheme: Scheme, noise: Modes) -> None:
    space, d, count = scheme.space, scheme.space.dimension, noise.count
    modes = np.union1d(np.linspace(0, count - 1, 48).astype(int), np.arange(count)[-48:])
    centres = []
    for e in space.lattice():
        some = np.linspace(0, e.size - 2, {1: 32, 2: 5, 3: 2}[d]).astype(int)
        centres.append((e[:-1] + e[1:])[np.union1d(some, np.diff(e).argmax())] / 2)
    places = all_combinations(centres)
    cells = space.locate(places[space.holds(places)])[0]
    cells = cells if space.has_boxes else np.union1d(cells, space.volumes.argmax())

    def sampler(rule: Rule) -> Callable[[int], tuple[Floats, float]]:
        """Return what gives a mode's coefficients in those cells, and its squared norm."""
        sites = space.sites(rule)
        x = sites.patch(cells).points.flat()

        def moments(m: int) -> tuple[Floats, float]:
            values = noise.values(m, x).reshape(-1, sites.weights.size)
            return sites.from_points(values), float((values**2 @ sites.weights).sum())

        return moments

    used, exact = scheme.explicit_rule, gauss_rule(space.degree, 2 * scheme.points + 3)
    errors, sizes = np.zeros((2, modes.size))
    samplers = list(map(sampler, (used, exact)))
    for i, m in enumerate(modes.tolist()):
        (rough, _), (fine, sizes[i]) = (moments(m) for moments in samplers)
        errors[i] = ((rough - fine) ** 2).sum()
    unresolved = modes[(errors > 1e-2 * sizes) & (errors > _ROUND_OFF * sizes.max())]
    if unresolved.size:
        rule, remedy = (
            ("Interpolation", "nodal=False")
            if scheme.nodal
            else ("The quadrature", "more quadrature_points")
        )
        warn(
            f"{rule} cannot resolve some noise modes, such as mode {unresolved[0]} of {count}, on "
            f"{space.label} with {used.points.size} points per "
            f"axis: they act as smoother modes than they are. Use more cells, {remedy} or fewer "
            "modes.",
            ResolutionWarning,
        )


def warn_of_growing_round_off(scheme: Scheme, engine: str, petsc: Mapping[str, Any]) -> None:
    """Warn if only a factorisation would keep a zero, and the engine's default cannot be one."""
    space, growth, end = scheme.space, scheme.round_off_growth, scheme.times.final_time
    if not growth or "pc_type" in petsc:
        return
    if not (can_factor(space) if engine == "batched" else is_direct(space)):
        warn(
            f"The start is zero in a region where the drift amplifies any error, by e^{growth:.3g} "
            f"in this run. {space.size:,} unknowns are too many to factor, and the errors of the "
            "other solvers reach that region and can grow into a false solution. Take fewer cells, "
            f"end by t = {end * HARMLESS_GROWTH / growth:.3g}, or give the assembled "
            "engine petsc_options={'pc_type': 'jacobi'}, whose errors stay near the front.",
            ResolutionWarning,
        )
