"""Fisher scoring on the exact likelihood, under many hypotheses at once, each with its evidence.

A hypothesis is a prior for the field and some rays. Its parameters are white under the prior:
u for the field, and x for the rays and, last, the log of the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.pilot import Pilot, misfit, whitener_of
from aps_cli.solvers.auto.priors import Priors
from aps_cli.solvers.auto.quadratic import diagonals, quadratic_model
from aps_cli.solvers.auto.ray_terms import Placed, RayTerms
from aps_cli.solvers.span import Span
from aps_cli.types import Complex, Indices, Mask, Real

_NOISE_DEVIATION = 1.0  # around the pilot's, in its standard errors
_FLOATS_AT_ONCE = 2e6
_SINGLE_BELOW = 3000
_MOST_STEPS = 40
_SETTLED = 0.2  # nats that a further step is predicted to gain; more for those that trail
_LENGTHS = np.array([1, 0.4])  # of a step, tried at once
_HOPELESS = 8.0  # nats behind the best


@dataclass(frozen=True)
class Fit:
    powers: Real  # (D,), of the cells
    placed: Placed
    noise: Real
    log_evidence: float
    whitener: Complex

    @property
    def rays(self) -> Rays:
        return self.placed.rays


class _Point(NamedTuple):
    """Where each of some hypotheses stands."""

    rows: Indices  # which ones
    u: Real
    x: Real
    field: Real
    powers: Real
    slopes: Real
    noise_factor: Real
    whitener: Complex
    cost: Real

    def pick(self, places: Mask | Indices) -> "_Point":
        return _Point._make(each[places] for each in self)


@dataclass(frozen=True)
class Scoring:
    operator: Operator
    span: Span
    basis: CosineBasis
    pilot: Pilot
    signal: float  # about its power

    @cached_property
    def cells(self) -> Real:
        """Of the span, in single precision where the data are far less exact than that."""
        pilot = self.pilot
        contrast = self.signal * len(pilot.noise) / (pilot.noise.min() + pilot.trust.loading)
        return self.span.cells.astype(
            np.float32 if max(pilot.snapshots, contrast) < _SINGLE_BELOW else float
        )

    def fit(
        self,
        priors: Priors,
        rays: Sequence[Rays],
        starts: Real,
        best: float,
        are_wide: bool = False,
    ) -> list[Fit]:
        """From these rays and (H, D) cell powers. What cannot reach `best` is given up early."""
        together = max(1, int(_FLOATS_AT_ONCE / self.span.cells.size))
        fits: list[Fit] = []
        for first in range(0, len(rays), together):
            rows = np.arange(len(rays))[first : first + together]
            terms = RayTerms(self.operator, [rays[row] for row in rows], self.signal, are_wide)
            fits += _Batch(self, priors[rows], terms).fit(starts[rows], best)
            best = max(best, *(each.log_evidence for each in fits))
        return fits


class _Batch:
    def __init__(self, scoring: Scoring, priors: Priors, rays: RayTerms) -> None:
        self.scoring, self.priors, self.rays, self.pilot = scoring, priors, rays, scoring.pilot
        self.has_field = bool(priors.deviations.any())
        self.longest_step = np.append(rays.longest_step, 3)
        self.noise_unit = min(_NOISE_DEVIATION * self.pilot.noise_error, 1)

    def fit(self, starts: Real, best: float) -> list[Fit]:
        rows = np.arange(len(starts))
        fits: dict[int, Fit] = {}
        point = self._first(rows, starts)
        reach, settled = np.ones(len(rows)), _SETTLED * max(1, self.scoring.span.rank / 50)
        for number in range(_MOST_STEPS):
            target, dx, gain, log_volume = self._step(point)
            evidence = -point.cost - log_volume
            best = max(best, evidence.max())
            # Far from the optimum, the quadratic model promises too little.
            behind = best - evidence - (1.5 + gain.clip(0, 100) / 40) * gain
            going = gain > settled * (1 + np.maximum(behind, 0))
            going &= behind < _HOPELESS + 6 / (1 + number)
            going &= (reach[point.rows] > 1e-3) & (number + 1 < _MOST_STEPS)
            if done := [at for at, goes in enumerate(going.tolist()) if not goes]:
                fits |= {point.rows[at]: self._as_fit(point, at, evidence[at]) for at in done}
                if len(done) == len(going):
                    break
                point, target, dx = point.pick(going), target[going], dx[going]
            point = self._search(point, target - point.u, dx, reach)
        return [fits[row] for row in range(len(rows))]

    def _first(self, rows: Indices, starts: Real) -> _Point:
        """The start is no point of the prior: step from its tangent, or take a field like it."""
        x = np.concatenate([self.rays.start, np.zeros((len(rows), 1))], axis=1)
        u, dx, _, _ = self._step(
            self._at(rows, 0 * self.priors.deviations, x, self.priors.starting_field(starts))
        )
        near = self.priors.nearest(self.scoring.basis, starts)
        moved = x + dx.clip(-self.longest_step, self.longest_step)
        both = self._at(np.tile(rows, 2), np.concatenate([u, near]), np.concatenate([moved, x]))
        return both.pick(rows + len(rows) * both.cost.reshape(2, -1).argmin(axis=0))

    def _as_fit(self, point: _Point, at: int, evidence: float) -> Fit:
        rays = self.rays.placed(point.rows[at], point.x[at, :-1])
        noise = self.pilot.noise * point.noise_factor[at]
        return Fit(point.powers[at], rays, noise, evidence, point.whitener[at])

    def _search(self, old: _Point, du: Real, dx: Real, reach: Real) -> _Point:
        """The best of a few lengths. Each hypothesis's `reach` follows what has worked for it."""
        allowed = 1 / np.abs(dx / self.longest_step).max(axis=1, initial=1)
        lengths = np.minimum(reach[old.rows], allowed)[:, None] * _LENGTHS
        u, x = (a[:, None] + lengths[..., None] * b[:, None] for a, b in ((old.u, du), (old.x, dx)))
        tried = self._at(old.rows.repeat(len(_LENGTHS)), np.concatenate(u), np.concatenate(x))
        firsts = np.arange(0, lengths.size, len(_LENGTHS))
        chosen = firsts + tried.cost.reshape(lengths.shape).argmin(axis=1)
        new = tried.pick(chosen)
        worse = ~(new.cost < old.cost)
        reach[old.rows] = np.minimum(lengths.flat[chosen] * np.where(worse, 0.3, 4), 1)
        for own, before in zip(new, old, strict=True) if worse.any() else ():
            own[worse] = before[worse]
        return new

    def _at(self, rows: Indices, u: Real, x: Real, field: Real | None = None) -> _Point:
        scoring, pilot, priors = self.scoring, self.pilot, self.priors[rows]
        if field is None:
            field = priors.mean + scoring.basis.field(priors.deviations * u)
        powers, slopes = priors.powers(field)
        models = scoring.span.covariance(powers @ scoring.span.cells.T)
        models += self.rays.covariances(rows, x[:, :-1])
        noise_factor = np.exp(self.noise_unit * x[:, -1])
        diagonals(models)[:] += noise_factor[:, None] * pilot.noise + pilot.trust.loading
        found = [whitener_of(model) for model in models]
        whitener = np.array([pilot.whitener if each is None else each for each in found])
        cost = pilot.snapshots * misfit(whitener, pilot.sample)
        cost += (np.vecdot(u, u) + np.vecdot(x, x)) / 2 + [1e30 * (each is None) for each in found]
        return _Point(rows, u, x, field, powers, slopes, noise_factor, whitener, cost)

    def _by_field(self, point: _Point, root: Real) -> Real:
        """(H, rank + 1, len(u)): the bulk of the work. Empty if the field is fixed."""
        if not self.has_field:
            return root[:, :, :0]
        deviations, cells = self.priors.deviations[point.rows, None], self.scoring.cells
        # Tiny slopes would be denormal in single precision, and slow.
        slopes = np.where(point.slopes > 1e-15, point.slopes, 0).astype(cells.dtype)
        by_u = root.astype(cells.dtype) @ self.scoring.basis.adjoint_of_products(cells, slopes)
        by_u *= deviations.astype(cells.dtype)
        return by_u

    def _step(self, point: _Point) -> tuple[Real, Real, Real, Real]:
        """The next u, the change of x, the predicted gain, and ½ log det of the Hessian.

        The field has more parameters than the data have numbers, so it is solved in the dual.
        """
        span, rows = self.scoring.span, point.rows
        root, z = quadratic_model(span, self.pilot, point.whitener)
        tangent = (point.slopes * (point.field - self.priors.mean[rows])) @ span.cells.T
        data = z + np.matvec(root[:, :, :-1], tangent)
        by_u = self._by_field(point, root[:, :, :-1])
        right = np.empty((len(rows), point.x.shape[1] + 1, span.rank + 1))  # by x, then the data
        if point.x.shape[1] > 1:
            right[:, :-2] = self.rays.derivatives(rows, point.x[:, :-1], span) @ root[:, :, :-1].mT
        right[:, -2] = self.noise_unit * point.noise_factor[:, None] * root[:, :, -1]
        right[:, -1] = data
        grams = (by_u @ by_u.mT).astype(float)
        pivots = diagonals(grams)
        pivots += 1 + 4 * np.finfo(by_u.dtype).eps * pivots.max(axis=1, keepdims=True)
        solved = np.array(
            [
                lapack.dposv(gram.T, each.T, 1, 1)[1].T
                for gram, each in zip(grams, right, strict=True)
            ]
        )
        products = solved[:, :-1] @ right.mT
        hessian, dx = products[..., :-1].copy(), products[..., -1] - point.x
        diagonals(hessian)[:] += 1
        for row in range(len(rows)):
            hessian[row], _, dx[row], _ = lapack.dgesv(hessian[row], dx[row])
        dual = solved[:, -1] - np.vecmat(dx, solved[:, :-1])
        left, moved = data - np.vecmat(dx, right[:, :-1]), point.x + dx
        now = np.vecdot(z, z) + np.vecdot(point.u, point.u) + np.vecdot(point.x, point.x)
        gain = (now - np.vecdot(dual, left) - np.vecdot(moved, moved)) / 2
        log_volume = np.log(np.abs(pivots)).sum(axis=1)
        log_volume += np.log(np.abs(diagonals(hessian))).sum(axis=1) / 2  # now its LU factors
        u = np.vecmat(dual.astype(by_u.dtype), by_u) if by_u.size else 0 * point.u
        return u.astype(float), dx, gain, log_volume
