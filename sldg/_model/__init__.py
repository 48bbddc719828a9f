"""What the user states: the problem, the noise and the grids in space and time."""
