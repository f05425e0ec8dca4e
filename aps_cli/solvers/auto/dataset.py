"""Each past user, at any scale, is a hypothesis too: users of a site repeat each other's rays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays, Spectrum
from aps_cli.solvers.auto.pilot import Pilot, misfit
from aps_cli.solvers.auto.quadratic import quadratic_model
from aps_cli.solvers.auto.scoring import Fit
from aps_cli.solvers.span import Span
from aps_cli.types import Real

_SHORTLIST = 48
_WITHIN = 8  # nats behind the best fit
_SCALES = np.linspace(-5, 5, 21)  # in standard errors of a user's best log scale
_SCALE_DEVIATION = 1.0
_SMOOTH_ODDS, _RAY_ODDS = 0.03, 10.0


class PastUsers:
    def __init__(self, operator: Operator, span: Span, users: Sequence[Spectrum]) -> None:
        self._operator, self._span = operator, span
        self.users = users = [_as_seen(user, operator) for user in users]
        self._coordinates = (
            operator.grid.weight * np.array([u.diffuse for u in users]) @ span.cells.T
        )
        for row, user in zip(self._coordinates, users, strict=True):
            row += self._of_rays(user.rays)
        # The fields describe smooth users well enough. What a past user adds is where its rays lie.
        shares = np.array([user.rays.power.sum() / user.power(operator.grid) for user in users])
        self._odds = (_SMOOTH_ODDS + _RAY_ODDS * shares) / len(users)

    def _of_rays(self, rays: Rays) -> Real | float:
        if not len(rays):
            return 0.0
        array = self._operator.array
        responses = array.responses(rays.angles_deg)
        return rays.power.ravel() @ self._span.of(responses.reshape(-1, array.antennas))

    def weigh(self, pilot: Pilot, best: Fit) -> list[tuple[Spectrum, float]]:
        """The users that come near the best fit: each at its mean scale, with its log evidence."""
        coordinates = self._span.cells @ best.powers + self._of_rays(best.placed.nodes)
        (root,), (z,) = quadratic_model(self._span, pilot, best.whitener[None])
        shapes, wanted = self._coordinates @ root[:, :-1].T, z + root[:, :-1] @ coordinates
        sizes, overlaps = np.vecdot(shapes, shapes) + 1e-300, (shapes @ wanted).clip(1e-300)
        behind = (wanted @ wanted - overlaps**2 / sizes - z @ z) / 2
        # The quadratic model overrates a user's excess power, so only half of it is believed.
        hope = (
            np.log(self._odds) - behind / 2 - pilot.snapshots * misfit(best.whitener, pilot.sample)
        )
        near = np.argsort(-hope)[:_SHORTLIST]
        near = near[(hope[near] > best.log_evidence - _WITHIN) & (overlaps[near] > 1e-300)]
        if not len(near):
            return []
        noise = best.noise + pilot.trust.loading
        unit = 1 / np.sqrt(np.outer(noise, noise))
        values, vectors = np.linalg.eigh(unit * self._span.covariance(self._coordinates[near]))
        seen = np.vecdot(vectors.mT, ((unit * pilot.sample) @ vectors).mT).real
        deviations = (np.sqrt(sizes[near]) / overlaps[near]).clip(None, 0.5)[:, None]
        logs = np.log(overlaps[near] / sizes[near])[:, None] + deviations * _SCALES
        variances = 1 + np.exp(logs)[..., None] * values.clip(0)[:, None]
        misfits = (
            np.sum(np.log(variances) + seen[:, None] / variances, axis=2) + np.log(noise).sum()
        )
        signal = best.powers.sum() + best.rays.power.sum()
        each = -pilot.snapshots * misfits - ((logs - np.log(signal)) / _SCALE_DEVIATION) ** 2 / 2
        width = deviations * (_SCALES[1] - _SCALES[0]) / (_SCALE_DEVIATION * np.sqrt(2 * np.pi))
        each += np.log(width * self._odds[near, None])
        evidence = np.logaddexp.reduce(each, axis=1)
        scales = np.exp(each - evidence[:, None] + logs).sum(axis=1)
        return [
            (self.users[user].scaled(scale), float(own))
            for user, scale, own in zip(near, scales, evidence, strict=True)
        ]

    def adapted(self, users: Spectrum, pilot: Pilot, best: Fit) -> Spectrum:
        """Their directions repeat better than their powers, which take one step to the data."""
        operator = self._operator
        noise = np.diag(best.noise + pilot.trust.loading)
        waves = operator.array.responses(users.rays.angles_deg).reshape(-1, len(noise))
        atoms = np.concatenate([operator.steering.T, waves])
        filtered = atoms @ np.linalg.inv(operator.covariance(users) + noise).T
        seen, expected = np.vecdot(filtered, filtered @ pilot.sample.T), np.vecdot(atoms, filtered)
        cells, rays = np.split((seen / expected).real, [operator.grid.size])
        scaled = users.rays.scaled(rays.reshape(users.rays.power.shape))
        return Spectrum(users.density * cells, users.diffuse * cells, scaled)


def _as_seen(user: Spectrum, operator: Operator) -> Spectrum:
    """With its rays at the angles of the grid, and without those beyond it."""
    if not len(user.rays):
        return user
    grid = operator.grid
    angles = grid.named(operator.array.apparent(user.rays.angles_deg, grid))
    inside = np.all(angles == angles.clip(*grid.bounds_deg), axis=1)
    return replace(user, rays=Rays(angles[inside], user.rays.power[inside]))
