"""Antenna positions and their response to a plane wave."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aps_cli.errors import InputError
from aps_cli.model.grid import Axis, Grid, unit_vectors
from aps_cli.settings import MAX_ANTENNAS
from aps_cli.types import AnyArray, Complex, Mask, Real

MAX_GRID_POINTS = 1_000_000
# Less depth than this, in wavelengths, is surveying error or uneven ground: it resolves nothing.
_FLAT = 0.2


@dataclass(frozen=True, eq=False)
class AntennaArray:
    """Isotropic antennas at (N, 3) positions in wavelengths. Broadside is +x."""

    positions: Real
    normalize: bool = False

    def __post_init__(self) -> None:
        _check_count(self.antennas)
        if not np.all(np.abs(self.positions) < 1e9):
            raise InputError("Antenna positions must be finite numbers, in wavelengths.")
        if len(np.unique(self.positions.round(6), axis=0)) < self.antennas:
            raise InputError("Two antennas stand at the same position. Give each its own.")

    @classmethod
    def panel(cls, rows: int, columns: int, spacing: float, normalize: bool = False) -> Self:
        """Rows go up z and columns along y, numbered row by row. One row is a uniform line."""
        _check_count(rows * columns)
        row, column = np.divmod(np.arange(rows * columns), columns)
        return cls(spacing * np.stack([0.0 * row, column, row], axis=1), normalize)

    @property
    def antennas(self) -> int:
        return len(self.positions)

    @property
    def gain(self) -> float:
        """|aₙ|², the same for every antenna and direction."""
        return 1 / self.antennas if self.normalize else 1.0

    def response(self, angles_deg: Real) -> Complex:
        """(N, D) steering vectors exp(+j 2π p·u) for (D, 1 or 2) angles."""
        phase = 2 * np.pi * self.positions @ unit_vectors(angles_deg).T
        return np.asarray(math.sqrt(self.gain) * np.exp(1j * phase))

    def at_frequency(self, ratio: float) -> Self:
        """The same hardware at `ratio` times the frequency."""
        return replace(self, positions=self.positions * ratio)

    def subset(self, keep: Mask) -> Self:
        return replace(self, positions=self.positions[keep])

    @property
    def resolution_deg(self) -> tuple[float, float]:
        """Beamwidth at broadside in azimuth and elevation: 1/(N d) radians for a long line."""
        # √12 standard deviations are the length of the filled aperture with the same main lobe.
        x, y, z = np.maximum(math.sqrt(12) * self.positions.std(axis=0), 1 / np.pi)
        return math.degrees(1 / max(x, y)), math.degrees(1 / max(x, z))

    @property
    def sees_elevation(self) -> bool:
        _, width, height = np.ptp(self.positions, axis=0)
        return bool(height > min(_FLAT, width / 10))

    @property
    def sees_behind(self) -> bool:
        depth, *face = np.ptp(self.positions, axis=0)
        return bool(depth > min(_FLAT, max(face) / 10))

    def grid(
        self,
        points: tuple[int, ...] | None = None,
        sector_deg: tuple[float, float] | None = None,
        elevation_deg: tuple[float, float] | None = None,
    ) -> Grid:
        """A grid for this array; what is left out follows its shape and resolution."""
        sectors = [sector_deg or ((-180.0, 180.0) if self.sees_behind else (-90.0, 90.0))]
        if self.sees_elevation:
            sectors.append(elevation_deg or (-90.0, 90.0))
        elif elevation_deg or (points and len(set(points)) > 1):
            raise InputError(
                "This array has no height, so it cannot see elevation. "
                "Give one number of points and no elevation range."
            )
        if any(low >= high for low, high in sectors):
            raise InputError("A sector needs its low angle first, and below its high angle.")
        per_beam, fewest = (2, 45) if self.sees_elevation else (7, 180)
        counts = points or tuple(
            max(fewest, math.ceil(per_beam * (high - low) / beam))
            for (low, high), beam in zip(sectors, self.resolution_deg, strict=False)
        )
        grid = Grid(
            tuple(
                Axis(float(low), float(high), count)
                for (low, high), count in zip(sectors, counts * 2, strict=False)
            )
        )
        if grid.size > MAX_GRID_POINTS:
            raise InputError(
                f"The grid would have {grid.size:,} points, above the limit of "
                f"{MAX_GRID_POINTS:,}. Give fewer, and check that lengths are in wavelengths."
            )
        return grid


def _check_count(antennas: int) -> None:
    if not 2 <= antennas <= MAX_ANTENNAS:
        raise InputError(f"An array needs 2 to {MAX_ANTENNAS} antennas, not {antennas}.")


def as_positions(values: AnyArray) -> Real:
    """(N, 3) from rows of x, y, z (or columns), or from a list of y."""
    values = np.squeeze(values)
    if values.dtype.kind not in "iufc" or values.imag.any() or not np.isfinite(values).all():
        raise InputError("Antenna positions must be finite real numbers, in wavelengths.")
    if values.ndim == 1:
        values = np.outer(values, [0, 1, 0])
    if values.ndim != 2 or 3 not in values.shape:
        raise InputError(
            f"Positions of shape {values.shape} are unclear. Give three columns x, y, z, "
            "or name the columns in a header such as `y,z`."
        )
    return np.array(values.real if values.shape[1] == 3 else values.real.T, dtype=float)
