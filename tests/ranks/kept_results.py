"""Keep more results than MPI has communicators for. `sys.argv[1]` names the case."""

import copy
import pickle
import sys

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, quadrature

import sldg
from sldg._discretisation.compilation import compile_form
from sldg._engines.assembled import pool

comm, heat = MPI.COMM_WORLD, sldg.examples.Heat1D()


def check(path, ranks=comm.size):
    """Compare the function's energy, which DOLFINx integrates, with that of the path's values."""
    u, (x, w) = path.function, quadrature(path.grid)
    own = u.function_space.mesh.comm
    energy = own.allreduce(dolfinx.fem.assemble_scalar(compile_form(u**2 * ufl.dx, own)))
    assert own.size == ranks and energy == pytest.approx(w @ path(x) ** 2, rel=1e-12)


def assert_same(path, other):
    """A factorisation on several ranks sums in the order in which its messages arrive."""
    np.testing.assert_allclose(path([1, 2]), other([1, 2]), rtol=1e-13 * (comm.size > 1))


def leave(count):
    """Take all but `count` communicators, so that a few results reach the limit of any MPI."""
    taken = []
    with pytest.raises(MPI.Exception):
        while True:
            taken.append(comm.Dup())
    for _ in range(count):
        taken.pop().Free()


def one_grid():
    leave(200)
    for engine in ENGINES:
        integrator = euler(heat, steps=1, engine=engine)
        paths = [integrator.solve(sample=i) for i in range(70)]
        if comm.rank == 0:  # which would hang if it were collective
            assert all(path.function is path.function for path in paths)
        paths[1].function.x.array[:] = 0
        paths[1].function.x.scatter_forward()
        functions = [integrator.solve(sample=i).function for i in range(45)]
        assert functions[1].x.array.all()
        for path in (paths[0], paths[2], paths[-1], copy.deepcopy(paths[1])):
            check(path)
    stored = pickle.dumps(paths[0])
    loaded = [pickle.loads(stored) for _ in range(2100)]
    assert len({id(path.function) for path in loaded}) == len(loaded)
    check(loaded[-1], ranks=1)


def sweep():
    leave(200)
    for engine in ENGINES:
        times = np.linspace(0.1, 1, 32 // comm.size)
        kept = [euler(heat, steps=1, final_time=t, engine=engine) for t in times]
        paths = [integrator.solve() for integrator in kept]
        for path in paths[::13]:
            check(path)
        assert len({id(path.function.function_space) for path in paths}) == 1
        assert_same(kept[0].solve(), paths[0])


def engines_in_use():
    """A run outlasts the eviction of its engine, and a sweep leaves communicators to the user."""
    leave(200)
    pool._MOST_KEPT = 3
    outer, kept = euler(heat, steps=2, engine="assembled"), []

    def crowd(path):
        while len(kept) < 6:
            kept.append(euler(heat, steps=1, engine="assembled"))
            kept[-1].solve()

    assert_same(outer.solve(callback=crowd), outer.solve())
    for _ in range(200 - 45 * comm.size):
        comm.Dup()  # which raises if there is none


def distinct_grids():
    leave(200)
    paths = [euler(heat, n, steps=1, engine="batched").solve() for n in range(3, 60)]
    with pytest.raises(RuntimeError, match=r"short of communicators.*Keep fewer"):
        for path in paths:
            assert path.function.name == "u"
    check(paths[0])
    quasilinear = problem(initial=lambda s: ufl.sin(s.x[0]), diffusion=lambda s: 1 + s.u**2)
    options = {"pc_type": "gamg"}
    kept = [euler(quasilinear, n, steps=1, petsc_options=options) for n in range(60, 66)]
    assert all(np.isfinite(integrator.solve()([1.0])) for integrator in kept)
    del paths, path, kept
    check(euler(heat, 70, steps=1, engine="assembled").solve())


def none_left():
    euler(heat, engine="batched").solve()
    leave(3)
    with pytest.raises(RuntimeError, match="short of communicators"):
        euler(heat, engine="assembled").solve()


globals()[sys.argv[1]]()
print("passed")
