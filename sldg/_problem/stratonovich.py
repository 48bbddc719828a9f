"""From Stratonovich's calculus to Itô's: g ∘ dW = g dW + ½ (dg/dW) q dt, summed over the noises."""

from collections.abc import Sequence
from dataclasses import replace

from sldg._expressions import calculus, expression
from sldg._expressions.expression import HALF, ONE, ZERO, Node, Vector, dot, gradient, solution
from sldg._expressions.placeholders import Signature
from sldg._expressions.symbols import Kind, Varies
from sldg._problem.component import Component
from sldg._problem.responses import why_not_pointwise


def to_ito(
    components: Sequence[Component], rates: Vector, signature: Signature
) -> tuple[Component, ...]:
    """Return the Itô form of Stratonovich equations whose noises have these variance `rates`.

    Each g is σ·∇u + h(u), where σ is usually zero. Then dg/dW = σ·∇g + dh/dW, and

        σ·∇g = ∇·(σσᵀ ∇u) - (∇·σ) σ·∇u + σ·∇h.

    A storage coefficient divides whatever moves u.
    """
    if reason := why_not_pointwise(components, signature):
        raise ValueError(
            f"This Stratonovich noise cannot be converted: {reason}. State it in Itô form."
        )
    components = _with_flux_corrections(components, signature)
    d, axes = signature.dimension, range(signature.dimension)
    responses = [
        calculus.Derivative(
            {signature.noise(j): ONE}
            | {solution(c): its.per_storage(its.noise[j]) for c, its in enumerate(components)},
            everywhere=True,
        )
        for j in range(len(rates))
    ]
    slopes = [  # ∂/∂x_a, through the solution too
        calculus.Derivative(
            {expression.symbol(Kind.X, axis=a): ONE}
            | {solution(c): gradient(c, d)[a] for c in range(len(components))}
        )
        for a in axes
    ]
    converted = []
    for c, its in enumerate(components):
        sigmas, rests = zip(
            *(_split(g, its.storage, c, j, signature) for j, g in enumerate(its.noise)), strict=True
        )
        spreading = [expression.total(slopes[a](sigma[a]) for a in axes) for sigma in sigmas]
        by_axis = list(zip(*sigmas, strict=True))
        correction = (
            dot(rates, (response(h) for response, h in zip(responses, rests, strict=True)))
            + its.per_storage(
                expression.total(dot(by_axis[a], map(slopes[a], rests)) for a in axes)
            )
            - its.per_storage(dot((dot(spreading, by_axis[a]) for a in axes), gradient(c, d)))
        )
        A = tuple(
            tuple(
                its.diffusion[a][b] + HALF * its.per_storage(dot(by_axis[a], by_axis[b]))
                for b in axes
            )
            for a in axes
        )
        converted.append(replace(its, diffusion=A, drift=its.drift + HALF * correction))
    return tuple(converted)


def _with_flux_corrections(
    components: Sequence[Component], signature: Signature
) -> list[Component]:
    """Add what a noise flux σ(x, t, u) brings. With b = ∂σ/∂u it moves u by b·∇u + ∂σ/∂x, so

    dσ/dW = b (b·∇u + ∂σ/∂x + g) + ∂σ/∂W,   and dg/dW gains (∂g/∂u) (b·∇u + ∂σ/∂x).
    """
    axes, result = range(signature.dimension), list(components)
    for j in range(len(signature.uniform_noises)):
        if not _flux_needs_correction(components, j, signature):
            continue
        moves, sigmas = {}, [its.noise_flux[j] for its in components]
        for c, (its, sigma) in enumerate(zip(result, sigmas, strict=True)):
            b = [calculus.partial(entry, solution(c)) for entry in sigma]
            spreading = expression.total(calculus.along_axis(a)(sigma[a]) for a in axes)
            moves[solution(c)] = its.per_storage(dot(b, gradient(c, len(axes))) + spreading)
            by_noise = [calculus.partial(entry, signature.noise(j)) for entry in sigma]
            result[c] = replace(
                its,
                diffusion=tuple(
                    tuple(its.diffusion[a][e] + its.per_storage(HALF * b[a] * b[e]) for e in axes)
                    for a in axes
                ),
                flux=tuple(
                    its.flux[a]
                    - HALF * (b[a] * its.per_storage(spreading + its.noise[j]) + by_noise[a])
                    for a in axes
                ),
            )
        response = calculus.Derivative(moves)
        result = [replace(its, drift=its.drift + HALF * response(its.noise[j])) for its in result]
    return result


def _flux_needs_correction(components: Sequence[Component], j: int, signature: Signature) -> bool:
    """Tell whether the fluxes of noise `j` do, and refuse those that cannot be converted."""
    moved = {c for c, its in enumerate(components) if not expression.are_zero(its.noise_flux[j])}
    sigmas = [expression.symbols_of(its.noise_flux[j]) for its in components]
    in_g = expression.symbols_of((its.noise[j] for its in components), Varies.SOLUTION)
    if not any(s.component in moved for s in in_g) and not any(
        s.kind is Kind.U or s == signature.noise(j).value for read in sigmas for s in read
    ):
        return False
    if not signature.uniform_noises[j] or any(s.kind is Kind.W for read in sigmas for s in read):
        reason = "a noise varies in space, so the correction needs the gradients of its modes"
    elif any(s.kind is Kind.U and s.component != c for c, read in enumerate(sigmas) for s in read):
        reason = "it reads another component, so the correction is a cross-diffusion"
    elif any(s.kind is Kind.GRADIENT for s in in_g):
        reason = "the same noise has a noise_coefficient that reads ∇u"
    else:
        return True
    raise ValueError(
        f"This Stratonovich noise_flux cannot be converted: {reason}. Use additive noise, or "
        "σ(x, t, u) with BrownianMotion, or state the equation in Itô form."
    )


def _split(g: Node, storage: Node, c: int, j: int, signature: Signature) -> tuple[Vector, Node]:
    """Return σ and h where g = σ·∇u + h, and refuse any other gradient noise."""
    v = gradient(c, signature.dimension)
    if Kind.GRADIENT not in g.kinds:
        return (ZERO,) * len(v), g
    sigma = tuple(calculus.partial(g, entry) for entry in v)
    rest = expression.substitute(g, dict.fromkeys(v, ZERO))
    switches = [node.args[0] for node in expression.ordered([g]) if node.op == "choose"]
    if not signature.uniform_noises[j]:
        reason = "the noise varies in space, so the correction needs the gradients of its modes"
    elif Kind.GRADIENT in rest.kinds:
        reason = "that is the gradient of another component, so the correction is a cross-diffusion"
    elif (
        Varies.SOLUTION in expression.variation(sigma)
        or expression.kinds_of(sigma) & {Kind.W, Kind.B}
        or Kind.GRADIENT in expression.kinds_of(switches)
    ):
        reason = "its factor of ∇u depends on u, ∇u or W, so the correction is no plain diffusion"
    elif Kind.FLUX in g.kinds:
        reason = "it reads a diffusive flux, whose gradient the correction needs"
    elif Kind.W in rest.kinds:
        reason = "it reads a noise that varies in space, whose gradient the correction needs"
    elif rest is not ZERO and Varies.SPACE in storage.varies:
        reason = "the correction needs the gradient of the storage_coefficient"
    else:
        return sigma, rest
    raise ValueError(
        f"This Stratonovich noise_coefficient{signature.of(c)} cannot be converted: it depends on "
        f"∇u, and {reason}. Use g(x, t, u) with any noise, or σ(x)·∇u + g(x, t, u) with "
        "BrownianMotion, or state the equation in Itô form."
    )
