"""95% intervals that hold for skewed, heavy-tailed errors."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from aps_cli.types import Real

_RESAMPLES = 2000
_NUMBERS_AT_ONCE = 1_000_000
_NORMAL_QUANTILE = 1.959964  # 95% of a normal distribution lies within so many deviations.


def mean_interval(samples: Real) -> tuple[Real, Real]:
    """Return the 95% interval of the mean along the first axis. One sample gives NaN.

    It is Student's interval, corrected for skewness by Hall's cubic transformation. It never
    reaches below the least sample.
    """
    count = len(samples)
    mean = samples.mean(axis=0)
    if count < 2:
        return mean * np.nan, mean * np.nan
    deviation = samples.std(axis=0, ddof=1)
    standard = (samples - mean) / np.where(deviation > 0, deviation, 1)
    skewness = np.einsum("t...,t...,t...->...", standard, standard, standard) / count

    def bound(quantile: float) -> Real:
        shifted = quantile / np.sqrt(count) - skewness / (6 * count)
        root = np.cbrt(1 + skewness * shifted)
        inverse = 3 * shifted / (root**2 + root + 1)  # 3(root − 1)/skewness, safe at zero
        bounded: Real = np.clip(mean - deviation * inverse, samples.min(axis=0), None)
        return bounded

    quantile = float(stdtrit(count - 1, 0.975))
    return bound(quantile), bound(-quantile)


def share_interval(successes: Real) -> tuple[float, float]:
    """Return Wilson's interval of a share, which does not shrink to a point if all trials agree."""
    share, room = float(successes.mean()), _NORMAL_QUANTILE**2 / len(successes)
    half_width = math.sqrt(room * share * (1 - share) + room**2 / 4)
    return (share + room / 2 - half_width) / (1 + room), (share + room / 2 + half_width) / (
        1 + room
    )


@dataclass(frozen=True)
class Comparison:
    ratio: float  # of the means
    ci_low: float
    ci_high: float
    share_won: float  # a tie counts half


def compare(errors: Real, baseline: Real) -> Comparison:
    """Compare two methods' errors on the same trials.

    The interval is a symmetric bootstrap-t on the log of the ratio. Whole trials are resampled.
    """
    won = float(np.mean(errors < baseline) + np.mean(errors == baseline) / 2)
    generator = np.random.default_rng(0)
    together = min(_RESAMPLES, max(1, _NUMBERS_AT_ONCE // len(errors)))
    resamples = (
        generator.integers(len(errors), size=(min(together, _RESAMPLES - done), len(errors)))
        for done in range(0, _RESAMPLES, together)
    )
    with np.errstate(all="ignore"):
        centre, spread = _log_ratio(errors, baseline)
        centres, spreads = np.hstack([_log_ratio(errors[i], baseline[i]) for i in resamples])
        studentised = np.abs(centres - centre) / (spreads + 1e-15)
        half_width = spread * np.quantile(studentised, 0.95) if len(errors) > 1 else np.nan
        ratio, low, high = np.exp([centre, centre - half_width, centre + half_width]).tolist()
    return Comparison(ratio, low, high, won)


def _log_ratio(errors: Real, baseline: Real) -> tuple[Real, Real]:
    """Return the log of the ratio of the means, and the spread of the trials' effects on it."""
    mean, base = errors.mean(axis=-1, keepdims=True), baseline.mean(axis=-1, keepdims=True)
    return np.log(mean / base)[..., 0], np.std(errors / mean - baseline / base, axis=-1)
