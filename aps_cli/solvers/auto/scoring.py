"""Fisher scoring on the exact likelihood, under many hypotheses at once, each with its evidence.

A hypothesis is a prior for the field and some rays. Its parameters are white under the prior:
u for the field, and x for the rays' angles, their log powers and the log of the noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.linalg import lapack

from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.pilot import Pilot, misfit, whitener_of
from aps_cli.solvers.auto.priors import Priors
from aps_cli.solvers.span import Span
from aps_cli.types import AnyArray, Complex, Mask, Real

RAY_POWER_MEAN, RAY_POWER_DEVIATION = -3.0, 2.0  # of the log of its share of the signal
_NOISE_DEVIATION = 1.0  # of its log, around the pilot's
_FLOATS_AT_ONCE = 2e6
_MOST_STEPS = 40
_SETTLED = 0.05  # nats that a further step is predicted to gain
_HOPELESS = 10.0  # nats behind the best


@dataclass(frozen=True)
class Fit:
    powers: Real  # (D,), of the cells
    rays: Rays
    noise: Real
    log_evidence: float
    whitener: Complex


@dataclass(frozen=True)
class _Point:
    """Where each of H hypotheses stands."""

    u: Real
    x: Real
    field: Real
    powers: Real
    slopes: Real
    angles: Real  # (H, Q, axes)
    ray_powers: Real  # (H, Q, polarisations), zero for the rays that a hypothesis lacks
    noise_factor: Real
    by_x: Real  # (H, len(x), rank + 1): derivatives of the coordinates, of which noise is the last
    whitener: Complex
    cost: Real

    def __getitem__(self, rows: Mask) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def take(self, rows: AnyArray, other: Self) -> None:
        for each in fields(self):
            getattr(self, each.name)[rows] = getattr(other, each.name)


@dataclass(frozen=True)
class Scoring:
    operator: Operator
    span: Span
    basis: CosineBasis
    pilot: Pilot
    signal: float  # about its power

    def fit(self, priors: Priors, rays: Sequence[Rays], starts: Real, best: float) -> list[Fit]:
        """From these rays and (H, D) cell powers. What cannot reach `best` is given up early."""
        together = max(1, int(_FLOATS_AT_ONCE / self.span.cells.size))
        fits: list[Fit] = []
        for first in range(0, len(rays), together):
            rows = np.arange(len(rays))[first : first + together]
            fits += _Batch(self, priors[rows], [rays[row] for row in rows]).fit(starts[rows], best)
            best = max(best, *(each.log_evidence for each in fits))
        return fits


class _Batch:
    def __init__(self, scoring: Scoring, priors: Priors, rays: Sequence[Rays]) -> None:
        self.scoring, self.priors, self.pilot = scoring, priors, scoring.pilot
        grid, most = scoring.operator.grid, max(map(len, rays))
        axes, parts = len(grid.axes), grid.polarisations
        self.counts = np.array([len(each) for each in rays])
        self.has_ray = np.arange(most) < self.counts[:, None]
        self.origins = np.zeros((len(rays), most, axes))
        self.start = np.zeros((len(rays), most, axes + parts))
        if most:
            joined = Rays.joined(rays)
            self.origins[self.has_ray] = joined.angles_deg
            logs = np.log(joined.power / scoring.signal)
            self.start[self.has_ray, axes:] = (logs - RAY_POWER_MEAN) / RAY_POWER_DEVIATION
        # A Gaussian this wide is as dense as a uniform prior over the grid.
        self.angle_units = np.array([axis.span_deg for axis in grid.axes]) / math.sqrt(2 * np.pi)
        beams = np.array(scoring.operator.array.resolution_deg[:axes])
        longest = np.r_[beams / 2 / self.angle_units, np.ones(parts)]
        self.longest_step = np.r_[np.tile(longest, most), 1.5]
        self.noise_unit = _NOISE_DEVIATION * self.pilot.is_noise_free

    def fit(self, starts: Real, best: float) -> list[Fit]:
        rows = np.arange(len(starts))
        fits: dict[int, Fit] = {}
        # The start is no point of the prior, so the first step is taken whole from its tangent.
        x = np.c_[self.start.reshape(len(rows), -1), np.zeros(len(rows))]
        u = np.zeros_like(self.priors.deviations)
        point = self._at(rows, u, x, self.priors.starting_field(starts))
        u, step, _, _ = self._step(rows, point)
        point = self._at(rows, u, x + step.clip(-self.longest_step, self.longest_step))
        stuck = np.zeros(len(rows), dtype=bool)
        for number in range(_MOST_STEPS):
            target, step, gain, log_volume = self._step(rows, point)
            evidence = -point.cost - log_volume
            best = max(best, evidence.max())
            hope = evidence + (3 if number < 3 else 2) * gain + 10 / (1 + number)
            going = (gain > _SETTLED) & (hope > best - _HOPELESS) & ~stuck
            going &= number + 1 < _MOST_STEPS
            for at in np.flatnonzero(~going):
                rays = Rays(point.angles[at], point.ray_powers[at])[: self.counts[rows[at]]]
                noise = self.pilot.noise * point.noise_factor[at]
                fits[rows[at]] = Fit(
                    point.powers[at], rays, noise, evidence[at], point.whitener[at]
                )
            if not going.any():
                break
            if not going.all():
                rows, point = rows[going], point[going]
            point, stuck = self._search(
                rows, point, target[going] - point.u, step[going], gain[going]
            )
        return [fits[row] for row in range(len(starts))]

    def _search(
        self, rows: AnyArray, old: _Point, du: Real, dx: Real, gain: Real
    ) -> tuple[_Point, Mask]:
        """Backtracks each hypothesis until it gains. Also says which of them could not."""
        length = 1 / np.abs(dx / self.longest_step).max(axis=1).clip(1)
        new = self._at(rows, old.u + length[:, None] * du, old.x + length[:, None] * dx)
        for _ in range(10):
            far = ~(new.cost < old.cost - 0.1 * length * gain)
            if not far.any():
                break
            length[far] *= 0.4
            share = length[far, None]
            new.take(
                far, self._at(rows[far], old.u[far] + share * du[far], old.x[far] + share * dx[far])
            )
        if (stuck := ~(new.cost < old.cost)).any():
            new.take(stuck, old[stuck])
        return new, stuck

    def _at(self, rows: AnyArray, u: Real, x: Real, field: Real | None = None) -> _Point:
        scoring, pilot, priors = self.scoring, self.pilot, self.priors[rows]
        span, grid, axes = scoring.span, scoring.operator.grid, len(self.angle_units)
        if field is None:
            field = priors.mean + scoring.basis.field(priors.deviations * u)
        powers, slopes = priors.powers(field)
        coordinates = powers @ span.cells.T
        has_ray, own = self.has_ray[rows], x[:, :-1].reshape(len(x), *self.start.shape[1:])
        angles = (self.origins[rows] + self.angle_units * own[..., :axes]).clip(*grid.bounds_deg)
        shares = np.exp(RAY_POWER_MEAN + RAY_POWER_DEVIATION * own[..., axes:])
        ray_powers = scoring.signal * shares * has_ray[..., None]
        by_ray = np.zeros((*own.shape, span.rank + 1))
        if has_ray.any():
            responses = scoring.operator.array.responses_and_slopes(angles[has_ray])
            products = responses.reshape(-1, len(pilot.noise)) @ span.atoms.conj()
            products = products.reshape(*responses.shape[:-1], -1)
            overlaps = (products * products[:, :1].conj()).real * ray_powers[has_ray][
                :, None, :, None
            ]
            terms = span.solve(overlaps)
            by_ray[has_ray, :axes, :-1] = 2 * self.angle_units[:, None] * terms[:, 1:].sum(axis=2)
            by_ray[has_ray, axes:, :-1] = RAY_POWER_DEVIATION * terms[:, 0]
            coordinates += by_ray[:, :, axes:, :-1].sum(axis=(1, 2)) / RAY_POWER_DEVIATION
        noise_factor = np.exp(self.noise_unit * x[:, -1])
        by_x = np.zeros((*x.shape, span.rank + 1))
        by_x[:, :-1] = by_ray.reshape(len(x), -1, span.rank + 1)
        by_x[:, -1, -1] = self.noise_unit * noise_factor
        models = span.covariance(coordinates)
        np.einsum("hnn->hn", models)[:] += noise_factor[:, None] * pilot.noise + pilot.trust.loading
        found = [whitener_of(model) for model in models]
        whitener = np.array([pilot.whitener if each is None else each for each in found])
        cost = pilot.snapshots * misfit(whitener, pilot.sample)
        cost += (np.vecdot(u, u) + np.vecdot(x, x)) / 2 + [1e30 * (each is None) for each in found]
        return _Point(
            u, x, field, powers, slopes, angles, ray_powers, noise_factor, by_x, whitener, cost
        )

    def _step(self, rows: AnyArray, point: _Point) -> tuple[Real, Real, Real, Real]:
        """The next u, the change of x, the predicted gain, and ½ log det of the Hessian.

        The field has more parameters than the data have numbers, so it is solved in the dual.
        """
        scoring, priors = self.scoring, self.priors[rows]
        root, z = quadratic_model(scoring.span, self.pilot, point.whitener)
        design = (root[:, :, :-1] @ scoring.span.cells) * point.slopes[:, None]
        data = z + np.matvec(design, point.field - priors.mean)
        by_u = scoring.basis.adjoint(design)
        by_u *= priors.deviations[:, None]
        right = np.concatenate([point.by_x @ root.swapaxes(1, 2), data[:, None]], axis=1)
        grams = by_u @ by_u.swapaxes(1, 2)
        pivots = np.einsum("hii->hi", grams)
        pivots += 1 + 1e-14 * pivots.max(axis=1, keepdims=True)
        solved = np.array(
            [
                lapack.dposv(gram.T, each.T, 1, 1)[1].T
                for gram, each in zip(grams, right, strict=True)
            ]
        )
        products = solved[:, :-1] @ right.swapaxes(1, 2)
        hessian = products[..., :-1] + np.eye(point.x.shape[1])
        step = np.linalg.solve(hessian, (products[..., -1] - point.x)[..., None])[..., 0]
        dual = solved[:, -1] - np.vecmat(step, solved[:, :-1])
        left, moved = data - np.vecmat(step, right[:, :-1]), point.x + step
        now = np.vecdot(z, z) + np.vecdot(point.u, point.u) + np.vecdot(point.x, point.x)
        gain = (now - np.vecdot(dual, left) - np.vecdot(moved, moved)) / 2
        log_volume = np.log(np.abs(pivots)).sum(axis=1) + np.linalg.slogdet(hessian)[1] / 2
        return np.vecmat(dual, by_u), step, gain, log_volume


def quadratic_model(span: Span, pilot: Pilot, whitener: Complex) -> tuple[Real, Real]:
    """(U, z) for each of H models: a change c of the coordinates costs ½‖Uc − z‖² − ½‖z‖².

    UᵀU is the Fisher information K |aᴴR⁻¹a|², and Uᵀz is the score.
    """
    inverse = whitener.conj().swapaxes(1, 2) @ whitener
    filtered = inverse @ span.atoms
    overlaps = span.atoms.conj().T @ filtered
    fisher = np.empty((len(inverse), span.rank + 1, span.rank + 1))
    fisher[:, :-1, :-1] = overlaps.real**2 + overlaps.imag**2
    fisher[:, -1, :-1] = fisher[:, :-1, -1] = pilot.noise @ (filtered.real**2 + filtered.imag**2)
    fisher[:, -1, -1] = pilot.noise @ (inverse.real**2 + inverse.imag**2) @ pilot.noise + 1e-30
    score = np.empty(fisher.shape[:2])
    seen = np.vecdot(filtered.mT, (pilot.sample @ filtered).mT)
    score[:, :-1] = (seen - np.einsum("hkk->hk", overlaps)).real
    excess = np.vecdot(inverse, inverse @ pilot.sample) - np.einsum("hnn->hn", inverse)
    score[:, -1] = excess.real @ pilot.noise
    # White noise often lies in the span, which leaves the information singular.
    np.einsum("hii->hi", fisher)[:] *= 1 + 1e-14 * span.rank
    for row in range(len(fisher)):
        fisher[row] = _cholesky(fisher[row])
        score[row] = lapack.dtrtrs(fisher[row].T, score[row], lower=1)[0]
    return math.sqrt(pilot.snapshots) * fisher, math.sqrt(pilot.snapshots) * score


def _cholesky(matrix: Real) -> Real:
    """The upper factor, of a slightly heavier diagonal if rounding demands it."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=1)
    for jitter in (1e-11, 1e-8, 1e-5) if failed else ():
        factor, failed = lapack.dpotrf(
            matrix + np.diag(jitter * matrix.diagonal()), lower=1, clean=1
        )
        if not failed:
            break
    upper: Real = factor.T
    return upper
