"""The paper's Algorithm 2."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from pydantic import Field
from scipy import sparse

from aps_cli.errors import SolverError
from aps_cli.model.grid import Grid
from aps_cli.model.measurement import Measurements
from aps_cli.settings import NonNegative, Positive
from aps_cli.solvers.base import Context, Estimator, Solver
from aps_cli.solvers.prox import Prox
from aps_cli.solvers.qp.interior import interior_point
from aps_cli.types import Real

_CERTIFIED_BELOW = 1e-10


class HybridNnls(Solver):
    """Nonnegative least squares, drawn toward the dataset's mean (Algorithm 2).

    Minimises ‖ρ − ρ̄‖²_M + μ‖Aρ − r‖² + tv·‖∇ρ‖₁ over ρ ≥ 0: the prox of ρ̄ with γ = μ/2.
    """

    prior_use = "required"

    mu: Positive = Field(5e4, description="weight μ of the data against the prior")
    tv: NonNegative = Field(0.0, description="weight of the total variation")

    def prepare(self, context: Context) -> Estimator:
        prior = context.required_prior
        prox = Prox(context.operator, prior.metric, gamma=self.mu / 2)
        metric_mean = prior.metric.times(prior.mean)
        if not self.tv:
            return partial(_solve, prox, metric_mean)
        penalty = differences(context.operator.grid) * (self.tv / (2 * self.mu))
        return partial(_solve_with_penalty, prox, metric_mean, penalty)


def _solve(prox: Prox, metric_mean: Real, batch: Measurements) -> Iterator[Real]:
    yield prox(batch.r @ prox.operator.matrix, metric_mean).y


def _solve_with_penalty(
    prox: Prox, metric_mean: Real, penalty: sparse.csr_array, batch: Measurements
) -> Iterator[Real]:
    terms = prox.linear_term(batch.r @ prox.operator.matrix, metric_mean)
    points = [interior_point(prox.problem.hessian, c, penalty) for c in terms]
    if not all(point.error <= _CERTIFIED_BELOW for point in points):
        raise SolverError("The total-variation problem did not converge. Lower mu or tv.")
    yield np.array([point.y for point in points])


def differences(grid: Grid) -> sparse.csr_array:
    """∇: one row for each pair of neighbouring grid points."""
    index = np.arange(grid.size).reshape(grid.polarisations, *grid.shape)
    identity = sparse.eye_array(grid.size, format="csr")
    steps = []
    for number, axis in enumerate(grid.axes, start=1):
        before = np.arange(axis.points - (not axis.wraps))
        first, second = (index.take(at, number, mode="wrap").ravel() for at in (before, before + 1))
        steps.append(identity[second] - identity[first])
    return sparse.vstack(steps, format="csr")
