"""Meshes of triangles and tetrahedra: their topology, their faults, and their files."""
