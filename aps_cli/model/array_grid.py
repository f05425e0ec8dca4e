"""The grid of directions that suits an array."""

import math

from aps_cli.errors import InputError
from aps_cli.model.array import AntennaArray
from aps_cli.model.grid import Axis, Grid

MAX_GRID_POINTS = 1_000_000
_ON_A_MAP = (2, 45)  # These are the points per beamwidth, and the fewest points, along an axis.
_ON_A_LINE = (7, 180)  # For 16 antennas, this gives the paper's grid.
Sector = tuple[float, float]


def grid_for(
    array: AntennaArray,
    points: tuple[int, ...] | None = None,
    sector_deg: Sector | None = None,
    elevation_deg: Sector | None = None,
) -> Grid:
    """Return a grid for this array. What is not given follows from its shape and resolution."""
    sectors = _sectors(array, sector_deg, elevation_deg)
    if len(sectors) == 1 and (elevation_deg or (points and len(set(points)) > 1)):
        raise InputError(
            "This array has no height, so it cannot see elevation. "
            "Give one number of points and no elevation range."
        )
    per_beam, fewest = _ON_A_MAP if len(sectors) == 2 else _ON_A_LINE
    counts = points or tuple(
        max(fewest, math.ceil(per_beam * (high - low) / beam))
        for (low, high), beam in zip(sectors, array.resolution_deg, strict=False)
    )
    axes = (Axis.over(*ends, count) for ends, count in zip(sectors, counts * 2, strict=False))
    grid = Grid(tuple(axes), array.polarisations)
    if grid.directions > MAX_GRID_POINTS:
        raise InputError(
            f"The grid would have {grid.directions:,} points, above the limit of "
            f"{MAX_GRID_POINTS:,}. Give fewer, and check the unit of the lengths (--units)."
        )
    return grid


def _sectors(
    array: AntennaArray, sector_deg: Sector | None, elevation_deg: Sector | None
) -> list[Sector]:
    usual = [(-180.0, 180.0) if array.sees_behind else (-90.0, 90.0)]
    if array.sees_elevation or (elevation_deg and array.sees_behind):
        usual.append((-90.0, 90.0))
    usual = array.manifold.ranges_deg if array.manifold else usual
    sectors = [given or own for given, own in zip((sector_deg, elevation_deg), usual, strict=False)]
    if any(not 0 < high - low <= 360 for low, high in sectors):
        raise InputError(
            "A sector needs its low angle first, below its high angle, and at most 360° apart."
        )
    for manifold in filter(None, (array.manifold, array.other_manifold)):
        for (low, high), (first, last) in zip(sectors, manifold.ranges_deg, strict=True):
            if last - first < 360 and (low - first + 1e-6) % 360 + high - low > last - first + 1e-3:
                raise InputError(
                    f"The manifold covers {first:g}° to {last:g}°, and not {low:g}° to "
                    f"{high:g}°. Narrow --sector or --elevation."
                )
    return sectors
