"""One method on a few trials: the unit of work, and of checkpoints."""

import pickle
import time
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from aps_cli.errors import SolverError
from aps_cli.model.measurement import Measurements
from aps_cli.model.operator import Operator
from aps_cli.model.simulator import Simulator
from aps_cli.solvers.base import Estimator, describe_failure, iterates
from aps_cli.types import Complex, Real

EXAMPLES = 4  # the first trials' estimates are kept for a picture


@dataclass(frozen=True)
class Outcome:
    """The scores of consecutive trials. A failed trial's scores are NaN."""

    nmse: Real  # (trials, iterations), or (trials, 1) for a direct method
    residual: Real
    conversion_error: Real
    seconds: Real
    examples: Real  # (up to EXAMPLES, D)
    failures: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.nmse)

    def arrays(self) -> dict[str, Real]:
        return {name: value for name, value in vars(self).items() if name != "failures"}

    @classmethod
    def joined(cls, parts: list[Self], trials: int | None = None) -> Self:
        """The parts in order, up to trial number `trials`."""
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts])[:trials]
            for name in parts[0].arrays()
        }
        failures = {
            trial: message
            for part in parts
            for trial, message in part.failures.items()
            if trials is None or trial < trials
        }
        return cls(**arrays, failures=failures)


@dataclass(frozen=True)
class Task:
    simulator: Simulator
    downlink_ratio: float | None
    block: range
    trials: range  # within the block
    estimator: bytes  # pickled even for this process, so that all workers compute alike
    iterations: int
    batched: bool

    def __call__(self) -> Outcome:
        estimator = pickle.loads(self.estimator)
        truths, measurements = self.simulator.draw(self.block)

        def attempt(trials: range) -> Outcome:
            rows = slice(trials.start - self.block.start, trials.stop - self.block.start)
            try:
                return self._score(estimator, trials, truths[rows], measurements[rows])
            except (Exception, SystemExit) as error:  # a user's solver may raise anything
                if len(trials) == 1:
                    return self.failed(trials, describe_failure(error))
            return one_at_a_time(trials)

        def one_at_a_time(trials: range) -> Outcome:
            return Outcome.joined([attempt(range(trial, trial + 1)) for trial in trials])

        return attempt(self.trials) if self.batched else one_at_a_time(self.trials)

    def failed(self, trials: range, message: str) -> Outcome:
        missing = np.full(len(trials), np.nan)
        return Outcome(
            np.full((len(trials), self.iterations), np.nan),
            missing,
            missing,
            np.zeros(len(trials)),
            np.empty((0, self.simulator.operator.grid.size)),
            dict.fromkeys(trials, message),
        )

    def _score(
        self, estimator: Estimator, trials: range, truths: Real, batch: Measurements
    ) -> Outcome:
        operator = self.simulator.operator
        started = time.perf_counter()
        curves = np.empty((len(trials), self.iterations))
        with np.errstate(all="ignore"):  # whatever is not finite is reported with its trial
            for index, estimates in enumerate(iterates(estimator, batch, self.iterations)):
                errors = estimates - truths
                curves[:, index] = np.vecdot(errors, errors)
            curves /= np.vecdot(truths, truths)[:, None]
        if not np.all(curves < 1e100):
            raise SolverError("It diverged: its error is beyond 1e100.")
        seconds = np.full(len(trials), (time.perf_counter() - started) / len(trials))
        conversion = np.full(len(trials), np.nan)
        if self.downlink_ratio:
            downlink = operator.at_frequency(self.downlink_ratio)
            conversion = conversion_error(downlink, downlink.covariance(estimates.clip(0)), truths)
        misfit = np.linalg.norm(estimates @ operator.matrix.T - batch.r, axis=1)
        residual = misfit / np.linalg.norm(batch.r, axis=1)
        examples = estimates[: max(0, EXAMPLES - trials.start)].copy()
        return Outcome(curves, residual, conversion, seconds, examples)


def conversion_error(downlink: Operator, estimates: Complex, truths: Real) -> Real:
    """‖R̂ − R‖_F / ‖R‖_F against the true spectra's downlink covariances."""
    wanted = downlink.covariance(truths)
    return np.asarray(np.linalg.matrix_norm(estimates - wanted) / np.linalg.matrix_norm(wanted))


def reuse_errors(simulator: Simulator, ratio: float, block: range) -> Real:
    """The baseline that takes the uplink estimate for the downlink covariance."""
    truths, batch = simulator.draw(block)
    operator = simulator.operator
    return conversion_error(operator.at_frequency(ratio), operator.expand(batch.r), truths)
