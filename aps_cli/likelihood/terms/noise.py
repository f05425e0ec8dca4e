"""The receivers' noise: R = S + diag(σ²), with σₙ² = σ₀² exp(s₀ x₀ + s₁ xₙ)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aps_cli.likelihood.derivatives import Diagonals, diagonals
from aps_cli.likelihood.rows import remembered
from aps_cli.likelihood.terms.base import LOG_POWER_UNIT, Term, log_power_step, size_factor
from aps_cli.types import Complex, Real


@dataclass(frozen=True, eq=False)
class NoiseTerm(Term):
    """Known noise has no parameter, and equal noise has x₀. Unequal noise also has each xₙ."""

    start: Real  # (H, N): σ₀²
    sizes: Real  # (H, P): s₀, then s₁ for each receiver

    @classmethod
    def of(cls, variances: Real, is_known: bool, level_size: float = LOG_POWER_UNIT) -> Self:
        """Start from (N,) noise variances, and fit their common level unless it is known."""
        sizes = np.full((1, 0 if is_known else 1), level_size)
        return cls(0 * sizes, variances[None], sizes)

    @property
    def is_unequal(self) -> bool:
        return bool(self.x.shape[1] > 1)

    @property
    def has_level(self) -> bool:
        return self.x.shape[1] in (1, self.start.shape[1] + 1)

    def unequal(self, size: float) -> Self:
        """Give each receiver a noise level of its own, which differs from the others by `size`."""
        own = np.zeros_like(self.start)
        return self.changed(x=np.hstack([self.x, own]), sizes=np.hstack([self.sizes, own + size]))

    def recentred(self, level_size: float = LOG_POWER_UNIT) -> Self:
        """Centre the prior of the common level on its present value."""
        if not self.has_level:
            return self
        x, sizes = self.x.copy(), self.sizes.copy()
        start = self.start * np.exp(sizes[:, :1] * x[:, :1])
        x[:, 0], sizes[:, 0] = 0, level_size
        return self.changed(x=x, start=start, sizes=sizes)

    @property
    @remembered
    def variances(self) -> Real:
        """The (H, N) noise variances σ²."""
        if not self.x.size:
            return self.start
        logs = self.sizes * self.x
        if self.is_unequal and self.has_level:
            logs = logs[:, :1] + logs[:, 1:]
        return np.asarray(self.start * np.exp(logs))

    def applied(self, covariance: Complex) -> Complex:
        total = covariance.copy()
        diagonals(total)[:] += self.variances
        return total

    def derivatives(self, covariance: Complex) -> Diagonals:
        changes = self.sizes[:, :, None] * self.variances[:, None]
        if self.is_unequal:  # The level changes all variances, and each xₙ only one.
            changes[:, int(self.has_level) :] *= np.eye(self.start.shape[1])
        return Diagonals(changes)

    def stepped(self, step: Real) -> Real:
        return self.x + log_power_step(step, self.sizes)

    def resized(self, variances: Real) -> Self:
        if not self.is_unequal:
            return self
        own = slice(int(self.has_level), None)
        factors = np.ones_like(self.x)
        factors[:, own] = size_factor(self.x[:, own], variances[:, own], axis=1)[:, None]
        return self.changed(x=self.x / factors, sizes=self.sizes * factors)
