"""Nonparametric maximum likelihood."""

import numpy as np

from aps_cli.solvers.base import Context, Estimator, Solver, one_by_one
from aps_cli.solvers.covariance_fit import CovarianceFit, Criterion
from aps_cli.types import Complex


class MaximumLikelihood(Solver):
    """Minimises log det R + tr R⁻¹R̂ over all spectra. It returns spikes.

    By Fisher scoring on a finer grid. The noise is fitted too, unless it is known.
    """

    batched = False
    fits_noise = True

    def prepare(self, context: Context) -> Estimator:
        return one_by_one(CovarianceFit(context.operator, _likelihood))


def _likelihood(sample: Complex, snapshots: float) -> Criterion:
    return Criterion(
        cost=lambda inverse: float(np.vdot(inverse, sample).real - np.linalg.slogdet(inverse)[1]),
        gradient=lambda inverse: inverse - inverse @ sample @ inverse,
        curvature=lambda inverse: inverse,
    )
