"""The modulus iteration: every step is a few thin matrix products for a whole batch.

Write the solution and its multipliers as y = max(v, 0) and ωλ = max(−v, 0). The optimality
conditions become v = G|v| + 2(I + ωQ)⁻¹ωc with G = 2(I + ωQ)⁻¹ − I, a contraction by
(√κ − 1)/(√κ + 1) when ω = 1/√(λmin λmax). Only the correction to v is iterated, in single
precision; the caller measures what is left in double precision.
"""

import math

import numpy as np

from aps_cli.model.lowrank import ShiftedLowRank
from aps_cli.solvers.qp.products import cheapest_product
from aps_cli.types import Real

# Parts of G smaller than this are dropped. That limits what one correction gains, not the result.
_NEGLIGIBLE = 1e-4
_DAMPING = 0.1  # A damped step keeps this share of the step before it.


class Modulus:
    def __init__(self, hessian: ShiftedLowRank) -> None:
        least, greatest = hessian.extremes
        root = math.sqrt(greatest / least)
        self.rate = max((root - 1) / (root + 1), 0.01) ** 1.35  # as observed; the bound is cautious
        self._omega = 1 / math.sqrt(least * greatest)
        shift = 2 / (1 + self._omega * hessian.shift) - 1
        excess = 2 / (1 + self._omega * (hessian.shift + hessian.excess)) - 1 - shift
        self.reflect = cheapest_product(
            ShiftedLowRank(shift, hessian.basis, excess), _NEGLIGIBLE / root
        )

    def improve(self, y: Real, gradient: Real, violation: Real, steps: int, damped: bool) -> Real:
        """Return a better y for each row. The `violation` is the projected gradient.

        When κ is large, damping finds the positive entries sooner.
        """
        v = violation - gradient
        v *= self._omega
        v += y
        # Rows are scaled to a correction near one, so that single precision cannot underflow.
        unit = np.maximum(np.sqrt(np.vecdot(violation, violation)), 1e-100)[:, None] * self._omega
        forcing = (violation * (-self._omega / unit)).astype(np.float32)
        twice_v = (v * (2 / unit)).clip(-1e30, 1e30).astype(np.float32)
        below = np.minimum(twice_v, 0)
        above = below - twice_v
        residual = self.reflect(forcing.copy()) + forcing

        correction, change = residual.copy(), forcing
        for _ in range(steps):
            previous = correction.copy() if damped else None
            # |v + d| − |v| for the correction d, without the cancellation
            np.subtract(above, correction, out=change)
            correction += below
            np.maximum(correction, change, out=correction)
            correction = self.reflect(correction)
            correction += residual
            if previous is not None:
                correction += _DAMPING * (previous - correction)
        v += unit * correction
        return np.maximum(v, 0, out=v)
