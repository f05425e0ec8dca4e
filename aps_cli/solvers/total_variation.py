"""Algorithm 2 with a penalty on the total variation."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from aps_cli.errors import SolverError
from aps_cli.model.grid import Grid
from aps_cli.model.measurement import Measurements
from aps_cli.solvers.prox import Prox
from aps_cli.solvers.qp.interior import interior_point
from aps_cli.types import Real

_CERTIFIED_BELOW = 1e-10


def solve_with_penalty(
    prox: Prox, metric_mean: Real, penalty: sparse.csr_array, batch: Measurements
) -> Iterator[Real]:
    terms = prox.linear_term(batch.r @ prox.operator.matrix, metric_mean)
    points = [interior_point(prox.problem.hessian, c, penalty) for c in terms]
    if not all(point.error <= _CERTIFIED_BELOW for point in points):
        raise SolverError("The total-variation problem did not converge. Lower mu or tv.")
    yield np.array([point.y for point in points])


def differences(grid: Grid) -> sparse.csr_array:
    """Return the matrix ∇, which has one row for each pair of neighbouring grid points."""
    index = np.arange(grid.size).reshape(grid.polarisations, *grid.shape)
    identity = sparse.eye_array(grid.size, format="csr")
    steps = []
    for number, axis in enumerate(grid.axes, start=1):
        before = np.arange(axis.points - (not axis.wraps))
        first, second = (index.take(at, number, mode="wrap").ravel() for at in (before, before + 1))
        steps.append(identity[second] - identity[first])
    return sparse.vstack(steps, format="csr")
