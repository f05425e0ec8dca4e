"""The steps of `auto`, from the search for rays to the average over the models."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from pydantic import Field

from aps_cli.errors import InputError, SolverError
from aps_cli.likelihood.batching import Procedure, fitted, groups_of_users, run_together
from aps_cli.likelihood.derivatives import ROUNDING
from aps_cli.likelihood.error_bars import FittedErrors
from aps_cli.likelihood.fitting import NO_STEP, Fit
from aps_cli.likelihood.model import Sample
from aps_cli.likelihood.terms.clusters import ClusterTerm
from aps_cli.likelihood.terms.field import FieldSpace
from aps_cli.likelihood.trust import MOST_SNAPSHOTS, Trust, is_sampling_error, trust
from aps_cli.model.array import AntennaArray
from aps_cli.model.array_grid import grid_for
from aps_cli.model.halves import Halves
from aps_cli.model.measurement import Measurements
from aps_cli.model.operator import Operator
from aps_cli.model.prior import Prior
from aps_cli.model.spectrum import Spectrum
from aps_cli.settings import Sources
from aps_cli.solvers.auto import constants
from aps_cli.solvers.auto.array_errors import rays_and_errors
from aps_cli.solvers.auto.average import as_spectrum, averaged, near_measured_power
from aps_cli.solvers.auto.library import Library
from aps_cli.solvers.auto.long_lines import confirmed, on_halves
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
            grid = grid_for(array)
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
    """Tell whether the array is so large and so irregular that a field is fitted without a span."""
    return min(rows, points // 2) > constants.LARGEST_SPAN and rows > (antennas / 2) ** 2


class _Estimator:
    """Takes measurements on any array, and returns the answers in their units."""

    def __init__(self, context: Context, settings: Auto) -> None:
        array, grid = context.operator.array, context.operator.grid
        self.gain, self.receivers = array.gain, context.receivers
        self.operator = Operator(replace(array, normalize=False), grid)
        self.fitter = _Fitter(self.operator, context.prior, settings)

    def __call__(self, batch: Measurements) -> Iterator[Iterate]:
        rows = (batch[row : row + 1] for row in range(len(batch)))
        users = [User.of(self.operator, row, self.receivers) for row in rows]
        answers = iter(self.fitter.answers([user for user in users if user]))
        nothing = Answer(Spectrum.smooth(np.zeros(self.operator.grid.size)))
        yield [self._in_units(next(answers), user.unit) if user else nothing for user in users]

    def _in_units(self, answer: Answer, unit: float) -> Answer:
        """Undo the user's unit of power, and put the gains of a stack's receivers back."""
        assert answer.likeliest is not None
        assert answer.noise_variances is not None
        assert answer.trust is not None
        noise, errors = answer.noise_variances * unit, answer.array_errors
        if self.receivers:
            noise *= np.abs(self.receivers.gains) ** 2
            errors = errors or FittedErrors.none(self.operator.covariance(answer.likeliest))
        return replace(
            answer,
            spectrum=answer.spectrum.scaled(unit / self.gain),
            likeliest=answer.likeliest.scaled(unit / self.gain),
            noise_variances=noise,
            trust=replace(answer.trust, loading=answer.trust.loading * unit),
            array_errors=errors.as_measured(unit, self.receivers) if errors else None,
        )


class _Fitter:
    """Fits users whose mean power per antenna is 1."""

    def __init__(self, operator: Operator, prior: Prior | None, settings: Auto) -> None:
        array = operator.array
        self.operator, self.prior = operator, prior
        self.sources, self.may_have_errors = settings.sources, settings.array_errors
        is_too_large = _is_too_large(array.antennas, operator.rows, operator.grid.size)
        self.space = FieldSpace(operator, is_too_large)
        self.has_libraries = array.antennas <= constants.LARGE_ARRAY and not is_too_large
        self.envelope, self.halves, self.half_fitter = None, None, None
        if self.sources:
            return
        if prior and not is_too_large:
            self.envelope = prior.mean / typical_level(prior.mean) + constants.NEGLIGIBLE_WEIGHT
        if halves := Halves.of(operator):
            self.halves, self.half_fitter = halves, _Fitter(halves.operator, prior, settings)
        elif self.has_libraries:  # These are computed now, so that workers receive them.
            _ = self.space.span, self.past_users

    @cached_property
    def past_users(self) -> Library | None:
        if not self.prior:
            return None
        users = self.prior.users or [Spectrum.smooth(row) for row in self.prior.spectra]
        return Library.of_users(self.operator, users)

    @cached_property
    def single_clusters(self) -> Library:
        return Library.of_clusters(self.operator)

    def answers(self, users: Sequence[User]) -> list[Answer]:
        groups = groups_of_users(users, self.operator.array.antennas)
        return [answer for group in groups for answer in self._answers_together(group)]

    def _answers_together(self, users: Sequence[User]) -> list[Answer]:
        known: list[Answer | None] = [None] * len(users)
        if self.halves and self.half_fitter:
            halves = self.half_fitter.answers([on_halves(user, self.halves) for user in users])
            pairs = zip(users, halves, strict=True)
            known = run_together([confirmed(*pair, self.operator) for pair in pairs])
        rest = [user for user, answer in zip(users, known, strict=True) if answer is None]
        # All searches end before any comparison starts, so that similar models meet in a stack.
        initial = run_together([self._search(user, constants.FIELD_LOADING) for user in rest])
        fits = run_together([self._compare(*each) for each in zip(rest, initial, strict=True)])
        found = map(self._answer, fits)
        return [answer or next(found) for answer in known]

    def _search(self, user: User, loading_share: float) -> Procedure[Fit]:
        """Find the rays and the array's errors, and judge how far the data can be trusted."""
        start = user.without_rays(self.operator, loading_share)
        fit = yield from rays_and_errors(start, user.size, self.may_have_errors)
        if not np.isfinite(fit.cost):
            raise SolverError("The fit of the rays broke down.")
        model, loading = recentred(fit.model), float(start.sample.loading[0])
        left, stated = user.size.left_by(fit), user.size.snapshots
        found = Trust(loading, min(stated, MOST_SNAPSHOTS))
        if not is_sampling_error(fit.residual, left, stated):
            covariance = model.noise.applied(model.signal())[0]
            found = trust(user.covariance, covariance, left, stated, loading)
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

    def _answer(self, fits: list[Fit]) -> Answer:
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
        return Answer(
            mean,
            likeliest,
            best.noise.variances[0],
            Trust(float(best.sample.loading[0]), float(best.sample.snapshots[0])),
            FittedErrors.of(best),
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
        if not self.has_libraries:
            return mean
        if self.past_users and (found := self.past_users.posterior(best)):
            # With K < N, the mode of a fitted model is a poor estimate even if that model is right.
            rivals.append((found[0], found[1] + max(math.log(antennas / snapshots), 0)))
        if snapshots <= antennas:
            rivals += filter(None, [self.single_clusters.posterior(best)])
        return averaged([each for _, each in rivals], lambda number: rivals[number][0])
