"""`sldg info`: what this installation runs on."""

import argparse

from mpi4py import MPI

from petsc4py import PETSc
from threadpoolctl import threadpool_info

from sldg._support import cache, environment, native


def info(_: argparse.Namespace) -> None:
    """Print the versions, MPI, the compiler and its vector support."""
    if MPI.COMM_WORLD.rank:
        return
    packages = [
        name for name in ("mumps", "superlu_dist", "hypre") if PETSc.Sys.hasExternalPackage(name)
    ]
    threads = sorted(
        {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    )
    facts = environment.versions() | {
        "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
        "PETSc has": ", ".join(packages) or "no parallel direct solver",
        "MPI": " ".join(
            MPI.Get_library_version().splitlines()[0].strip("\0").split(",")[0].split()
        ),
        "ranks": str(MPI.COMM_WORLD.size),
        "BLAS threads": ", ".join(map(str, threads)) or "unknown",
        "cache": str(cache.directory()),
    }
    for name, value in facts.items():
        print(f"{name:13} {value}")
    lanes = native.vector_lanes()
    has_libmvec = native.library("_support/probe.c", lanes).has_vector_maths()
    print(f"{'compiler':13} {native.compiler_description()}")
    maths = "from libmvec" if has_libmvec else "lane by lane"
    print(f"{'vectors':13} {lanes} samples a register; sin, exp and log {maths}")
