"""Narrow Gaussian clusters: rays with a width w that is a fraction of the beamwidth.

The Gauss-Hermite rule sums each cluster from one plane wave at its centre and two on each axis,
at ±√3 w.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aps_cli.likelihood.derivatives import Dyads
from aps_cli.likelihood.terms.rays import RayTerm, ray_dyads, shared_by_polarisations
from aps_cli.model.spectrum import Rays
from aps_cli.types import Complex, Real

WIDTH_BEAMS = 0.2  # the median of the log-normal prior of a width
LOG_WIDTH_DEVIATION = 0.6


@lru_cache
def _quadrature(axes: int) -> tuple[Real, Real]:
    """Return the (nodes, axes) offsets and the (nodes,) weights for a standard normal density."""
    offsets = math.sqrt(3) * np.vstack([np.zeros(axes), np.eye(axes), -np.eye(axes)])
    return offsets, np.r_[1 - axes / 3, np.full(2 * axes, 1 / 6)]


@dataclass(frozen=True, eq=False)
class ClusterTerm(RayTerm):
    """The one further parameter of each ray is its log width."""

    @property
    def widths_deg(self) -> Real:
        """The (H, Q, axes) standard deviations of the clusters."""
        relative = np.exp(LOG_WIDTH_DEVIATION * self.by_ray(self.x)[2])
        return np.asarray(WIDTH_BEAMS * self.operator.beams_deg * relative)

    def _nodes(self) -> tuple[Real, Real, Real]:
        """Return the (H, Q, nodes, …) directions, powers and offsets of the plane waves."""
        angles, power = self.placed()
        offsets, weights = _quadrature(angles.shape[2])
        offsets = self.widths_deg[:, :, None] * offsets
        return angles[:, :, None] + offsets, power[:, :, None] * weights[:, None], offsets

    @property
    def plane_waves(self) -> Rays:
        angles, power, _ = (each[0, : self.count] for each in self._nodes())
        return Rays(angles.reshape(-1, angles.shape[2]), power.reshape(-1, power.shape[2]))

    def waves(self) -> Complex:
        angles, power, _ = self._nodes()
        waves = self.operator.array.responses(angles) * np.sqrt(power)[..., None]
        return np.asarray(waves.reshape(*waves.shape[:2], -1, waves.shape[-1]))

    def derivatives(self, covariance: Complex) -> Dyads:
        angles, power, offsets = self._nodes()
        waves, partners = ray_dyads(self.operator.array, angles, power)
        rows, slots, nodes, polarisations, kinds, antennas = partners.shape
        axes = kinds - 1
        weights = np.zeros((rows, slots, nodes, polarisations, kinds, axes + polarisations + 1))
        shared = shared_by_polarisations(axes, polarisations, 0).reshape(polarisations, kinds, -1)
        weights[..., :-1] = shared * self.units[:, None, None, None, :, None]
        # A wider cluster moves each of its plane waves outward, in proportion to its offset.
        weights[..., :axes, -1] = LOG_WIDTH_DEVIATION * offsets[:, :, :, None]
        u = np.repeat(waves, kinds, axis=-2).reshape(rows, -1, antennas)
        return Dyads(
            u, partners.reshape(u.shape), weights.reshape(rows, slots, -1, weights.shape[-1])
        )

    def stepped(self, step: Real) -> Real:
        return super().stepped(step.clip(-1, 1))
