"""Testing the final state for poles, which no later step would do."""

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._expressions.expression import ZERO
from sldg._kernels.frames import Frames
from sldg._kernels.reductions import Reduction
from sldg._support.arrays import Flags


class LastState:
    """Finds the samples that end beyond a pole. An earlier state fails in the step after it."""

    def __init__(self, scheme: Scheme, lanes: int) -> None:
        self._test = None
        if scheme.pole_test is not ZERO:
            self._test = Reduction(scheme, [scheme.pole_test], scheme.implicit_rule, lanes)

    def is_beyond(self, frame: Frames) -> Flags:
        """Return shape (groups, lanes)."""
        groups, _, lanes = frame.xi.shape
        tests = self._test(frame) if self._test else np.zeros(groups * lanes)
        return np.isnan(tests).reshape(groups, lanes)
