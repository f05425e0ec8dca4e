"""The first stage: a user's covariance is calibrated, repaired, and scaled to unit signal power."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from aps_cli.errors import InputError
from aps_cli.estimation.offsets import OFFSET, has_offset
from aps_cli.estimation.repair import Repaired, repair
from aps_cli.estimation.smoothing import Smoothing, decorrelated
from aps_cli.model.calibration import calibrated
from aps_cli.model.measurement import Measurements
from aps_cli.model.noise import noise_floor
from aps_cli.model.operator import Operator
from aps_cli.recordings.samples import Sample
from aps_cli.types import Complex, Mask

_CHANCE = 3  # standard errors
_NO_POWER = 1e-8  # of the largest entry. Less than this is rounding.
_FAINT_SIGNAL = 0.01  # of the noise. A method that fits the noise starts from so much signal.


@dataclass(frozen=True)
class Prepared:
    """A user that is ready for the solver."""

    operator: Operator  # of the antennas in use
    ports: Mask  # those antennas
    measurement: Measurements
    unit: float  # what a power of 1 stands for
    added_noise: float  # by the repair, in the input's units
    warnings: list[str]
    repaired: Repaired  # before any smoothing
    fades: float = math.inf  # as a `Sample` has them


@dataclass(frozen=True)
class Silent:
    """A user that has no signal."""

    noise_variance: float
    warnings: list[str]


@dataclass
class Preparation:
    operator: Operator
    noise_variance: float | None
    gains: Complex | None
    smoothing: Smoothing | None
    fits_noise: bool  # whether the method finds weaker sources than the eigenvalues show
    is_alone: bool  # A single user's trouble is an error, and one in a stack is a warning.
    _operators: dict[bytes, Operator] = field(default_factory=dict)

    def __call__(self, sample: Sample) -> Prepared | Silent:
        covariance, warnings = sample.covariance, list(sample.warnings)
        covariance = covariance if self.gains is None else calibrated(covariance, self.gains)
        if has_offset(self.operator, sample, self.gains):
            warnings.append(OFFSET)
        user = repair(
            covariance, sample.count or sample.snapshots, self.noise_variance, warnings.append
        )
        if user is None:
            if self.is_alone:
                raise InputError("It is all zeros, so there is no spectrum. Check how it was made.")
            return Silent(0, ["The covariance is all zeros, and so is its spectrum."])
        scaled = self._scaled(user, sample.snapshots, warnings)
        return replace(scaled, fades=sample.fades) if isinstance(scaled, Prepared) else scaled

    def _scaled(self, user: Repaired, snapshots: float, warnings: list[str]) -> Prepared | Silent:
        covariance, ports = user.covariance, user.alive
        if self.smoothing:
            covariance, ports = self.smoothing(covariance, ports), self.smoothing.kept
            covariance = decorrelated(self._operator(ports), covariance, snapshots)
        operator, antennas = self._operator(ports), len(covariance)
        noise, is_known = user.noise_variance, user.noise_variance is not None
        if noise is None:
            noise = user.loading or noise_floor(operator, covariance, snapshots)
        power = float(covariance.trace().real) / antennas - noise
        if power <= _NO_POWER:
            # With few snapshots, the measured power can fall below the noise variance by chance.
            deviation = noise / math.sqrt(snapshots * antennas)
            is_chance = snapshots <= antennas and power > -_CHANCE * deviation
            is_contradicted = is_known and not is_chance
            if is_contradicted and self.is_alone:
                raise InputError("The noise variance exceeds the power. Lower --noise-variance.")
            is_white = np.abs(np.triu(covariance, 1)).max() < _NO_POWER
            if is_contradicted or is_white or not self.fits_noise:
                warnings.append("No signal stands out from the noise, so the spectrum is zero.")
                return Silent(noise * user.unit, warnings)
            power = _FAINT_SIGNAL * noise
            if not is_known:
                noise -= power
        # γ, μ and the prior's mean assume unit signal power.
        scaled = Measurements.of(operator, covariance[None] / power, noise / power, snapshots)
        scaled = replace(scaled, is_noise_known=is_known)
        unit, added_noise = power * user.unit, user.loading * user.unit
        return Prepared(operator, ports, scaled, unit, added_noise, warnings, user)

    def _operator(self, ports: Mask) -> Operator:
        """Return the operator of these ports. Only the last subset of ports is remembered."""
        if ports.all():
            return self.operator
        if (key := ports.tobytes()) not in self._operators:
            self._operators = {key: Operator(self.operator.array.subset(ports), self.operator.grid)}
        return self._operators[key]
