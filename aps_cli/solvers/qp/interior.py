"""A primal-dual interior-point method: slow, but indifferent to conditioning and to the start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from aps_cli.model.lowrank import ShiftedLowRank
from aps_cli.types import TINY, Mask, Real

_ROUNDING = 1e-15
_TO_THE_BOUNDARY = 0.99  # A step goes this share of the way, so that the iterate stays inside.
_SMALLEST_GAP = 1e-17  # A smaller gap, relative to Q's least eigenvalue, changes no digit.
_BREAKDOWN = 1e4  # Rounding has taken over once the error has grown by this factor.


@dataclass(frozen=True)
class InteriorPoint:
    y: Real
    support: Mask
    error: float  # the larger of the relative dual residual and the relative duality gap


def interior_point(
    hessian: ShiftedLowRank, c: Real, penalty: sparse.csr_array | None = None
) -> InteriorPoint:
    """Minimise ½ yᵀQy − cᵀy + ‖Py‖₁ over y ≥ 0, by Mehrotra's predictor and corrector.

    Py is split as p − n. The vector x = (y, p, n) and its multipliers s stay positive.
    """
    size = len(c)
    scale = max(float(np.abs(c).max()), TINY)
    y_unit = scale / hessian.extremes[1]
    hessian, c = hessian.scaled(1 / hessian.extremes[1]), c / scale
    penalty = sparse.csr_array((0, size)) if penalty is None else penalty / scale
    parts = [size, size + penalty.shape[0]]
    x = np.ones(size + 2 * penalty.shape[0])
    s = np.ones_like(x)
    best = InteriorPoint(x[:size], x[:size] > 0, np.inf)
    gap = np.inf
    for _ in range(100):
        (y, p, n), (multiplier, s_p, s_n) = np.split(x, parts), np.split(s, parts)
        dual = hessian.times(y) - c + penalty.T @ ((s_n - s_p) / 2) - multiplier
        primal = penalty @ y - p + n
        magnitude = 1 + np.linalg.norm(y)
        previous_gap, gap = gap, float(x @ s / magnitude**2)
        error = max(np.abs(np.r_[dual, primal]).max() / magnitude, gap, _ROUNDING)
        if error <= best.error:
            best = InteriorPoint(y * y_unit, y * (hessian.extremes[0] ** 0.5) > multiplier, error)
        has_stalled = error == _ROUNDING and gap > previous_gap / 2
        if (
            has_stalled
            or gap < _SMALLEST_GAP * hessian.extremes[0]
            or error > _BREAKDOWN * best.error
        ):
            break
        newton = _newton_system(hessian, penalty, x, s, dual, primal)
        dx, ds = newton(-x * s)
        length = _step_length(x, s, dx, ds)
        centring = ((x + length * dx) @ (s + length * ds) / (x @ s)) ** 3
        dx, ds = newton(centring * (x @ s) / len(x) - x * s - dx * ds)
        length = _TO_THE_BOUNDARY * _step_length(x, s, dx, ds)
        x, s = x + length * dx, s + length * ds
    return best


def _newton_system(
    hessian: ShiftedLowRank, penalty: sparse.csr_array, x: Real, s: Real, dual: Real, primal: Real
) -> Callable[[Real], tuple[Real, Real]]:
    """Return a function that maps a wanted change of the products x·s to the step (dx, ds)."""
    size = hessian.size
    parts = [size, size + len(primal)]
    ratio_y, ratio_p, ratio_n = np.split(x / s, parts)
    # Left unreduced: eliminating the penalty's multipliers would swamp Q where Py = 0.
    barrier = sparse.block_array(
        [
            [sparse.diags_array(1 / ratio_y), penalty.T],
            [penalty, sparse.diags_array(-ratio_p - ratio_n)],
        ]
    )
    solve = _factorise(hessian, barrier)

    def step(change: Real) -> tuple[Real, Real]:
        own_y, own_p, own_n = np.split(change / s, parts)
        dy, du = np.split(solve(np.r_[own_y / ratio_y - dual, own_p - own_n - primal]), [size])
        dx = np.r_[dy, own_p + ratio_p * du, own_n - ratio_n * du]
        return dx, np.r_[(own_y - dy) / ratio_y, -du, du]

    return step


def _factorise(hessian: ShiftedLowRank, barrier: sparse.coo_array) -> Callable[[Real], Real]:
    """Return a solver for the sparse matrix `barrier`, with Q added to its leading block."""
    extra = barrier.shape[0] - hessian.size
    if hessian.prefers_dense:
        return partial(lu_solve, lu_factor(barrier.toarray() + np.pad(hessian.dense, (0, extra))))
    shift = np.pad(np.full(hessian.size, hessian.shift), (0, extra))
    shifted = (barrier + sparse.diags_array(shift)).tocsc()
    factor = splu(shifted)
    basis = np.pad(hessian.basis, ((0, extra), (0, 0)))
    mapped = factor.solve(basis)
    core = lu_factor(np.eye(basis.shape[1]) + hessian.excess[:, None] * (basis.T @ mapped))

    def solve(right: Real) -> Real:
        solution = np.zeros_like(right)
        for _ in range(3):  # Woodbury's identity, refined
            residual = right - shifted @ solution - basis @ (hessian.excess * (solution @ basis))
            plain = factor.solve(residual)
            solution += plain - mapped @ lu_solve(core, hessian.excess * (plain @ basis))
        return solution

    return solve


def _step_length(x: Real, s: Real, dx: Real, ds: Real) -> float:
    return 1 / max(1.0, float(np.max(-dx / x)), float(np.max(-ds / s)))
