"""How much noise a sample covariance holds, and how far it can be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from aps_cli.model.operator import Operator
from aps_cli.types import Complex, Real

MOST_SNAPSHOTS = 1e6  # the trust put in an exact covariance
_SNAPSHOTS_PER_ANTENNA = 30  # the most that the noise floor assumes when their number is unknown
_FEWEST_TRUSTED = 100  # of the stated snapshots; a larger misfit goes into the loading
_LOADINGS = np.geomspace(1e-6, 1, 25)  # of the model's largest eigenvalue
_CLEARLY_BETTER = 6  # nats


def noise_floor(operator: Operator, covariance: Complex, snapshots: float) -> float:
    """The mean of the most eigenvalues that are no more spread than white noise's.

    The bounds on their spread are the edges of the Marchenko-Pastur law.
    """
    values = np.linalg.eigvalsh(covariance).clip(0)
    antennas = len(values)
    if snapshots < antennas or values[0] < 1e-12 * values[-1]:
        return 0.0
    seen = snapshots if math.isfinite(snapshots) else mirrored_snapshots(operator, covariance)
    is_known = math.isfinite(snapshots) or seen < _SNAPSHOTS_PER_ANTENNA * antennas
    snapshots = max(seen, antennas) if is_known else _SNAPSHOTS_PER_ANTENNA * antennas
    counts = np.arange(1, antennas + 1)
    # Each signal eigenvalue takes one snapshot's worth of noise with it.
    freedom = snapshots - (antennas - counts)
    means = np.cumsum(values) / counts
    ratio = np.sqrt(counts / freedom)
    slack = 1 + 2 / counts ** (2 / 3) * ratio  # the edges themselves scatter
    is_white = values <= means * (1 + ratio) ** 2
    is_white &= values[0] * slack**2 >= means * (1 - ratio) ** 2
    last = int(np.flatnonzero(is_white).max(initial=0))
    return float(means[last] * (snapshots / freedom[last] if is_known else 1))


def mirrored_snapshots(operator: Operator, covariance: Complex) -> float:
    """Their number, from the scatter between entries that the array's symmetry makes equal.

    Infinite if the array is not its own mirror image. It needs no model of the spectrum.
    """
    mirror = operator.array.mirror
    if mirror is None:
        return math.inf
    mean = (covariance + covariance[np.ix_(mirror, mirror)].conj()) / 2
    loaded = mean + 1e-9 * mean.trace().real * np.eye(len(mean))
    whitened = np.linalg.solve(loaded, covariance - mean)
    scatter = float(np.sum(whitened * whitened.T).real)
    return (len(mean) * (len(mean) - 1) / scatter + 1) / 2 if scatter > 1e-9 else math.inf


@dataclass(frozen=True)
class Trust:
    """R̂ + loading · I scatters like the mean of `snapshots` outer products."""

    loading: float
    snapshots: float


def trust(sample: Complex, model: Complex, free_numbers: float, stated: float) -> Trust:
    """The likeliest, judged by what the model leaves unexplained in `free_numbers` dimensions.

    Sampling alone gives tr (R⁻¹(R̂ − R))² = free_numbers / K. Errors that are larger, or not shaped
    like R, as on a real array, lower K and load the diagonal.
    """
    values, vectors = np.linalg.eigh(model)
    misfit = vectors.conj().T @ (sample - model) @ vectors
    loadings = _LOADINGS * max(values[-1], sample.trace().real / len(sample))
    variances = values.clip(0) + loadings[:, None]
    squares = misfit.real**2 + misfit.imag**2
    scatter = np.vecdot(1 / variances @ squares, 1 / variances) / free_numbers + 1e-300
    if stated * scatter[0] < 1 + 4 * math.sqrt(2 / free_numbers):
        return Trust(float(loadings[0]), stated)
    fewest = min(stated, _FEWEST_TRUSTED) if math.isfinite(stated) else len(sample)
    snapshots = (1 / scatter).clip(fewest, min(stated, MOST_SNAPSHOTS))
    cost: Real = snapshots * scatter - np.log(snapshots) + 2 * np.log(variances).mean(axis=1)
    cost[0] -= 2 * _CLEARLY_BETTER / free_numbers
    best = np.argmin(cost)
    return Trust(float(loadings[best]), float(snapshots[best]))


def free_numbers(operator: Operator, sample: Complex) -> int:
    """N², or fewer if the matrix was already averaged over its equal entries."""
    averaged = operator.expand(operator.average(sample[None]))[0]
    is_averaged = np.abs(sample - averaged).max() < 1e-5 * np.abs(sample).max()
    return operator.rows if is_averaged else sample.size
