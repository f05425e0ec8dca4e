"""The receivers of one array, as its users have shown them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aps_cli.types import Complex, Mask, Real


@dataclass(frozen=True, eq=False)
class Receivers:
    """A covariance is G S Gᴴ + σ² diag(noise), where S is that of a perfect array."""

    gains: Complex  # (N,): the diagonal of G
    noise: Real  # (N,), with a mean near 1

    @property
    def sizes(self) -> Real:
        """The standard deviations of the log amplitudes, and of the phases in radians."""
        phases = np.angle(self.gains * self.gains.sum().conj())
        return np.array([np.log(np.abs(self.gains)).std(), phases.std()])

    def subset(self, keep: Mask) -> Self:
        return replace(self, gains=self.gains[keep], noise=self.noise[keep])

    def expanded(self, kept: Mask) -> Self:
        """Return the receivers of a larger array, in which the others are perfect."""
        gains, noise = np.ones(len(kept), dtype=complex), np.ones(len(kept))
        gains[kept], noise[kept] = self.gains, self.noise
        return replace(self, gains=gains, noise=noise)
