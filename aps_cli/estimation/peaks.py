"""The main peaks of a spectrum, and the directions that an array confuses with them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from aps_cli.model.array import AntennaArray
from aps_cli.model.grid import Grid
from aps_cli.types import Complex, Real

MOST_PEAKS = 8
_LOWEST = 0.02  # of the highest
_VALLEY = 0.75  # a peak counts once the spectrum falls this far on every way to a higher one
_SAME_RESPONSE = 0.98


@dataclass(frozen=True)
class Peak:
    angles_deg: tuple[float, ...]
    height: float

    def __str__(self) -> str:
        text = ", ".join(f"{round(angle, 1) + 0.0:+.1f}°" for angle in self.angles_deg)
        return text if len(self.angles_deg) == 1 else f"({text})"


def find_peaks(spectrum: Real, grid: Grid) -> list[Peak]:
    """Highest first, located between the grid's points by a parabola."""
    values = spectrum.reshape(grid.shape)
    is_top = (values == ndimage.maximum_filter(values, 3)) & (values > _LOWEST * values.max())
    tops = sorted(map(tuple, np.argwhere(is_top)), key=lambda index: -values[index])
    neighbours = np.ones((3,) * values.ndim)
    peaks = []
    for rank, index in enumerate(tops[:200]):
        hills, _ = ndimage.label(values >= _VALLEY * values[index], neighbours)
        if all(hills[higher] != hills[index] for higher in tops[:rank]):
            peaks.append(Peak(_refined(values, grid, index), float(values[index])))
    return peaks[:MOST_PEAKS]


def _refined(values: Real, grid: Grid, index: tuple[int, ...]) -> tuple[float, ...]:
    angles = []
    for number, (axis, at) in enumerate(zip(grid.axes, index, strict=True)):
        line = np.moveaxis(values, number, -1)[index[:number] + index[number + 1 :]]
        offset = 0.0
        if 0 < at < axis.points - 1:
            before, top, after = line[at - 1 : at + 2]
            offset = (after - before) / max(2 * (2 * top - before - after), 1e-300)
        angles.append(float(axis.low_deg + (at + offset) * axis.step_deg))
    return tuple(angles)


def aliases(peak: Peak, array: AntennaArray, grid: Grid, steering: Complex) -> list[Peak]:
    """The other directions on the grid to which the array responds as it does to this peak."""
    response = array.response(np.array([peak.angles_deg]))[:, 0].conj() / array.antennas
    steps = np.array([axis.step_deg for axis in grid.axes])
    nearby = np.stack(np.meshgrid(*[np.linspace(-1, 1, 21)] * len(steps)), -1) * steps
    bounds = np.array([(axis.low_deg, axis.high_deg) for axis in grid.axes]).T
    pattern = np.abs(response @ steering)
    lobes, _ = ndimage.label(pattern.reshape(grid.shape) > 0.6)
    own = lobes.flat[np.abs(grid.angles_deg - peak.angles_deg).sum(axis=1).argmin()]
    found = []
    for lobe in sorted(set(lobes.ravel()) - {0, own}):
        centre = grid.angles_deg[np.argmax(pattern * (lobes.ravel() == lobe))]
        angles = np.clip((centre + nearby).reshape(-1, len(steps)), *bounds)
        likeness = np.abs(response @ array.response(angles))
        if likeness.max() > _SAME_RESPONSE:
            found.append(Peak(tuple(angles[likeness.argmax()].tolist()), peak.height))
    return found
