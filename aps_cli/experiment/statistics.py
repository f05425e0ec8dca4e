"""95% intervals that hold for skewed, heavy-tailed errors."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from aps_cli.types import Real

_RESAMPLES = 2000


def mean_interval(samples: Real) -> tuple[Real, Real]:
    """For the mean along the first axis, never below the least sample. One sample gives NaN.

    Student's interval, corrected for skewness by Hall's cubic transformation.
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
    """Wilson's, which does not shrink to a point when all trials agree."""
    share, room = float(successes.mean()), 1.959964**2 / len(successes)
    reach = math.sqrt(room * share * (1 - share) + room**2 / 4)
    return (share + room / 2 - reach) / (1 + room), (share + room / 2 + reach) / (1 + room)


@dataclass(frozen=True)
class Comparison:
    ratio: float  # of the means
    ci_low: float
    ci_high: float
    share_won: float  # a tie counts half


def compare(errors: Real, baseline: Real) -> Comparison:
    """Two methods' errors on the same trials.

    The interval is a symmetric bootstrap-t on the log of the ratio, resampling whole trials.
    """
    won = float(np.mean(errors < baseline) + np.mean(errors == baseline) / 2)
    generator = np.random.default_rng(0)
    resamples = (generator.integers(len(errors), size=len(errors)) for _ in range(_RESAMPLES))
    with np.errstate(all="ignore"):
        centre, spread = _log_ratio(errors, baseline)
        centres, spreads = np.transpose([_log_ratio(errors[i], baseline[i]) for i in resamples])
        studentised = np.abs(centres - centre) / (spreads + 1e-15)
        reach = spread * np.quantile(studentised, 0.95) if len(errors) > 1 else np.nan
        ratio, low, high = np.exp([centre, centre - reach, centre + reach]).tolist()
    return Comparison(ratio, low, high, won)


def _log_ratio(errors: Real, baseline: Real) -> tuple[float, float]:
    """The log of the ratio of means, and the spread of each trial's first-order effect on it."""
    mean, base = errors.mean(), baseline.mean()
    return float(np.log(mean / base)), float(np.std(errors / mean - baseline / base))
