"""Monte Carlo: ensembles, convergence studies and their statistics."""
