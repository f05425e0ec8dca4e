"""The one table of scores."""

from dataclasses import replace

from aps_cli.experiment.scores import (
    angle_error,
    beam_loss,
    covariance_error,
    estimation_loss,
    resolved,
)
from aps_cli.experiment.scores.base import Score

CONVERSION = "conversion_error"  # every scenario with a conversion has it, in a file of its own

SCORES: dict[str, Score] = {
    "covariance_error": covariance_error.SCORE,
    "estimation_loss": estimation_loss.SCORE,
    "beam_loss": beam_loss.SCORE,
    "resolved": resolved.SCORE,
    "angle_error": angle_error.SCORE,
}
ALL_SCORES = {CONVERSION: replace(covariance_error.SCORE, title="conversion error")} | SCORES
