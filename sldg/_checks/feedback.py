"""Warning of a step that is too long for an explicit drift that reads integrals of the solution.

The integrals add a matrix of low rank to the step. Its eigenvalues are those of a small one: how
much each integral changes in a step, if another is off by one.
"""

import math

import numpy as np
from scipy.sparse import linalg

from sldg._discretisation.matrices import block_matrix, typical_coefficients
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, integrals
from sldg._expressions.expression import Node, solution
from sldg._planning.probes import Probe, probes
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats
from sldg._support.errors import ResolutionWarning, warn
from sldg._support.text import rounded_down

_GAIN = 1.5  # in one step: at 2 an error no longer decays, and before that it rings


def warn_of_stiff_feedback(state: Snapshot, rates: Equation) -> None:
    """Warn, with a safe step, if an error of an integral would come back larger in each step."""
    scheme, k = state.scheme, float(state.scheme.times.sizes[-1])
    drifts = [its.drift for its in rates.components]
    read = [f for f in integrals.integrals_of(drifts) if integrals.has_feedback([f])]
    if not read or scheme.has_implicit_drift:
        return
    pushes = [[calculus.partial(drift, f) for drift in drifts] for f in read]
    sensors = [
        [calculus.partial(f.value.of, solution(c)) for c in range(len(drifts))] for f in read
    ]
    for probe in probes(state, [*drifts, *integrals.integrands_of(drifts)]):
        a, b = (_coefficients(state, nodes, probe) for nodes in (pushes, sensors))
        b *= np.repeat(scheme.space.volumes, scheme.space.shape[1])
        if k * (rate := _fastest(b, a)) > _GAIN and k * _fastest(b, _diffused(state, a, k)) > _GAIN:
            safe = rounded_down(0.5 / rate)
            warn(
                f"The drift is too stiff for the explicit step {k:.3g}: through s.integral it "
                f"responds to the solution at the rate {rate:.3g}, and errors grow or ring from "
                f"step to step. Set implicit_drift=True. Or a step of {safe:.3g} is safe, which is "
                f"{math.ceil(scheme.times.final_time / safe):,} steps.",
                ResolutionWarning,
            )
            return


def _coefficients(state: Snapshot, rows: list[list[Node]], probe: Probe) -> Floats:
    """Return the projections of functions, with the shape (integrals, components, unknowns)."""
    sites = state.sites
    values = [[sites.by_cell(state.vector([f], probe)[..., 0]) for f in row] for row in rows]
    found = [
        [sites.from_points(np.nan_to_num(f, posinf=0, neginf=0)) for f in row] for row in values
    ]
    return np.reshape(found, (len(rows), len(rows[0]), -1))


def _fastest(sensors: Floats, pushes: Floats) -> float:
    """Return the largest rate that is no true growth."""
    rates = np.linalg.eigvals(np.einsum("mci,nci->mn", sensors, pushes))
    return float(np.hypot(rates.real.clip(max=0), rates.imag).max())


def _diffused(state: Snapshot, pushes: Floats, k: float) -> Floats:
    """Return what an implicit step leaves of them, which is far less of a narrow one."""
    scheme, left = state.scheme, np.empty(pushes.shape)
    for c, part in enumerate(scheme.step.implicit):
        if part.is_algebraic:
            left[:, c] = 0
            continue
        block = [[typical_coefficients(scheme, part, c)]]
        mass, whole = (block_matrix(scheme.space, block, scheme.implicit_rule, h) for h in (0, k))
        left[:, c] = [linalg.cg(whole, mass @ f, rtol=1e-3, maxiter=2000)[0] for f in pushes[:, c]]
    return left
