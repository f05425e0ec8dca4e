"""The modulus iteration: every step is one matrix product for a whole batch.

Write the solution and its multipliers as y = max(v, 0) and ωλ = max(−v, 0). The optimality
conditions become v = G|v| + 2(I + ωQ)⁻¹ωc with G = 2(I + ωQ)⁻¹ − I, a contraction by
(√κ − 1)/(√κ + 1) when ω = 1/√(λmin λmax). Only the correction to v is iterated, in single
precision; the caller measures what is left in double precision.
"""

import math

import numpy as np

from aps_cli.model.lowrank import ShiftedLowRank
from aps_cli.model.types import Indices, Real

# Parts of G smaller than this are dropped. That limits what one correction gains, not the result.
_NEGLIGIBLE = 1e-4


class Modulus:
    def __init__(self, hessian: ShiftedLowRank) -> None:
        least, greatest = hessian.extremes
        root = math.sqrt(greatest / least)
        self.rate = max((root - 1) / (root + 1), 0.01)  # expected, for planning steps
        self._omega: Real | float = 1 / math.sqrt(least * greatest)
        self._dense: Real | None = None
        if hessian.prefers_dense:
            # One ω per coordinate beats the bound where the prior is one-sided.
            self.rate **= 1.25
            inverse = np.linalg.inv(hessian.dense)
            self._omega = np.sqrt(np.abs(inverse).sum(axis=1) / np.abs(hessian.dense).sum(axis=1))
            identity = np.eye(hessian.size)
            transposed = 2 * np.linalg.inv(identity + hessian.dense * self._omega) - identity
            self._dense = transposed.astype(np.float32)
        else:
            shift = 2 / (1 + self._omega * hessian.shift) - 1
            excess = 2 / (1 + self._omega * (hessian.shift + hessian.excess)) - 1 - shift
            keep = np.abs(excess) > _NEGLIGIBLE / root
            self._shift = np.float32(shift)
            self._left = np.ascontiguousarray(hessian.basis[:, keep], np.float32)
            self._right = np.ascontiguousarray((self._left * excess[keep]).T, np.float32)

    def improve(
        self, y: Real, gradient: Real, violation: Real, steps: Indices, damped: bool = False
    ) -> Real:
        """A better y for each row, after its own number of steps, which must not increase.

        `violation` is the projected gradient. Damping finds the support sooner when κ is large.
        """
        v = y - self._omega * (gradient - violation)
        # Rows are scaled to a correction near one, so that single precision cannot underflow.
        unit = np.maximum(np.abs(violation).max(axis=1, keepdims=True), 1e-200)
        forcing = (violation * (-self._omega / unit)).astype(np.float32)
        twice_v = (v * (2 / unit)).clip(-1e30, 1e30).astype(np.float32)
        below, above = np.minimum(twice_v, 0), -np.maximum(twice_v, 0)
        residual = np.empty_like(forcing)
        self._reflect(forcing.copy(), residual)
        residual += forcing

        correction = residual.copy()
        buffers = [correction, residual, below, above, forcing, twice_v]
        done = 0
        for count in np.unique(steps):
            active = np.count_nonzero(steps >= count)
            d, constant, low, high, change, spare = (buffer[:active] for buffer in buffers)
            for _ in range(count - done):
                # |v + d| − |v| without the cancellation
                np.maximum(np.add(d, low, change), np.subtract(high, d, spare), out=change)
                self._reflect(change, spare)
                if damped:
                    d += 0.9 * (spare + constant - d)
                else:
                    np.add(spare, constant, d)
            done = count
        v += unit * correction
        return np.maximum(v, 0, out=v)

    def _reflect(self, rows: Real, out: Real) -> None:
        """out = G · each row. The rows are overwritten."""
        if self._dense is not None:
            np.matmul(rows, self._dense, out=out)
        else:
            np.matmul(rows @ self._left, self._right, out=out)
            rows *= self._shift
            out += rows
