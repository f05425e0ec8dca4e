"""What a solver is told about the signal, and its simulation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aps_cli.model.operator import Operator, hermitian_part
from aps_cli.types import Complex, Real


@dataclass(frozen=True, eq=False)
class Measurements:
    """A batch of B measurements on one array."""

    r: Real  # (B, M), without the noise
    covariance: Complex  # (B, N, N) sample covariances, noise included
    noise_variance: Real  # (B,)
    snapshots: float  # infinite for an exact covariance, or when the count is unknown

    @classmethod
    def of(
        cls, operator: Operator, covariance: Complex, noise_variance: Real | float, snapshots: float
    ) -> Self:
        noise = np.broadcast_to(np.asarray(noise_variance, dtype=float), len(covariance))
        r = operator.average(covariance)
        r[:, 0] -= noise
        return cls(r, covariance, noise, snapshots)

    def __len__(self) -> int:
        return len(self.r)

    def __getitem__(self, trials: slice) -> Self:
        return replace(
            self,
            r=self.r[trials],
            covariance=self.covariance[trials],
            noise_variance=self.noise_variance[trials],
        )


def simulate(
    operator: Operator,
    spectra: Real,
    snapshots: float,
    noise_variance: float,
    generators: Iterable[np.random.Generator],
) -> Measurements:
    """Measure (B, D) spectra: (1/K) Σ y yᴴ over K snapshots y ~ CN(0, R + σ²I)."""
    antennas = operator.array.antennas
    covariance = operator.expand(spectra @ operator.matrix.T) + noise_variance * np.eye(antennas)
    if math.isfinite(snapshots):
        # The principal square root is unique. Eigenvectors alone differ between LAPACK builds.
        values, vectors = np.linalg.eigh(covariance)
        root = (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.conj().swapaxes(1, 2)
        factor = root @ np.array(
            [_white_factor(antennas, int(snapshots), generator) for generator in generators]
        )
        covariance = hermitian_part(factor @ factor.conj().swapaxes(1, 2)) / snapshots
    return Measurements.of(operator, covariance, noise_variance, snapshots)


def _white_factor(antennas: int, snapshots: int, generator: np.random.Generator) -> Complex:
    """L such that L Lᴴ is distributed as Σ w wᴴ over white snapshots (Bartlett's decomposition).

    It stands for the snapshots exactly, at a cost that does not grow with their number.
    """
    rank = min(antennas, snapshots)
    normals = generator.standard_normal((antennas, 2 * antennas)).view(np.complex128)
    factor = np.tril(normals[:, :rank], -1) / math.sqrt(2)
    factor[range(rank), range(rank)] = np.sqrt(generator.gamma(snapshots - np.arange(rank)))
    return factor
