"""Integrators can be copied and sent to other processes, before and after they have run."""

import copy
import pickle

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, points, run

import sldg


class Long(sldg.examples.AdvectionReaction1D):
    interpretation = "stratonovich"

    def initial(self, s):
        value = 0.0
        for i in range(2000):
            value = ufl.conditional(s.x[0] > i / 300, i % 7, value)
        return value


@pytest.mark.filterwarnings("ignore:initial is too narrow")
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda i: pickle.loads(pickle.dumps(i))])
def test_a_copy_gives_the_same_path(clone, engine):
    noise = sldg.MaternNoise(sldg.Grid.uniform(8), correlation_length=1, modes=5)
    integrator = euler(Long(), 8, noise, sldg.IMEXMilsteinIntegrator, engine=engine)
    before, path = clone(integrator), integrator.solve(1, 2)
    for other in (before, clone(integrator)):
        again = other.solve(1, 2)
        assert again.settings == path.settings and again.engine == engine
        np.testing.assert_array_equal(again(points(1)), path(points(1)))
    assert sldg.run_ensemble(before, 2, quantities={"u": lambda s: s.u}).samples == 2


POOL = """
import multiprocessing
from helpers import *

if __name__ == "__main__":
    integrator = euler(sldg.examples.Heat1D())
    expected = [integrator.solve(seed)([1.0]) for seed in range(3)]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        paths = pool.map(integrator.solve, range(3))
    print([path([1.0]) for path in paths] == expected)
"""


def test_a_pool_of_processes_solves_paths(tmp_path):
    (tmp_path / "pool.py").write_text(POOL)
    done = run(tmp_path / "pool.py")
    assert (done.stdout.strip(), done.stderr) == ("True", "")
