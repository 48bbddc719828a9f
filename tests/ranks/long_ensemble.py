"""Run an ensemble of some seconds with the checkpoint `sys.argv[1]`, and say when it starts."""

import sys

from helpers import euler

import sldg
from sldg._support import checkpoint

if len(sys.argv) > 3:  # save all the time, so that a kill is likely to hit a write
    checkpoint._SOONEST, checkpoint._SHARE, checkpoint._LATEST = 0.0, 100.0, 0.0
integrator = euler(sldg.examples.NonlinearTerms1D(), 64, steps=64)
settings = {"seed": 5, "quantities": {"energy": lambda s: s.u**2}, "record": [0.1, 0.2]}
sldg.run_ensemble(integrator, 16, **settings)
print("started", flush=True)
sldg.run_ensemble(integrator, int(sys.argv[2]), checkpoint=sys.argv[1], **settings)
