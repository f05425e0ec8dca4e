"""The steps of `auto`, from the pilot to the average over hypotheses."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aps_cli.model.measurement import Measurements
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays, Spectrum, blurred
from aps_cli.solvers.auto import matrix_free
from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.candidates import (
    CANDIDATES,
    FLOOR,
    SHARP,
    Candidate,
    as_priors,
    dataset_envelope,
)
from aps_cli.solvers.auto.dataset import PastUsers
from aps_cli.solvers.auto.pilot import Pilot, fit_pilot
from aps_cli.solvers.auto.rays import isolated, ladder, widths
from aps_cli.solvers.auto.scoring import Fit, Scoring
from aps_cli.solvers.base import Answer, Context, Estimator, Solver, one_by_one
from aps_cli.solvers.span import Span
from aps_cli.types import Complex, Mask, Real

_TEMPERATURE = 1.5  # Laplace's evidence is an approximation, so it is trusted a little less
_RAY_ODDS = -0.5  # nats for each ray
_ANY_RAYS_ODDS = -0.0
_DATASET_ODDS = 0.0
_CLEARLY_BETTER = 3  # nats
_FIELDS_HOPELESS = 25  # nats by which the first field trails the rays
_WORK_BUDGET = 1e9  # multiplications in one step of all fields
_FEWEST_CANDIDATES = 3
_RUNGS = 5
_START_WIDTH = 0.3  # beams
_NEGLIGIBLE = 1e-3
_NOISE_OVER_FLOOR = 0.5
_LEAST = 1e-4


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
        self.beams = np.array(operator.array.resolution_deg[: len(grid.axes)])
        self.basis = CosineBasis(grid, operator.array.resolution_deg)
        self.envelope = dataset_envelope(prior.mean) if prior else None
        self.span = self.past = None
        if _is_matrix_free(operator.array.antennas, operator.rows, grid.size):
            return
        self.span = span = Span(operator)
        if prior:
            users = prior.users or [Spectrum.smooth(row) for row in prior.spectra]
            self.past = PastUsers(operator, span, users)
        usable = [each for each in CANDIDATES if prior or not each.follows_dataset]
        work = span.rank * (span.rank + sum(grid.shape)) * self.basis.size
        self.candidates = usable[: max(_FEWEST_CANDIDATES, int(_WORK_BUDGET / work))]

    def __call__(self, measurement: Measurements) -> Answer:
        sample, noise = measurement.covariance[0], float(measurement.noise_variance[0])
        unit = float(sample.trace().real / len(sample))
        if not unit > 0 or (measurement.is_noise_known and noise >= unit):
            return Answer(Spectrum.smooth(np.zeros(self.operator.grid.size)))
        sample = sample / unit
        pilot = fit_pilot(
            self.operator, sample, noise / unit, measurement.is_noise_known, measurement.snapshots
        )
        fits = self._fit_hypotheses(pilot)
        evidence = [
            fit.log_evidence + _RAY_ODDS * len(fit.rays) + _ANY_RAYS_ODDS * bool(len(fit.rays))
            for fit in fits
        ]
        best = fits[np.argmax(evidence)]
        weights = np.exp((np.array(evidence) - max(evidence)) / _TEMPERATURE)
        weighted = [
            (self._as_spectrum(fit, pilot), weight / weights.sum())
            for fit, weight in zip(fits, weights, strict=True)
            if weight > _NEGLIGIBLE
        ]
        likeliest, _ = max(weighted, key=lambda pair: pair[1])
        if self.past:
            weighted = self._with_past_users(self.past, weighted, pilot, best, max(evidence))
        average = _average(weighted)
        noises = _plausible_noise(best.noise, sample, pilot) if pilot.is_noise_free else best.noise
        scale = _to_measured_power(average.power(self.operator.grid), sample, noises, pilot)
        scale *= unit / self.gain
        return Answer(
            average.scaled(scale), likeliest.scaled(scale), noises * unit, pilot.trust.snapshots
        )

    def _fit_hypotheses(self, pilot: Pilot) -> list[Fit]:
        rays, alone = pilot.rays, isolated(pilot.rays, self.beams)
        faintest = 0.1 / math.sqrt(pilot.snapshots * len(pilot.noise))
        signal = max(float(rays.power.sum()), faintest)

        def start(kept: Mask) -> Real:
            """The other rays, smoothed."""
            spreads = np.tile(_START_WIDTH * self.beams, (int(np.sum(~kept)), 1))
            grid = self.operator.grid
            return blurred(rays[~kept], spreads, grid) * grid.weight + 1e-3 * signal / grid.size

        none = np.zeros(len(rays), dtype=bool)
        if self.span is None:
            prior = as_priors([SHARP], self.basis, start(alone)[None], None)
            return [
                matrix_free.fit(self.operator, self.basis, pilot, prior, rays[alone], start(alone))
            ]
        scoring = Scoring(self.operator, self.span, self.basis, pilot, signal)
        scout = self.candidates[0]
        with_scout = [none, alone] if alone.any() and not alone.all() else [none] * bool(len(rays))
        kept = [*with_scout, *ladder(rays, _RUNGS)]
        candidates = [scout] * len(with_scout) + [FLOOR] * (len(kept) - len(with_scout))
        starts = np.array([start(each) for each in kept])
        # White noise looks like a flat floor, and where nothing tells them apart it is noise.
        under = _NOISE_OVER_FLOOR * (pilot.noise.mean() + _LEAST) if pilot.is_noise_free else signal
        floor = np.full_like(starts[0], min(signal, under) / starts.shape[1])
        levels = np.array([starts[i] if i < len(with_scout) else floor for i in range(len(kept))])
        priors = as_priors(candidates, self.basis, levels, None)
        fits = scoring.fit(priors, [rays[each] for each in kept], starts, -math.inf)
        if not with_scout:
            return fits
        best = max(fit.log_evidence for fit in fits)
        return fits + self._other_fields(
            scoring, max(fits[: len(with_scout)], key=lambda fit: fit.log_evidence), best
        )

    def _other_fields(self, scoring: Scoring, first: Fit, best: float) -> list[Fit]:
        """With the first field's rays, and from its powers."""

        def fit(candidates: Sequence[Candidate], best: float) -> list[Fit]:
            starts = np.tile(first.powers, (len(candidates), 1))
            priors = as_priors(candidates, self.basis, starts, self.envelope)
            return scoring.fit(priors, [first.rays] * len(candidates), starts, best)

        # Double all lengths while the evidence clearly grows: paths may span many beams.
        stretch, fits = 1, []
        while 2 * stretch <= self.basis.span_beams / 16:
            (longer,) = fit([self.candidates[0].stretched(2 * stretch)], first.log_evidence)
            if longer.log_evidence < first.log_evidence + _CLEARLY_BETTER:
                break
            stretch, first, fits = 2 * stretch, longer, [longer]
        if first.log_evidence < best - _FIELDS_HOPELESS:
            return fits
        others = [candidate.stretched(stretch) for candidate in self.candidates[1:]]
        return fits + fit(others, max(best, first.log_evidence))

    def _as_spectrum(self, fit: Fit, pilot: Pilot) -> Spectrum:
        grid = self.operator.grid
        diffuse = fit.powers / grid.weight
        if not len(fit.rays):
            return Spectrum.smooth(diffuse)
        spreads = widths(self.operator, fit.rays, fit.whitener, pilot.snapshots)
        return Spectrum(diffuse + blurred(fit.rays, spreads, grid), diffuse, fit.rays)

    def _with_past_users(
        self,
        past: PastUsers,
        weighted: list[tuple[Spectrum, float]],
        pilot: Pilot,
        best: Fit,
        evidence: float,
    ) -> list[tuple[Spectrum, float]]:
        users = past.weigh(pilot, best)
        logs = np.array([evidence - _DATASET_ODDS, *(own for _, own in users)])
        own, *shares = np.exp(logs - np.logaddexp.reduce(logs))
        weighted = [(spectrum, own * weight) for spectrum, weight in weighted]
        weighted += [(user, share) for (user, _), share in zip(users, shares, strict=True)]
        return [pair for pair in weighted if pair[1] > _NEGLIGIBLE / 10]


def _average(weighted: list[tuple[Spectrum, float]]) -> Spectrum:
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
    """The factor to within three standard errors of it: a wrong array model makes a fit shrink."""
    room = 3 * float(np.linalg.norm(sample)) / (len(sample) * math.sqrt(pilot.snapshots))
    measured = 1 - float(noise.mean())
    return min(max(power, measured - room), max(measured + room, 0)) / max(power, 1e-100)
