"""Minimises a smooth cost of R = Σ p a aᴴ + σ²I over p ≥ 0, for `ml` and `spice`.

Each step minimises a quadratic model exactly, by NNLS in the coordinates of the span.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aps_cli.model.lumps import hills
from aps_cli.model.measurement import Measurements
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.solvers.base import Answer
from aps_cli.solvers.span import Span, refined
from aps_cli.types import Complex, Real

_PER_BEAM = {1: 24, 2: 3}  # by the grid's dimensions
_MOST_STEPS = 60
_LOADING = 1e-5  # of the trace, added to the model and the data alike


@dataclass(frozen=True)
class Criterion:
    """Functions of R⁻¹. Along X and Y the second derivative is about tr(R⁻¹ X curvature Y)."""

    cost: Callable[[Complex], float]
    gradient: Callable[[Complex], Complex]
    curvature: Callable[[Complex], Complex]


class CovarianceFit:
    def __init__(
        self, operator: Operator, criterion: Callable[[Complex, float], Criterion]
    ) -> None:
        """`criterion` gets the sample covariance, and the number of snapshots."""
        self._operator, self._criterion = operator, criterion
        per_beam = _PER_BEAM[len(operator.grid.axes)]
        self._grid = refined(operator.grid, operator.array.resolution_deg, per_beam)
        self._span = Span(Operator(operator.array, self._grid))

    def __call__(self, measurement: Measurements) -> Answer:
        sample, grid = measurement.covariance[0], self._grid
        unit = float(sample.trace().real / len(sample))
        if not measurement.power[0] > 0:
            return Answer(self._operator.spectrum(np.zeros(self._operator.grid.size), Rays()))
        loading = _LOADING * len(sample)
        known = measurement.noise_variance[0] / unit if measurement.is_noise_known else None
        loaded = sample / unit + loading * np.eye(len(sample))
        powers = self._minimise(self._criterion(loaded, measurement.snapshots), loading, known)
        rays, nothing = (
            Rays(grid.angles_deg, grid.parts(powers[:-1] * unit).T),
            np.zeros(self._operator.grid.size),
        )
        # Neighbouring spikes stand for one ray between them.
        merged = Rays.joined(
            Rays(each.centre_deg[None], each.parts.power.sum(axis=0, keepdims=True))
            for each in hills(powers[:-1] * unit / grid.weight, grid)
        )
        return Answer(
            self._operator.spectrum(nothing, rays[rays.power.sum(axis=1) > 0]),
            self._operator.spectrum(nothing, merged),
            np.full(len(sample), unit * (powers[-1] if known is None else known)),
        )

    def _minimise(self, criterion: Criterion, loading: float, noise: float | None) -> Real:
        """The powers, and last the noise variance if it is not given."""
        from scipy.optimize import nnls

        span, identity = self._span, np.eye(len(self._span.atoms))
        columns = np.zeros((span.rank + 1, self._grid.size + 1))
        columns[:-1, :-1], columns[-1, -1] = span.cells, noise is None

        def inverse_at(powers: Real) -> Complex:
            *signal, own_noise = columns @ powers
            diagonal = own_noise + (noise or 0) + loading
            return np.linalg.inv(span.covariance(np.array(signal)) + diagonal * identity)

        # The first step starts from white noise.
        powers, inverse, cost = np.zeros(columns.shape[1]), identity + 0j, np.inf
        for number in range(_MOST_STEPS):
            root, z = _quadratic_model(span, inverse, criterion)
            design = root @ columns
            sizes = np.linalg.norm(design, axis=0) + 1e-100
            wanted = z + (design @ powers if number else root[:, -1] * (1 - (noise or 0) - loading))
            target = nnls(design / sizes, wanted, maxiter=50 * len(sizes))[0] / sizes
            for length in 0.5 ** np.arange(20):
                moved = powers + length * (target - powers)
                if (lower := criterion.cost(nearer := inverse_at(moved))) < cost:
                    break
            else:
                break
            powers, inverse, cost, gain = moved, nearer, lower, cost - lower
            if gain < 1e-6 * len(identity):
                break
        return powers


def _quadratic_model(span: Span, inverse: Complex, criterion: Criterion) -> tuple[Real, Real]:
    """(U, z): a change c of the coordinates, of which noise is the last, costs ½‖Uc − z‖²."""
    atoms, curvature, gradient = (
        span.atoms,
        criterion.curvature(inverse),
        criterion.gradient(inverse),
    )
    filtered, curved = inverse @ atoms, curvature @ atoms
    hessian = np.empty((span.rank + 1, span.rank + 1))
    hessian[:-1, :-1] = ((atoms.conj().T @ filtered) * (atoms.T @ curved.conj())).real
    hessian[-1, :-1] = hessian[:-1, -1] = np.vecdot(filtered.T, curved.T).real
    hessian[-1, -1] = np.vdot(inverse, curvature).real
    slope = np.r_[np.vecdot(atoms.T, (gradient @ atoms).T), gradient.trace()].real
    sizes = np.sqrt(hessian.diagonal())
    values, vectors = np.linalg.eigh(hessian / sizes / sizes[:, None])
    keep = values > 1e-14 * values[-1]
    roots, vectors = np.sqrt(values[keep]), vectors[:, keep]
    return (vectors * roots).T * sizes, -(slope / sizes) @ vectors / roots
