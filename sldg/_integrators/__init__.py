"""Time integrators, and the paths they produce."""
