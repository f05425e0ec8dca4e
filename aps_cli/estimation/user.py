"""From the sample covariances of a block of users to their estimates."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from statistics import NormalDist

import numpy as np

from aps_cli.errors import InputError, SolverError
from aps_cli.estimation.array_error import TOO_LARGE, ArrayError, is_too_large
from aps_cli.estimation.diagnosis import (
    POOR_FIT,
    POOR_FIT_OF_CLUSTERS,
    check_elevation,
    check_fit,
    check_peaks,
    misfit_between_antennas,
)
from aps_cli.estimation.method import Method
from aps_cli.estimation.paths import SignalPath, find_paths, rays_at_peaks
from aps_cli.estimation.repair import Repaired, repair
from aps_cli.estimation.samples import Sample
from aps_cli.estimation.smoothing import Smoothing, decorrelated
from aps_cli.likelihood.trust import MOST_SNAPSHOTS, free_numbers
from aps_cli.model.calibration import calibrated
from aps_cli.model.grid import Grid
from aps_cli.model.measurement import Measurements
from aps_cli.model.noise import mirrored_snapshots
from aps_cli.model.operator import Operator
from aps_cli.model.prior import Prior
from aps_cli.model.receivers import Receivers
from aps_cli.model.spectrum import Spectrum
from aps_cli.progress import progress
from aps_cli.solvers.base import Answer, Estimator, as_answers, describe_failure, last_iterate
from aps_cli.solvers.conversion import Uplink, converted
from aps_cli.solvers.retry import with_retries
from aps_cli.types import Complex, Mask, Real

_CHANCE = 3  # standard errors
_NO_SIGNAL = "No signal stands out from the noise, so the spectrum is zero."


@dataclass(frozen=True)
class UserEstimate:
    """In the input's units."""

    heard: Spectrum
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

    @property
    def power(self) -> Real:
        return self.arriving.density

    @classmethod
    def flat(
        cls, grid: Grid, level: float, noise: float, warnings: Sequence[str]
    ) -> "UserEstimate":
        spectrum, peaks = Spectrum.smooth(np.full(grid.size, level)), np.empty((0, len(grid.axes)))
        return cls(spectrum, spectrum, [], peaks, noise, math.nan, math.nan, tuple(warnings))


@dataclass(frozen=True)
class _Posed:
    """A user, ready for the solver."""

    ports: Mask
    measurement: Measurements
    unit: float
    lift: float  # of the noise, in the input's units
    warnings: list[str]
    repaired: Repaired  # before any smoothing


@dataclass
class UserSolver:
    """Keeps a prepared estimator for the whole array, and for the last part of it in use."""

    operator: Operator
    method: Method
    prior: Prior | None
    noise_variance: float | None
    gains: Complex | None
    smoothing: Smoothing | None
    is_alone: bool
    quiet: bool
    receivers: Receivers | None = None  # that the users of a stack share
    downlink: Operator | None = None
    transmitters: Complex | None = None  # the downlink's own gains
    _operators: dict[bytes, Operator] = field(default_factory=dict)
    _estimators: dict[bytes, Estimator] = field(default_factory=dict)

    def __call__(self, samples: Sequence[Sample | InputError]) -> list[UserEstimate]:
        users = [self._pose(sample) for sample in samples]
        results = {row: user for row, user in enumerate(users) if isinstance(user, UserEstimate)}
        batches: dict[tuple[bytes, float], dict[int, _Posed]] = defaultdict(dict)
        for row, user in enumerate(users):
            if isinstance(user, _Posed):
                batches[user.ports.tobytes(), user.measurement.snapshots][row] = user
        for batch in batches.values():
            results |= dict(zip(batch, self._solve(list(batch.values())), strict=True))
        return [results[row] for row in range(len(users))]

    def prepare(self, samples: Sequence[Sample | InputError]) -> None:
        """Once for all workers, and with the noise level of the first user that has one."""
        for user in map(self._pose, samples):
            if isinstance(user, _Posed):
                self._estimator(user)
                return

    def _pose(self, sample: Sample | InputError) -> _Posed | UserEstimate:
        try:
            if isinstance(sample, InputError):
                raise sample
            return self._scaled(sample, list(sample.warnings))
        except InputError as error:
            return self._failed(error)

    def _scaled(self, sample: Sample, warnings: list[str]) -> _Posed | UserEstimate:
        covariance, grid = sample.covariance, self.operator.grid
        covariance = covariance if self.gains is None else calibrated(covariance, self.gains)
        user = repair(covariance, sample.snapshots, self.noise_variance, warnings.append)
        if user is None:
            if self.is_alone:
                raise InputError("It is all zeros, so there is no spectrum. Check how it was made.")
            return UserEstimate.flat(
                grid, 0, 0, ["The covariance is all zeros, and so is its spectrum."]
            )
        covariance, ports = user.covariance, user.alive
        if self.smoothing:
            covariance, ports = self.smoothing(covariance, ports), self.smoothing.kept
            covariance = decorrelated(self._operator(ports), covariance, sample.snapshots)
        first = Measurements.of(
            self._operator(ports), covariance[None], user.noise_variance, sample.snapshots
        )
        noise = (
            user.lift if user.lift and not first.is_noise_known else float(first.noise_variance[0])
        )
        power = float(covariance.trace().real) / len(covariance) - noise
        if power <= 1e-8:
            # With few snapshots, the measured power can fall below the noise variance by chance.
            is_chance = sample.snapshots <= len(
                covariance
            ) and power > -_CHANCE * noise / math.sqrt(sample.snapshots * len(covariance))
            is_contradicted = first.is_noise_known and not is_chance
            if is_contradicted and self.is_alone:
                raise InputError("The noise variance exceeds the power. Lower --noise-variance.")
            is_white = np.abs(np.triu(covariance, 1)).max() < 1e-8
            if is_contradicted or is_white or not self.method.solver.fits_noise:
                return UserEstimate.flat(grid, 0, noise * user.unit, [*warnings, _NO_SIGNAL])
            # The likelihood finds weaker sources than the eigenvalues do.
            power = 0.01 * noise
            if not first.is_noise_known:
                noise -= power
        # γ, μ and the prior's mean assume unit signal power.
        scaled = Measurements.of(
            self._operator(ports), covariance[None] / power, noise / power, sample.snapshots
        )
        return _Posed(
            ports,
            replace(scaled, is_noise_known=first.is_noise_known),
            power * user.unit,
            user.lift * user.unit,
            warnings,
            user,
        )

    def _receivers(self, ports: Mask) -> Receivers | None:
        return self.receivers.subset(ports) if self.receivers else None

    def _operator(self, ports: Mask) -> Operator:
        if ports.all():
            return self.operator
        if (key := ports.tobytes()) not in self._operators:
            self._operators = {key: Operator(self.operator.array.subset(ports), self.operator.grid)}
        return self._operators[key]

    def _estimator(self, user: _Posed) -> Estimator:
        if (key := user.ports.tobytes()) not in self._estimators:
            operator, steps = self._operator(user.ports), partial(progress, quiet=self.quiet)
            self.method.solver.check_usable(operator.array)
            downlink = self.downlink and operator.at_frequency(self.downlink.frequency_ratio)
            estimator = self.method.prepare(
                operator, self.prior, self._receivers(user.ports), downlink, user.measurement, steps
            )
            self._estimators = {name: each for name, each in self._estimators.items() if all(name)}
            self._estimators[key] = estimator
        return self._estimators[key]

    def _solve(self, users: list[_Posed]) -> list[UserEstimate]:
        try:
            estimator = self._estimator(users[0])
        except (InputError, SolverError) as error:
            return [self._failed(error)] * len(users)

        def solve(rows: range) -> Sequence[Answer | SolverError]:
            batch = Measurements.joined([users[row].measurement for row in rows])
            iterate = last_iterate(estimator, batch, self.method.run.iterations)
            answers = as_answers(iterate, self.method.solver.signed)
            if any(answer.covariance is not None for answer in answers):
                raise SolverError(
                    "It gives a covariance, which only a scenario can score. Return a spectrum or "
                    "aps_cli.Rays."
                )
            return answers

        def failed(rows: range, error: BaseException) -> Sequence[Answer | SolverError]:
            if isinstance(error, MemoryError):
                raise error
            failure = SolverError(f"The method failed. {describe_failure(error)}")
            failure.__cause__ = error
            return [failure]

        answers = chain.from_iterable(with_retries(range(len(users)), solve, failed))
        return [
            self._finish(user, answer) if isinstance(answer, Answer) else self._failed(answer)
            for user, answer in zip(users, answers, strict=True)
        ]

    def _failed(self, error: InputError | SolverError) -> UserEstimate:
        warnings = [f"{error} Its result is NaN."]
        return replace(
            UserEstimate.flat(self.operator.grid, math.nan, math.nan, warnings), failure=error
        )

    def _finish(self, user: _Posed, answer: Answer) -> UserEstimate:
        operator, measurement, warn = (
            self._operator(user.ports),
            user.measurement,
            user.warnings.append,
        )
        array, sample, snapshots = operator.array, measurement.covariance[0], measurement.snapshots
        if math.isinf(count := snapshots):
            if answer.trust:
                snapshots = answer.trust.snapshots
            else:
                snapshots = max(mirrored_snapshots(operator, sample), len(sample))
            shows_scatter = (
                snapshots < MOST_SNAPSHOTS and free_numbers(operator, sample) == sample.size
            )
            count = snapshots if shows_scatter else math.inf
        if self.method.solver.scans:
            answer = rays_at_peaks(operator, answer, measurement)
        found = find_paths(operator, answer, measurement, user.unit)
        errors = answer.array_errors
        array_error = ArrayError.of(errors) if errors else None
        signal = errors.signal if errors else operator.covariance(answer.spectrum)
        misfit = misfit_between_antennas(sample, signal)
        is_unexplained = errors is not None and is_too_large(errors, self._receivers(user.ports))
        if is_unexplained:
            warn(TOO_LARGE)
        elif not self.smoothing:  # what that leaves of the coherence is no news
            doubted = 0 if self.method.solver.scans else misfit
            check_fit(
                None if errors else operator,
                sample,
                doubted,
                POOR_FIT_OF_CLUSTERS if _is_mostly_diffuse(answer, operator.grid) else POOR_FIT,
                snapshots,
                math.isfinite(measurement.snapshots),
                warn,
            )
        if array.sees_behind and len(operator.grid.axes) == 1 and (errors or misfit > 0.05):
            check_elevation(array, sample, warn)
        if self.is_alone:
            strongest = found.paths[0].power if found.paths else 0
            main = sum(path.power > 0.1 * strongest for path in found.paths)
            check_peaks(operator, found.peaks_deg[: min(max(main, 1), 3)], warn)
        noise = float(measurement.noise_variance[0])
        if answer.noise_variances is not None:
            noise = _positive_mean(float(answer.noise_variances.mean()), found.noise_error)
        return UserEstimate(
            answer.spectrum.scaled(user.unit),
            found.arriving,
            found.paths,
            found.peaks_deg,
            max(noise * user.unit - user.lift, 0),
            count,
            misfit,
            tuple(user.warnings),
            noise_error=found.noise_error * user.unit,
            array_error=array_error,
            downlink=self._converted(user, answer, snapshots, is_unexplained),
        )

    def _converted(
        self, user: _Posed, answer: Answer, snapshots: float, is_unexplained: bool
    ) -> Complex | None:
        if self.downlink is None:
            return None
        measurement, repaired = user.measurement, user.repaired
        noise: Real = np.full(len(repaired.covariance), measurement.noise_variance[0])
        keeps_stated_noise = is_unexplained and measurement.is_noise_known
        if answer.noise_variances is not None and not (self.smoothing or keeps_stated_noise):
            # A model that fits badly takes signal for noise, which the eigenvalues do not.
            fitted = answer.noise_variances
            is_excessive = snapshots >= len(noise) and fitted.mean() > 2 * noise.mean()
            noise = noise if is_excessive else fitted
        covariance = repaired.covariance * repaired.unit
        return converted(
            self.operator,
            self.downlink,
            answer.spectrum.scaled(user.unit),
            Uplink(repaired.alive, covariance, noise * user.unit, snapshots),
            None if self.smoothing else answer.array_errors,
            self.transmitters,
        )


def _is_mostly_diffuse(answer: Answer, grid: Grid) -> bool:
    """Whether the method tells rays from clusters, and has found most power in clusters."""
    spectrum = answer.likeliest
    return spectrum is not None and bool(spectrum.rays.power.sum() < spectrum.power(grid) / 2)


def _positive_mean(mode: float, error: float) -> float:
    """Return the posterior mean of a positive number whose likelihood is N(mode, error²).

    A fit can drive the noise to zero where the data hardly determine it. This mean cannot be zero.
    """
    if not error > 0:
        return mode
    deviate, normal = mode / error, NormalDist()
    return mode + error * normal.pdf(deviate) / normal.cdf(deviate)
