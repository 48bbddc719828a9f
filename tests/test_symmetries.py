"""The answer is the same in a mirror, in other units, and in any order of axes and components.

SYMMETRY_ROUNDS=20 draws twenty times as many cases.
"""

import functools
import os
from dataclasses import replace

import draws
import hard_draws
import numpy as np
import pytest
import ufl
from frames import Frame, solve

ROUNDS = int(os.environ.get("SYMMETRY_ROUNDS", "1"))
PER_ROUND = {
    draws.mixture: 6,
    hard_draws.transport: 1,
    hard_draws.layer: 1,
    hard_draws.pixels: 1,
    hard_draws.front: 1,
    hard_draws.thaw: 1,
    hard_draws.waves: 1,
}
FACTORS = (1e-6, 1 / 3600, 0.3048, 3600.0, 7e5)
ROUND_OFF = 1e-8  # the solvers stop at 1e-12 in each step
BIAS = 0.01  # the most mass that bounds may add in one direction alone


def unit_edges(*cells):
    return [np.linspace(0, 1, n + 1) for n in cells]


def diagonal_barrier(A):
    below = np.tri(32, k=-1)
    return hard_draws.medium(unit_edges(32, 32), np.where(np.eye(32), A, 1.0), below, degree=1)


def straight_barrier():
    row = np.indices((32, 32))[0]
    return hard_draws.medium(unit_edges(32, 32), 1.0 * (row != 16), 1.0 * (row < 16), degree=1)


EXAMPLES = {
    "settling": lambda: hard_draws.settling(unit_edges(64), -1, 0.005, 1, draws.TRAPEZOID),
    "tight barrier": lambda: diagonal_barrier(0),
    "nearly tight barrier": lambda: diagonal_barrier(1e-9),
    "straight barrier": straight_barrier,
    "melting": lambda: hard_draws.melting(unit_edges(32), 0.5, degree=0),
    "acoustics": lambda: hard_draws.basin(unit_edges(16), 2, lambda s: ufl.sin(5 * s.x[0])),
}
DRAWS = {f"{draw.__name__}-{i}": draw for draw, n in PER_ROUND.items() for i in range(n * ROUNDS)}


@functools.cache
def drawn(name):
    """Return a case, and the changes of frame that are exact for its scheme, and a mirror."""
    dice = draws.Dice(list(name.encode()))
    case = EXAMPLES[name]() if name in EXAMPLES else DRAWS[name](dice)
    rng, d, count = dice.rng, len(case.edges), len(case.fields)

    def shuffled(n):  # never left as it is
        order = rng.permutation(n).tolist()
        return tuple(order[::-1] if order == sorted(order) else order)

    length, time = rng.choice(FACTORS, 2).tolist()
    units = rng.choice(FACTORS, count) * rng.choice([-1, 1], count)
    changes = {
        "swapped axes": {"axes": shuffled(d)},
        "reordered components": {"order": shuffled(count)},
        "a unit of length": {"length": length, "origin": length * rng.uniform(-30, 30)},
        "a unit of time": {"time": time},
        "units of u": {"units": tuple(units.tolist())},
    }
    return case, changes, {"mirrored": (0 if name in EXAMPLES else int(rng.integers(d)),)}


def outcome(case, change, is_refined=False):
    fine = case.refined()
    return solve(fine if is_refined else case, replace(Frame.plain(case), **change), fine)


def distance(one, other):
    """Return the mean of |difference| for each component."""
    return np.abs(one.u - other.u) @ one.weights


def size(run):
    return np.abs(run.u) @ run.weights


def are_same(one, other):
    is_near = distance(one, other) <= ROUND_OFF * np.maximum(size(one), 1)
    is_tallied_alike = np.allclose(one.moved, other.moved, rtol=ROUND_OFF, atol=ROUND_OFF)
    return is_near.all() and is_tallied_alike and one.warnings == other.warnings


@pytest.mark.parametrize("name", DRAWS)
def test_units_and_order_change_nothing(name):
    case, changes, _ = drawn(name)
    plain = outcome(case, {})
    changed = outcome(case, {key: v for change in changes.values() for key, v in change.items()})
    if not are_same(plain, changed):  # each frame compiles, so try them singly only to explain
        guilty = {k: v for k, v in changes.items() if not are_same(plain, outcome(case, v))}
        pytest.fail(
            f"u differs by {distance(plain, changed)} and the warnings by "
            f"{plain.warnings ^ changed.warnings}, with {guilty or changes}, for {case.features}"
        )


@pytest.mark.parametrize("name", [*DRAWS, *EXAMPLES])
def test_a_mirror_changes_no_more_than_the_error(name):
    case, _, mirror = drawn(name)
    coarse = [outcome(case, change) for change in ({}, mirror)]
    assert coarse[0].warnings == coarse[1].warnings, case.features
    for run in coarse:  # a blow-up in both directions would agree, or excuse any difference
        assert size(run).max() < case.ceiling, case.features
    if case.is_closed:
        for run in coarse:
            assert np.abs(run.gained - run.moved).max() < ROUND_OFF, case.features
    if case.is_upwind:
        assert are_same(*coarse), (distance(*coarse), case.features)
        return
    fine = [outcome(case, change, is_refined=True) for change in ({}, mirror)]
    assert fine[0].warnings == fine[1].warnings, case.features

    # At order p, halving the cells removes the share 1 - 2^-p of the error, and two solutions are
    # two errors apart. A fault that refining leaves alone is no part of that change, and the
    # lesser of the two changes has none of a fault that only one direction has.
    change = np.minimum(*map(distance, coarse, fine))
    left = 2 ** -min(case.options["degree"] + 0.5, 1)  # jumps and fronts allow no higher order
    most = 2 * change / (1 - left)
    for runs, tolerance in ((coarse, most), (fine, left * most)):
        assert (distance(*runs) <= tolerance + ROUND_OFF).all(), (mirror, case.features)
        if case.is_closed:
            excess = np.abs(runs[0].gained - runs[1].gained)
            assert (excess <= np.minimum(change, BIAS) + ROUND_OFF).all(), case.features
