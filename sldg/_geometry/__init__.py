"""Cells, facets and walls, the polynomials and points on them, and the time levels."""
