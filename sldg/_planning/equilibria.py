"""Finding a start that rests at an unstable zero, as ahead of a Fisher front.

The drift amplifies any error there. The round-off of a factorisation is relative to the values
nearby, but a transform or multigrid spreads that of the largest value over the whole box.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from sldg._discretisation.scheme import Scheme
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, Node, solution
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.rules import gauss_rule
from sldg._planning.probes import start_of
from sldg._problem.equation import Equation
from sldg._support.arrays import Flags, Floats

_AT_REST = 1e-12  # of the largest value of the start
HARMLESS_GROWTH = 20.0  # the logarithm of a growth that leaves round-off below 1e-7
_MOST_CELLS = 1 << 24  # a larger grid is judged with merged cells


def with_growth(scheme: Scheme, equation: Equation) -> Scheme:
    """Return `scheme` with the growth of round-off at an unstable zero, if that is harmful."""
    drifts = [its.drift for its in equation.components]
    if scheme.space.dimension == 1 or Varies.SOLUTION not in expression.variation(drifts):
        return scheme
    probed = scheme.coarsened()
    rates = _growth_rates(probed, equation)
    if probed is not scheme and rates.any() and scheme.space.shape[0] <= _MOST_CELLS:
        probed, rates = scheme, _growth_rates(scheme, equation)
    if not rates.any() or _is_overrun_soon(probed, equation, rates):
        return scheme
    return replace(scheme, round_off_growth=float(rates.max() * scheme.times.final_time))


def _at_centres(scheme: Scheme, nodes: list[Node]) -> Floats:
    """Return `nodes` on the start, halfway through the run: shape (cells, nodes)."""
    state = start_of(scheme, gauss_rule(scheme.space.degree, 1))
    values = state.cell_means(nodes, {Kind.T: scheme.times.final_time / 2})
    return np.broadcast_to(values, (scheme.space.shape[0], len(nodes)))


def _zeros(scheme: Scheme) -> Flags:
    """Tell where each component starts at zero: shape (cells, components)."""
    sizes = np.abs(scheme.typical_start).max(axis=2).T
    return np.asarray(sizes <= _AT_REST * sizes.max(axis=0))


def _growth_rates(scheme: Scheme, equation: Equation) -> Floats:
    """Return for each cell how fast the components that rest at zero grow, if that is harmful."""
    components, end = equation.components, scheme.times.final_time
    n, is_resting = len(components), _zeros(scheme)
    rates = np.zeros(len(is_resting))
    if not is_resting.any():
        return rates
    for c, its in enumerate(components):
        pushes = [expression.substitute(f, {solution(c): ZERO}) for f in (its.drift, *its.noise)]
        tiny = _AT_REST * np.abs(scheme.typical_start[c]).max()
        is_resting[:, c] &= (np.abs(_at_centres(scheme, pushes)) <= tiny).all(axis=1)
    slopes = [calculus.partial(its.drift, solution(e)) for its in components for e in range(n)]
    J = _at_centres(scheme, slopes).reshape(-1, n, n) * is_resting[:, None] * is_resting[..., None]
    may_grow = (
        np.maximum(J, np.abs(J) * (1 - np.eye(n))).sum(axis=2).max(axis=1) * end > HARMLESS_GROWTH
    )
    rates[may_grow] = np.linalg.eigvals(J[may_grow]).real.max(axis=1)
    return np.where(rates * end > HARMLESS_GROWTH, rates, 0)


def _is_overrun_soon(scheme: Scheme, equation: Equation, rates: Floats) -> bool:
    """Tell whether fronts, at Fisher's speed 2 √(A rate), arrive before round-off has grown."""
    space, zeros = scheme.space, _zeros(scheme)
    is_empty = zeros[:, zeros[rates > 0].all(axis=0)].all(axis=1)
    for its in equation.components:
        for side in (side for side, wall in its.walls.items() if wall.value is not ZERO):
            is_empty[space.sites(scheme.implicit_rule, side).cells] = False
    if is_empty.all():  # without any other value there is no round-off
        return True
    boxes, widths = space.boxes(), list(map(np.diff, space.lattice()))
    image = np.ones([h.size for h in widths], bool)
    image[tuple(i[~is_empty] for i in boxes)] = False
    pads = np.multiply(image.shape, space.periodic) // 2
    image = np.pad(image, np.c_[pads, pads], "wrap")
    far = ndimage.distance_transform_edt(image, list(map(np.mean, widths)))
    far = far[tuple(map(np.add, boxes, pads))]
    diagonal = [row[a] for its in equation.components for a, row in enumerate(its.diffusion)]
    A = _at_centres(scheme, diagonal).min(axis=1)
    return not (far**2 * rates > (2 * HARMLESS_GROWTH) ** 2 * np.abs(A)).any()
