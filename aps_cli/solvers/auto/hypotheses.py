"""Which hypotheses are fitted, in which order, and how likely each is beforehand."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays, blurred
from aps_cli.solvers.auto import matrix_free
from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.candidates import FLOOR, SHARP, SMOOTH, Candidate, as_priors
from aps_cli.solvers.auto.pilot import Pilot, misfit
from aps_cli.solvers.auto.priors import Priors
from aps_cli.solvers.auto.ray_terms import Placed
from aps_cli.solvers.auto.rays import clusters, isolated, ladder, outstanding, simplified
from aps_cli.solvers.auto.scoring import Fit, Scoring
from aps_cli.solvers.span import Span
from aps_cli.types import Mask, Real

# All in nats.
_EACH_RAY, _EACH_WIDE_RAY, _ANY_RAY = -0.5, -1.0, -3.0  # a cluster is easily taken for a few rays
_LEAST_COST = 3  # of a ray's parameter, in evidence
_CLEARLY_BETTER = 3
_FIELDS_HOPELESS = 35  # by which a scout trails the best
_BARE_HOPELESS, _WIDE_HOPELESS = 8, 30  # by which the best rung does

_RUNGS = 5
_MOST_WIDE = 8
_START_WIDTH = 0.3  # beams
_FLOOR_UNDER_NOISE = 0.5


def log_odds(fit: Fit) -> float:
    each = _EACH_WIDE_RAY if fit.placed.widths_deg.any() else _EACH_RAY
    return fit.log_evidence + each * len(fit.rays) + _ANY_RAY * bool(len(fit.rays))


class Hypotheses:
    def __init__(
        self, operator: Operator, basis: CosineBasis, pilot: Pilot, envelope: Real | None
    ) -> None:
        self._operator, self._basis, self._pilot, self._envelope = operator, basis, pilot, envelope
        self._beams = operator.array.beams_deg(pilot.rays.angles_deg)
        faintest = 0.1 / math.sqrt(pilot.snapshots * len(pilot.noise))
        self._signal = floor = max(float(pilot.rays.power.sum()), faintest)
        if pilot.noise_error:  # a flat floor looks like noise, and in doubt it is noise
            floor = min(floor, _FLOOR_UNDER_NOISE * (pilot.noise.mean() + pilot.trust.loading))
        self._floor = np.full(operator.grid.size, floor / operator.grid.size)
        self._fits: list[Fit] = []

    def _start(self, kept: Mask) -> Real:
        """Cell powers: the pilot's other rays, smoothed."""
        grid, others = self._operator.grid, self._pilot.rays[~kept]
        smoothed = blurred(others, _START_WIDTH * self._beams[~kept], grid)
        start: Real = smoothed * grid.weight + 0.02 * self._floor
        return start

    def pilot_alone(self) -> list[Fit]:
        """If it shows nothing but isolated rays."""
        pilot = self._pilot
        fit = Fit(0 * self._floor, Placed.sharp(pilot.rays), pilot.noise, 0.0, pilot.whitener)
        return [fit] * bool(isolated(pilot.rays, self._beams).all())

    def fit_one(self) -> list[Fit]:
        """Without a span: one field, and the rays that stand out."""
        kept = outstanding(self._pilot.rays, self._beams)
        start = self._start(kept)
        prior = as_priors([SHARP], self._basis, start[None], None)
        rays = self._pilot.rays[kept]
        return [matrix_free.fit(self._operator, self._basis, self._pilot, prior, rays, start)]

    def fit_all(self, span: Span, fields: list[Candidate]) -> list[Fit]:
        """First scouts of every family, and then more of those that have a chance."""
        self._scoring = Scoring(self._operator, span, self._basis, self._pilot, self._signal)
        rays = self._pilot.rays
        if not len(rays):
            self._fit_rays(may_be_wide=False)
            return self._fits
        none, alone = np.zeros(len(rays), dtype=bool), isolated(rays, self._beams)
        masks = [none, none, *[alone] * bool(alone.any() and not alone.all())]
        smooth, sharp, *with_rays = self._fit_from([SMOOTH, SHARP, SHARP][: len(masks)], masks)
        pilot, parameters = self._pilot, rays.angles_deg.size + rays.power.size
        by_pilot = (
            -pilot.snapshots * misfit(pilot.whitener, pilot.sample) - _LEAST_COST * parameters
        )
        rivals = [float(by_pilot), *map(log_odds, [sharp, *with_rays])]
        if alone.all() or max(rivals) > log_odds(smooth) - _CLEARLY_BETTER:
            self._fit_rays(may_be_wide=log_odds(sharp) > log_odds(smooth))
        self._fit_fields(max(smooth, sharp, key=log_odds), fields)
        for scout in with_rays:
            if log_odds(scout) > max(log_odds(fit) for fit in self._fits if not len(fit.rays)):
                self._fit_fields(scout, fields)
        return self._fits

    def _fit_from(self, candidates: list[Candidate], masks: list[Mask]) -> list[Fit]:
        starts = np.array([self._start(kept) for kept in masks])
        return self._fit(candidates, [self._pilot.rays[kept] for kept in masks], starts)

    def _fit_rays(self, may_be_wide: bool) -> None:
        rays, beams = self._pilot.rays, self._beams.min(axis=0, initial=360)
        masks = ladder(rays, _RUNGS, len(rays), ratio=0.75)
        rung = max(self._fit_from([FLOOR] * len(masks), masks), key=log_odds)
        if len(rung.rays) == masks[-1].sum() > _RUNGS:  # the fewest did best, so try fewer
            masks = ladder(rays, _RUNGS, math.ceil(0.7 * len(rung.rays)), ratio=0.6)
            rung = max([rung, *self._fit_from([FLOOR] * len(masks), masks)], key=log_odds)
        if self._behind(rung) < _BARE_HOPELESS and len(rays) < len(rung.rays) + _RUNGS:
            # At its mode a floor follows the sampling errors, which costs it evidence.
            self._fit_bare(simplified(rung.rays, beams))
        may_be_wide = may_be_wide and self._behind(rung) < _WIDE_HOPELESS
        if may_be_wide and len(joined := clusters(rays, beams)) <= _MOST_WIDE:
            self._fit_bare(simplified(joined, beams), are_wide=True)

    def _behind(self, fit: Fit) -> float:
        return max(map(log_odds, self._fits)) - log_odds(fit)

    def _fit(
        self, candidates: Sequence[Candidate], rays: Sequence[Rays], starts: Real
    ) -> list[Fit]:
        levels = np.where([[each is FLOOR] for each in candidates], self._floor, starts)
        return self._score(as_priors(candidates, self._basis, levels, self._envelope), rays, starts)

    def _fit_bare(self, rays: list[Rays], are_wide: bool = False) -> None:
        nothing = np.tile(1e-9 * self._floor, (len(rays), 1))
        priors = as_priors([FLOOR] * len(rays), self._basis, nothing, None)
        self._score(replace(priors, deviations=0 * priors.deviations), rays, nothing, are_wide)

    def _score(
        self, priors: Priors, rays: Sequence[Rays], starts: Real, are_wide: bool = False
    ) -> list[Fit]:
        best = max(map(log_odds, self._fits), default=-math.inf)
        fits = self._scoring.fit(priors, rays, starts, best, are_wide)
        self._fits += fits
        return fits

    def _fit_fields(self, scout: Fit, fields: list[Candidate]) -> None:
        """With the scout's rays, and from its powers."""

        def fit(candidates: Sequence[Candidate]) -> list[Fit]:
            count = len(candidates)
            return self._fit(candidates, [scout.rays] * count, np.tile(scout.powers, (count, 1)))

        # Double all lengths while the evidence clearly grows: paths may span many beams.
        stretch = 1
        while 2 * stretch <= self._basis.span_beams / 16:
            (longer,) = fit([SMOOTH.stretched(2 * stretch)])
            if longer.log_evidence < scout.log_evidence + _CLEARLY_BETTER:
                break
            stretch, scout = 2 * stretch, longer
        if self._behind(scout) < _FIELDS_HOPELESS:
            fit([each.stretched(stretch) for each in [SHARP] * (stretch > 1) + fields])
