"""Noise models, their modes, and the seeded Brownian paths that drive them."""
