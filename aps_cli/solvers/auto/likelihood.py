"""The Gaussian likelihood of a sample covariance, as a least-squares problem."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular

from aps_cli.solvers.auto.errors import ErrorModel, Observation
from aps_cli.types import Complex, Real

_PIVOT_BLOCK = 256


class Likelihood:
    """The quadratic model of Fisher scoring: ½‖signal − Σ powers · atom atomᴴ‖², both whitened.

    Its Hessian is J = K|aᴴR⁻¹a|².
    """

    def __init__(self, observation: Observation, errors: ErrorModel, powers: Real) -> None:
        weights = math.sqrt(errors.snapshots) / errors.variances
        whitener = (errors.vectors * np.sqrt(weights)).conj().T
        self.atoms: Complex = whitener @ observation.steering
        signal = observation.signal - np.diag(errors.extra_noise)
        self.signal: Complex = whitener @ signal @ whitener.conj().T
        self._level = float(powers @ powers)

    @cached_property
    def compressed(self) -> tuple[Real, Real]:
        """(B, z) of few rows, such that the model is ½‖B · powers − z‖² plus a constant."""
        linear = np.vecdot(self.atoms.T, (self.signal @ self.atoms).T).real
        # An atom is ignored once even a strong cell could not tell it from those already kept.
        design, pivots = _pivoted_cholesky(self.atoms, 1e-2 / self._level)
        return design, solve_triangular(design[:, pivots], linear[pivots], trans="T")


def _pivoted_cholesky(atoms: Complex, tolerance: float) -> tuple[Real, list[int]]:
    """B with BᵀB ≈ |atomsᴴ atoms|², upper triangular on its pivots.

    The D × D matrix is never formed whole.
    """
    size = atoms.shape[1]
    remaining = np.vecdot(atoms.T, atoms.T).real ** 2
    tolerance = max(min(tolerance, 1e-3 * remaining.max()), 1e-12 * remaining.max())
    factor = np.empty((0, size))
    pivots: list[int] = []
    while remaining.max() > tolerance:
        # The worst column of each stretch of the grid: the worst overall would be neighbours.
        stride = math.ceil(size / _PIVOT_BLOCK)
        stretches = np.r_[remaining, np.full(-size % stride, -np.inf)].reshape(-1, stride)
        block = stretches.argmax(axis=1) + stride * np.arange(len(stretches))
        products = atoms[:, block].conj().T @ atoms
        rows = products.real**2 + products.imag**2 - factor[:, block].T @ factor
        floor = tolerance if stride == 1 else max(tolerance, 1e-3 * remaining.max())
        triangle, order, rank, _ = lapack.dpstrf(rows[:, block], tol=floor)
        if not rank:
            break
        chosen = order[:rank] - 1
        new = solve_triangular(triangle[:rank, :rank], rows[chosen], trans="T", check_finite=False)
        factor = np.vstack([factor, new])
        pivots.extend(block[chosen])
        remaining -= np.vecdot(new.T, new.T)
    return factor, pivots
