"""Tabulated data, and their interpolation as expression graphs."""
