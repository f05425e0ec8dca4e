"""Plane waves: S = Σ p a(θ) a(θ)ᴴ, summed over the rays and their polarisations."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from aps_cli.likelihood.derivatives import Dyads
from aps_cli.likelihood.rows import remembered, remembered_by_rows
from aps_cli.likelihood.terms.base import LOG_POWER_UNIT, Term, bounded, log_power_step
from aps_cli.model.array import AntennaArray
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.types import Complex, Real

# The prior of a direction is flat. One fit sees it as a Gaussian of this standard deviation, in
# beamwidths, around the starting direction. No step is longer than that.
ANGLE_UNIT_BEAMS = 0.5
_SLOTS = 4  # Rays of zero power fill the count up to a multiple of this, so that more rows stack.


def ray_dyads(
    array: AntennaArray, angles_deg: Real, power: Real, ratios: Real | None = None
) -> tuple[Complex, Complex]:
    """Return u and v such that u vᴴ + v uᴴ are the derivatives of p a aᴴ.

    The angles are (…, axes) and the powers (…, polarisations). The wave u = √p a is
    (…, polarisations, 1, N). Its partner v is (…, polarisations, axes + 1, N): it is √p ∂a/∂θ for
    each angle θ in degrees, and last u / 2 for the log power.
    """
    values = array.responses_and_slopes(angles_deg, ratios).swapaxes(-2, -3)
    values = values * np.sqrt(power)[..., None, None]
    waves = values[..., :1, :]
    return waves, np.concatenate([values[..., 1:, :], waves / 2], axis=-2)


@lru_cache
def shared_by_polarisations(axes: int, polarisations: int, others: int) -> Real:
    """Return the weights that turn one ray's dyads into the derivatives by its parameters.

    Each polarisation has a dyad for each angle, for its own power and for `others` parameters.
    """
    weights = np.zeros((polarisations, axes + 1 + others, axes + polarisations + others))
    weights[:, :axes, :axes] = np.eye(axes)
    weights[:, axes, axes : axes + polarisations] = np.eye(polarisations)
    weights[:, axes + 1 :, axes + polarisations :] = np.eye(others)
    return weights.reshape(-1, weights.shape[2])


@lru_cache
def parameter_units(*beams_deg: float) -> Real:
    """Return the (1, axes + 1) degrees, and last the log power, that x = 1 stands for."""
    return np.array([[*(ANGLE_UNIT_BEAMS * beam for beam in beams_deg), LOG_POWER_UNIT]])


@dataclass(frozen=True, eq=False)
class RayTerm(Term):
    """The parameters of each ray are its angles, then its log power in each polarisation.

    A subclass may give each ray further parameters, which follow these.
    """

    operator: Operator
    start_deg: Real  # (H, Q, axes)
    start_power: Real  # (H, Q, polarisations); zero in the slots that hold no ray
    units: Real  # (H, axes + 1): the degrees, and last the log power, that x = 1 stands for

    @classmethod
    def of(cls, operator: Operator, rays: Rays, further: Real | None = None) -> Self:
        """Start from these rays. `further` holds the further parameters of the first few."""
        axes, polarisations = len(operator.grid.axes), operator.grid.polarisations
        count, known = len(rays), axes + polarisations
        slots = _SLOTS * math.ceil(max(count, 1) / _SLOTS)
        x = np.zeros((1, slots, known if further is None else known + further.shape[1]))
        angles, power = np.zeros((1, slots, axes)), np.zeros((1, slots, polarisations))
        angles[0, :count], power[0, :count] = rays.angles_deg, rays.power
        if further is not None:
            x[0, : len(further), known:] = further
        units = parameter_units(*operator.array.resolution_deg[:axes])
        return cls(x.reshape(1, -1), operator, angles, power, units)

    def restarted(self, rays: Rays, further: Real) -> Self:
        """Return a term of the same kind that starts from other rays."""
        return self.changed(**vars(RayTerm.of(self.operator, rays, further)))

    def by_ray(self, values: Real) -> tuple[Real, Real, Real]:
        """Split (H, P) values into those of the angles, the powers and the further parameters."""
        rows, slots, axes = self.start_deg.shape
        values, known = values.reshape(rows, slots, -1), axes + self.start_power.shape[2]
        return values[..., :axes], values[..., axes:known], values[..., known:]

    @remembered_by_rows
    def placed(self) -> tuple[Real, Real]:
        """Return the (H, Q, axes) directions θ and the (H, Q, polarisations) powers p."""
        angles, powers, _ = self.by_ray(self.x)
        return (
            self.start_deg + self.units[:, None, :-1] * angles,
            self.start_power * np.exp(LOG_POWER_UNIT * powers),
        )

    @property
    @remembered
    def count(self) -> int:
        """The number of rays in the first row."""
        return int(np.count_nonzero(self.start_power[0, :, 0]))

    @property
    @remembered
    def rays(self) -> Rays:
        """The rays of the first row."""
        (angles, power), count = self.placed(), self.count
        return Rays(angles[0, :count], power[0, :count])

    @property
    def plane_waves(self) -> Rays:
        """The plane waves whose covariance is that of the first row, on a perfect array."""
        return self.rays

    @property
    def further(self) -> Real:
        """The further parameters of the first row's rays."""
        return self.by_ray(self.x)[2][0, : self.count]

    def waves(self) -> Complex:
        """Return (H, Q, any, N) vectors w, such that a ray's covariance is Σ w wᴴ."""
        angles, power = self.placed()
        return self.operator.array.responses(angles) * np.sqrt(power)[..., None]

    def applied(self, covariance: Complex) -> Complex:
        waves = self.waves().reshape(len(covariance), -1, covariance.shape[1])
        return covariance + waves.mT @ waves.conj()

    def derivatives(self, covariance: Complex) -> Dyads:
        waves, partners = ray_dyads(self.operator.array, *self.placed())
        return self._as_dyads(waves, partners * self.units[:, None, None, :, None])

    def _as_dyads(self, waves: Complex, partners: Complex) -> Dyads:
        rows, _, polarisations, kinds, antennas = partners.shape
        u = np.repeat(waves, kinds, axis=-2).reshape(rows, -1, antennas)
        if polarisations == 1:
            return Dyads(u, partners.reshape(u.shape))
        axes = self.start_deg.shape[2]
        weights = shared_by_polarisations(axes, polarisations, kinds - axes - 1)
        return Dyads(u, partners.reshape(u.shape), weights[None, None])

    def stepped(self, step: Real) -> Real:
        angles, powers, further = self.by_ray(self.x)
        turns, growths, changes = self.by_ray(step)
        low, high = self.operator.grid.bounds_deg
        units = self.units[:, None, :-1]
        moved = bounded(self.start_deg + units * (angles + bounded(turns, -1, 1)), low, high)
        parts = (
            (moved - self.start_deg) / units,
            powers + log_power_step(growths),
            further + changes,
        )
        return np.concatenate(parts, axis=2).reshape(self.x.shape)
