"""The steps of `auto`, from the search for rays to the average over the models."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from pydantic import Field

from aps_cli.errors import InputError, SolverError
from aps_cli.likelihood.batching import Procedure, fitted, run_together
from aps_cli.likelihood.derivatives import ROUNDING
from aps_cli.likelihood.error_bars import FittedErrors
from aps_cli.likelihood.fitting import NO_STEP, Fit
from aps_cli.likelihood.model import Sample
from aps_cli.likelihood.terms.clusters import ClusterTerm
from aps_cli.likelihood.terms.field import FieldSpace
from aps_cli.likelihood.trust import Trust, trust
from aps_cli.model.array import AntennaArray
from aps_cli.model.measurement import Measurements
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Spectrum
from aps_cli.settings import Sources
from aps_cli.solvers.auto import constants
from aps_cli.solvers.auto.array_errors import rays_and_errors
from aps_cli.solvers.auto.average import as_spectrum, averaged, near_measured_power
from aps_cli.solvers.auto.library import Library
from aps_cli.solvers.auto.models import Comparison, typical_level
from aps_cli.solvers.auto.rays import log_odds, ray_count, ray_term
from aps_cli.solvers.auto.search import most_rays, recentred
from aps_cli.solvers.auto.sources import plane_waves
from aps_cli.solvers.auto.user import User
from aps_cli.solvers.base import Answer, Context, Estimator, Iterate, Solver


class Auto(Solver):
    """Rays, a diffuse field and the array's errors by likelihood, averaged by evidence."""

    batched = False
    is_batch_invariant = True
    prior_use = "optional"
    fits_noise = True

    sources: Sources | None = Field(
        None, description="exactly this many plane waves, or `any` number of them and no field"
    )

    array_errors: bool = Field(True, description="whether to look for errors of the array")

    def takes_receivers(self) -> bool:
        return self.array_errors

    def check_usable(self, array: AntennaArray) -> None:
        if isinstance(self.sources, int):
            grid = array.grid()
            most = (Operator(array, grid).rows - 1) // (len(grid.axes) + grid.polarisations)
            if self.sources > most:
                raise InputError(
                    f"This array's covariance can determine at most {most} sources, and not "
                    f"{self.sources}. Lower the number of sources, or give `any`."
                )

    def prepare(self, context: Context) -> Estimator:
        return _Estimator(context, self)

    def working_floats(self, antennas: int, rows: int, points: int) -> int:
        spanned = 0 if _is_too_large(antennas, rows, points) else min(rows, points)
        return 10 * (spanned + antennas) * points


def _is_too_large(antennas: int, rows: int, points: int) -> bool:
    """Whether the array is so large and so irregular that a field is fitted without a span."""
    return min(rows, points // 2) > constants.LARGEST_SPAN and rows > (antennas / 2) ** 2


class _Estimator:
    def __init__(self, context: Context, settings: Auto) -> None:
        array, grid, prior = context.operator.array, context.operator.grid, context.prior
        self.gain, self.receivers = array.gain, context.receivers
        self.sources, self.may_have_errors = settings.sources, settings.array_errors
        self.operator = operator = Operator(replace(array, normalize=False), grid)
        self.space = FieldSpace(operator, _is_too_large(array.antennas, operator.rows, grid.size))
        self.envelope, self.past_users = None, None
        if self.sources or self.space.is_too_large:
            return
        if prior:
            self.envelope = prior.mean / typical_level(prior.mean) + constants.NEGLIGIBLE_WEIGHT
        if array.antennas <= constants.LARGE_ARRAY:
            _ = self.space.span  # It is computed now, so that workers receive it.
            if prior:
                users = prior.users or [Spectrum.smooth(row) for row in prior.spectra]
                self.past_users = Library.of_users(operator, users)

    @cached_property
    def single_clusters(self) -> Library:
        return Library.of_clusters(self.operator)

    def __call__(self, batch: Measurements) -> Iterator[Iterate]:
        rows = (batch[row : row + 1] for row in range(len(batch)))
        users = [User.of(self.operator, row, self.receivers) for row in rows]
        heard = [user for user in users if user]
        # All searches end before any comparison starts, so that similar models meet in a stack.
        initial = run_together([self._search(user, constants.FIELD_LOADING) for user in heard])
        fits = run_together([self._compare(*each) for each in zip(heard, initial, strict=True)])
        answers = (self._answer(*each) for each in zip(heard, fits, strict=True))
        nothing = Answer(Spectrum.smooth(np.zeros(self.operator.grid.size)))
        yield [next(answers) if user else nothing for user in users]

    def _search(self, user: User, loading_share: float) -> Procedure[Fit]:
        """Find the rays and the array's errors, and judge how far the data can be trusted."""
        start = user.without_rays(self.operator, loading_share)
        fit = yield from rays_and_errors(start, user.size, self.may_have_errors)
        if not np.isfinite(fit.cost):
            raise SolverError("The fit of the rays broke down.")
        model, loading = recentred(fit.model), float(start.sample.loading[0])
        covariance = model.noise.applied(model.signal())[0]
        found = trust(
            user.covariance, covariance, user.size.left_by(fit), user.size.snapshots, loading
        )
        sample = Sample.of(user.covariance, found.snapshots, found.loading)
        return (yield from fitted(model.changed(sample=sample), NO_STEP))

    def _compare(self, user: User, initial: Fit) -> Procedure[list[Fit]]:
        """Fit the models. A second pass with less loading finds rays far below the strongest."""
        fits = yield from self._fit_models(user, initial)
        best = fits[0].model
        # Only a field needs the loading, in proportion to its power.
        diffuse = float(best.field.powers.sum()) if best.field else 0.0
        hides_something = best.sample.loading[0] > best.noise.variances.mean()
        if hides_something and diffuse < constants.NEGLIGIBLE_WEIGHT:
            loading_share = max(constants.FIELD_LOADING * diffuse, ROUNDING)
            initial = yield from self._search(user, loading_share)
            fits = yield from self._fit_models(user, initial)
        return fits

    def _fit_models(self, user: User, initial: Fit) -> Procedure[list[Fit]]:
        if not self.sources:
            return (yield from Comparison(initial, self.space, self.envelope).run())
        count = self.sources if isinstance(self.sources, int) else None
        return [(yield from plane_waves(initial, count, most_rays(initial.model, user.size)))]

    def _answer(self, user: User, fits: list[Fit]) -> Answer:
        best, operator = fits[0].model, self.operator
        if self.sources:
            likeliest = mean = operator.spectrum(np.zeros(operator.grid.size), ray_term(best).rays)
        else:
            likeliest = as_spectrum(fits[0], operator)
            mean = self._posterior_mean(fits, likeliest)
            if best.field and not ray_count(best):
                likeliest = near_measured_power(likeliest, best, operator)
        if isinstance(best.rays, ClusterTerm):
            likeliest = Spectrum.smooth(likeliest.density)
        scale, noise = user.unit / self.gain, best.noise.variances[0] * user.unit
        if self.receivers:
            noise *= np.abs(self.receivers.gains) ** 2
        return Answer(
            mean.scaled(scale),
            likeliest.scaled(scale),
            noise,
            Trust(float(best.sample.loading[0]) * user.unit, float(best.sample.snapshots[0])),
            FittedErrors.of(best, user.unit, self.receivers),
            is_count_stated=isinstance(self.sources, int),
        )

    def _posterior_mean(self, fits: list[Fit], likeliest: Spectrum) -> Spectrum:
        """Average the fits, and then their mean with the libraries."""
        best, operator = fits[0], self.operator
        mean = averaged(
            [log_odds(fit) for fit in fits],
            lambda number: as_spectrum(fits[number], operator) if number else likeliest,
        )
        mean = near_measured_power(mean, best.model, operator)
        odds = log_odds(best)
        if not any(ray_count(fit.model) for fit in fits):
            odds += constants.NO_SIGNAL_ODDS
        rivals = [(mean, odds)]
        antennas, snapshots = operator.array.antennas, best.model.sample.snapshots[0]
        if self.past_users and (found := self.past_users.posterior(best)):
            # With K < N, the mode of a fitted model is a poor estimate even if that model is right.
            rivals.append((found[0], found[1] + max(math.log(antennas / snapshots), 0)))
        is_affordable = antennas <= constants.LARGE_ARRAY and not self.space.is_too_large
        if is_affordable and snapshots <= antennas:
            rivals += filter(None, [self.single_clusters.posterior(best)])
        return averaged([each for _, each in rivals], lambda number: rivals[number][0])
