"""A first fit by rays and noise alone, which also shows how far the data can be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from aps_cli.model.grid import turn
from aps_cli.model.noise import MOST_SNAPSHOTS, Trust, free_numbers, trust
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.types import Complex, Real

_MOST_ROUNDS = 30
_WORTH_A_RAY = 3.0  # nats
_WITH_THE_BEST = 0.15  # a round adds all rays that gain this share of what its best does
_MOST_RAYS = 400  # beyond one for each antenna
_STEPS = 4
_LEAST_LOADING = 1e-5  # of the trace; the span is no more exact


@dataclass(frozen=True)
class Pilot:
    """The sample and the model both have the loading on their diagonals."""

    rays: Rays
    noise: Real  # (N,)
    noise_error: float  # the standard error of the log of its level; zero if that is known
    trust: Trust
    sample: Complex
    whitener: Complex  # W, with W R Wᴴ = I

    @property
    def snapshots(self) -> float:
        return min(self.trust.snapshots, MOST_SNAPSHOTS)


def whitener_of(model: Complex) -> Complex | None:
    factor, failed = lapack.zpotrf(model, lower=1, clean=1)
    return None if failed else lapack.ztrtri(factor, lower=1, overwrite_c=1)[0]


def misfit(whitener: Complex, sample: Complex) -> Real:
    """log det R + tr R⁻¹R̂: the negative log likelihood of one snapshot."""
    terms = np.vecdot(whitener, whitener @ sample).real - 2 * np.log(
        whitener.diagonal(0, -2, -1).real
    )
    cost: Real = terms.sum(axis=-1)
    return cost


def fit_pilot(
    operator: Operator, sample: Complex, noise: float, is_noise_known: bool, snapshots: float
) -> Pilot:
    """Adds rays where the likelihood gains most, and refits them all, until none is worth it."""
    search = _Search(operator, sample, noise, is_noise_known, snapshots)
    is_settled = is_noise_known
    for _ in range(_MOST_ROUNDS):
        if not search.grow() and is_settled:
            break
        has_converged, before = search.refine(), search.trust.loading
        search.judge()
        is_explained = (
            search.trust.snapshots >= snapshots and search.trust.loading < 2 * search.least_loading
        )
        is_settled = is_explained or (has_converged and search.trust.loading > 0.8 * before)
    return Pilot(
        search.rays,
        search.noise,
        search.noise_error,
        search.trust,
        search.loaded,
        search.whitener,
    )


class _Search:
    def __init__(
        self, operator: Operator, sample: Complex, noise: float, is_known: bool, snapshots: float
    ) -> None:
        grid, array = operator.grid, operator.array
        self.operator, self.sample, self.stated = operator, sample, snapshots
        self.beams = np.array(array.resolution_deg[: len(grid.axes)])
        self.free_numbers = free_numbers(operator, sample)
        self.per_ray = len(grid.axes) + grid.polarisations
        self.rays = Rays(np.empty((0, len(grid.axes))), np.empty((0, grid.polarisations)))
        self.noise = np.full(len(sample), noise if is_known else max(noise, 1e-3))
        self.noise_terms = 0 if is_known else 1  # or N, once the receivers prove unequal
        self.rounds, self.noise_error = 0, float(not is_known)
        self.least_loading = _LEAST_LOADING * float(sample.trace().real)
        self.judge()

    def model(self, rays: Rays, noise: Real) -> Complex:
        responses = self.operator.array.responses(rays.angles_deg).reshape(-1, len(noise))
        model: Complex = responses.T * rays.power.ravel() @ responses.conj() + np.diag(noise)
        return model

    def judge(self) -> None:
        model = self.model(self.rays, self.noise)
        left = self.free_numbers - self.per_ray * len(self.rays) - self.noise_terms
        found = trust(self.sample, model, max(left, 1), self.stated)
        loading = max(found.loading, self.least_loading)
        self.trust = replace(found, loading=loading)
        self.snapshots = min(found.snapshots, MOST_SNAPSHOTS)
        self.loaded = self.sample + loading * np.eye(len(model))
        self.whitener = np.linalg.inv(np.linalg.cholesky(model + loading * np.eye(len(model))))

    def grow(self) -> bool:
        """Whether there is anything new to fit."""
        grid, whitener = self.operator.grid, self.whitener
        self.rounds += 1
        inverse = whitener.conj().T @ whitener
        excess = inverse @ self.loaded @ inverse - inverse
        if self.noise_terms <= 1 and self._is_noise_unequal(inverse, excess):
            self.noise_terms = len(self.noise)
            self.noise = np.maximum(self.noise, 1e-3)
            return True
        steering = self.operator.steering
        reach, surplus = (np.vecdot(steering.T, (m @ steering).T).real for m in (inverse, excess))
        ratio = (surplus / reach).clip(0)
        # A misfit lowers the trust, so a better fit may well raise it.
        hope = min(2 * self.snapshots, self.stated, MOST_SNAPSHOTS)
        gains = grid.total(hope * (ratio - np.log1p(ratio)))
        most = (min(self.operator.rows, self.free_numbers - 2) - 1) // self.per_ray
        room = min(most, _MOST_RAYS + len(self.noise)) - len(self.rays)
        cells = self._best_cells(gains, max(room, not len(self.rays)))
        powers = grid.parts(ratio / reach).T[cells]
        powers = np.maximum(powers, 0.01 * powers.sum(axis=1, keepdims=True))
        if cells:
            self.rays = Rays.joined([self.rays, Rays(grid.angles_deg[cells], powers)])
        return bool(cells)

    def _best_cells(self, gains: Real, most: int) -> list[int]:
        """Whose responses are unlike, so that each gains what it would alone."""
        steering = self.operator.steering[:, : len(gains)]
        cells: list[int] = []
        open_cells = np.flatnonzero(gains > max(_WORTH_A_RAY, _WITH_THE_BEST * gains.max()))
        atoms = self.whitener @ steering[:, open_cells]
        atoms /= np.linalg.norm(atoms, axis=0)
        left = gains[open_cells]
        while left.any() and len(cells) < most:
            cells.append(int(open_cells[best := left.argmax()]))
            left = left * (np.abs(atoms[:, best].conj() @ atoms) < 0.4)
        return cells

    def _is_noise_unequal(self, inverse: Complex, excess: Complex) -> bool:
        """The score test, for a noise level of each receiver's own."""
        count = len(inverse)
        if self.free_numbers < count**2 or (self.rounds == 1 and count < 16):
            return False
        score, fisher = excess.diagonal().real, np.abs(inverse) ** 2
        _, step, failed = lapack.dposv(fisher, score)
        gain = self.snapshots * (score @ step - score.sum() ** 2 / fisher.sum())
        return not failed and bool(gain > count + 6 * math.sqrt(2 * count) + 6)

    def refine(self) -> bool:
        """Fisher scoring of angles, powers and noise together. Returns whether it converged."""
        cost = misfit(self.whitener, self.loaded)
        for number in range(_STEPS + 1):
            if number:
                turns, growths, noise_growth, gain = self._step()
                if gain < 0.5:
                    break
            else:  # the new rays are in `rays`, but not yet in the whitener
                turns, growths, noise_growth, cost = (
                    np.zeros(1),
                    np.zeros(1),
                    np.zeros(1),
                    np.array(np.inf),
                )
            for length in (1, 0.4, 0.1, 0.02):
                angles = self.rays.angles_deg + (length * turns).clip(
                    -self.beams / 2, self.beams / 2
                )
                powers = self.rays.power * (1 + length * growths).clip(0.05, 20)
                rays = Rays(angles.clip(*self.operator.grid.bounds_deg), powers)
                noise = self.noise * (1 + length * noise_growth).clip(0.1, 20)
                whitener = whitener_of(self.model(rays, noise + self.trust.loading))
                if whitener is not None and (lower := misfit(whitener, self.loaded)) < cost:
                    self.rays, self.noise, self.whitener, cost = rays, noise, whitener, lower
                    break
            else:
                break
        self._prune()
        return number < _STEPS

    def _step(self) -> tuple[Real, Real, Real, float]:
        """Changes of the angles, relative changes of the powers and the noise, and the gain.

        Every derivative of the whitened model is a sum of terms u vᴴ + v uᴴ.
        """
        rays, whitener, count = self.rays, self.whitener, len(self.noise)
        axes, parts = rays.angles_deg.shape[1], rays.power.shape[1]
        values = self.operator.array.responses_and_slopes(rays.angles_deg) @ whitener.T
        values *= np.sqrt(rays.power)[:, None, :, None]
        noises = (whitener * np.sqrt(self.noise)).T[: count * bool(self.noise_terms)]
        atoms = values[:, 0].reshape(-1, count)
        u = np.concatenate([atoms, np.repeat(values[:, :1], axes, 1).reshape(-1, count), noises])
        v = np.concatenate([atoms / 2, values[:, 1:].reshape(-1, count), noises / 2])
        cross = v.conj() @ u.T
        fisher = 2 * (cross * cross.T + (u.conj() @ u.T) * (v @ v.conj().T)).real
        residual = whitener @ self.loaded @ whitener.conj().T - np.eye(count)
        score = 2 * np.vecdot(v, u @ residual.T).real
        # An angle serves both polarisations, and one level all equal receivers.
        ends = len(atoms) * np.array([1, 1 + axes])
        starts = np.r_[: ends[0], ends[0] : ends[1] : parts, ends[1] : ends[1] + self.noise_terms]
        if not len(starts):
            return np.zeros(1), np.zeros(1), np.zeros(1), 0
        if len(starts) < len(score):
            fisher, score = (np.add.reduceat(each, starts) for each in (fisher, score))
            fisher = np.add.reduceat(fisher, starts, axis=1)
        fisher, score = self.snapshots * fisher, self.snapshots * score
        damping = np.r_[
            np.ones(ends[0]), np.tile(16 / self.beams**2, len(rays)), np.ones(self.noise_terms)
        ]
        level = np.r_[
            np.zeros(len(score) - self.noise_terms),
            np.ones(self.noise_terms) / max(self.noise_terms, 1),
        ]
        damped = fisher + np.diag(damping + 1e-9 * fisher.diagonal())
        step, by_level = lapack.dposv(damped.T, np.c_[score, level])[1].T
        self.noise_error = math.sqrt(abs(level @ by_level))
        growths, turns, noise = np.split(step, [ends[0], ends[0] + axes * len(rays)])
        noise = noise if self.noise_terms else np.zeros(1)
        return turns.reshape(-1, axes), growths.reshape(-1, parts), noise, float(score @ step / 2)

    def _prune(self) -> None:
        """Drops rays that have faded, and joins those that have met."""
        atoms = self.operator.array.responses(self.rays.angles_deg) @ self.whitener.T
        shares = np.vecdot(np.vecdot(atoms, atoms).real, self.rays.power)
        rays = self.rays[self.snapshots * shares**2 > 0.5]
        apart = np.abs(turn(rays.angles_deg[:, None] - rays.angles_deg)) / self.beams
        owners = np.argmax(apart.max(axis=2) < 0.02, axis=1) if len(rays) else np.empty(0, int)
        powers = np.zeros_like(rays.power)
        np.add.at(powers, owners, rays.power)
        self.rays = Rays(rays.angles_deg, powers)[powers.sum(axis=1) > 0]
