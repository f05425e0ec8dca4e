"""What a sample covariance can tell about paths: whether they are there, and how exactly.

Both rest on the Fisher information K tr(R⁻¹ ∂R R⁻¹ ∂R), whichever method found the paths. Each
path is a `Component`, which is free in its power, its direction and its spread.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aps_cli.likelihood.batching import Procedure
from aps_cli.likelihood.derivatives import (
    ROUNDING,
    Derivatives,
    Dyads,
    Matrices,
    diagonals,
    gram_matrix,
)
from aps_cli.likelihood.model import Model, whiteners
from aps_cli.likelihood.path_shapes import SeenPath, derivatives, removals
from aps_cli.likelihood.scoring import inverse_diagonal
from aps_cli.likelihood.terms.gains import GainTerm
from aps_cli.likelihood.terms.response_errors import RaysWithErrors, error_partners, error_scales
from aps_cli.model.components import Component
from aps_cli.model.grid import turn
from aps_cli.model.operator import Operator
from aps_cli.model.receivers import Receivers
from aps_cli.model.spectrum import Rays
from aps_cli.types import AnyArray, Complex, Real

# A path must gain this many nats beyond the log of the number of beams. Pure noise then passes in
# about 1 trial of 100.
SIGNIFICANT = 5.0
_VAGUE_ANGLE_DEG = 90.0  # This is the standard error of a direction that the data do not show.


@dataclass(frozen=True, eq=False)
class FittedErrors:
    """The errors of the array, as a fit has found them."""

    signal: Complex  # (N, N): the fitted covariance with the errors, and without the noise
    sizes: Real  # the standard deviations of the amplitudes (in nepers) and phases (in radians)
    shared_sizes: Real  # the same, of the gains that were found from the users of a stack
    gains: Complex | None  # (N,), if the receivers have errors
    ray_factors: Complex  # (Q, N); empty unless each ray has errors of its own
    ray_angles_deg: Real  # (Q, axes)

    @classmethod
    def none(cls, signal: Complex) -> Self:
        """Return the errors of a perfect array, which has this covariance without its noise."""
        no_factors = np.empty((0, len(signal)), dtype=complex)
        return cls(signal, np.zeros(2), np.zeros(2), None, no_factors, Rays().angles_deg)

    @classmethod
    def of(cls, model: Model) -> Self | None:
        """Return the errors of a model of one row, or None if it has none."""
        if not (model.gains or isinstance(model.rays, RaysWithErrors)):
            return None
        errors = cls.none(model.signal()[0])
        if model.gains:
            errors = replace(errors, gains=model.gains.gains[0], sizes=model.gains.sizes[0])
        if isinstance(term := model.rays, RaysWithErrors):
            factors, angles = term.factors[0, : term.count], term.rays.angles_deg
            errors = replace(
                errors, sizes=term.sizes[0], ray_factors=factors, ray_angles_deg=angles
            )
        return errors

    def as_measured(self, unit: float, receivers: Receivers | None) -> Self:
        """Let a power of 1 stand for `unit`, and put back the gains that were divided out."""
        if receivers is None:
            return replace(self, signal=unit * self.signal)
        return replace(
            self,
            signal=unit * self.signal * np.outer(receivers.gains, receivers.gains.conj()),
            gains=receivers.gains if self.gains is None else self.gains * receivers.gains,
            shared_sizes=receivers.sizes,
        )

    @property
    def total_sizes(self) -> Real:
        return np.asarray(np.hypot(self.sizes, self.shared_sizes))

    def factors(self, ray: int | None) -> Complex | None:
        """Return what multiplies the response of the numbered ray, or of diffuse power."""
        if ray is None or not len(self.ray_factors):
            return self.gains
        if self.gains is None:
            return np.asarray(self.ray_factors[ray])
        return np.asarray(self.ray_factors[ray] * self.gains)


@dataclass(frozen=True)
class Errors:
    """The standard errors of one component."""

    power: float
    centre_deg: Real  # (axes,)
    spread_deg: Real  # zero for a ray


class Information:
    def __init__(
        self,
        operator: Operator,
        model: Complex,
        snapshots: float,
        is_noise_known: bool,
        array_errors: FittedErrors | None = None,
    ) -> None:
        """Prepare for one user, whose (N, N) `model` is the covariance with its noise."""
        self._operator, self._snapshots, self._array_errors = operator, snapshots, array_errors
        self._whitener: Complex = whiteners(model[None])[0]
        # The whitened derivative of R by an unknown noise variance is W Wᴴ.
        self._noise = [] if is_noise_known else [self._whitener @ self._whitener.conj().T]

    def supported(self, components: list[Component], sample: Complex) -> Procedure[list[Component]]:
        """Return the components whose loss the others could not make up for.

        The least needed one goes first. It joins a neighbour within one beam, if it has one.
        """
        threshold = SIGNIFICANT + self._operator.log_beams
        sample = self._whitener @ sample @ self._whitener.conj().T
        found = yield from removals([self._seen(component) for component in components], sample)
        tested = dict(zip(components, found, strict=True))
        # What is not listed may still shrink as a whole, as a flat floor does for more noise.
        rest = np.zeros_like(sample)
        for component in components:
            if tested[component].loss <= 1:
                rest += tested.pop(component).shape
        while tested:
            losses, shapes = zip(*tested.values(), strict=True)
            (gram,) = gram_matrix([Matrices(np.array([[*shapes, rest, *self._noise]]))])
            # The data say less about one power once the other powers may change too.
            supports = np.array(losses) / _inflation(gram)[: len(losses)]
            if supports.min() > threshold:
                break
            weakest = list(tested)[supports.argmin()]
            _, shape = tested.pop(weakest)
            if other := self._neighbour(weakest, list(tested)):
                del tested[other]
                both = (
                    other.joined(weakest) if other.power > weakest.power else weakest.joined(other)
                )
                (tested[both],) = yield from removals([self._seen(both)], sample)
            else:
                rest += shape
        return list(tested)

    def _neighbour(self, component: Component, others: list[Component]) -> Component | None:
        """Return the nearest component within one beamwidth.

        A cluster is never joined to a ray, because it would make that ray look wide.
        """
        distances = {
            other: float(
                np.linalg.norm(turn(other.peak_deg - component.peak_deg) / self._operator.beams_deg)
            )
            for other in others
            if len(component.parts) == 1 or len(other.parts) > 1
        }
        nearest = min(distances, key=distances.__getitem__, default=None)
        return nearest if nearest and distances[nearest] < 1 else None

    def _seen(self, component: Component) -> SeenPath:
        transform = self._whitener
        if component.factors is not None:
            transform = transform * component.factors
        return SeenPath(component, self._operator, transform, self._snapshots)

    def errors(self, components: list[Component]) -> Procedure[tuple[list[Errors], float]]:
        """Return the standard errors of the components and of the noise variance.

        For rays on a perfect array they are the Cramér-Rao bound. The errors of an array count as
        further unknowns, with their fitted sizes as their prior.
        """
        axes = len(self._operator.grid.axes)
        changes = yield from derivatives([self._seen(component) for component in components])
        matrices = [each for own in changes for each in own] + self._noise
        blocks: list[Derivatives] = [Matrices(np.array([matrices]))] if matrices else []
        blocks += self._by_array_errors(components)
        if not blocks:
            return [], 0.0
        information = self._snapshots * gram_matrix(blocks)[0]
        # Each path has the parameters centre, log power and log spread. Their weak priors bound
        # the errors where the data say nothing. The noise has no prior, and the array's errors
        # have the prior N(0, 1).
        vague = [_VAGUE_ANGLE_DEG**-2] * axes + [1.0] * (1 + axes)
        precisions = [each for own in changes for each in vague[: len(own)]]
        precisions += [0.0] * len(self._noise) + [1.0] * (len(information) - len(matrices))
        diagonals(information[None])[:] += precisions
        deviations = np.sqrt(_inflation(information) / information.diagonal())
        errors = []
        for component, change in zip(components, changes, strict=True):
            own, deviations = deviations[: len(change)], deviations[len(change) :]
            errors.append(
                Errors(component.power * own[axes], own[:axes], component.spread_deg * own[-axes:])
            )
        return errors, float(deviations[0]) if self._noise else 0.0

    def _by_array_errors(self, components: list[Component]) -> list[Derivatives]:
        """Return the whitened ∂R by the array's errors, in units of their sizes."""
        errors, whitener = self._array_errors, self._whitener[None]
        if errors is None:
            return []
        sizes, has_own = errors.sizes[None], len(errors.ray_factors) > 0
        blocks: list[Derivatives] = []
        if errors.gains is not None:
            gain_sizes = errors.shared_sizes if has_own else errors.total_sizes
            term = GainTerm(np.zeros((1, 2 * len(errors.gains))), gain_sizes[None])
            blocks.append(term.derivatives(errors.signal[None]).transformed(whitener))
        for component in components:
            if has_own and component.factors is not None and len(component.parts) == 1:
                responses = self._operator.array.responses(component.parts.angles_deg)
                waves = (responses * np.sqrt(component.parts.power)[..., None])[:, :, None]
                scales: AnyArray = error_scales(responses)
                if errors.gains is not None:
                    scales = scales * errors.gains
                partners = error_partners((waves * scales)[None], sizes)
                waves = np.broadcast_to(waves * component.factors, partners.shape)
                *_, polarisations, count, antennas = partners.shape
                weights = np.tile(np.eye(count), (polarisations, 1))[None, None]
                u, v = (each.reshape(1, -1, antennas) for each in (waves, partners))
                blocks.append(Dyads(u, v, weights).transformed(whitener))
        return blocks


def _inflation(gram: Real) -> Real:
    """Return by how much each parameter's variance grows because the others are unknown."""
    sizes = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    correlations = gram / sizes / sizes[:, None]
    diagonals(correlations[None])[:] += ROUNDING
    return np.maximum(inverse_diagonal(correlations, len(gram)), 1)
