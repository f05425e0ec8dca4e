"""What a finished run amounts to."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from aps_cli.experiment.runner import Run
from aps_cli.experiment.statistics import mean_interval
from aps_cli.experiment.sweep import Coordinates, Point
from aps_cli.experiment.trials import reuse_errors
from aps_cli.types import Real

REUSE_LABEL = "uplink reused"


@dataclass(frozen=True)
class Curve:
    """Statistics over trials, one value for each iteration."""

    coordinates: Coordinates
    method: str
    mean: Real
    ci_low: Real
    ci_high: Real
    median: Real

    @classmethod
    def of(cls, coordinates: Coordinates, method: str, errors: Real, iterations: int = 1) -> Self:
        """From (trials, iterations) errors. A single column is repeated."""
        columns = (errors.mean(axis=0), *mean_interval(errors), np.median(errors, axis=0))
        return cls(coordinates, method, *(np.broadcast_to(each, iterations) for each in columns))

    @property
    def is_level(self) -> bool:
        return bool(np.all(self.mean == self.mean[0]))

    @property
    def final(self) -> tuple[float, float, float, float]:
        return self.mean[-1], self.ci_low[-1], self.ci_high[-1], self.median[-1]


@dataclass(frozen=True)
class Scores:
    """One method's trials at the last iteration."""

    coordinates: Coordinates
    method: str
    nmse: Real
    residual: Real
    conversion_error: Real
    seconds: float
    failures: dict[int, str]


@dataclass
class Results:
    """A method with a failed trial has scores, but no curve: a mean would hide the failure."""

    scores: list[Scores] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    conversions: list[Curve] = field(default_factory=list)
    examples: dict[str, Real] = field(default_factory=dict)  # of the first point


def collect(run: Run) -> Results:
    results = Results()
    for index, point in enumerate(run.experiment.points):
        for method in point.methods:
            where, outcome = (point.coordinates, method.label), run.outcome(index, method.label)
            results.scores.append(
                Scores(
                    *where,
                    outcome.nmse[:, -1].copy(),
                    outcome.residual,
                    outcome.conversion_error,
                    float(outcome.seconds.sum()),
                    outcome.failures,
                )
            )
            if outcome.failures:
                continue
            results.curves.append(Curve.of(*where, outcome.nmse, point.scenario.iterations))
            if index == 0:
                results.examples[method.label] = outcome.examples.clip(0)
            if point.simulation.downlink_ratio:
                results.conversions.append(Curve.of(*where, outcome.conversion_error[:, None]))
        if ratio := point.simulation.downlink_ratio:
            results.conversions.append(_reuse_baseline(point, ratio))
    return results


def _reuse_baseline(point: Point, ratio: float) -> Curve:
    trials, block = point.scenario.trials, point.simulation.block
    blocks = [range(start, start + block) for start in range(0, trials, block)]
    errors = np.concatenate([reuse_errors(point.simulation.trials, ratio, each) for each in blocks])
    return Curve.of(point.coordinates, REUSE_LABEL, errors[:trials, None])
