"""The steps of `auto`, from a rough scan to the average over priors."""

from collections.abc import Sequence

import numpy as np

from aps_cli.model.measurement import Measurements
from aps_cli.solvers.auto import gauss_newton, matrix_free
from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.candidates import (
    CANDIDATES,
    PILOT,
    SHARP,
    Candidate,
    as_priors,
    dataset_envelope,
)
from aps_cli.solvers.auto.errors import Observation, error_model
from aps_cli.solvers.auto.likelihood import Likelihood
from aps_cli.solvers.auto.priors import Fits
from aps_cli.solvers.base import Context, Estimator, Solver, one_by_one
from aps_cli.types import Real

_TEMPERATURE = 1.5  # Laplace's evidence is an approximation, so it is trusted a little less
_MOST_PASSES = 6
_CLEARLY_BETTER = 3  # nats
_WORK_BUDGET = 1e10  # multiplications in one Gauss-Newton step of all candidates
_FEWEST_CANDIDATES = 3


class Auto(Solver):
    """Likelihood fits under several priors, averaged by evidence. Nothing to tune."""

    batched = False
    prior_use = "optional"

    def prepare(self, context: Context) -> Estimator:
        return one_by_one(_Estimator(context))

    def working_floats(self, antennas: int, rows: int, points: int) -> int:
        compressed = 0 if _is_matrix_free(antennas, rows) else 6 * min(rows, points)
        return (compressed + 12 * antennas) * points


def _is_matrix_free(antennas: int, rows: int) -> bool:
    return rows > max(1000, antennas**2 / 4)


class _Estimator:
    def __init__(self, context: Context) -> None:
        self.operator = operator = context.operator
        self.basis = CosineBasis(operator.grid, operator.array.resolution_deg)
        self.envelope = dataset_envelope(context.prior.mean) if context.prior else None
        self.is_matrix_free = _is_matrix_free(operator.array.antennas, operator.rows)
        usable = [each for each in CANDIDATES if context.prior or not each.follows_dataset]
        rank = min(operator.rows, operator.grid.size)
        work = rank * (rank + sum(operator.grid.shape)) * self.basis.size
        self.candidates = usable[: max(_FEWEST_CANDIDATES, int(_WORK_BUDGET / work))]

    def __call__(self, measurement: Measurements) -> Real:
        power = float(measurement.r[0, 0])
        observation = Observation.of(self.operator, measurement) if power > 0 else None
        if observation is None or not (scan := observation.scan()).any():
            return np.zeros(self.operator.grid.size)

        likelihood, pilot = self._pilot(observation, scan)
        if self.is_matrix_free:
            fits = self._fit(likelihood, [SHARP], pilot)
        else:
            stretch, first = self._choose_stretch(likelihood, pilot)
            others = [candidate.stretched(stretch) for candidate in self.candidates[1:]]
            fits = Fits.joined([first, self._fit(likelihood, others, pilot)])

        weights = np.exp((fits.log_evidence - fits.log_evidence.max()) / _TEMPERATURE)
        powers = observation.with_measured_power(weights / weights.sum() @ fits.powers)
        return powers * (power / (self.operator.grid.weight * self.operator.array.gain))

    def _pilot(self, observation: Observation, powers: Real) -> tuple[Likelihood, Real]:
        """Fisher scoring under one prior, until the weights of the likelihood have settled."""
        errors = error_model(observation, powers, fitted_numbers=0)
        for _ in range(_MOST_PASSES):
            hopeful = Likelihood(observation, errors.hopeful(observation), powers)
            pilot = self._fit(hopeful, [PILOT], powers)
            previous, powers = errors, pilot.powers[0]
            errors = error_model(observation, powers, pilot.fitted_numbers[0])
            if errors.precision < 10 * previous.precision:
                break
        return Likelihood(observation, errors, powers), powers

    def _choose_stretch(self, likelihood: Likelihood, pilot: Real) -> tuple[float, Fits]:
        """Double all lengths while the evidence clearly grows: paths may span many beams."""
        scout = self.candidates[0]
        stretch, best = 1.0, self._fit(likelihood, [scout], pilot)
        while 2 * stretch <= self.basis.span_beams / 16:
            longer = self._fit(likelihood, [scout.stretched(2 * stretch)], pilot)
            if longer.log_evidence[0] < best.log_evidence[0] + _CLEARLY_BETTER:
                break
            stretch, best = 2 * stretch, longer
        return stretch, best

    def _fit(self, likelihood: Likelihood, candidates: Sequence[Candidate], pilot: Real) -> Fits:
        priors = as_priors(candidates, self.basis, pilot, self.envelope)
        fit = matrix_free.fit if self.is_matrix_free else gauss_newton.fit
        return fit(likelihood, self.basis, priors, pilot)
