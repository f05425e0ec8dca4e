"""Plane waves across a wide band. Each row is one sub-band, with its own responses and powers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aps_cli.likelihood.derivatives import Dyads
from aps_cli.likelihood.terms.base import LOG_POWER_UNIT
from aps_cli.likelihood.terms.rays import ANGLE_UNIT_BEAMS, RayTerm, ray_dyads
from aps_cli.model.operator import Operator
from aps_cli.types import Complex, Mask, Real


@dataclass(frozen=True, eq=False)
class SubBandRays(RayTerm):
    ratios: Real  # (H, 1): each row's frequency, over that of the operator

    @classmethod
    def across(cls, operator: Operator, ratios: Real, angles_deg: Real, power: Real) -> Self:
        """Start from (Q, axes) directions, and from (H, Q, polarisations) powers."""
        rows, count, polarisations = power.shape
        x = np.zeros((rows, count * (angles_deg.shape[1] + polarisations)))
        units = np.tile([*(ANGLE_UNIT_BEAMS * operator.beams_deg), LOG_POWER_UNIT], (rows, 1))
        return cls(x, operator, np.tile(angles_deg, (rows, 1, 1)), power, units, ratios[:, None])

    @property
    def is_direction(self) -> Mask:
        """The (P,) mask of the directions, which are the parameters that all rows share."""
        _, count, axes = self.start_deg.shape
        return np.tile(np.arange(axes + self.start_power.shape[2]) < axes, count)

    def waves(self) -> Complex:
        angles, power = self.placed()
        return self.operator.array.responses(angles, self.ratios) * np.sqrt(power)[..., None]

    def derivatives(self, covariance: Complex) -> Dyads:
        waves, partners = ray_dyads(self.operator.array, *self.placed(), self.ratios)
        return self._as_dyads(waves, partners * self.units[:, None, None, :, None])
