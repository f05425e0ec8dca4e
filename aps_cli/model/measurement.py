"""What a solver is told about the signal, and its simulation."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aps_cli.model.noise import noise_floor
from aps_cli.model.operator import Operator, hermitian_part
from aps_cli.types import Complex, Real


@dataclass(frozen=True, eq=False)
class Measurements:
    """A batch of B measurements on one array."""

    r: Real  # (B, M), without the noise
    covariance: Complex  # (B, N, N) sample covariances, noise included
    noise_variance: Real  # (B,)
    snapshots: float  # infinite for an exact covariance, or when the count is unknown
    is_noise_known: bool = True  # or else `noise_variance` is read off the eigenvalues

    @classmethod
    def of(
        cls,
        operator: Operator,
        covariance: Complex,
        noise_variance: Real | float | None,
        snapshots: float,
    ) -> Self:
        is_known = noise_variance is not None
        if noise_variance is None:
            noise_variance = np.array(
                [noise_floor(operator, each, snapshots) for each in covariance]
            )
        noise = np.broadcast_to(np.asarray(noise_variance, dtype=float), len(covariance))
        r = operator.average(covariance) - noise[:, None] * operator.identity
        return cls(r, covariance, noise, snapshots, is_known)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join batches that have the same number of snapshots."""
        names = ("r", "covariance", "noise_variance")
        r, covariance, noise = (np.concatenate([getattr(p, name) for p in parts]) for name in names)
        return replace(parts[0], r=r, covariance=covariance, noise_variance=noise)

    @property
    def power(self) -> Real:
        """The (B,) signal powers per antenna, without the noise."""
        power: Real = np.einsum("bnn->bn", self.covariance).real.mean(axis=1) - self.noise_variance
        return power

    def __len__(self) -> int:
        return len(self.r)

    def __getitem__(self, trials: slice) -> Self:
        return replace(
            self,
            r=self.r[trials],
            covariance=self.covariance[trials],
            noise_variance=self.noise_variance[trials],
        )


def sampled(
    covariances: Complex, snapshots: float, generators: Iterable[np.random.Generator]
) -> Complex:
    """Draw (1/K) Σ y yᴴ over K snapshots y ~ CN(0, R), for each of (B, N, N) covariances R."""
    if not math.isfinite(snapshots):
        return covariances
    # The principal square root is unique. Eigenvectors alone differ between LAPACK builds.
    values, vectors = np.linalg.eigh(covariances)
    root = (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.conj().swapaxes(1, 2)
    white = [_white_factor(root.shape[1], int(snapshots), each) for each in generators]
    factor = root @ np.array(white)
    return hermitian_part(factor @ factor.conj().swapaxes(1, 2)) / snapshots


def _white_factor(antennas: int, snapshots: int, generator: np.random.Generator) -> Complex:
    """Draw L such that L Lᴴ is distributed as Σ w wᴴ over white snapshots w.

    This is Bartlett's decomposition. It is exact, and its cost does not grow with the number of
    snapshots.
    """
    rank = min(antennas, snapshots)
    normals = generator.standard_normal((antennas, 2 * antennas)).view(np.complex128)
    factor = np.tril(normals[:, :rank], -1) / math.sqrt(2)
    factor[range(rank), range(rank)] = np.sqrt(generator.gamma(snapshots - np.arange(rank)))
    return factor
