"""The sample covariances of one user in several parts of a wide band."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aps_cli.types import Complex, Mask, Real


@dataclass(frozen=True, eq=False)
class SubBands:
    """The covariances of the sub-bands. Their frequencies are ratios to the band's centre."""

    covariances: Complex  # (B, N, N)
    snapshots: Real  # (B,); infinite if unknown
    shares: Real  # (B,): of the whole bandwidth. They add up to 1.
    middles: Real  # (B,): the middle of each sub-band, which is the same for all users
    ratios: Real  # (B,): the mean frequency of this user's power in each sub-band
    widths: Real  # (B,): the standard deviation around that mean, at most
    least_widths: Real  # (B,): the same if each bin holds only a single frequency

    @property
    def pooled(self) -> Complex:
        return np.tensordot(self.shares, self.covariances, axes=1)

    def subset(self, ports: Mask) -> Self:
        return replace(self, covariances=self.covariances[:, ports][:, :, ports])
