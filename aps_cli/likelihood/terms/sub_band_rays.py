"""Plane waves across a wide band. Each row is one sub-band, with its own responses and powers.

The frequencies within a sub-band spread around their mean f with the deviation w. So a ray is the
mean of two plane waves, at f − w and at f + w, which is right to the second order in w.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aps_cli.likelihood.derivatives import Dyads
from aps_cli.likelihood.terms.rays import (
    RayTerm,
    parameter_units,
    ray_dyads,
    shared_by_polarisations,
)
from aps_cli.model.operator import Operator
from aps_cli.types import Complex, Mask, Real


@dataclass(frozen=True, eq=False)
class SubBandRays(RayTerm):
    ratios: Real  # (H, 1, 2): each row's two frequencies, over that of the operator

    @classmethod
    def across(
        cls, operator: Operator, ratios: Real, angles_deg: Real, power: Real, widths: Real
    ) -> Self:
        """Start from (Q, axes) directions, and from (H, Q, polarisations) powers.

        The (H,) `ratios` are the frequencies f, and the (H,) `widths` their deviations w.
        """
        rows, count, polarisations = power.shape
        x = np.zeros((rows, count * (angles_deg.shape[1] + polarisations)))
        units = np.tile(parameter_units(*operator.beams_deg), (rows, 1))
        both = np.stack([ratios - widths, ratios + widths], axis=1)[:, None]
        return cls(x, operator, np.tile(angles_deg, (rows, 1, 1)), power, units, both)

    @property
    def is_direction(self) -> Mask:
        """The (P,) mask of the directions, which are the parameters that all rows share."""
        _, count, axes = self.start_deg.shape
        return np.tile(np.arange(axes + self.start_power.shape[2]) < axes, count)

    def _halves(self) -> tuple[Real, Real]:
        """Return the (H, Q, 2, …) directions and powers of the two plane waves of each ray."""
        angles, power = (np.repeat(each[:, :, None], 2, axis=2) for each in self.placed())
        return angles, power / 2

    def waves(self) -> Complex:
        angles, power = self._halves()
        waves = self.operator.array.responses(angles, self.ratios) * np.sqrt(power)[..., None]
        return np.asarray(waves.reshape(*waves.shape[:2], -1, waves.shape[-1]))

    def derivatives(self, covariance: Complex) -> Dyads:
        waves, partners = ray_dyads(self.operator.array, *self._halves(), self.ratios)
        rows, _, halves, polarisations, kinds, antennas = partners.shape
        u = np.repeat(waves, kinds, axis=-2).reshape(rows, -1, antennas)
        v = (partners * self.units[:, None, None, None, :, None]).reshape(u.shape)
        weights = np.tile(shared_by_polarisations(kinds - 1, polarisations, 0), (halves, 1))
        return Dyads(u, v, weights[None, None])
