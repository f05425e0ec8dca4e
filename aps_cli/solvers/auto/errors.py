"""How far a sample covariance can be trusted, judged by what a fit leaves unexplained."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aps_cli.model.measurement import Measurements
from aps_cli.model.operator import Operator
from aps_cli.types import Complex, Real

_MOST_SNAPSHOTS = 1e7  # the trust put in an exact covariance
_FEWEST_SNAPSHOTS = 100  # unless fewer are stated; a larger misfit goes into the loading
# Of the model's largest eigenvalue. Never zero, because no grid holds a plane wave exactly.
_LOADINGS = np.geomspace(1e-3, 1, 21)


@dataclass(frozen=True)
class Observation:
    """One sample covariance, in units of its signal power per antenna."""

    steering: Complex  # (N, D), of unit modulus
    signal: Complex  # (N, N), without the noise
    noise_variance: float
    snapshots: float
    free_numbers: int  # N², or fewer if the matrix was already averaged over equal lags

    @classmethod
    def of(cls, operator: Operator, measurement: Measurements) -> Self:
        antennas, power = operator.array.antennas, float(measurement.r[0, 0])
        noise_variance = float(measurement.noise_variance[0]) / power
        signal = measurement.covariance[0] / power - noise_variance * np.eye(antennas)
        averaged = np.abs(signal - operator.expand(measurement.r / power)[0]).max() < 1e-6
        return cls(
            operator.steering / math.sqrt(operator.array.gain),
            signal,
            noise_variance,
            min(measurement.snapshots, _MOST_SNAPSHOTS),
            operator.rows if averaged else antennas**2,
        )

    def with_measured_power(self, powers: Real) -> Real:
        """Scaled to within three standard errors of it: a wrong array model makes a fit shrink."""
        antennas = len(self.signal)
        size = np.linalg.norm(self.signal + self.noise_variance * np.eye(antennas))
        room = 1 + 3 * float(size) / (antennas * math.sqrt(self.snapshots))
        total = max(float(powers.sum()), 1e-100)
        return powers * (min(max(total, 2 - room), room) / total)

    def scan(self) -> Real:
        """Delay-and-sum cell powers that add up to one: too smooth, but a safe start."""
        scan: Real = np.vecdot(self.steering.T, (self.signal @ self.steering).T).real.clip(0)
        return scan / max(float(scan.sum()), 1e-300)


@dataclass(frozen=True)
class ErrorModel:
    """R̂ is taken to scatter like the mean of `snapshots` outer products from CN(0, R)."""

    variances: Real  # the eigenvalues of R
    vectors: Complex
    snapshots: float
    extra_noise: Real  # (N,) what each receiver adds beyond the stated noise variance

    @property
    def precision(self) -> float:
        """The geometric mean of the weights on the entries of R̂."""
        return self.snapshots * math.exp(-2 * np.log(self.variances).mean())

    def hopeful(self, observation: Observation) -> Self:
        """Expect the next fit to be better, or a poor start would be written off as noise."""
        return replace(self, snapshots=min(10 * self.snapshots, observation.snapshots))


def error_model(observation: Observation, powers: Real, fitted_numbers: float) -> ErrorModel:
    """The likeliest error model for these cell powers.

    Errors that sampling cannot explain, as on a real array, load R's diagonal and lower K.
    """
    model = (observation.steering * powers) @ observation.steering.conj().T
    values, vectors = np.linalg.eigh(model)
    misfit = observation.signal - model
    extra_noise = _uneven_noise(misfit)
    misfit = vectors.conj().T @ (misfit - np.diag(extra_noise)) @ vectors

    variances = values + observation.noise_variance + max(values[-1], 1) * _LOADINGS[:, None]
    numbers = max(observation.free_numbers - fitted_numbers, 1)
    scatter = np.vecdot(1 / variances @ np.abs(misfit) ** 2, 1 / variances) / numbers
    snapshots = np.minimum(
        np.maximum(1 / (scatter + 1e-300), _FEWEST_SNAPSHOTS), observation.snapshots
    )
    cost = snapshots * scatter - np.log(snapshots) + 2 * np.log(variances).mean(axis=1)
    best = np.argmin(cost)
    return ErrorModel(variances[best], vectors, float(snapshots[best]), extra_noise)


def _uneven_noise(misfit: Complex) -> Real:
    """The diagonal's scatter, if it stands out: sampling disturbs all entries alike."""
    scatter: Real = misfit.diagonal().real - misfit.diagonal().real.mean()
    elsewhere = np.abs(misfit[~np.eye(len(misfit), dtype=bool)])
    return scatter * bool(np.mean(scatter**2) > 8 * np.mean(elsewhere**2))
