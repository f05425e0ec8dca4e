"""One user's measurement, as `auto` fits it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from aps_cli.likelihood.model import Model, Sample
from aps_cli.likelihood.terms.noise import NoiseTerm
from aps_cli.likelihood.terms.rays import RayTerm
from aps_cli.likelihood.trust import FEWEST_TRUSTED, free_numbers
from aps_cli.model.calibration import calibrated
from aps_cli.model.measurement import Measurements
from aps_cli.model.noise import fewest_snapshots
from aps_cli.model.operator import Operator
from aps_cli.model.receivers import Receivers
from aps_cli.model.spectrum import Rays
from aps_cli.solvers.auto.search import DataSize
from aps_cli.types import Complex, Real


@dataclass(frozen=True)
class User:
    """One user's data, at unit mean power per antenna, and with known gains divided out."""

    covariance: Complex
    noise: float  # the given variance, or the one that the eigenvalues suggest
    noise_shape: Real  # (N,): each receiver's noise, as a multiple of that
    is_noise_known: bool
    size: DataSize
    unit: float

    @classmethod
    def of(
        cls, operator: Operator, measurement: Measurements, receivers: Receivers | None = None
    ) -> Self | None:
        """Return None if the measurement has no power beyond its known noise."""
        covariance, noise = measurement.covariance[0], float(measurement.noise_variance[0])
        antennas, is_known = len(covariance), measurement.is_noise_known
        # With few snapshots, the power can fall below the noise variance by chance.
        least_power = noise if is_known and measurement.snapshots > antennas else 0
        if not covariance.trace().real > antennas * least_power:
            return None
        fewest = measurement.snapshots
        if math.isinf(fewest):
            fewest = min(fewest_snapshots(covariance), FEWEST_TRUSTED)
        size = DataSize(measurement.snapshots, free_numbers(operator, covariance), fewest)
        shape: Real = np.ones(antennas)
        if receivers:
            covariance = calibrated(covariance, receivers.gains)
            shape = receivers.noise / np.abs(receivers.gains) ** 2
        unit = float(covariance.trace().real / antennas)
        return cls(covariance / unit, noise / unit, shape, is_known, size, unit)

    def without_rays(self, operator: Operator, loading_share: float) -> Model:
        """Return the model of noise alone, from which a search starts."""
        antennas, noise = len(self.covariance), self.noise
        # Rounding in the user's file shows as negative eigenvalues, which the loading must cover.
        rounding = 0.0
        if lapack.zpotrf(self.covariance)[1]:
            rounding = -antennas * np.linalg.eigvalsh(self.covariance)[0]
        loading = max(loading_share * antennas, rounding)
        if not self.is_noise_known:
            # Fewer snapshots than antennas leave eigenvalues of zero, whatever the noise is.
            noise = 1.0 if self.size.snapshots < antennas else max(noise, loading)
        return Model(
            Sample.of(self.covariance, self.size.capped(antennas), loading),
            NoiseTerm.of(noise * self.noise_shape, self.is_noise_known),
            RayTerm.of(operator, Rays()),
        )
