"""The steps of `auto`, from the pilot to the average over hypotheses."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from aps_cli.model.measurement import Measurements
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays, Spectrum, blurred
from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.candidates import CANDIDATES, dataset_envelope
from aps_cli.solvers.auto.dataset import PastUsers
from aps_cli.solvers.auto.hypotheses import Hypotheses, log_odds
from aps_cli.solvers.auto.pilot import Pilot, fit_pilot
from aps_cli.solvers.auto.rays import unseen_widths
from aps_cli.solvers.auto.scoring import Fit
from aps_cli.solvers.base import Answer, Context, Estimator, Solver, one_by_one
from aps_cli.solvers.span import Span
from aps_cli.types import Complex, Real

# Laplace's evidence is an approximation, and no user repeats another exactly.
_TEMPERATURE, _USER_TEMPERATURE = 1.5, 2.0
_WORK_BUDGET = 5e8  # multiplications in one step of the fields after the scouts
_LARGE = 256  # antennas; beyond it a field takes minutes
_NEGLIGIBLE = 1e-3

_Weighted = list[tuple[Spectrum, float]]


class Auto(Solver):
    """Rays and a diffuse field by likelihood, averaged by evidence. Nothing to tune."""

    batched = False
    prior_use = "optional"
    fits_noise = True

    def prepare(self, context: Context) -> Estimator:
        return one_by_one(_Estimator(context))

    def working_floats(self, antennas: int, rows: int, points: int) -> int:
        spanned = 0 if _is_matrix_free(antennas, rows, points) else 8 * min(rows, points)
        return (spanned + 12 * antennas) * points


def _is_matrix_free(antennas: int, rows: int, points: int) -> bool:
    return min(rows, points // 2) > 1000 and rows > antennas**2 / 4


class _Estimator:
    def __init__(self, context: Context) -> None:
        grid, prior = context.operator.grid, context.prior
        self.gain = context.operator.array.gain
        self.operator = operator = Operator(replace(context.operator.array, normalize=False), grid)
        self.basis = CosineBasis(grid, operator.array.resolution_deg)
        self.envelope = dataset_envelope(prior.mean) if prior else None
        self.prior = prior
        self.is_matrix_free = _is_matrix_free(operator.array.antennas, operator.rows, grid.size)
        if not self.is_matrix_free and operator.array.antennas <= _LARGE:
            _ = self.span, self.past  # now, so that workers receive them

    @cached_property
    def span(self) -> Span:
        return Span(self.operator)

    @cached_property
    def past(self) -> PastUsers | None:
        if not self.prior:
            return None
        users = self.prior.users or [Spectrum.smooth(row) for row in self.prior.spectra]
        return PastUsers(self.operator, self.span, users)

    def _fit(self, pilot: Pilot) -> tuple[list[Fit], PastUsers | None]:
        hypotheses = Hypotheses(self.operator, self.basis, pilot, self.envelope)
        if len(pilot.noise) > _LARGE and (fits := hypotheses.pilot_alone()):
            return fits, None
        if self.is_matrix_free:
            return hypotheses.fit_one(), None
        usable = [each for each in CANDIDATES if self.prior or not each.follows_dataset]
        work = self.span.rank * (self.span.rank + sum(self.operator.grid.shape)) * self.basis.size
        return hypotheses.fit_all(self.span, usable[: max(1, int(_WORK_BUDGET / work))]), self.past

    def __call__(self, measurement: Measurements) -> Answer:
        sample, noise = measurement.covariance[0], float(measurement.noise_variance[0])
        unit, is_known = float(sample.trace().real / len(sample)), measurement.is_noise_known
        if not unit > 0 or (is_known and noise >= unit):
            return Answer(Spectrum.smooth(np.zeros(self.operator.grid.size)))
        sample = sample / unit
        pilot = fit_pilot(self.operator, sample, noise / unit, is_known, measurement.snapshots)
        fits, past = self._fit(pilot)
        fits.sort(key=log_odds, reverse=True)

        best, weights = fits[0], _weights([log_odds(fit) for fit in fits], _TEMPERATURE)
        weighted = [
            (self._as_spectrum(fit, pilot), weight)
            for fit, weight in zip(fits, weights, strict=True)
            if weight > _NEGLIGIBLE
        ]
        likeliest = weighted[0][0]
        likeliest = (
            Spectrum.smooth(likeliest.density) if best.placed.widths_deg.any() else likeliest
        )
        if past and (users := past.weigh(pilot, best)):
            own, *shares = _weights(
                [log_odds(best), *(odds for _, odds in users)], _USER_TEMPERATURE
            )
            weighted = [(spectrum, own * weight) for spectrum, weight in weighted]
            kept = [
                (user, share)
                for (user, _), share in zip(users, shares, strict=True)
                if share > _NEGLIGIBLE / 10
            ]
            if kept:
                weighted.append((past.adapted(_average(kept), pilot, best), 1 - own))
        average = _average(weighted)

        noises = _plausible_noise(best.noise, sample, pilot) if pilot.noise_error else best.noise
        scale = _to_measured_power(average.power(self.operator.grid), sample, noises, pilot)
        scale *= unit / self.gain
        return Answer(
            average.scaled(scale), likeliest.scaled(scale), noises * unit, pilot.trust.snapshots
        )

    def _as_spectrum(self, fit: Fit, pilot: Pilot) -> Spectrum:
        grid, diffuse = self.operator.grid, fit.powers / self.operator.grid.weight
        if not len(fit.rays):
            return Spectrum.smooth(diffuse)
        widths = fit.placed.widths_deg
        if not widths.any():
            widths = unseen_widths(self.operator, fit.rays, fit.whitener, pilot.snapshots)
        return Spectrum(diffuse + blurred(fit.rays, widths, grid), diffuse, fit.placed.nodes)


def _weights(log_odds: list[float], temperature: float) -> Real:
    weights: Real = np.exp((np.array(log_odds) - max(log_odds)) / temperature)
    return weights / float(weights.sum())


def _average(weighted: _Weighted) -> Spectrum:
    spectra, weights = zip(*weighted, strict=True)
    shares = np.array(weights) / sum(weights)
    return Spectrum(
        shares @ [each.density for each in spectra],
        shares @ [each.diffuse for each in spectra],
        Rays.joined(each.rays.scaled(share) for each, share in zip(spectra, shares, strict=True)),
    )


def _plausible_noise(noise: Real, sample: Complex, pilot: Pilot) -> Real:
    """No more than the least eigenvalue allows: a wrong array model passes signal off as noise."""
    room = 1 - math.sqrt(2 * len(sample) / pilot.snapshots)
    if room <= 0:
        return noise
    least = np.linalg.eigvalsh(sample / np.sqrt(np.outer(noise, noise)))[0].clip(0)
    return noise * min(1, least / room**2)


def _to_measured_power(power: float, sample: Complex, noise: Real, pilot: Pilot) -> float:
    """The factor that brings it near: a wrong array model, or a wide field, makes a fit shrink.

    Fit and trace share the signal's sampling error, but not the noise's, which gets more room.
    """
    scatter = float(0.5 * np.linalg.norm(sample) + 2.5 * np.linalg.norm(noise))
    room = scatter / (len(sample) * math.sqrt(pilot.snapshots))
    measured = 1 - float(noise.mean())
    return min(max(power, measured - room), max(measured + room, 0)) / max(power, 1e-100)
