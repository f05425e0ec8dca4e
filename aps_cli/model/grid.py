"""The directions on which a spectrum is sampled."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from aps_cli.types import Real


@dataclass(frozen=True)
class Axis:
    """Evenly spaced angles in degrees. Both ends are included, unless they are one direction."""

    low_deg: float
    high_deg: float
    points: int
    wraps: bool = False

    @classmethod
    def over(cls, low_deg: float, high_deg: float, points: int) -> Self:
        return cls(float(low_deg), float(high_deg), points, high_deg - low_deg > 360 - 1e-6)

    @classmethod
    def through(cls, angles_deg: Real) -> Self:
        """Return the axis that has these evenly spaced angles."""
        low, high, points = float(angles_deg[0]), float(angles_deg[-1]), len(angles_deg)
        step = (high - low) / (points - 1)
        if abs(high + step - low - 360) < step / 4:
            return cls(low, low + 360, points, wraps=True)
        return cls(low, high, points)

    @cached_property
    def angles_deg(self) -> Real:
        return np.linspace(self.low_deg, self.high_deg, self.points, endpoint=not self.wraps)

    @property
    def span_deg(self) -> float:
        return self.high_deg - self.low_deg

    @property
    def step_deg(self) -> float:
        return self.span_deg / (self.points - (not self.wraps))

    def named(self, angles_deg: Real) -> Real:
        """Add or remove full turns, so that these angles come as near to this axis as they can."""
        middle = (self.low_deg + self.high_deg) / 2
        return np.asarray(angles_deg - 360 * np.rint((angles_deg - middle) / 360))


@dataclass(frozen=True)
class Grid:
    """Azimuth alone, or azimuth × elevation, once for each polarisation (vertical first).

    Flat spectra run through elevation fastest, and through polarisation slowest.
    """

    axes: tuple[Axis, ...]
    polarisations: int = 1

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes)

    @cached_property
    def directions(self) -> int:
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        return self.polarisations * self.directions

    @cached_property
    def weight(self) -> float:
        """The measure of one cell, in radians per axis: π/D on the paper's grid."""
        return math.prod(math.radians(axis.span_deg) for axis in self.axes) / self.directions

    @cached_property
    def angles_deg(self) -> Real:
        """The (directions, 1) azimuths, or the (directions, 2) azimuths and elevations."""
        mesh = np.meshgrid(*(axis.angles_deg for axis in self.axes), indexing="ij")
        return np.stack([angles.ravel() for angles in mesh], axis=1)

    @cached_property
    def steps_deg(self) -> Real:
        return np.array([axis.step_deg for axis in self.axes])

    @cached_property
    def bounds_deg(self) -> Real:
        """The (2, axes) least and greatest angles. Those of a full circle are infinite."""
        ends = [(-np.inf, np.inf) if a.wraps else (a.low_deg, a.high_deg) for a in self.axes]
        return np.array(ends).T

    def named(self, angles_deg: Real) -> Real:
        """Return (…, 1 or 2) angles with their azimuths in the range that this grid uses."""
        named = np.array(angles_deg, dtype=float)
        named[..., 0] = self.axes[0].named(named[..., 0])
        return named

    def nearest_cell(self, angles_deg: Real) -> int:
        """Return the number of the direction that is nearest to these (axes,) angles."""
        cell = 0
        for axis, angle in zip(self.axes, angles_deg.tolist(), strict=True):
            turns = round((angle - axis.low_deg - axis.span_deg / 2) / 360)
            place = round((angle - 360 * turns - axis.low_deg) / axis.step_deg)
            place = place % axis.points if axis.wraps else min(max(place, 0), axis.points - 1)
            cell = cell * axis.points + place
        return cell

    def parts(self, spectra: Real) -> Real:
        """Reshape (…, D) spectra to (…, polarisations, directions)."""
        return spectra.reshape(*spectra.shape[:-1], self.polarisations, self.directions)

    def total(self, spectra: Real) -> Real:
        """Sum (…, D) spectra over the polarisations."""
        total: Real = self.parts(spectra).sum(axis=-2)
        return total

    def __str__(self) -> str:
        return ", ".join(
            f"{axis.points} {name} from {axis.low_deg:g}° to {axis.high_deg:g}°"
            for name, axis in zip(("azimuths", "elevations"), self.axes, strict=False)
        )


def direction_text(angles_deg: Iterable[float]) -> str:
    texts = [f"{round(angle, 1) + 0.0:+.1f}°" for angle in angles_deg]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def turn(difference_deg: Real) -> Real:
    """Wrap a difference of angles into the range from −180° to 180°."""
    turned: Real = difference_deg - 360 * np.rint(difference_deg / 360)
    return turned


def unit_vectors(angles_deg: Real) -> Real:
    """Return the (…, 3) vectors (cos el cos az, cos el sin az, sin el) of (…, 1 or 2) angles."""
    radians = np.radians(angles_deg)
    vectors = np.zeros((*radians.shape[:-1], 3))
    vectors[..., 0], vectors[..., 1] = np.cos(radians[..., 0]), np.sin(radians[..., 0])
    if radians.shape[-1] == 2:
        vectors[..., :2] *= np.cos(radians[..., 1:])
        vectors[..., 2] = np.sin(radians[..., 1])
    return vectors


def unit_vectors_and_slopes(angles_deg: Real) -> Real:
    """Return (…, 1 + axes, 3) vectors: each direction, then its change per degree of each angle."""
    radians = np.radians(angles_deg)
    cosines, sines = np.cos(radians), np.sin(radians)
    vectors = np.zeros((*radians.shape[:-1], 1 + radians.shape[-1], 3))
    vectors[..., 0, 0] = vectors[..., 1, 1] = cosines[..., 0]
    vectors[..., 0, 1], vectors[..., 1, 0] = sines[..., 0], -sines[..., 0]
    if radians.shape[-1] == 2:
        vectors[..., 2, :] = -sines[..., 1:] * vectors[..., 0, :]
        vectors[..., :2, :] *= cosines[..., 1:, None]
        vectors[..., 0, 2], vectors[..., 2, 2] = sines[..., 1], cosines[..., 1]
    vectors[..., 1:, :] *= np.pi / 180
    return vectors
