"""The directions on which a spectrum is sampled."""

import math
from dataclasses import dataclass

import numpy as np

from aps_cli.types import Real


@dataclass(frozen=True)
class Axis:
    """Evenly spaced angles in degrees, both ends included."""

    low_deg: float
    high_deg: float
    points: int

    @property
    def angles_deg(self) -> Real:
        return np.linspace(self.low_deg, self.high_deg, self.points)

    @property
    def step_deg(self) -> float:
        return (self.high_deg - self.low_deg) / (self.points - 1)


@dataclass(frozen=True)
class Grid:
    """Azimuth alone, or azimuth × elevation. Flat spectra run through elevation fastest."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def weight(self) -> float:
        """The measure of one cell, in radians per axis: π/D on the paper's grid."""
        spans = [math.radians(axis.high_deg - axis.low_deg) for axis in self.axes]
        return math.prod(spans) / self.size

    @property
    def angles_deg(self) -> Real:
        """(D, 1) azimuths, or (D, 2) azimuths and elevations."""
        mesh = np.meshgrid(*(axis.angles_deg for axis in self.axes), indexing="ij")
        return np.stack([angles.ravel() for angles in mesh], axis=1)

    def __str__(self) -> str:
        return ", ".join(
            f"{axis.points} {name} from {axis.low_deg:g}° to {axis.high_deg:g}°"
            for name, axis in zip(("azimuths", "elevations"), self.axes, strict=False)
        )


def unit_vectors(angles_deg: Real) -> Real:
    """(D, 1 or 2) angles to (D, 3) directions (cos el cos az, cos el sin az, sin el)."""
    radians = np.radians(angles_deg)
    azimuth = radians[:, 0]
    elevation = radians[:, 1] if radians.shape[1] == 2 else np.zeros_like(azimuth)
    horizontal = np.cos(elevation)
    return np.stack(
        [horizontal * np.cos(azimuth), horizontal * np.sin(azimuth), np.sin(elevation)], axis=1
    )
