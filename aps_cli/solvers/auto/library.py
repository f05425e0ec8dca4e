"""A library of whole spectra. Each member is a model with only its power left to fit.

With few snapshots no single fit is reliable, and the posterior mean over a library does better.
The members are the past users of a dataset, or single clusters in all directions.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from aps_cli.likelihood.fitting import Fit
from aps_cli.likelihood.terms.base import LOG_POWER_UNIT
from aps_cli.likelihood.trust import MISFIT_DEVIATIONS
from aps_cli.model.grid import turn
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays, Spectrum, densities
from aps_cli.solvers.auto import constants
from aps_cli.types import Complex, Indices, Real

_CLUSTER_DIRECTIONS = 200
_SNR_STEPS = np.arange(-MISFIT_DEVIATIONS, MISFIT_DEVIATIONS + 1)  # in standard errors


class Library:
    def __init__(self, operator: Operator, members: Sequence[Spectrum], odds: Real) -> None:
        """Collect spectra of unit power.

        The `odds` are the prior odds of each spectrum against a fitted model.
        """
        self._operator, self._log_odds = operator, np.log(odds)
        self._density = densities(members)
        self._diffuse = np.array([member.diffuse for member in members])
        self._rays = Rays.joined(member.rays for member in members)
        self._owners = np.repeat(np.arange(len(members)), [len(each.rays) for each in members])
        # The distinct entries of each member's covariance.
        self._entries = self._diffuse @ operator.matrix.T
        for row in np.unique(self._owners):
            self._entries[row] = operator.average(operator.covariance(members[row])[None])[0]
        self._squared_norms = self._entries**2 @ operator.multiplicities

    @classmethod
    def of_users(cls, operator: Operator, users: Sequence[Spectrum]) -> Self:
        """Make a library of past users.

        Users with rays get the highest odds, because a field already describes smooth users well.
        """
        users = [_as_seen(user, operator) for user in users]
        in_rays = np.array([user.rays.power.sum() / user.power(operator.grid) for user in users])
        odds = math.exp(constants.SMOOTH_USER_ODDS) + math.exp(constants.RAY_USER_ODDS) * in_rays
        return cls(operator, users, odds / len(users))

    @classmethod
    def of_clusters(cls, operator: Operator) -> Self:
        """Make a library in which each member is one Laplacian cluster on a flat floor."""
        grid, members = operator.grid, []
        for spread_deg in constants.LIBRARY_SPREADS_DEG:
            profiles: Real = np.ones((1, grid.polarisations))
            for axis in grid.axes:
                stride = math.ceil(axis.points / _CLUSTER_DIRECTIONS ** (1 / len(grid.axes)))
                distances = np.abs(turn(axis.angles_deg - axis.angles_deg[::stride, None]))
                profiles = np.kron(profiles, np.exp(-math.sqrt(2) * distances / spread_deg))
            powers = (1 - constants.LIBRARY_FLOOR) * profiles / profiles.sum(axis=1, keepdims=True)
            powers += constants.LIBRARY_FLOOR / grid.size
            members += [Spectrum.smooth(row) for row in powers / grid.weight]
        return cls(operator, members, np.full(len(members), 1 / len(members)))

    def posterior(self, best: Fit) -> tuple[Spectrum, float] | None:
        """Return the posterior mean and the library's log odds, unless no member comes near."""
        sample = best.model.sample
        covariance, snapshots = sample.loaded(sample.covariance)[0], float(sample.snapshots[0])
        noise = float(best.model.noise.variances.mean() + sample.loading[0])
        members = self._plausible(covariance, noise, snapshots)
        if not len(members):
            return None
        log_odds, powers = self._weigh(members, covariance, noise, snapshots, best)
        # No user repeats another exactly, so with many snapshots the weights are tempered.
        weights = np.exp((log_odds - log_odds.max()) * (snapshots + 1) / (2 * snapshots))
        weights *= weights > constants.NEGLIGIBLE_WEIGHT
        scales = np.zeros(len(self._entries))
        scales[members] = powers * weights / weights.sum()
        rays = self._rays.scaled(scales[self._owners, None])[scales[self._owners] > 0]
        mean = Spectrum(scales @ self._density, scales @ self._diffuse, rays)
        total_odds = float(np.logaddexp.reduce(log_odds))
        return self._adapted(mean, covariance, noise, snapshots), total_odds

    @property
    def _affordable(self) -> int:
        """The number of members whose eigenvectors may be computed for one user."""
        return int(constants.LIBRARY_WORK / self._operator.array.antennas**3)

    def _plausible(self, covariance: Complex, noise: float, snapshots: float) -> Indices:
        """Return the members whose least-squares misfit sampling could explain, the best first."""
        operator = self._operator
        signal = operator.average(covariance[None])[0] - noise * operator.identity
        weighted = signal * operator.multiplicities
        misfits = signal @ weighted - (self._entries @ weighted).clip(0) ** 2 / self._squared_norms
        power = covariance.trace().real / len(covariance)
        by_sampling = (np.vdot(covariance, covariance).real + operator.rows * power**2) / snapshots
        members = np.flatnonzero(misfits < MISFIT_DEVIATIONS * by_sampling)
        return members[np.argsort(misfits[members])[: self._affordable]]

    @cached_property
    def _all_eigenpairs(self) -> tuple[Real, Complex]:
        return self._eigenpairs(self._entries)

    def _eigenpairs(self, entries: Real) -> tuple[Real, Complex]:
        values, vectors = np.linalg.eigh(self._operator.expand(entries))
        return values.clip(0), np.ascontiguousarray(vectors.mT)

    def _weigh(
        self, members: Indices, covariance: Complex, noise: float, snapshots: float, best: Fit
    ) -> tuple[Real, Real]:
        """Return each member's log odds, and the posterior mean of its power.

        With a member's eigenvalues λ, and the sample's powers z along its eigenvectors, the cost at
        the SNR s is K Σ (log σ²(1 + sλ) + z / σ²(1 + sλ) − 1). An unknown σ² takes its best value.
        """
        antennas = len(covariance)
        if len(self._entries) <= self._affordable:
            values, vectors = self._all_eigenpairs[0][members], self._all_eigenpairs[1][members]
        else:
            values, vectors = self._eigenpairs(self._entries[members])
        images = (vectors.reshape(-1, antennas) @ covariance.T).reshape(vectors.shape)
        powers = np.vecdot(vectors, images).real
        snr = covariance.trace().real / antennas / noise - 1
        snr = max(snr, 1 / math.sqrt(snapshots * antennas))
        standard_error = max(1, 1 / (snr * math.sqrt(antennas))) / math.sqrt(snapshots)
        log_snrs = math.log(snr) + standard_error * _SNR_STEPS
        variances = 1 + np.exp(log_snrs)[:, None] * values[:, None]
        traces = np.matvec(1 / variances, powers)
        noises = traces / antennas if best.model.noise.has_level else np.full_like(traces, noise)
        costs = np.log(variances).sum(axis=2) + antennas * (np.log(noises) - 1) + traces / noises
        # The prior of the SNR is log-normal, around the measured value but not below 0 dB.
        deviates = (log_snrs - math.log(max(snr, 1))) / LOG_POWER_UNIT
        width = standard_error / (LOG_POWER_UNIT * math.sqrt(2 * math.pi))
        joint = math.log(width) - deviates**2 / 2 - snapshots * costs
        peaks = joint.max(axis=1)
        weights = np.exp(joint - peaks[:, None])
        totals = weights.sum(axis=1)
        mean_powers = np.sum(weights * np.exp(log_snrs) * noises, axis=1) / totals
        return self._log_odds[members] + peaks + np.log(totals), mean_powers

    def _adapted(
        self, mean: Spectrum, covariance: Complex, noise: float, snapshots: float
    ) -> Spectrum:
        """Take one step toward the data, because directions repeat better than powers do.

        The step is p ← p · aᴴR⁻¹MR⁻¹a / aᴴR⁻¹a, with M = R̂ + (R − R̂) / K. So a single snapshot,
        which says little about any power, changes nothing.
        """
        operator = self._operator
        model = operator.covariance(mean) + noise * np.eye(len(covariance))
        inverse, target = np.linalg.inv(model), covariance + (model - covariance) / snapshots
        matrices = np.array([inverse @ target @ inverse, inverse])
        seen, expected = operator.quadratic_forms(matrices)
        cells, rays = (seen / expected).clip(0), mean.rays
        if len(rays):
            responses = operator.array.responses(rays.angles_deg)
            seen, expected = np.vecdot(responses, responses @ matrices.mT[:, None]).real
            rays = rays.scaled((seen / expected).clip(0))
        return Spectrum(mean.density * cells, mean.diffuse * cells, rays)


def _as_seen(user: Spectrum, operator: Operator) -> Spectrum:
    """Return the user with its rays at the angles of the grid, and without those beyond it."""
    if not len(user.rays):
        return user
    grid = operator.grid
    angles = grid.named(operator.array.apparent(user.rays.angles_deg, grid))
    inside = np.all(angles == angles.clip(*grid.bounds_deg), axis=1)
    return replace(user, rays=Rays(angles[inside], user.rays.power[inside]))
