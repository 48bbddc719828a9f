"""Prices of derivatives, with t the years to expiry.

See Hull, Options, Futures, and Other Derivatives.
"""

import numpy as np
import ufl
from scipy.special import ndtr
from textbook import assert_close, interval, solve

import sldg

STRIKE, RATE, VOLATILITY, EXPIRY = 40.0, 0.1, 0.2, 0.5
TOLERANCE = 1e-3  # a tenth of a cent


def call(spot):
    """Return Black and Scholes's price of a European call."""
    spread = VOLATILITY * np.sqrt(EXPIRY)
    d = (np.log(spot / STRIKE) + RATE * EXPIRY) / spread + spread / 2
    return spot * ndtr(d) - STRIKE * np.exp(-RATE * EXPIRY) * ndtr(d - spread)


def test_a_european_put():
    """Black and Scholes, in the spot price: P = K e^(−rt) N(−d₂) − S N(−d₁).

    Hull's example, at a spot of 42, is worth 0.81. The diffusion vanishes at S = 0.
    """

    class Put(sldg.Problem):
        def initial(self, s):
            return ufl.max_value(STRIKE - s.x[0], 0)

        def diffusion(self, s):
            return (VOLATILITY * s.x[0]) ** 2 / 2

        def drift(self, s):
            return (RATE - VOLATILITY**2) * s.x[0] * s.grad_u[0] - RATE * s.u

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(STRIKE * ufl.exp(-RATE * s.t)), "x+": sldg.Dirichlet(0)}

    path = solve(Put(), interval(0, 100, 50), degree=3, final_time=EXPIRY, steps=100)
    spot = np.linspace(1, 80, 80)
    assert_close(path(spot), call(spot) - spot + STRIKE * np.exp(-RATE * EXPIRY), TOLERANCE)
    assert_close(path([42.0]), 0.81, 0.005)


def test_a_down_and_out_call():
    """Merton's barrier option, in ln S: C(S) − (B/S)^(2r/σ² − 1) C(B²/S), by images."""
    barrier = 36.0

    class KnockOut(sldg.Problem):
        def initial(self, s):
            return ufl.max_value(ufl.exp(s.x[0]) - STRIKE, 0)

        def diffusion(self, s):
            return VOLATILITY**2 / 2

        def convective_flux(self, s):
            return (VOLATILITY**2 / 2 - RATE) * s.u

        def drift(self, s):
            return -RATE * s.u

        def boundary_conditions(self, s):
            forward = ufl.exp(s.x[0]) - STRIKE * ufl.exp(-RATE * s.t)
            return {"x-": sldg.Dirichlet(0), "x+": sldg.Dirichlet(forward)}

    prices = np.r_[barrier, 38, np.geomspace(STRIKE, 120, 21)]
    grid = sldg.Grid([np.log(prices)], periodic=False)
    path = solve(KnockOut(), grid, degree=3, final_time=EXPIRY, steps=100)
    spot = np.linspace(barrier, 80, 45)
    image = (barrier / spot) ** (2 * RATE / VOLATILITY**2 - 1) * call(barrier**2 / spot)
    assert_close(path(np.log(spot)), call(spot) - image, TOLERANCE)


def test_a_zero_coupon_bond():
    """Vasicek: ln P = (b − σ²/2a²) (B − t) − σ²B²/4a − Br, with B = (1 − e^(−at)) / a.

    The rate reverts from both ends, which are nearly ten standard deviations out.
    """
    a, b, sigma, years = 0.3, 0.05, 0.02, 5.0

    class Bond(sldg.Problem):
        def initial(self, s):
            return 100.0

        def diffusion(self, s):
            return sigma**2 / 2

        def convective_flux(self, s):
            return a * (s.x[0] - b) * s.u

        def drift(self, s):
            return (a - s.x[0]) * s.u

        def boundary_conditions(self, s):
            return sldg.Neumann(0)

    path = solve(Bond(), interval(-0.2, 0.3, 20), degree=2, final_time=years, steps=250)
    rate, duration = np.linspace(0, 0.12, 13), -np.expm1(-a * years) / a
    level = (b - sigma**2 / (2 * a**2)) * (duration - years) - (sigma * duration) ** 2 / (4 * a)
    assert_close(path(rate), 100 * np.exp(level - duration * rate), TOLERANCE)
