"""Approximate single-precision products with a shifted low-rank matrix, in place."""

import numpy as np
from scipy.linalg.blas import sgemm

from aps_cli.model.lowrank import ShiftedLowRank
from aps_cli.types import Real

_FINE_GRID = 500
# Of these counts, the one that divides the grid best is taken.
_STRETCH_COUNTS = (10, 9, 8, 12, 11)
_WORTH_STRETCHES = 0.8  # Many small products must save this much to beat two large ones.


def cheapest_product(matrix: ShiftedLowRank, tolerance: float) -> "ThinProduct | StretchProduct":
    """Return the cheapest way to multiply by this matrix. Parts below the tolerance are dropped."""
    keep = np.abs(matrix.excess) > tolerance
    keep[np.argmax(np.abs(matrix.excess))] = True  # BLAS refuses an empty product
    kept = ShiftedLowRank(matrix.shift, matrix.basis[:, keep], matrix.excess[keep])
    thin = ThinProduct(kept)
    if matrix.size < _FINE_GRID:
        return thin
    count = min(_STRETCH_COUNTS, key=lambda count: -matrix.size % count)
    stretched = StretchProduct(kept, -(-matrix.size // count), tolerance)
    return (
        stretched if stretched.multiplications < _WORTH_STRETCHES * thin.multiplications else thin
    )


class ThinProduct:
    """A product that is computed through the two thin factors of the matrix."""

    def __init__(self, matrix: ShiftedLowRank) -> None:
        self._shift = matrix.shift
        self._left = np.ascontiguousarray(matrix.basis, np.float32)
        self._right = np.ascontiguousarray((matrix.basis * matrix.excess).T, np.float32)
        self.multiplications = 2 * self._left.size

    def __call__(self, rows: Real) -> Real:
        inner = rows @ self._left
        # BLAS sees the transposes, and adds the shift as it goes.
        product: Real = sgemm(1.0, self._right.T, inner.T, self._shift, rows.T, overwrite_c=True).T
        return product


class StretchProduct:
    """A product for a fine grid, where a few smooth shapes span each stretch of the factors."""

    def __init__(self, matrix: ShiftedLowRank, length: int, tolerance: float) -> None:
        self._shift = np.float32(matrix.shift)
        padded = np.pad(matrix.basis, ((0, -matrix.size % length), (0, 0)))
        stretches = padded.reshape(-1, length, len(matrix.excess))
        shapes, values, _ = np.linalg.svd(stretches * matrix.excess, full_matrices=False)
        shapes = shapes[:, :, : max(1, (values > tolerance).sum(axis=1).max())]
        coordinates = np.vstack(shapes.swapaxes(1, 2) @ stretches)
        self._core = ((coordinates * matrix.excess) @ coordinates.T).astype(np.float32)
        self._shapes = np.ascontiguousarray(shapes, np.float32)
        self._transposed = np.ascontiguousarray(shapes.swapaxes(1, 2), np.float32)
        self.multiplications = 2 * shapes.size + self._core.size

    def __call__(self, rows: Real) -> Real:
        count, length, _ = self._shapes.shape

        def by_stretch(array: Real) -> Real:
            return array.reshape(len(array), count, -1).swapaxes(0, 1)

        missing = count * length - rows.shape[1]
        padded = np.pad(rows, ((0, 0), (0, missing))) if missing else rows
        inner = np.empty((len(rows), len(self._core)), np.float32)
        product = np.empty_like(padded)
        np.matmul(by_stretch(padded), self._shapes, out=by_stretch(inner))
        np.matmul(by_stretch(inner @ self._core), self._transposed, out=by_stretch(product))
        rows *= self._shift
        rows += product[:, : rows.shape[1]]
        return rows
