"""The rays of a batch of hypotheses, as functions of parameters that are white under the prior.

Each ray has its angles, the log of its power in each polarisation, and perhaps the log of a width.
A ray with a width is a narrow Gaussian cluster, summed by the Gauss-Hermite rule.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.solvers.span import Span
from aps_cli.types import Complex, Indices, Real

_POWER_MEAN, _POWER_DEVIATION = -3.0, 2.0  # of the log of its share of the signal
_WIDTH_BEAMS, _WIDTH_DEVIATION = 0.2, 0.6  # the median, and the deviation of the log


@dataclass(frozen=True)
class Placed:
    rays: Rays
    widths_deg: Real  # (Q, axes)
    nodes: Rays  # the plane waves that have their covariance

    @classmethod
    def sharp(cls, rays: Rays) -> "Placed":
        return cls(rays, np.zeros_like(rays.angles_deg), rays)


class RayTerms:
    def __init__(
        self, operator: Operator, rays: Sequence[Rays], signal: float, are_wide: bool
    ) -> None:
        """Hypotheses with fewer rays are padded."""
        grid, most = operator.grid, max(map(len, rays))
        self._array, self._bounds, self._signal = operator.array, grid.bounds_deg, signal
        axes, parts = len(grid.axes), grid.polarisations
        self._angles, self._powers = slice(axes), slice(axes, axes + parts)
        self._has_ray = np.arange(most) < np.array([[len(each)] for each in rays])
        self._origins = np.zeros((len(rays), most, axes))
        self._start = np.zeros((len(rays), most, axes + parts + are_wide))
        if most:
            joined = Rays.joined(rays)
            self._origins[self._has_ray] = joined.angles_deg
            logs = np.log(joined.power / signal)
            self._start[self._has_ray, self._powers] = (logs - _POWER_MEAN) / _POWER_DEVIATION
        # A Gaussian this wide is as dense as a uniform prior over the grid.
        self._angle_units = np.array([axis.span_deg for axis in grid.axes]) / math.sqrt(2 * np.pi)
        beams = np.array(operator.array.resolution_deg[:axes])
        self._widths = _WIDTH_BEAMS * beams * are_wide
        self._offsets, self._weights = np.zeros((1, axes)), np.ones(1)
        if are_wide:
            self._offsets = math.sqrt(3) * np.r_[self._offsets, np.eye(axes), -np.eye(axes)]
            self._weights = np.r_[1 - axes / 3, np.full(2 * axes, 1 / 6)]
        self.start = self._start.reshape(len(rays), -1)
        longest = [*(beams / 2 / self._angle_units), *[1] * (parts + are_wide)]
        self.longest_step = np.array(longest * most)

    def _at(self, rows: Indices, x: Real) -> tuple[Real, Real, Real]:
        """Of all Q rays present: (Q, nodes, axes) angles, (Q, nodes, parts) powers, and widths."""
        has_ray = self._has_ray[rows]
        own = x.reshape(len(x), *self._start.shape[1:])[has_ray]
        centres = self._origins[rows][has_ray] + self._angle_units * own[:, self._angles]
        widths = self._widths * np.exp(_WIDTH_DEVIATION * own[:, -1:])
        powers = self._signal * np.exp(_POWER_MEAN + _POWER_DEVIATION * own[:, None, self._powers])
        angles = (centres[:, None] + widths[:, None] * self._offsets).clip(*self._bounds)
        return angles, powers * self._weights[:, None], widths

    def placed(self, row: int, x: Real) -> Placed:
        if not self._has_ray[row].any():
            return Placed.sharp(Rays())
        angles, powers, widths = self._at(np.array([row]), x[None])
        nodes = Rays(angles.reshape(-1, angles.shape[2]), powers.reshape(-1, powers.shape[2]))
        return Placed(Rays(angles[:, 0], powers.sum(axis=1)), widths, nodes)

    def covariances(self, rows: Indices, x: Real) -> Complex | float:
        has_ray = self._has_ray[rows]
        if not has_ray.any():
            return 0.0
        angles, powers, _ = self._at(rows, x)
        waves = np.zeros((*has_ray.shape, *powers.shape[1:], self._array.antennas), dtype=complex)
        waves[has_ray] = self._array.responses(angles) * np.sqrt(powers)[..., None]
        waves = waves.reshape(len(x), -1, self._array.antennas)
        return waves.mT @ waves.conj()

    def derivatives(self, rows: Indices, x: Real, span: Span) -> Real:
        """(H, len(x), rank): of the coordinates in the span."""
        has_ray, derivatives = self._has_ray[rows], np.zeros((*x.shape, span.rank))
        if not has_ray.any():
            return derivatives
        angles, powers, widths = self._at(rows, x)
        responses = self._array.responses_and_slopes(angles)
        products = responses.reshape(-1, self._array.antennas) @ span.atoms.conj()
        products = products.reshape(*responses.shape[:-1], -1)
        # (Q, nodes, 1 + axes, parts, rank)
        overlaps = (products * products[:, :, :1].conj()).real * powers[:, :, None, :, None]
        by_angle = 2 * overlaps[:, :, 1:].sum(axis=3)
        terms = [
            self._angle_units[:, None] * by_angle.sum(axis=1),
            _POWER_DEVIATION * overlaps[:, :, 0].sum(axis=1),
        ]
        if len(self._weights) > 1:
            moves = _WIDTH_DEVIATION * widths[:, None] * self._offsets
            terms.append(np.einsum("qna,qnar->qr", moves, by_angle)[:, None])
        present = has_ray.repeat(self._start.shape[2], axis=1)
        derivatives[present] = span.solve(np.concatenate(terms, axis=1)).reshape(-1, span.rank)
        return derivatives
