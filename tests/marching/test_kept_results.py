"""Results can be kept in any number, copied and pickled."""

import copy
import pickle

import numpy as np
import pytest
import ufl
from helpers import ENGINES, ROOT, euler, graded, points, problem, run

import sldg
from sldg import examples

COPIERS = pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))], ids=["deepcopy", "pickle"]
)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    "case", ["one_grid", "sweep", "engines_in_use", "distinct_grids", "none_left"]
)
def test_communicators_do_not_run_out(case, ranks):
    script = ROOT / "tests" / "ranks" / "kept_results.py"
    assert run(script, case, ranks=ranks).stdout.count("passed") == ranks


def test_loaded_paths_share_a_mesh_unless_it_was_moved(tmp_path):
    sldg.save(euler(examples.Heat1D(), 7).solve(), tmp_path / "path.h5")
    first, second, third = (sldg.load(tmp_path / "path.h5") for _ in range(3))
    mesh = first.function.function_space.mesh
    assert second.function.function_space.mesh is mesh
    assert euler(examples.Heat1D(), 7, degree=2).solve().function.function_space.mesh is mesh
    mesh.geometry.x[:] *= 2
    assert third.function.function_space.mesh.geometry.x.max() == pytest.approx(2 * np.pi)


@COPIERS
@pytest.mark.parametrize("engine", ENGINES)
def test_a_copied_path_has_its_own_function(copied, engine):
    steps = []
    path = euler(examples.Heat1D(), engine=engine).solve(
        3, record=[0.1], callback=lambda p: steps.append((p.function.x.array.copy(), copied(p)))
    )
    values, twin = path.function.x.array.copy(), copied(path)
    assert repr(twin) == repr(path) and twin.settings == path.settings
    np.testing.assert_array_equal(twin(points(1), 0.1), path(points(1), 0.1))
    np.testing.assert_array_equal(twin.function.x.array, values)
    twin.function.x.array[:] = 0
    np.testing.assert_array_equal(path.function.x.array, values)
    np.testing.assert_array_equal([p.function.x.array for _, p in steps], [u for u, _ in steps])


@COPIERS
@pytest.mark.filterwarnings("ignore:.*samples failed")
def test_copies_of_the_other_results(copied):
    levels = [euler(examples.Heat1D(), n) for n in (4, 8)]
    study = sldg.convergence_study(levels, 5)
    fragile = problem(
        initial=1.0, drift=lambda s: ufl.sqrt(1 - s.W) - s.u, noise_coefficient=lambda s: s.u
    )
    ensemble = sldg.run_ensemble(
        euler(fragile, final_time=4), 20, quantities={"u": lambda s: s.u}, on_failure="record"
    )
    estimate = sldg.multilevel_estimate(levels[0], lambda s: s.u**2, 0.5)
    results = [study, study.error(), study.levels[0], sldg.stability_study(levels, 5), estimate]
    for result in [*results, ensemble, *ensemble.failures]:
        assert type(twin := copied(result)) is type(result) and str(twin) == str(result)
    survivors = ensemble.survivors()
    np.testing.assert_array_equal(copied(survivors).variance([1]), survivors.variance([1]))
    with pytest.raises(ValueError, match="samples failed"):
        copied(ensemble).mean([1])


@COPIERS
def test_copies_of_grids_and_noises(copied):
    grid = copied(graded(12))
    np.testing.assert_array_equal(grid.edges, graded(12).edges)
    assert not grid.edges[0].flags.writeable
    for noise in [
        sldg.BrownianMotion(),
        sldg.MaternNoise(grid, correlation_length=1, modes=5, smoothness=2.5, variance=2),
        sldg.GaussianNoise(grid, correlation_length=1, modes=5),
        examples.AdvectionReaction1D().noise(4),
        examples.SmoothNoiseAdvectionReaction1D().noise(4),
    ]:
        twin = copied(noise)
        first, second = (
            euler(examples.AdvectionReaction1D(), grid, n).solve() for n in (noise, twin)
        )
        assert repr(twin) == repr(noise) and first.settings == second.settings
        np.testing.assert_array_equal(first(points(1)), second(points(1)))
