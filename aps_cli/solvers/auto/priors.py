"""Priors that pass a Gaussian field through a positive link."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.types import Indices, Mask, Real


@dataclass(frozen=True)
class Priors:
    """C priors: cell powers = scale · softplus(f)^exponent, for a Gaussian field f.

    f = mean + Σ deviations · u · waves, with white u.
    """

    scale: Real  # (C, D)
    exponent: Real  # (C, 1)
    mean: Real  # (C, 1)
    deviations: Real  # (C, waves)

    def __getitem__(self, rows: Indices | Mask) -> Self:
        return type(self)(*(each[rows] for each in vars(self).values()))

    def powers(self, field: Real) -> tuple[Real, Real]:
        """The cell powers, and their derivatives by the field."""
        field = np.maximum(field, -40)
        softplus = np.maximum(field, 0) + np.log1p(np.exp(-np.abs(field)))
        powers = self.scale * softplus**self.exponent
        return powers, powers * self.exponent * np.exp(field - softplus) / softplus

    def starting_field(self, powers: Real) -> Real:
        """The field of these cell powers, raised off zero, where the link has no slope."""
        raised = powers + 1e-3 * powers.max(axis=-1, keepdims=True)
        softplus = (raised / self.scale) ** (1 / self.exponent)
        field: Real = softplus + np.log(-np.expm1(-softplus))
        return field

    def nearest(self, basis: CosineBasis, powers: Real) -> Real:
        """A u whose field resembles these cell powers, damped where the prior is tight."""
        wanted = basis.coefficients(self.starting_field(powers) - self.mean)
        u: Real = self.deviations * wanted / (self.deviations**2 + 0.1 / basis.size)
        return u
