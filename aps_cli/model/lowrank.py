"""Symmetric matrices that are never formed on a fine grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from aps_cli.types import Indices, Real


@dataclass(frozen=True, eq=False)
class ShiftedLowRank:
    """The matrix shift · I + basis · diag(excess) · basisᵀ, with an orthonormal (D, rank) basis."""

    shift: float
    basis: Real
    excess: Real

    @property
    def size(self) -> int:
        return len(self.basis)

    @property
    def prefers_dense(self) -> bool:
        """Whether it is small enough to be factorised as a dense matrix."""
        return self.size <= 2 * len(self.excess) + 100

    @cached_property
    def _weighted(self) -> Real:
        return np.ascontiguousarray((self.basis * self.excess).T)

    @cached_property
    def dense(self) -> Real:
        dense: Real = self.basis @ self._weighted
        dense.flat[:: self.size + 1] += self.shift
        return dense

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest eigenvalue."""
        values = self.excess if len(self.excess) == self.size else np.append(self.excess, 0)
        return self.shift + float(values.min()), self.shift + float(values.max())

    def times(self, rows: Real) -> Real:
        """Multiply each row of a (B, D) batch by this matrix."""
        if self.size <= 2 * len(self.excess) + 20:
            return rows @ self.dense
        product: Real = rows @ self.basis @ self._weighted
        product += self.shift * rows
        return product

    def squared_norms(self, rows: Real) -> Real:
        """Return xᵀMx for each row x of a (B, D) batch."""
        norms: Real = self.shift * np.vecdot(rows, rows) + (rows @ self.basis) ** 2 @ self.excess
        return norms

    def block(self, index: Indices) -> Real:
        """Return the principal submatrix on these coordinates."""
        if self.prefers_dense:
            return self.dense.take(index, axis=0).take(index, axis=1)
        return replace(self, basis=self.basis[index]).dense

    def scaled(self, factor: float) -> Self:
        return type(self)(factor * self.shift, self.basis, factor * self.excess)

    def plus_gram(self, matrix: Real) -> Self:
        """Return this matrix plus matrixᵀ · matrix."""
        span, coordinates = np.linalg.qr(np.hstack([self.basis, matrix.T]))
        weights = np.concatenate([self.excess, np.ones(len(matrix))])
        excess, rotation = np.linalg.eigh((coordinates * weights) @ coordinates.T)
        keep = np.abs(excess) >= min(1e-15 * self.shift, np.abs(excess).max())
        return type(self)(self.shift, np.ascontiguousarray(span @ rotation[:, keep]), excess[keep])
