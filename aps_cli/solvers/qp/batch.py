"""Chooses the method by conditioning, and returns only certified solutions."""

import math
from dataclasses import dataclass

import numpy as np

from aps_cli.errors import SolverError
from aps_cli.model.lowrank import ShiftedLowRank
from aps_cli.solvers.qp.modulus import Modulus
from aps_cli.solvers.qp.pivoting import BACKWARD_TOLERANCE, pivot
from aps_cli.types import Indices, Real

TOLERANCE = 1e-10  # on ‖y − y*‖/‖y‖
_WELL_CONDITIONED = 3000
_MOST_ROUNDS = 15
_GUESS_HELPS_BELOW = 1e7
_GAIN_PER_ROUND = 2e-5  # about what single precision can deliver
_SINGULAR = 1e-15  # An eigenvalue below this share of the largest is lost in rounding.
_GUESS_STEPS = 1.5  # The modulus iteration needs about this many times √κ steps for a guess,
_MOST_GUESS_STEPS = 1000  # but more than so many would cost more than they save.
_MOST_EXCHANGES = 30  # After this many, pivoting gives up and starts from a better guess.


@dataclass(frozen=True)
class Tolerance:
    """The accuracy that is certified: ‖y − y*‖ ≤ max(of_size · ‖y‖, of_step · ‖y − origin‖)."""

    of_size: float = TOLERANCE
    of_step: float = 0.0
    origin: Real | None = None


@dataclass(frozen=True)
class Solution:
    """(B, D) minimisers with their products Qy, which a warm start reuses."""

    y: Real
    product: Real


EXACT = Tolerance()


class NonnegativeQP:
    def __init__(self, hessian: ShiftedLowRank) -> None:
        least, greatest = hessian.extremes
        if not least > _SINGULAR * greatest:
            raise SolverError(
                "The problem is singular in double precision. Lower gamma or mu, "
                "or raise relative_alpha."
            )
        self.hessian = hessian
        self._condition = greatest / least
        self._modulus = Modulus(hessian) if self._condition < _GUESS_HELPS_BELOW else None

    def solve(
        self, c: Real, start: Solution | None = None, tolerance: Tolerance = EXACT
    ) -> Solution:
        """Minimise ½ yᵀQy − cᵀy over y ≥ 0, for each row of the (B, D) array c."""
        if not np.isfinite(c).all():
            raise SolverError("The iterates left the range of floating point.")
        solution = start or Solution(np.zeros_like(c), np.zeros_like(c))
        if self._modulus and self._condition <= _WELL_CONDITIONED:
            solution, pending = self._contract(self._modulus, c, solution, tolerance)
            if not len(pending):
                return solution
            y = solution.y.copy()
        else:
            y, pending = self._guess(c, solution), np.arange(len(c))
        for row in pending:
            y[row] = self._solve_exactly(c[row], y[row])
        return Solution(y, self.hessian.times(y))

    def _contract(
        self, modulus: Modulus, c: Real, start: Solution, tolerance: Tolerance
    ) -> tuple[Solution, Indices]:
        """Refine in rounds. Also returns the rows that are left uncertified.

        Strong convexity gives the certificate: ‖y − y*‖ ≤ ‖projected gradient‖/λmin.
        """
        least, greatest = self.hessian.extremes
        allowed = max(tolerance.of_size * least, BACKWARD_TOLERANCE * greatest)
        floor = _norms(np.maximum(c, 0)) / greatest  # ‖y*‖ is at least this
        y, product = start.y, start.product
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            gradient = product - c
            violation = _projected(gradient, y)
            limit = allowed * np.maximum(_norms(y), floor) + 1e-150
            if tolerance.origin is not None:
                limit = np.maximum(limit, tolerance.of_step * least * _norms(y - tolerance.origin))
            excess = _norms(violation) / limit
            rows = np.flatnonzero(excess > 1)
            if not (len(rows) and rounds_left):
                break
            gain = max(1 / float(excess.max()), _GAIN_PER_ROUND)
            steps = math.ceil(math.log(gain) / math.log(modulus.rate))
            if 4 * len(rows) > 3 * len(c):
                y = modulus.improve(y, gradient, violation, steps, damped=False)
                product = self.hessian.times(y)
            else:  # retiring the finished rows pays only once they are many
                y, product = y.copy(), product.copy()
                y[rows] = modulus.improve(y[rows], gradient[rows], violation[rows], steps, False)
                product[rows] = self.hessian.times(y[rows])
        return Solution(y, product), rows

    def _guess(self, c: Real, start: Solution) -> Real:
        """Return a point whose positive entries are nearly those of the solution."""
        if not self._modulus:
            return start.y.copy()
        gradient = start.product - c
        steps = min(round(_GUESS_STEPS * math.sqrt(self._condition)), _MOST_GUESS_STEPS)
        return self._modulus.improve(start.y, gradient, _projected(gradient, start.y), steps, True)

    def _solve_exactly(self, c: Real, guess: Real) -> Real:
        y = pivot(self.hessian, c, guess > 0, exchanges=_MOST_EXCHANGES)
        if y is None:
            from aps_cli.solvers.qp.interior import interior_point  # scipy.sparse is slow to load

            y = pivot(self.hessian, c, interior_point(self.hessian, c).support, exchanges=1000)
        if y is None:
            raise SolverError(
                f"No certified solution at condition number {self._condition:.1e}. "
                "Lower gamma or mu, or raise relative_alpha."
            )
        return y


def _projected(gradient: Real, y: Real) -> Real:
    """Return the part of the gradient that no multiplier of a bound accounts for."""
    violation: Real = gradient * ((y > 0) | (gradient < 0))
    return violation


def _norms(rows: Real) -> Real:
    norms: Real = np.sqrt(np.vecdot(rows, rows))
    return norms
