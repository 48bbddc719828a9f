"""The step as UFL forms on a distributed DOLFINx mesh, solved by PETSc."""
