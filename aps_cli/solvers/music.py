"""MUSIC, for a few plane waves."""

from functools import partial

import numpy as np
from pydantic import Field

from aps_cli.errors import InputError
from aps_cli.model.array import AntennaArray
from aps_cli.model.lumps import hills
from aps_cli.model.measurement import Measurements
from aps_cli.model.noise import mirrored_snapshots
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.settings import Sources
from aps_cli.solvers.base import Answer, Context, Estimator, Solver, one_by_one
from aps_cli.solvers.nnls import certified_nnls
from aps_cli.types import Complex, Real


class Music(Solver):
    """Directions orthogonal to the noise subspace; root-MUSIC on a uniform line.

    Their powers are the least-squares fit to the covariance.
    """

    batched = False

    sources: Sources | None = Field(
        None,
        description="their number; without it or with `any`, the one of minimum description length",
    )

    def check_usable(self, array: AntennaArray) -> None:
        if isinstance(self.sources, int) and self.sources >= array.antennas:
            raise InputError(
                f"music needs fewer sources than antennas ({array.antennas}). Use auto."
            )

    def prepare(self, context: Context) -> Estimator:
        count = self.sources if isinstance(self.sources, int) else None
        return one_by_one(partial(_solve, context.operator, count))


def _solve(operator: Operator, sources: int | None, measurement: Measurements) -> Answer:
    nothing, sample = np.zeros(operator.grid.size), measurement.covariance[0]
    if not measurement.power[0] > 0:
        return Answer(operator.spectrum(nothing, Rays()))
    angles = directions(operator, sample, measurement.snapshots, sources)
    if not len(angles):
        return Answer(operator.spectrum(nothing, Rays()))
    spectrum = operator.spectrum(nothing, fitted_rays(operator, angles, measurement))
    return Answer(spectrum, likeliest=spectrum, is_count_stated=sources is not None)


def fitted_rays(operator: Operator, angles_deg: Real, measurement: Measurements) -> Rays:
    """Return rays in these directions, with the powers that fit the covariance best."""
    sample = measurement.covariance[0]
    responses = operator.array.responses(angles_deg).reshape(-1, len(sample))
    signal = sample - measurement.noise_variance[0] * np.eye(len(sample))
    gram = np.abs(responses.conj() @ responses.T) ** 2
    seen = np.vecdot(responses, responses @ signal.T).real
    root = np.linalg.cholesky(gram + 1e-10 * gram.max() * np.eye(len(gram)))
    powers = certified_nnls(root.T, np.linalg.solve(root, seen))
    return Rays(angles_deg, powers.reshape(len(angles_deg), -1))


def directions(operator: Operator, sample: Complex, snapshots: float, sources: int | None) -> Real:
    values, vectors = np.linalg.eigh(sample)
    snapshots = snapshots if np.isfinite(snapshots) else mirrored_snapshots(operator, sample)
    count = min(sources or description_length_count(values, min(snapshots, 1e6)), len(values) - 1)
    return (_roots if operator.array.line else _peaks)(operator, vectors[:, :-count], count)


def description_length_count(values: Real, snapshots: float) -> int:
    """Wax and Kailath's criterion on rising eigenvalues, but at least one source."""
    values = values[-int(min(snapshots, len(values))) :].clip(1e-8 * values[-1])
    noisy = np.arange(1, len(values) + 1)
    flatness = noisy * np.log(np.cumsum(values) / noisy) - np.cumsum(np.log(values))
    counts = len(values) - noisy
    lengths = snapshots * flatness + counts * (2 * len(values) - counts) * np.log(snapshots) / 2
    return max(1, int(counts[np.argmin(lengths)]))


def _roots(operator: Operator, noise_space: Complex, count: int) -> Real:
    spacing, order = operator.array.line or (1, slice(None))
    projector = noise_space[order] @ noise_space[order].conj().T
    size = len(projector)
    roots = np.roots([projector.trace(lag) for lag in range(size - 1, -size, -1)])
    roots = roots[np.argsort(np.abs(roots))][: size - 1][::-1]  # inside the circle, nearest first
    # Beyond half a wavelength a phase fits several angles. The first on the grid is taken.
    turns = np.array(sorted(range(-int(spacing) - 1, int(spacing) + 2), key=abs))
    sines = (np.angle(roots)[:, None] / (2 * np.pi) + turns) / spacing
    angles, axis = np.degrees(np.arcsin(sines.clip(-1, 1))), operator.grid.axes[0]
    fits = (np.abs(sines) <= 1) & (axis.low_deg <= angles) & (angles <= axis.high_deg)
    chosen: Real = angles[np.arange(len(roots)), fits.argmax(axis=1)][fits.any(axis=1)]
    return chosen[:count, None]


def _peaks(operator: Operator, noise_space: Complex, count: int) -> Real:
    """The highest of the pseudo-spectrum, moved off the grid by Gauss-Newton steps."""
    grid = operator.grid
    leak = np.sum(np.abs(noise_space.conj().T @ operator.steering) ** 2, axis=0)
    angles = np.array([hill.top_deg for hill in hills(1 / (leak + 1e-12), grid)[:count]])
    for _ in range(5):
        values = operator.array.responses_and_slopes(angles) @ noise_space.conj()
        nearest = np.linalg.norm(values[:, 0], axis=2).argmin(axis=1)  # of the polarisations
        values = values[np.arange(len(angles)), :, nearest]
        products = (values.conj() @ values.swapaxes(1, 2)).real
        step = np.matvec(np.linalg.pinv(products[:, 1:, 1:]), products[:, 1:, 0])
        angles = (angles - step.clip(-grid.steps_deg / 2, grid.steps_deg / 2)).clip(
            *grid.bounds_deg
        )
    return angles
