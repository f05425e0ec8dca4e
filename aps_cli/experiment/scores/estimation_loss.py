"""What a linear channel estimator loses by trusting R̂. It punishes a missing weak path.

W = R̂(R̂ + σ²I)⁻¹ has the error tr(R − 2WR + W(R + σ²I)Wᴴ). The loss is its ratio to the error with
R̂ = R, in decibels.
"""

import numpy as np

from aps_cli.experiment.scores.base import Score, Trial
from aps_cli.types import Complex

_NOISE_VARIANCE = 0.1  # of the channel estimator's pilots, at unit power per antenna


def _loss(trial: Trial) -> float:
    true, found = trial.covariances
    return estimation_loss(found, true)


def estimation_loss(found: Complex, true: Complex) -> float:
    return float(10 * np.log10(_error(found, true) / _error(true, true)))


def _error(assumed: Complex, true: Complex) -> float:
    values, vectors = np.linalg.eigh(assumed)
    weights = values.clip(0) / (values.clip(0) + _NOISE_VARIANCE)
    powers = np.vecdot(vectors.T, (true @ vectors).T).real
    return float(np.sum((1 - weights) ** 2 * powers + _NOISE_VARIANCE * weights**2))


SCORE = Score("estimation loss (dB)", _loss)
