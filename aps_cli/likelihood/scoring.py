"""One step of Fisher scoring, with Laplace's evidence and the posterior variances.

    score        g = K tr(R⁻¹ ∂R R⁻¹ (R̂ − R))
    information  F = K tr(R⁻¹ ∂R R⁻¹ ∂R)
    step         δ = (I + F)⁻¹ (g − x)
    evidence     log Z = −cost − ½ log det(I + F)

A field usually has more parameters than its covariance has degrees of freedom. Its derivatives are
combinations J of a few dyads, so its part of the system is solved for one number per dyad.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from aps_cli.likelihood.derivatives import (
    ROUNDING,
    Derivatives,
    Dyads,
    Matrices,
    diagonals,
    gram_matrix,
    inner_products,
)
from aps_cli.likelihood.model import Evaluation, Model
from aps_cli.likelihood.terms.base import bounded
from aps_cli.types import Complex, Real


class Step(NamedTuple):
    direction: Real  # (H, P): δ
    gain: Real  # (H,): by how much the quadratic model expects the cost to fall
    log_volume: Real  # (H,): ½ log det(I + F)
    system: Real  # (H, M, M): I + F, in which the field's parameters are replaced by its dyads


def scores(blocks: list[Derivatives], residual: Complex, snapshots: Real) -> Real:
    """Return g, of shape (H, P), from whitened derivatives and the whitened residual."""
    traces = [inner_products(block, Matrices(residual[:, None]))[:, :, 0] for block in blocks]
    joined = np.concatenate([np.zeros((len(residual), 0)), *traces], axis=1)
    return np.asarray(snapshots[:, None] * joined)


def score_and_information(
    blocks: list[Derivatives], residual: Complex, snapshots: Real
) -> tuple[Real, Real]:
    """Return g, of shape (H, P), and F, of shape (H, P, P), from whitened derivatives."""
    if not blocks:
        return np.zeros((len(residual), 0)), np.zeros((len(residual), 0, 0))
    information = gram_matrix(blocks)
    information *= snapshots[:, None, None]
    diagonals(information)[:] *= 1 + ROUNDING  # Otherwise F could be indefinite.
    return scores(blocks, residual, snapshots), information


def scoring_step(model: Model, at: Evaluation) -> Step:
    blocks, x = model.whitened_derivatives(at), model.x
    jacobian: Real = np.zeros((len(x), 0, 0))
    if blocks and model.field and isinstance(field := blocks[0], Dyads):
        assert field.weights is not None
        if field.weights.shape[-1] > field.weights.shape[-2]:
            jacobian, blocks[0] = field.weights[:, 0], Dyads(field.u)
    score, system = score_and_information(blocks, at.residual, model.sample.snapshots)
    _, dyads, waves = jacobian.shape
    gradient = np.concatenate([np.vecmat(score[:, :dyads], jacobian), score[:, dyads:]], axis=1) - x

    # The field's new parameters are Jᵀα. The unknowns are α and the steps of the other terms.
    score[:, dyads:] = gradient[:, waves:]
    if dyads:
        score += np.matvec(system[:, :, :dyads], np.matvec(jacobian, x[:, :waves]))
        system[:, :, :dyads] = system[:, :, :dyads] @ (jacobian @ jacobian.mT)
    diagonals(system)[:] += 1
    solution, log_determinant = _solve(system, score, is_symmetric=not dyads)
    field_step = np.vecmat(solution[:, :dyads], jacobian) - x[:, :waves]
    direction = np.concatenate([field_step, solution[:, dyads:]], axis=1)
    return Step(direction, np.vecdot(direction, gradient) / 2, log_determinant / 2, system)


def posterior_variances(model: Model, system: Real) -> Real:
    """Return the (H, P) diagonal of (I + F)⁻¹. The field's own are not computed, and are NaN."""
    variances: Real = np.full(model.x.shape, np.nan)
    count = variances.shape[1] - (model.field.x.shape[1] if model.field else 0)
    if count and system.size:
        for row, matrix in enumerate(system):
            variances[row, -count:] = inverse_diagonal(matrix, count)
    return bounded(variances, np.finfo(float).tiny, 1)


def inverse_diagonal(matrix: Real, count: int) -> Real:
    """Return the last `count` diagonal entries of the inverse. For all, it must be symmetric."""
    if count == len(matrix):  # Cholesky's way is the faster one.
        factor, failed = lapack.dpotrf(matrix.T, 1, 1)
        if not failed:
            inverse = lapack.dtrtri(factor, 1, 0, 1)[0].T
            return np.asarray(np.vecdot(inverse, inverse))
    columns = np.eye(len(matrix))[:, -count:]
    return np.asarray(lapack.dgesv(matrix, columns)[2][-count:].diagonal())


def _solve(matrices: Real, sides: Real, is_symmetric: bool) -> tuple[Real, Real]:
    """Return the solutions of H linear systems, and the logs of their determinants."""
    solutions, pivots = np.empty_like(sides), np.empty_like(sides)
    if not sides.size:
        return solutions, np.zeros(len(sides))
    for row, (matrix, side) in enumerate(zip(matrices, sides, strict=True)):
        if is_symmetric:  # Cholesky's way is the faster one.
            factor, solutions[row], failed = lapack.dposv(matrix.T, side, 1)
            if not failed:
                pivots[row] = factor.diagonal() ** 2
                continue
        factors, _, solutions[row], _ = lapack.dgesv(matrix, side)
        pivots[row] = factors.diagonal()
    return solutions, np.log(np.abs(pivots)).sum(axis=1)
