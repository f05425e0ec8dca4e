"""A first fit by rays and noise alone, which also shows how far the data can be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from aps_cli.errors import SolverError
from aps_cli.model.grid import turn
from aps_cli.model.noise import MOST_SNAPSHOTS, Trust, free_numbers, trust
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.solvers.auto.ray_step import ray_step
from aps_cli.types import Complex, Real

_MOST_ROUNDS = 30
_WORTH_A_RAY = 0.7  # nats beyond the log of the number of beams
_WITH_THE_BEST = 0.15  # a round adds all rays that gain this share of what its best does
_MOST_RAYS = 400  # beyond one for each antenna
_ALIKE = 0.99
_STEPS = 4
_SETTLED = 8.0  # nats: after a step that gains less, the next gains little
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
    def may_hide_a_sky(self) -> bool:
        """Power from everywhere passes for noise, if that is fitted and dominates."""
        return bool(self.noise_error and self.noise.min() > self.rays.power.sum())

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
        has_converged, before = search.refine(), search.trust
        search.judge()
        now = search.trust
        is_explained = now.snapshots >= snapshots and now.loading < 2 * search.least_loading
        is_steady = now.loading > 0.8 * before.loading and now.snapshots <= 1.5 * before.snapshots
        is_settled = is_explained or (has_converged and is_steady)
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
        model: Complex = responses.T * rays.power.ravel() @ responses.conj()
        model.flat[:: len(noise) + 1] += noise
        return model

    def judge(self) -> None:
        model = self.model(self.rays, self.noise)
        left = self.free_numbers - self.per_ray * len(self.rays) - self.noise_terms
        self.numbers_left = max(left, 1)
        found = trust(self.sample, model, self.numbers_left, self.stated)
        loading = max(found.loading, self.least_loading)
        self.trust = replace(found, loading=loading)
        self.snapshots = min(found.snapshots, MOST_SNAPSHOTS)
        load = loading * np.eye(len(model))
        self.loaded, whitener = self.sample + load, whitener_of(model + load)
        if whitener is None:
            raise SolverError("The fit of the rays broke down.")
        self.whitener: Complex = whitener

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
        # A misfit lowers the trust, so a better fit may raise it, the more if few numbers are left.
        hope = min((2 + 60 / self.numbers_left) * self.snapshots, self.stated, MOST_SNAPSHOTS)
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
        open_cells = np.flatnonzero(
            gains > max(_WORTH_A_RAY + self.operator.log_beams, _WITH_THE_BEST * gains.max())
        )
        if not len(open_cells):
            return cells
        atoms = self.whitener @ steering[:, open_cells]
        atoms /= np.linalg.norm(atoms, axis=0)
        left = gains[open_cells]
        off_axis = np.linalg.norm(self.operator.grid.angles_deg[open_cells], axis=1)
        while left.any() and len(cells) < most:
            likeness = np.abs(atoms[:, best := left.argmax()].conj() @ atoms)
            # Of directions that the array cannot tell apart, take the nearest to broadside.
            is_nearer = off_axis < off_axis[best] - self.beams[0]
            aliases = left * (is_nearer & (likeness > _ALIKE))
            cells.append(
                int(open_cells[aliases.argmax() if aliases.max() > 0.9 * left[best] else best])
            )
            left = left * (likeness < 0.4)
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
        cost = self._move(self.rays, self.noise, math.inf)  # the new rays join the whitener
        for _ in range(_STEPS):
            step = ray_step(
                self.operator.array,
                self.rays,
                self.noise,
                self.noise_terms,
                self.whitener,
                self.loaded,
                self.snapshots,
            )
            self.noise_error, before = step.noise_error, cost
            for length in (1, 0.4, 0.1, 0.02):
                turns = (length * step.turns_deg).clip(-self.beams / 2, self.beams / 2)
                angles = (self.rays.angles_deg + turns).clip(*self.operator.grid.bounds_deg)
                powers = self.rays.power * (1 + length * step.growths).clip(0.05, 20)
                noise = self.noise * (1 + length * step.noise_growths).clip(0.1, 20)
                if (cost := self._move(Rays(angles, powers), noise, before)) < before:
                    break
            if has_converged := step.gain < _SETTLED or cost == before:
                break
        self._prune()
        return has_converged

    def _move(self, rays: Rays, noise: Real, cost: float) -> float:
        """Only if that lowers the cost, which is returned."""
        whitener = whitener_of(self.model(rays, noise + self.trust.loading))
        if whitener is None or not (lower := float(misfit(whitener, self.loaded))) < cost:
            return cost
        self.rays, self.noise, self.whitener = rays, noise, whitener
        return lower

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
