"""What varies with the direction: an element's gain, or an array's measured response."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from aps_cli.model.grid import turn
from aps_cli.types import TINY, Complex, Mask, Real

_OVERLAP = 6  # samples repeated at each end of a full circle
_CLOSING_GAP = 1.5  # Azimuths form a circle if their last gap is below this many steps.
_SECTOR_WIDTH_DEG = 65  # These three values are those of 3GPP's element.
_SECTOR_GAIN_DB = 8
_SECTOR_FLOOR_DB = 30
_STRONG = 0.1  # Only directions with this share of the greatest gain must be smooth.


@dataclass(frozen=True, eq=False)
class Sampled:
    """Values on rising azimuths, or on azimuths × elevations, with one more axis behind."""

    axes_deg: tuple[Real, ...]
    values: Complex | Real

    @property
    def is_circle(self) -> bool:
        azimuths = self.axes_deg[0]
        return bool(360 - np.ptp(azimuths) < _CLOSING_GAP * np.diff(azimuths).max())

    @property
    def ranges_deg(self) -> list[tuple[float, float]]:
        ranges = [(float(axis[0]), float(axis[-1])) for axis in self.axes_deg]
        return [(-180.0, 180.0), *ranges[1:]] if self.is_circle else ranges

    def _closed(self) -> tuple[list[Real], Complex | Real]:
        """Continue a circle a little beyond both its ends, so that it has no seam."""
        azimuths, *others = self.axes_deg
        if not self.is_circle:
            return [azimuths, *others], self.values
        count = np.count_nonzero(azimuths < azimuths[0] + 360 - 1e-6)
        turns, index = np.divmod(np.arange(-_OVERLAP, count + _OVERLAP), count)
        return [azimuths[index] + 360 * turns, *others], self.values[index]

    def _spline(self, axes: list[Real], values: Real, degree: int) -> Callable[[Real], Real]:
        from scipy.interpolate import NdBSpline, make_interp_spline

        knots, degrees = [], tuple(min(degree, len(axis) - 1) for axis in axes)
        for number, axis in enumerate(axes):
            along = make_interp_spline(axis, values, degrees[number], axis=number)
            knots.append(along.t)
            values = np.moveaxis(along.c, 0, number)
        spline: Callable[[Real], Real] = NdBSpline(tuple(knots), values, degrees)
        return spline

    def _within(self, angles_deg: Real) -> Real:
        """Move angles into the sampled range. A missing elevation counts as zero."""
        inside = np.zeros((*angles_deg.shape[:-1], len(self.axes_deg)))
        inside[..., : angles_deg.shape[-1]] = angles_deg[..., : len(self.axes_deg)]
        middle = (self.axes_deg[0][0] + self.axes_deg[0][-1]) / 2
        inside[..., 0] = middle + turn(inside[..., 0] - middle)
        for number, axis in list(enumerate(self.axes_deg))[self.is_circle :]:
            inside[..., number] = inside[..., number].clip(axis[0] - 1e-3, axis[-1] + 1e-3)
        return inside


@dataclass(frozen=True, eq=False)
class GainTable(Sampled):
    """Gains in decibels, (…, 1), joined by straight lines."""

    @cached_property
    def _interpolate(self) -> Callable[[Real], Real]:
        axes, values = self._closed()
        return self._spline(axes, values.real, degree=1)

    def __call__(self, angles_deg: Real) -> Real:
        return 10 ** (self._interpolate(self._within(angles_deg))[..., 0] / 10)


@dataclass(frozen=True)
class SectorElement:
    """The element of 3GPP TR 38.901, table 7.3-1: 8 dBi, and 65° wide in both planes."""

    name: str = "38.901"

    def __call__(self, angles_deg: Real) -> Real:
        losses = np.minimum(12 * (turn(angles_deg) / _SECTOR_WIDTH_DEG) ** 2, _SECTOR_FLOOR_DB)
        gain: Real = 10 ** (
            (_SECTOR_GAIN_DB - np.minimum(losses.sum(axis=-1), _SECTOR_FLOOR_DB)) / 10
        )
        return gain


Element = GainTable | SectorElement


@dataclass(frozen=True, eq=False)
class Manifold(Sampled):
    """Responses, (…, N), joined by cubic splines."""

    @cached_property
    def _interpolate(self) -> Callable[[Real], Real]:
        axes, samples = self._closed()
        values = samples.astype(complex)
        # Each measurement has a phase of its own, which no spline could follow.
        edge = values[:, 0] if len(axes) == 2 else values
        values *= _aligning_phases(edge).reshape(-1, *[1] * len(axes))
        if len(axes) == 2:
            values *= _aligning_phases(values)[..., None]
        return self._spline(axes, np.ascontiguousarray(values).view(float), degree=3)

    def __call__(self, angles_deg: Real) -> Complex:
        return np.ascontiguousarray(self._interpolate(self._within(angles_deg))).view(complex)

    def subset(self, keep: Mask) -> Self:
        return type(self)(self.axes_deg, self.values[..., keep])

    @property
    def least_likeness(self) -> float:
        """The least correlation of neighbouring samples. It must be near 1 for interpolation."""
        power = np.sum(np.abs(self.values) ** 2, axis=-1)
        unit = self.values / np.sqrt(np.maximum(power, TINY))[..., None]
        likeness = []
        for axis in range(len(self.axes_deg)):
            rows, received = (
                np.moveaxis(unit, axis, 0),
                np.moveaxis(power > _STRONG * power.max(), axis, 0),
            )
            likeness += [np.abs(np.vecdot(rows[1:], rows[:-1]))[received[1:] & received[:-1]]]
        return float(np.concatenate(likeness).min(initial=1))


def _aligning_phases(responses: Complex) -> Complex:
    """Return factors that put each response in phase with the one before it.

    The responses follow each other along the last axis but one.
    """
    steps = np.angle(np.vecdot(responses[..., :-1, :], responses[..., 1:, :]))
    phases: Complex = np.exp(-1j * np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1))
    return phases
