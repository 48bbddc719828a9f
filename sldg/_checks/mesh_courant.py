"""The CFL number of simplices, as that of a line of cells with the same stability limit.

Let the rate of a cell be the speed over its longest chord in the direction of the flow. Upwinding
gives the cell alone the eigenvalue (2r + d) × rate. A stretch of like cells has, by trial,
Λ + 2 (d - 1) times the rate, where Λ is that factor on a line. A small cell among large ones is
between the two, so the second takes a mean of the rates around it.
"""

from collections.abc import Iterator

import numpy as np

from sldg._discretisation import fluxes
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry.spaces import as_simplices
from sldg._planning.probes import Probe
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats


def chord_rates(
    state: Snapshot, equation: Equation, c: int, probe: Probe, at_jumps: Floats
) -> Floats:
    """Return each cell's rate, for its fastest wave or for the speed `at_jumps` of its facets."""
    space = as_simplices(state.scheme.space)
    speed = fluxes.wave_speeds(fluxes.normal_fluxes(equation.components, *equation.facets))[c]

    def across_sides() -> Iterator[Floats]:
        for slopes in np.moveaxis(space.slopes, 0, 2):
            normal = {Symbol(Kind.NORMAL, axis=a): n[:, None] for a, n in enumerate(slopes)}
            values = state.sites.by_cell(state.vector([speed], probe | normal)[..., 0])
            yield np.nan_to_num(values, posinf=0)

    rates = np.sum(list(across_sides()), axis=0).max(axis=1) / 2
    return np.maximum(rates, at_jumps * np.linalg.norm(space.slopes, axis=2).max(axis=1))


def as_lines(
    state: Snapshot, rates: Floats, b: Floats, A: Floats, largest: float, reach: int
) -> list[tuple[Floats, Floats]]:
    """Return |b| / h and A / (|b| h) for the stretch within `reach` of each cell, and for it alone.

    `b` and `A` have a column an axis, and `largest` is Λ.
    """
    space, d = as_simplices(state.scheme.space), state.scheme.space.dimension
    sites, speed = space.sites(state.sites.rule, *space.facets), np.linalg.norm(b, axis=1)
    own, other = np.hstack([[sites.cells, sites.below], [sites.below, sites.cells]])
    # The LDG gradient sees a cell's highest modes only on the sides that are below a facet, or on a
    # wall. In a needle that may be the short side alone, and then diffusion hardly damps them.
    squares = (space.slopes**2).sum(axis=2)
    squares.flat[sites.own_sides] = 0
    least = np.where(b > 1e-3 * speed[:, None], A, np.inf).min(axis=1)

    def with_neighbours(values: Floats) -> Floats:
        return values + np.bincount(own, values[other], values.size)

    volumes_around = with_neighbours(space.volumes)

    def line(factor: float, passes: int) -> tuple[Floats, Floats]:
        means = [rates, 2 * squares.sum(axis=1)]
        for _ in range(passes):
            means = [with_neighbours(f * space.volumes) / volumes_around for f in means]
        crossing = factor / largest * means[0] * (speed > 0)
        with np.errstate(all="ignore"):
            spreading = least * np.minimum((crossing / speed) ** 2, means[1])
            return crossing, np.where(crossing > 0, spreading / crossing, np.inf)

    return [line(largest + 2 * (d - 1), reach), line(2 * space.degree + d, 0)]
