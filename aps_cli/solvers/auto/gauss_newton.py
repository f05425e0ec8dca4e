"""Gauss-Newton fits under many priors at once, each with its Laplace evidence."""

import numpy as np
from scipy.linalg import lapack

from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.likelihood import Likelihood
from aps_cli.solvers.auto.priors import Fits, Priors
from aps_cli.types import Real

_FLOATS_AT_ONCE = 1e6
_MOST_STEPS = 40
_SETTLED = 0.02  # nats that a further step is predicted to gain


def fit(likelihood: Likelihood, basis: CosineBasis, priors: Priors, start: Real) -> Fits:
    """Minimise ½‖B · powers(u) − z‖² + ½‖u‖² under each prior, from the cell powers `start`."""
    design, data = likelihood.compressed
    count, together = len(priors.scale), max(1, int(_FLOATS_AT_ONCE / design.size))
    groups = np.split(np.arange(count), range(together, count, together))
    return Fits.joined([_fit_together(design, data, basis, priors[rows], start) for rows in groups])


def _fit_together(
    design: Real, data: Real, basis: CosineBasis, priors: Priors, start: Real
) -> Fits:
    count = len(priors.scale)
    fits = Fits(np.empty_like(priors.scale), np.empty(count), np.empty(count))
    rows = np.arange(count)

    # The start is not a point of any prior, so the first step is taken whole from its tangent.
    field = priors.starting_field(start)
    powers, slopes = priors.powers(field)
    tangent = (powers + slopes * (priors.mean - field)) @ design.T
    u, _, _ = _regress(_jacobian(design, basis, priors, slopes), data - tangent)
    powers, slopes, residual, cost = _evaluate(design, data, basis, priors, u)

    for steps_left in reversed(range(_MOST_STEPS)):
        jacobian = _jacobian(design, basis, priors, slopes)
        target, predicted, log_pivots = _regress(jacobian, residual + np.matvec(jacobian, u))
        fits.powers[rows] = powers
        fits.log_evidence[rows] = -cost - log_pivots.sum(axis=1)
        fits.fitted_numbers[rows] = (1 - np.exp(-2 * log_pivots)).sum(axis=1)
        going = cost - predicted > _SETTLED
        if not (steps_left and going.any()):
            break
        rows, priors, u, step = rows[going], priors[going], u[going], (target - u)[going]
        wanted, gain = cost[going], (cost - predicted)[going]
        length = np.ones(len(u))
        for _ in range(12):
            moved = u + length[:, None] * step
            powers, slopes, residual, cost = _evaluate(design, data, basis, priors, moved)
            too_far = cost > wanted - 0.2 * length * gain
            if not too_far.any():
                break
            length[too_far] *= 0.45
        u = moved
    return fits


def _evaluate(
    design: Real, data: Real, basis: CosineBasis, priors: Priors, u: Real
) -> tuple[Real, Real, Real, Real]:
    powers, slopes = priors.powers(priors.mean + basis.field(priors.deviations * u))
    residual = data - powers @ design.T
    return powers, slopes, residual, (np.vecdot(residual, residual) + np.vecdot(u, u)) / 2


def _jacobian(design: Real, basis: CosineBasis, priors: Priors, slopes: Real) -> Real:
    """(C, rank, waves) derivatives of the whitened data by u."""
    jacobian = basis.adjoint(design * slopes[:, None])
    jacobian *= priors.deviations[:, None]
    return jacobian


def _regress(jacobian: Real, data: Real) -> tuple[Real, Real, Real]:
    """Minimise ½‖Hu − data‖² + ½‖u‖² in the dual.

    Returns u, the minimum, and the log diagonal of the Cholesky factor of I + HHᵀ.
    """
    grams = jacobian @ jacobian.swapaxes(1, 2)
    diagonals = np.einsum("cii->ci", grams)
    diagonals += 1 + 1e-14 * diagonals.max(axis=1, keepdims=True)
    dual = np.array(
        [lapack.dposv(gram.T, row, 1, 1)[1] for gram, row in zip(grams, data, strict=True)]
    )
    return np.vecmat(dual, jacobian), np.vecdot(dual, data) / 2, np.log(diagonals)
