"""Rays across a wide band. All sub-bands share the directions, and each has its own powers.

    R_b = G (Σ_rays p_b a_b(θ) a_b(θ)ᴴ) Gᴴ + σ_b² I

The log likelihoods of the sub-bands b add. Rays are added one at a time, while the data need one.
"""

import math
from dataclasses import dataclass

import numpy as np

from aps_cli.likelihood.error_bars import SIGNIFICANT
from aps_cli.likelihood.fitting import Effort
from aps_cli.likelihood.model import Model, Sample
from aps_cli.likelihood.shared import SharedFit, fit_shared
from aps_cli.likelihood.terms.base import LOG_POWER_UNIT
from aps_cli.likelihood.terms.gains import GainTerm
from aps_cli.likelihood.terms.noise import NoiseTerm
from aps_cli.likelihood.terms.sub_band_rays import SubBandRays
from aps_cli.likelihood.trust import MOST_SNAPSHOTS
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.model.sub_bands import SubBands
from aps_cli.solvers.auto import constants
from aps_cli.solvers.auto.rays import log_odds_of_a_ray, separations
from aps_cli.solvers.auto.search import off_broadside
from aps_cli.types import Complex, Real


@dataclass(frozen=True)
class WidebandRays:
    """The rays of a wide band. Their powers are means over the band, in the input's units."""

    rays: Rays
    angle_errors_deg: Real  # (Q, axes)
    power_errors: Real  # (Q,)
    starts_deg: Real  # (Q, axes): where the search has found each ray
    noise_variance: float
    noise_error: float
    signals: Complex  # (B, N, N): the fitted covariances, without the noise
    gains: Complex | None  # (N,), if the receivers have errors


class WidebandSearch:
    def __init__(self, operator: Operator, bands: SubBands, noise_variance: float | None) -> None:
        """Prepare the search over these sub-bands. Each of them must have some power."""
        self._operator, self._bands, antennas = operator, bands, operator.array.antennas
        self._units = np.einsum("bnn->b", bands.covariances).real / antennas
        self._stated = np.minimum(bands.snapshots, MOST_SNAPSHOTS)
        # A ray whose frequency spreads by w has this share of its power outside a aᴴ. The model
        # has only the spread between bins, and the loading covers the rest.
        lengths = 2 * np.pi * np.linalg.norm(operator.array.positions.std(axis=0))
        spread = np.minimum((lengths * bands.widths) ** 2, 1)
        loading = spread + antennas * constants.FIELD_LOADING
        covariances = bands.covariances / self._units[:, None, None]
        levels = np.ones(len(loading)) if noise_variance is None else noise_variance / self._units
        noises = [
            NoiseTerm.of(np.full(antennas, each), noise_variance is not None) for each in levels
        ]
        self._start = Model(Sample(covariances, self._stated, loading), NoiseTerm.stacked(noises))

    def run(
        self, sources: int | None, may_have_errors: bool, candidates_deg: Real | None = None
    ) -> WidebandRays:
        """Find so many `sources`, or all that are significant. Each starts at its own candidate."""
        operator, grid = self._operator, self._operator.grid
        directions = grid.angles_deg if candidates_deg is None else candidates_deg
        starts, fit = np.empty((0, len(grid.axes))), self._fitted(self._start)
        most = min(operator.array.antennas - 1, constants.MOST_WIDEBAND_RAYS)
        while len(starts) < (sources or most) and len(directions):
            evidence, powers = self._scan(fit, directions)
            best = int(np.argmax(evidence - np.abs(evidence) * (1 - 1 / off_broadside(directions))))
            if not (sources or evidence[best] > operator.log_beams + SIGNIFICANT):
                break
            wider = self._fitted(self._recentred(fit, directions[best], powers[:, best]))
            if may_have_errors and (faulty := self._with_better_gains(fit, wider)):
                fit = faulty
                continue
            if not sources and _has_met(self._mean_rays(wider), operator):
                break
            fit, starts = wider, np.vstack([starts, directions[best]])
            if candidates_deg is not None:
                directions = np.delete(directions, best, axis=0)
        fit = self._fitted(self._recentred(fit))
        has_misfit = (
            np.mean(fit.model.sample.snapshots / self._stated) < constants.NOTICEABLE_MISFIT
        )
        if may_have_errors and has_misfit and fit.model.rays and not fit.model.gains:
            faulty = self._with_gains(fit, fit.model.sample)
            if faulty.log_evidence + constants.NEW_TERM_ODDS > fit.log_evidence:
                fit = self._fitted(self._recentred(faulty))
        return self._result(fit, starts)

    def _fitted(self, model: Model) -> SharedFit:
        shared = {
            name: np.full(term.x.shape[1], name == "gains") for name, term in model.terms.items()
        }
        if isinstance(model.rays, SubBandRays):
            shared["rays"] = model.rays.is_direction
        tolerance = (
            constants.FIT_TOLERANCE * self._operator.array.antennas * math.sqrt(len(self._units))
        )
        with np.errstate(all="ignore"):  # A step that overflows is shortened.
            is_shared = np.concatenate(list(shared.values()))
            return fit_shared(model, is_shared, Effort(constants.MOST_STEPS, tolerance))

    def _snapshots(self, squares: Real) -> Real:
        """Return the K at which sampling would leave these (B, …) squared residuals."""
        antennas, stated = self._operator.array.antennas, self._stated
        apparent = np.maximum(antennas**2 / np.maximum(squares, 1 / MOST_SNAPSHOTS), antennas)
        return np.asarray(np.minimum(stated, apparent.T).T)

    def _recentred(
        self, fit: SharedFit, new_deg: Real | None = None, new_power: Real | None = None
    ) -> Model:
        """Centre the flat priors on the fit, lower K as its residual asks, and add a ray."""
        model, grid = fit.model, self._operator.grid
        angles = np.empty((0, len(grid.axes)))
        power: Real = np.empty((len(self._units), 0, grid.polarisations))
        if model.rays:
            angles, power = model.rays.placed()[0][0], model.rays.placed()[1]
        squares = np.linalg.matrix_norm(fit.at.residual) ** 2
        if new_deg is not None and new_power is not None:
            angles, power = np.vstack([angles, new_deg]), np.hstack([power, new_power[:, None]])
            squares /= constants.OPTIMISTIC_SNAPSHOTS
        rays, bands = None, self._bands
        if len(angles):
            rays = SubBandRays.across(
                self._operator, bands.ratios, angles, power, bands.least_widths
            )
        sample = model.sample.changed(snapshots=self._snapshots(squares))
        return model.changed(sample=sample, noise=model.noise.recentred(), rays=rays)

    def _scan(self, fit: SharedFit, directions_deg: Real) -> tuple[Real, Real]:
        """Return the (D,) log evidence of a new ray, and its (B, D, polarisations) best power.

        In one sub-band it gains g = K (r − log(1 + r)), as in the search of a narrow band. If it
        fills the share π of the sub-bands, its evidence is Π (1 − π + π exp(g − c)). So sub-bands
        of noise alone cost next to nothing. The K comes from what the new ray leaves unexplained.
        """
        whiteners = fit.at.whitener
        if fit.model.gains:
            whiteners = whiteners * fit.model.gains.gains[:, None]
        norms, excess = [], []
        for ratio, whitener, residual in zip(
            self._bands.ratios, whiteners, fit.at.residual, strict=True
        ):
            responses = self._operator.array.responses(directions_deg, np.array(ratio))
            waves = responses.reshape(-1, len(whitener)) @ whitener.T
            norms.append(np.vecdot(waves, waves).real.reshape(responses.shape[:2]))
            excess.append(np.vecdot(waves, waves @ residual.T).real.reshape(responses.shape[:2]))
        ratios = np.maximum(np.divide(excess, norms), 0)
        squares = np.linalg.matrix_norm(fit.at.residual) ** 2
        snapshots = self._snapshots(squares[:, None] - np.sum(ratios**2, axis=2))
        odds = snapshots * np.sum(ratios - np.log1p(ratios), axis=2) - constants.SUB_BAND_COST
        shares = np.geomspace(1 / len(odds), 1, 4)[:, None, None] * (1 - 1 / MOST_SNAPSHOTS)
        evidence = np.logaddexp(np.log1p(-shares), np.log(shares) + odds).sum(axis=1).max(axis=0)
        faintest = constants.NEW_RAY_SHARE / np.sqrt(snapshots)[..., None]
        return evidence, np.maximum(ratios, faintest) / norms

    def _with_better_gains(self, fit: SharedFit, wider: SharedFit) -> SharedFit | None:
        """Return a fit with errors of the receivers, if these explain more than a weak new ray."""
        power = self._mean_rays(wider).power.sum(axis=1)
        if fit.model.gains or power.min() > constants.NEW_RAY_SHARE * power.sum():
            return None
        faulty = self._with_gains(fit, wider.model.sample)
        odds = wider.log_evidence + log_odds_of_a_ray(self._operator)
        return faulty if faulty.log_evidence + constants.NEW_TERM_ODDS > odds else None

    def _with_gains(self, fit: SharedFit, sample: Sample) -> SharedFit:
        gains = GainTerm.of(self._operator.array.antennas, constants.START_ERROR_SIZE)
        stacked = GainTerm.stacked([gains] * len(self._units))
        return self._fitted(self._recentred(fit).changed(sample=sample, gains=stacked))

    def _mean_rays(self, fit: SharedFit) -> Rays:
        if not fit.model.rays:
            return Rays()
        angles, power = fit.model.rays.placed()
        return Rays(angles[0], np.tensordot(self._bands.shares * self._units, power, axes=1))

    def _result(self, fit: SharedFit, starts_deg: Real) -> WidebandRays:
        model, weights = fit.model, self._bands.shares * self._units
        variances, noises = model.by_term(fit.variances), weights * model.noise.variances[:, 0]
        angle_errors, power_errors = np.zeros_like(starts_deg), np.zeros(len(starts_deg))
        if model.rays:
            angles, powers, _ = model.rays.by_ray(variances["rays"])
            angle_errors = model.rays.units[0, :-1] * np.sqrt(angles[0])
            parts = weights[:, None, None] * model.rays.placed()[1]
            power_errors = LOG_POWER_UNIT * np.sqrt(np.sum(parts**2 * powers, axis=(0, 2)))
        return WidebandRays(
            self._mean_rays(fit),
            angle_errors,
            power_errors,
            starts_deg,
            float(noises.sum()),
            LOG_POWER_UNIT * math.sqrt(noises**2 @ variances["noise"].sum(axis=1)),
            fit.at.signal * self._units[:, None, None],
            model.gains.gains[0] if model.gains else None,
        )


def _has_met(rays: Rays, operator: Operator) -> bool:
    """Tell whether two rays have come so near each other that they are one."""
    apart = separations(rays.angles_deg, operator.beams_deg) + np.eye(len(rays))
    return bool(apart.min() < constants.SPLIT_BEAMS / 2)
