"""SPICE, of Stoica, Babu and Li (IEEE Transactions on Signal Processing 59, 2011)."""

import numpy as np

from aps_cli.solvers.base import Context, Estimator, Solver, one_by_one
from aps_cli.solvers.covariance_fit import CovarianceFit, Criterion
from aps_cli.types import Complex


class Spice(Solver):
    """Sparse covariance fitting: minimises ‖R^-½ (R̂ − R) R̂^-½‖². It returns spikes.

    Where R̂ is singular, ‖R^-½ (R̂ − R)‖². Both are convex, and Newton's method on a finer grid
    reaches the minimum that the authors' iteration tends to. The receivers' noise is equal.
    """

    batched = False
    fits_noise = True

    def prepare(self, context: Context) -> Estimator:
        return one_by_one(CovarianceFit(context.operator, _criterion))


def _criterion(sample: Complex, snapshots: float) -> Criterion:
    """But for a constant, either cost is tr(R⁻¹ data) + tr(weight R)."""
    is_singular = snapshots < len(sample)
    data = sample @ sample if is_singular else sample
    weight = np.eye(len(sample)) if is_singular else np.linalg.inv(sample)
    return Criterion(
        cost=lambda inverse: float(
            (np.vdot(inverse, data) + np.linalg.solve(inverse, weight).trace()).real
        ),
        gradient=lambda inverse: weight - inverse @ data @ inverse,
        curvature=lambda inverse: 2 * inverse @ data @ inverse,
    )
