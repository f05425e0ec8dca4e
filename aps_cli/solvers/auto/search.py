"""The search for rays: add them where the likelihood gains most, and refit them all."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aps_cli.likelihood.batching import Procedure, fitted
from aps_cli.likelihood.fitting import HOPELESS, NO_STEP, Effort, Fit, FittedRows
from aps_cli.likelihood.model import Model
from aps_cli.likelihood.rows import remembered
from aps_cli.likelihood.terms.response_errors import RaysWithErrors
from aps_cli.likelihood.trust import MOST_SNAPSHOTS
from aps_cli.model.spectrum import Rays
from aps_cli.solvers.auto import constants
from aps_cli.solvers.auto.rays import (
    all_whitened_waves,
    ray_count,
    ray_term,
    separations,
    signal_whitener,
    signal_whiteners,
    with_rays,
    without,
)
from aps_cli.types import Mask, Real


class _Summary(NamedTuple):
    parameters: float  # Σ (1 − variance), the number of parameters that the data determine
    squared_residual: float  # ‖W (R̂ − R) Wᴴ‖²


@remembered
def _summaries(batch: FittedRows) -> list[_Summary]:
    residuals = batch.residual.reshape(len(batch.residual), -1)
    parameters, squares = (1 - batch.variances()).sum(axis=1), np.vecdot(residuals, residuals).real
    return list(map(_Summary, parameters.tolist(), squares.tolist()))


@dataclass(frozen=True)
class DataSize:
    """How much data a sample covariance holds."""

    snapshots: float  # as stated; infinite if unknown
    free_numbers: int  # the real numbers in it that scatter independently
    fewest_snapshots: float  # as stated, or else a bound from the spread of the eigenvalues

    def left_by(self, fit: Fit) -> float:
        """Return the degrees of freedom of the residual of a fit that has no field."""
        return max(self.free_numbers - _summaries(fit.batch)[fit.row].parameters, 1)

    def apparent_snapshots(self, fit: Fit) -> float:
        """Return the K at which sampling alone would leave this residual, but at least N."""
        squares = max(_summaries(fit.batch)[fit.row].squared_residual, 1 / MOST_SNAPSHOTS)
        return max(self.left_by(fit) / squares, len(fit.residual))

    def capped(self, snapshots: float) -> float:
        return min(snapshots, self.snapshots, MOST_SNAPSHOTS)


def with_snapshots(model: Model, snapshots: float) -> Model:
    return model.changed(sample=model.sample.changed(snapshots=np.array([snapshots], float)))


def recentred(model: Model, *new: Rays) -> Model:
    """Centre the flat priors on the present values, and add these rays."""
    term = ray_term(model)
    model = with_rays(model, Rays.joined([term.rays, *new]), term.further)
    return model.changed(noise=model.noise.recentred())


def search(start: Model, size: DataSize) -> Procedure[Fit]:
    """Add rays until none is worth it.

    While rays are missing, the residual is larger than sampling explains. So each round assumes
    only a few times the snapshots that the residual suggests. That keeps the search from filling a
    misfit with rays, and it finds the number of snapshots where that is unknown.
    """
    tolerance = min(HOPELESS / 2, size.snapshots / constants.OPTIMISTIC_SNAPSHOTS**2)
    effort = Effort(constants.SEARCH_STEPS, tolerance)
    fit = yield from fitted(start, effort if ray_count(start) else NO_STEP)
    has_stalled = False
    for number in range(constants.MOST_STEPS):
        snapshots = size.capped(constants.OPTIMISTIC_SNAPSHOTS * size.apparent_snapshots(fit))
        least_gain = (ray_term(start).operator.log_beams - constants.RAY_ODDS) / snapshots
        new = new_rays(fit, least_gain, most_rays(start, size) - ray_count(fit.model))
        is_complete = not len(new) and fit.gain < effort.tolerance
        if number and (has_stalled or is_complete) and snapshots < 2 * fit.model.sample.snapshots:
            break
        model = with_snapshots(recentred(_without_useless_rays(fit), new), snapshots)
        before, fit = fit, (yield from fitted(model, effort))
        has_stalled = snapshots * (misfit(before) - misfit(fit)) < effort.tolerance
    return fit


def misfit(fit: Fit) -> float:
    """Return log det R + tr R⁻¹R̂, up to a constant."""
    return (fit.cost - float(_prior_costs(fit.batch)[fit.row])) / fit.model.sample.snapshots.item()


@remembered
def _prior_costs(batch: FittedRows) -> Real:
    return batch.model.prior_cost()


def _without_useless_rays(fit: Fit) -> Model:
    """Remove the rays that have faded below their standard error, or that have met another."""
    useless = _are_useless(fit.batch)[fit.row, : ray_count(fit.model)].nonzero()[0].tolist()
    return without(fit.model, useless) if useless else fit.model


@remembered
def _are_useless(batch: FittedRows) -> Mask:
    term, waves = ray_term(batch.model), all_whitened_waves(batch)
    shares = np.vecdot(waves, waves).real.sum(axis=2)
    has_faded = batch.model.sample.snapshots[:, None] * shares**2 < 1 / 2
    is_near = separations(term.placed()[0], term.operator.beams_deg) < constants.SPLIT_BEAMS / 2
    has_met = is_near.argmax(axis=2) < np.arange(shares.shape[1])  # An earlier ray is near it.
    return np.asarray(has_faded | has_met)


def most_rays(model: Model, size: DataSize) -> int:
    """Limit the rays so that they leave some of the data's numbers free, and do not fit noise."""
    operator = ray_term(model).operator
    antennas, grid = operator.array.antennas, operator.grid
    if isinstance(model.rays, RaysWithErrors):
        return min(max(constants.MOST_RESPONSE_ERRORS // (2 * antennas), 2), antennas // 2)
    numbers = min(operator.rows, size.free_numbers - 2, size.snapshots * antennas)
    return max(int(numbers - 1) // (len(grid.axes) + grid.polarisations), 1)


def scan(fit: Fit) -> tuple[Real, Real]:
    """Return, for each direction, the gain per snapshot of a new ray there, and its best power.

    With w = W G a and the whitened residual E, let r = wᴴEw / ‖w‖². The best power is r / ‖w‖², and
    it lowers the cost by K (r − log(1 + r)).
    """
    gains, powers = _scans(fit.batch)
    return gains[fit.row], powers[fit.row]


@remembered
def _scans(batch: FittedRows) -> tuple[Real, Real]:
    operator, whiteners = ray_term(batch.model).operator, signal_whiteners(batch)
    matrices = whiteners.conj().mT[:, None] @ np.stack([whiteners, batch.residual @ whiteners], 1)
    forms = np.maximum(operator.quadratic_forms(matrices), np.finfo(float).eps)
    norms, ratios = forms[:, 0], forms[:, 1] / forms[:, 0]
    return operator.grid.total(ratios - np.log1p(ratios)), operator.grid.parts(ratios / norms).mT


def off_broadside(angles_deg: Real) -> Real:
    """Return a slight handicap, so that the nearest to broadside wins among directions that tie."""
    radians = np.radians(np.sqrt(np.vecdot(angles_deg, angles_deg)))
    return np.asarray(1 + constants.BROADSIDE_PREFERENCE * radians)


def new_rays(fit: Fit, least_gain: float, most: int) -> Rays:
    """Return the best new rays whose responses differ, so that each gains what it would alone."""
    operator = ray_term(fit.model).operator
    gains, powers = scan(fit)
    greatest = gains.max()
    if not greatest > least_gain or most < 1:
        return Rays()
    (cells,) = (gains > max(least_gain, constants.NEW_RAY_SHARE * greatest)).nonzero()
    angles = operator.grid.angles_deg[cells]
    waves = operator.steering.take(cells, axis=1).T @ signal_whitener(fit).T
    waves /= np.sqrt(np.vecdot(waves, waves).real)[:, None]
    merits = gains[cells] / off_broadside(angles)
    chosen: list[int] = []
    while merits[best := int(merits.argmax())] and len(chosen) < most:
        chosen.append(best)
        merits[np.abs(waves @ waves[best].conj()) > constants.NEW_RAY_LIKENESS] = 0
    powers = powers[cells[chosen]]
    # A polarisation that starts without power would take many steps to gain any.
    least_power = constants.NEW_RAY_SHARE**2 * powers.sum(axis=1, keepdims=True)
    return Rays(angles[chosen], np.maximum(powers, least_power))
