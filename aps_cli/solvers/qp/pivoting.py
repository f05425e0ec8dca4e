"""Block principal pivoting: exact, and quick from a good guess of the support."""

import numpy as np
from scipy.linalg import lapack

from aps_cli.model.lowrank import ShiftedLowRank
from aps_cli.types import Mask, Real

# Of the size of the terms of Qy − c. A backward-stable solve leaves a few times 1e-16.
BACKWARD_TOLERANCE = 1e-14


def pivot(hessian: ShiftedLowRank, c: Real, free: Mask, exchanges: int) -> Real | None:
    """Return the certified minimiser for one c, or None if its positive entries do not settle."""
    fewest, patience = len(c) + 1, 0
    for _ in range(exchanges):
        y = _solve_on(hessian, c, free)
        if y is None:
            return None
        gradient = hessian.times(y) - c
        slack = BACKWARD_TOLERANCE * (hessian.extremes[1] * np.linalg.norm(y) + np.linalg.norm(c))
        wrong = np.flatnonzero(np.where(free, y < 0, gradient < -slack))
        if not len(wrong):
            return y if np.abs(gradient[free]).max(initial=0) <= slack else None
        if len(wrong) < fewest:
            fewest, patience = len(wrong), 3
        elif patience:
            patience -= 1
        else:
            wrong = wrong[-1:]  # Murty's rule cannot cycle
        free = free.copy()
        free[wrong] ^= True
    return None


def _solve_on(hessian: ShiftedLowRank, c: Real, free: Mask) -> Real | None:
    """Return the unconstrained minimiser among the vectors that are zero outside `free`."""
    y = np.zeros_like(c)
    index = np.flatnonzero(free)
    if not len(index):
        return y
    if hessian.prefers_dense or len(index) <= 2 * len(hessian.excess):
        _, y[index], failed = lapack.dposv(hessian.block(index).T, c[index], 1, 1)
        return None if failed else y
    basis = hessian.basis[index]
    core = hessian.excess[:, None] * (basis.T @ basis)
    core.flat[:: len(core) + 1] += hessian.shift
    factor, order, _ = lapack.dgetrf(core)
    for _ in range(4):  # Woodbury's identity loses digits, which refinement wins back
        residual = (c - hessian.times(y))[index]
        inner, _ = lapack.dgetrs(factor, order, hessian.excess * (residual @ basis))
        y[index] += (residual - basis @ inner) / hessian.shift
    return y
