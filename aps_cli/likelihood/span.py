"""A few directions whose covariances a aᴴ span those of all others. Their a are the atoms.

Any spectrum's covariance is Σ cₖ aₖ aₖᴴ over them, so a likelihood has only these few
coordinates c: 2N − 1 for a line, whatever the grid.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack, solve_triangular

from aps_cli.likelihood.derivatives import ROUNDING
from aps_cli.model.grid import Grid
from aps_cli.model.operator import Operator
from aps_cli.types import Complex, Real

_PIVOT_BLOCK = 256
_PER_BEAM = 3
_PIVOT_SHARE = 1e-3  # A block's pivots must reach this share of the largest one left.


class Span:
    def __init__(self, operator: Operator) -> None:
        array, grid = operator.array, operator.grid
        steering = Operator(array, refined(grid, array.resolution_deg, _PER_BEAM)).steering
        factor, pivots = _pivoted_cholesky(steering)
        self.atoms: Complex = np.ascontiguousarray(steering[:, pivots])  # (N, rank)
        self._inverse = solve_triangular(factor[:, pivots], np.eye(len(pivots)))
        self.cells: Real = np.ascontiguousarray(self.of(operator.steering.T).T)  # (rank, D)

    @property
    def rank(self) -> int:
        return len(self._inverse)

    def of(self, responses: Complex) -> Real:
        """Return the (…, rank) coordinates of a aᴴ, for (…, N) responses a."""
        products = responses @ self.atoms.conj()
        return self.solve(products.real**2 + products.imag**2)

    def solve(self, overlaps: Real) -> Real:
        """Return the (…, rank) coordinates of matrices X, given their values aₖᴴ X aₖ."""
        # In two steps: the explicit inverse of the Gram matrix would lose twice the digits.
        flat = overlaps.reshape(-1, self.rank) @ self._inverse @ self._inverse.T
        coordinates: Real = flat.reshape(overlaps.shape)
        return coordinates

    def covariance(self, coordinates: Real) -> Complex:
        return self.atoms * coordinates[..., None, :] @ self.atoms.conj().T


def refined(grid: Grid, beams_deg: tuple[float, float], per_beam: float) -> Grid:
    """Return a finer grid, which has at least this many points in a beamwidth."""
    axes = (
        replace(axis, points=max(axis.points, math.ceil(per_beam * axis.span_deg / beam) + 12))
        for axis, beam in zip(grid.axes, beams_deg, strict=False)
    )
    return replace(grid, axes=tuple(axes))


def _pivoted_cholesky(atoms: Complex) -> tuple[Real, list[int]]:
    """Return B with BᵀB ≈ |atomsᴴ atoms|², and the pivots on which B is upper triangular.

    The D × D matrix is never formed whole.
    """
    size = atoms.shape[1]
    remaining = np.vecdot(atoms.T, atoms.T).real ** 2
    tolerance = ROUNDING * remaining.max()  # on the squared distance of any a aᴴ from the span
    factor = np.empty((0, size))
    pivots: list[int] = []
    while remaining.max() > tolerance:
        # The worst column of each stretch of the grid: the worst overall would be neighbours.
        stride = math.ceil(size / _PIVOT_BLOCK)
        stretches = np.r_[remaining, np.full(-size % stride, -np.inf)].reshape(-1, stride)
        block = stretches.argmax(axis=1) + stride * np.arange(len(stretches))
        products = atoms[:, block].conj().T @ atoms
        rows = products.real**2 + products.imag**2 - factor[:, block].T @ factor
        floor = tolerance if stride == 1 else max(tolerance, _PIVOT_SHARE * remaining.max())
        triangle, order, rank, _ = lapack.dpstrf(rows[:, block], tol=floor)
        if not rank:
            break
        chosen = order[:rank] - 1
        new = solve_triangular(triangle[:rank, :rank], rows[chosen], trans="T", check_finite=False)
        factor = np.vstack([factor, new])
        pivots.extend(block[chosen])
        remaining -= np.vecdot(new.T, new.T)
    return factor, pivots
