"""Fitting a method's step to the cells, the time levels and the start."""
