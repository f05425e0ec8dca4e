"""Random spectra: a few paths of random angle, spread and power."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from aps_cli.model.grid import Axis, Grid
from aps_cli.settings import ORDERED, PAIR, AzimuthRange, ElevationRange, Settings, Whole
from aps_cli.types import Real

_Paths = Annotated[Whole, Field(ge=1, le=1000)]
_Spread = Annotated[float, Field(ge=1e-3, le=360)]


class PathModel(Settings):
    """Every range is drawn from uniformly. `spread_deg` is a path's standard deviation."""

    shape: Literal["gaussian", "laplacian", "uniform"] = "gaussian"
    paths: Annotated[tuple[_Paths, _Paths], PAIR, ORDERED] = (1, 5)
    angles_deg: AzimuthRange = (0.0, 90.0)
    elevations_deg: ElevationRange = (-30.0, 30.0)
    spread_deg: Annotated[tuple[_Spread, _Spread], PAIR, ORDERED] = (3.0, 8.0)

    def draw(self, grid: Grid, generators: Iterable[np.random.Generator]) -> Real:
        """(B, D) densities per radian, one for each generator.

        Power adds up to one, less the tails that fall outside the grid.
        """
        return np.array([self._draw_one(grid, generator) for generator in generators])

    def _draw_one(self, grid: Grid, generator: np.random.Generator) -> Real:
        count = generator.integers(self.paths[0], self.paths[1], endpoint=True)
        powers = generator.uniform(size=count)
        profiles = [
            self._profile(
                axis, generator.uniform(*centres, count), generator.uniform(*self.spread_deg, count)
            )
            for axis, centres in zip(
                grid.axes, (self.angles_deg, self.elevations_deg), strict=False
            )
        ]
        weighted = profiles[0] * (powers / powers.sum())[:, None]
        spectrum: Real = weighted.sum(axis=0) if len(profiles) == 1 else weighted.T @ profiles[1]
        return spectrum.ravel()

    def _profile(self, axis: Axis, centres_deg: Real, spreads_deg: Real) -> Real:
        """(paths, points) densities of unit area."""
        distance = np.abs(axis.angles_deg - centres_deg[:, None]) / spreads_deg[:, None]
        if self.shape == "gaussian":
            density = np.exp(-(distance**2) / 2) / math.sqrt(2 * np.pi)
        elif self.shape == "laplacian":
            density = np.exp(-math.sqrt(2) * distance) / math.sqrt(2)
        else:
            density = (distance <= math.sqrt(3)) / math.sqrt(12)
        profile: Real = density / np.radians(spreads_deg)[:, None]
        return profile
