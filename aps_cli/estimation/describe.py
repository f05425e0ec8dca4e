"""The third stage: a method's answer becomes paths, a noise variance and a downlink covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from aps_cli.errors import InputError, SolverError
from aps_cli.estimation.array_error import ArrayError
from aps_cli.estimation.paths import SignalPath, find_paths
from aps_cli.estimation.prepare import Prepared
from aps_cli.likelihood.batching import Procedure
from aps_cli.likelihood.trust import MOST_SNAPSHOTS, free_numbers
from aps_cli.model.grid import Grid
from aps_cli.model.misfit import misfit_between_antennas
from aps_cli.model.noise import mirrored_snapshots
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Spectrum
from aps_cli.solvers.base import Answer
from aps_cli.solvers.conversion import Uplink, converted
from aps_cli.types import Complex, Real


@dataclass(frozen=True)
class UserEstimate:
    """The estimate of one user. All powers are in the units of the input."""

    received: Spectrum
    arriving: Spectrum
    paths: list[SignalPath]
    peaks_deg: Real
    noise_variance: float
    snapshots: float
    misfit: float
    warnings: tuple[str, ...]
    failure: InputError | SolverError | None = None
    noise_error: float = math.nan
    array_error: ArrayError | None = None
    downlink: Complex | None = None  # the converted covariance, if one was asked for
    notes: tuple[str, ...] = ()

    @property
    def power(self) -> Real:
        return self.arriving.density

    @classmethod
    def flat(
        cls, grid: Grid, level: float, noise: float, warnings: Sequence[str]
    ) -> "UserEstimate":
        spectrum, peaks = Spectrum.smooth(np.full(grid.size, level)), np.empty((0, len(grid.axes)))
        return cls(spectrum, spectrum, [], peaks, noise, math.nan, math.nan, tuple(warnings))


def describe(user: Prepared, answer: Answer) -> Procedure[UserEstimate]:
    operator, measurement, errors = user.operator, user.measurement, answer.array_errors
    sample, snapshots = measurement.covariance[0], apparent_snapshots(user, answer)
    shows_scatter = snapshots < MOST_SNAPSHOTS
    if math.isinf(measurement.snapshots) and not (
        shows_scatter and free_numbers(operator, sample) == sample.size
    ):
        snapshots = math.inf
    found = yield from find_paths(operator, answer, measurement, user.unit)
    # The power of a slowly fading path is a mean over its fades, and not over the snapshots.
    paths = [
        replace(path, power_error=max(path.power_error, path.power / math.sqrt(user.fades)))
        for path in found.paths
    ]
    noise = float(measurement.noise_variance[0])
    if answer.noise_variances is not None:
        noise = _positive_mean(float(answer.noise_variances.mean()), found.noise_error)
    signal = errors.signal if errors else operator.covariance(answer.spectrum)
    return UserEstimate(
        answer.spectrum.scaled(user.unit),
        found.arriving,
        paths,
        found.peaks_deg,
        max(noise * user.unit - user.added_noise, 0),
        snapshots,
        misfit_between_antennas(sample, signal),
        tuple(user.warnings),
        noise_error=found.noise_error * user.unit,
        array_error=ArrayError.of(errors) if errors else None,
    )


def apparent_snapshots(user: Prepared, answer: Answer) -> float:
    """Return the number of snapshots: as stated, or else as the data's scatter suggests."""
    sample = user.measurement.covariance[0]
    if math.isfinite(user.measurement.snapshots):
        return user.measurement.snapshots
    if answer.trust:
        return answer.trust.snapshots
    return max(mirrored_snapshots(user.operator, sample), len(sample))


@dataclass(frozen=True)
class Converter:
    uplink: Operator  # of the whole array
    downlink: Operator
    transmitters: Complex | None  # the downlink's own gains

    def __call__(
        self, user: Prepared, answer: Answer, is_smoothed: bool, is_unexplained: bool
    ) -> Complex:
        measurement, repaired = user.measurement, user.repaired
        snapshots = apparent_snapshots(user, answer)
        noise: Real = np.full(len(repaired.covariance), measurement.noise_variance[0])
        keeps_stated_noise = is_unexplained and measurement.is_noise_known
        if answer.noise_variances is not None and not (is_smoothed or keeps_stated_noise):
            # A model that fits badly takes signal for noise, which the eigenvalues do not.
            fitted = answer.noise_variances
            is_excessive = snapshots >= len(noise) and fitted.mean() > 2 * noise.mean()
            noise = noise if is_excessive else fitted
        covariance = repaired.covariance * repaired.unit
        return converted(
            self.uplink,
            self.downlink,
            answer.spectrum.scaled(user.unit),
            Uplink(repaired.alive, covariance, noise * user.unit, snapshots),
            None if is_smoothed else answer.array_errors,
            self.transmitters,
        )


def _positive_mean(mode: float, error: float) -> float:
    """Return the posterior mean of a positive number whose likelihood is N(mode, error²).

    A fit can drive the noise to zero where the data hardly determine it. This mean cannot be zero.
    """
    if not error > 0:
        return mode
    deviate, normal = mode / error, NormalDist()
    return mode + error * normal.pdf(deviate) / normal.cdf(deviate)
