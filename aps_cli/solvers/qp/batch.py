"""Chooses the method by conditioning, and returns only certified solutions."""

import math
from dataclasses import dataclass

import numpy as np

from aps_cli.errors import SolverError
from aps_cli.model.lowrank import ShiftedLowRank
from aps_cli.model.types import Indices, Real
from aps_cli.solvers.qp.interior import interior_point
from aps_cli.solvers.qp.modulus import Modulus
from aps_cli.solvers.qp.pivoting import pivot

TOLERANCE = 1e-10  # on ‖y − y*‖/‖y‖
_WELL_CONDITIONED = 3000
_GUESS_HELPS_BELOW = 1e7
_GAIN_PER_ROUND = 1e-5  # about what single precision can deliver


@dataclass(frozen=True)
class Solution:
    """(B, D) minimisers with their products Qy, which a warm start reuses."""

    y: Real
    product: Real


class NonnegativeQP:
    def __init__(self, hessian: ShiftedLowRank) -> None:
        least, greatest = hessian.extremes
        if not least > 1e-15 * greatest:
            raise SolverError(
                "The problem is singular in double precision. Lower gamma or mu, "
                "or raise relative_alpha."
            )
        self.hessian = hessian
        self._condition = greatest / least
        self._modulus = Modulus(hessian) if self._condition < _GUESS_HELPS_BELOW else None

    def solve(self, c: Real, start: Solution | None = None) -> Solution:
        """The minimiser for each row of c."""
        if not np.isfinite(c).all():
            raise SolverError("The iterates left the range of floating point.")
        if start:
            y, product = start.y.copy(), start.product.copy()
        else:
            y, product = np.zeros_like(c), np.zeros_like(c)
        pending = np.arange(len(c))
        if self._modulus and self._condition <= _WELL_CONDITIONED:
            pending = self._contract(self._modulus, c, y, product)
        elif self._modulus:
            gradient = product - c
            steps = np.full(len(c), min(round(math.sqrt(self._condition)), 1000))
            y = self._modulus.improve(y, gradient, _projected(gradient, y), steps, damped=True)
        for row in pending:
            y[row] = self._solve_exactly(c[row], y[row])
            product[row] = self.hessian.times(y[row])
        return Solution(y, product)

    def _contract(self, modulus: Modulus, c: Real, y: Real, product: Real) -> Indices:
        """Refine y and its product in place, and return the rows left uncertified.

        Strong convexity gives the certificate: ‖y − y*‖ ≤ ‖projected gradient‖/λmin.
        """
        least, greatest = self.hessian.extremes
        rows, part = np.arange(len(c)), y
        gradient = product - c
        floor = _norms(c.clip(0)) / greatest  # ‖y*‖ is at least this
        gain_per_step = -math.log(modulus.rate)
        for _ in range(12):
            violation = _projected(gradient, part)
            allowed = TOLERANCE * least * np.maximum(_norms(part), floor[rows])
            excess = _norms(violation) / np.maximum(allowed, 1e-150)
            order = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 1)]
            rows = rows[order]
            if not len(rows):
                break
            gain = np.log(np.minimum(excess[order], 1 / _GAIN_PER_ROUND))
            steps = np.ceil(gain / gain_per_step).astype(int)
            y[rows] = part = modulus.improve(part[order], gradient[order], violation[order], steps)
            product[rows] = gradient = self.hessian.times(part)
            gradient -= c[rows]
        return rows

    def _solve_exactly(self, c: Real, guess: Real) -> Real:
        y = pivot(self.hessian, c, guess > 0, exchanges=20)
        if y is None:
            y = pivot(self.hessian, c, interior_point(self.hessian, c).support, exchanges=1000)
        if y is None:
            raise SolverError(
                f"No certified solution at condition number {self._condition:.1e}. "
                "Lower gamma or mu, or raise relative_alpha."
            )
        return y


def _projected(gradient: Real, y: Real) -> Real:
    """The part of the gradient that no multiplier accounts for."""
    violation: Real = gradient * ((y > 0) | (gradient < 0))
    return violation


def _norms(rows: Real) -> Real:
    norms: Real = np.sqrt(np.vecdot(rows, rows))
    return norms
