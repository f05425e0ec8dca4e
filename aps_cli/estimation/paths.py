"""The paths that the data support, and the peaks of the spectrum."""

from dataclasses import dataclass

import numpy as np

from aps_cli.estimation.arrival import Arrival
from aps_cli.model.grid import turn
from aps_cli.model.information import Errors, Information
from aps_cli.model.lumps import Lump
from aps_cli.model.measurement import Measurements
from aps_cli.model.noise import MOST_SNAPSHOTS, free_numbers, trust
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays, Spectrum
from aps_cli.solvers.base import Answer
from aps_cli.types import Real

_LOWEST_PEAK = 0.02  # of the highest, for a peak that is no path


@dataclass(frozen=True, kw_only=True)
class SignalPath:
    """A ray, or a cluster. Angles are in degrees, and errors are standard errors."""

    azimuth_deg: float  # a cluster's mean
    azimuth_error_deg: float
    elevation_deg: float | None  # None where the array sees no elevation
    elevation_error_deg: float | None
    spread_deg: float  # the standard deviation in azimuth; zero for a ray
    spread_error_deg: float
    elevation_spread_deg: float | None
    power: float  # integrated, per antenna, in the input's units
    power_error: float


@dataclass(frozen=True)
class Findings:
    paths: list[SignalPath]  # strongest first
    peaks_deg: Real  # (peaks, axes), highest first
    arrival: Arrival


def find_paths(
    operator: Operator, answer: Answer, measurement: Measurements, unit: float
) -> Findings:
    """`unit` turns the measurement's powers into the input's."""
    sample, lumps = measurement.covariance[0], answer.lumps(operator.grid)
    noise = measurement.noise_variance if answer.noise_variances is None else answer.noise_variances
    identity = np.eye(len(sample))
    model = (
        operator.covariance(answer.likeliest or Spectrum.smooth(answer.spectrum.density))
        + noise * identity
    )
    free = free_numbers(operator, sample)
    left = max(free - min(operator.rows, 3 * len(lumps) + 1), free / 4)
    found = trust(sample, model, left, measurement.snapshots)
    loading, snapshots = found.loading * identity, min(found.snapshots, MOST_SNAPSHOTS)
    information = Information(operator, model + loading, snapshots, measurement.is_noise_known)
    supported = information.supported(lumps, sample + loading)
    arrival = Arrival(operator, supported)
    arrived = [Lump(arrival.rays(lump.parts).scaled(unit), lump.top_deg) for lump in supported]
    paths = [
        _path(operator, own, errors, own.power / heard.power)
        for heard, own, errors in zip(
            supported, arrived, information.errors(supported), strict=True
        )
    ]
    paths.sort(key=lambda path: -path.power)
    peaks = _peaks(operator, lumps, supported, answer.likeliest, arrival)
    return Findings(paths, peaks, arrival)


def _peaks(
    operator: Operator,
    lumps: list[Lump],
    supported: list[Lump],
    likeliest: Spectrum | None,
    arrival: Arrival,
) -> Real:
    """The paths' tops, highest first, and other high lumps: a poor fit has its peaks too.

    Of a likeliest spectrum those are only its rays, and a hill under a ray is no peak of its own.
    """
    grid, beams = operator.grid, operator.array.resolution_deg[: len(operator.grid.axes)]

    def height(rays: Rays) -> float:
        return float(rays.power.sum(axis=1).max())

    def is_beside_a_ray(lump: Lump) -> bool:
        rays = (each for each in shown.values() if len(each.parts) == 1 and each is not lump)
        return any(np.all(np.abs(turn(each.top_deg - lump.top_deg)) < beams) for each in rays)

    shown = {tuple(lump.top_deg): lump for lump in supported}
    lowest = _LOWEST_PEAK * max((height(lump.parts) for lump in lumps), default=0)
    for lump in lumps:
        may_count = likeliest is None or (
            len(lump.parts) == 1 and supported and not is_beside_a_ray(lump)
        )
        if may_count and height(lump.parts) > lowest:
            shown.setdefault(tuple(lump.top_deg), lump)
    kept = [
        each
        for each in shown.values()
        if likeliest is None or len(each.parts) == 1 or not is_beside_a_ray(each)
    ]
    kept.sort(key=lambda lump: -height(arrival.rays(lump.parts)))
    return grid.named(np.reshape([lump.top_deg for lump in kept], (-1, len(grid.axes))))


def _path(operator: Operator, lump: Lump, errors: Errors, unit: float) -> SignalPath:
    def both(values: Real) -> tuple[float, float | None]:
        return float(values[0]), float(values[1]) if len(values) > 1 else None

    centre, spread = both(operator.grid.named(lump.centre_deg)), both(lump.spread_deg)
    error = both(np.minimum(errors.centre_deg, 180))
    return SignalPath(
        azimuth_deg=centre[0],
        azimuth_error_deg=error[0],
        elevation_deg=centre[1],
        elevation_error_deg=error[1],
        spread_deg=spread[0],
        spread_error_deg=float(min(errors.spread_deg[0], 180)),
        elevation_spread_deg=spread[1],
        power=lump.power,
        power_error=float(errors.power * unit),
    )
