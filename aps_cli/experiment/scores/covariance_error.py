"""The relative error ‖R̂ − R‖ / ‖R‖ of a covariance, in the Frobenius norm."""

import numpy as np

from aps_cli.experiment.scores.base import Score, Trial


def _error(trial: Trial) -> float:
    true, found = trial.covariances
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))


SCORE = Score("covariance error", _error, decibel_factor=20)
