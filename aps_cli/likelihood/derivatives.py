"""Derivatives of a covariance, and the inner products tr(∂ᵢR ∂ⱼR) between them.

After whitening, K times these inner products is the Fisher information. Nearly every derivative
has rank one or two, so it is kept as a pair of vectors and never formed as a matrix.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from aps_cli.types import AnyArray, Complex, Real

ROUNDING = 1e-12  # the relative error of such products, and of the matrices that are made of them


class Dyads(NamedTuple):
    """M Hermitian matrices u vᴴ + v uᴴ, or u uᴴ if there is no v. Both u and v are (H, M, N).

    Without `weights`, each matrix is the derivative by one parameter. With (H, groups, m, p)
    weights, each group of m consecutive matrices is combined into the derivatives by p parameters.
    """

    u: Complex
    v: Complex | None = None
    weights: Real | None = None

    def transformed(self, matrix: Complex) -> Self:
        """Return the derivatives of T R Tᴴ, for (H, N, N) matrices T."""
        v = None if self.v is None else self.v @ matrix.mT
        return type(self)(self.u @ matrix.mT, v, self.weights)


class Matrices(NamedTuple):
    """(H, P, N, N) Hermitian matrices, for the few derivatives that have a high rank."""

    values: Complex

    def transformed(self, matrix: Complex) -> Self:
        """Return the derivatives of T R Tᴴ, for (H, N, N) matrices T."""
        return type(self)(matrix[:, None] @ self.values @ matrix[:, None].conj().mT)


class Diagonals(NamedTuple):
    """(H, P, N) diagonals of diagonal matrices."""

    values: Real

    def transformed(self, matrix: Complex) -> Dyads | Matrices:
        """Return the derivatives of T R Tᴴ, for (H, N, N) matrices T, in the cheaper form."""
        if self.values.shape[1] == 1:
            return Matrices((matrix * self.values @ matrix.conj().mT)[:, None])
        return Dyads(matrix.mT, weights=self.values.mT[:, None])


Derivatives = Dyads | Matrices


def diagonals(matrices: AnyArray) -> AnyArray:
    """Return a writable view of the diagonals of a contiguous (H, n, n) stack of matrices."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]


def inner_products(first: Derivatives, second: Derivatives) -> Real:
    """Return the (H, P₁, P₂) traces tr(X Y), for each X of `first` and each Y of `second`."""
    if isinstance(first, Matrices):
        if isinstance(second, Dyads):
            return inner_products(second, first).mT
        rows, columns = (
            each.values.reshape(*each.values.shape[:2], -1).view(float) for each in (first, second)
        )
        return np.asarray(rows @ columns.mT)
    if isinstance(second, Matrices):
        return _combined(_with_matrices(first, second.values), first.weights)
    products = _combined(_with_dyads(first, second), first.weights)
    return _combined(products.mT, second.weights).mT


def gram_matrix(blocks: Sequence[Derivatives]) -> Real:
    """Return the (H, P, P) inner products between all derivatives of these blocks."""
    own = [inner_products(block, block) for block in blocks]
    if len(blocks) == 1:
        return np.ascontiguousarray(own[0])
    ends = [0, *accumulate(each.shape[1] for each in own)]
    gram = np.empty((len(own[0]), ends[-1], ends[-1]))
    for i, block in enumerate(blocks):
        rows = slice(ends[i], ends[i + 1])
        gram[:, rows, rows] = own[i]
        for j in range(i):
            columns = slice(ends[j], ends[j + 1])
            gram[:, rows, columns] = products = inner_products(block, blocks[j])
            gram[:, columns, rows] = products.mT
    return gram


def _with_matrices(dyads: Dyads, matrices: Complex) -> Real:
    """Use tr((u vᴴ + v uᴴ) X) = 2 Re vᴴXu."""
    images = dyads.u[:, None] @ matrices.mT
    if dyads.v is None:
        return np.asarray(np.vecdot(dyads.u[:, None], images).real.mT)
    return np.asarray(2 * np.vecdot(dyads.v[:, None], images).real.mT)


def _with_dyads(first: Dyads, second: Dyads) -> Real:
    """Use tr((u vᴴ + v uᴴ)(s tᴴ + t sᴴ)) = 2 Re (uᴴt · sᴴv + uᴴs · tᴴv)."""
    if first.v is None and second.v is None:
        return _squared_products(first.u, second.u)
    u, s = first.u.conj(), second.u.mT
    us = u @ s
    if first.v is None:
        assert second.v is not None
        return 2 * _real_product(us, u @ second.v.mT)
    v = first.v.conj()
    if second.v is None:
        return 2 * _real_product(us, v @ s)
    t = second.v.mT
    vs = v @ s
    ut = vs.conj().mT if first is second else u @ t
    products = _real_product(ut, vs)
    products += _real_product(us, v @ t)
    products *= 2
    return products


def _squared_products(u: Complex, s: Complex) -> Real:
    """Return |uᴴs|² for all pairs of rows. Real matrices need less time and memory for that."""
    columns = np.ascontiguousarray(s).view(float).mT
    real, imaginary = (np.ascontiguousarray(each).view(float) @ columns for each in (u, 1j * u))
    real *= real
    imaginary *= imaginary
    real += imaginary
    return np.asarray(real)


def _real_product(a: Complex, b: Complex) -> Real:
    return np.asarray(a.real * b.real + a.imag * b.imag)


def _combined(products: Real, weights: Real | None) -> Real:
    """Turn the rows of (H, M, columns) products from dyads into parameters."""
    if weights is None:
        return products
    rows, _, columns = products.shape
    grouped = products.reshape(rows, -1, weights.shape[2], columns)
    return (weights.mT @ grouped).reshape(rows, -1, columns)
