"""How far a sample covariance can be trusted, judged by what a model leaves unexplained."""

import math
from dataclasses import dataclass

import numpy as np

from aps_cli.likelihood.model import whiteners
from aps_cli.model.operator import Operator
from aps_cli.types import Complex, Real

MOST_SNAPSHOTS = 1e6  # the trust that is put in an exact covariance
FEWEST_TRUSTED = 100  # of the stated snapshots. A larger misfit goes into the loading.
MISFIT_DEVIATIONS = 4  # A misfit counts if it exceeds its mean by this many standard deviations.
_LOADINGS_TRIED = 25
_EQUAL = 1e-5  # Entries that differ by less than this share were made equal.


@dataclass(frozen=True)
class Trust:
    """R̂ + loading · I scatters like the mean of `snapshots` outer products."""

    loading: float
    snapshots: float


def trust(
    sample: Complex, model: Complex, free_numbers: float, stated: float, least_loading: float
) -> Trust:
    """Return the likeliest trust, for a residual that has `free_numbers` degrees of freedom.

    Sampling alone gives tr (R⁻¹(R̂ − R))² = free_numbers / K. A larger residual lowers K. One that
    is not shaped like R, such as that of coupled antennas, loads the diagonal.
    """
    most = min(stated, MOST_SNAPSHOTS)
    (whitener,) = whiteners((model + least_loading * np.eye(len(model)))[None])
    residual = whitener @ (sample - model) @ whitener.conj().T
    if is_sampling_error(residual, free_numbers, stated):
        return Trust(least_loading, most)

    values, vectors = np.linalg.eigh(model)
    squares = np.abs(vectors.conj().T @ (sample - model) @ vectors) ** 2
    largest = max(values[-1], sample.trace().real / len(sample))
    loadings = least_loading * (largest / least_loading) ** np.linspace(0, 1, _LOADINGS_TRIED)
    variances = values.clip(0) + loadings[:, None]
    scatter = np.vecdot(1 / variances @ squares, 1 / variances) / free_numbers
    fewest = min(stated, FEWEST_TRUSTED) if math.isfinite(stated) else len(sample)
    snapshots = (1 / scatter).clip(fewest, most)
    # This is the negative log likelihood of a Gaussian residual, per two degrees of freedom.
    cost: Real = snapshots * scatter - np.log(snapshots) + 2 * np.log(variances).mean(axis=1)
    cost[0] -= MISFIT_DEVIATIONS**2 / free_numbers
    best = np.argmin(cost)
    return Trust(float(loadings[best]), float(snapshots[best]))


def is_sampling_error(residual: Complex, free_numbers: float, snapshots: float) -> bool:
    """Tell whether so many snapshots explain a whitened residual with these degrees of freedom."""
    scatter = min(snapshots, MOST_SNAPSHOTS) * np.vdot(residual, residual).real / free_numbers
    deviation = math.sqrt(2 / free_numbers + 8 / (snapshots * len(residual)))
    return bool(scatter < 1 + MISFIT_DEVIATIONS * deviation)


def free_numbers(operator: Operator, sample: Complex) -> int:
    """Return N², or fewer if the matrix was already averaged over its equal entries."""
    averaged = operator.expand(operator.average(sample[None]))[0]
    is_averaged = np.abs(sample - averaged).max() < _EQUAL * np.abs(sample).max()
    return operator.rows if is_averaged else sample.size
