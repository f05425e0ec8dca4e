"""The one fitting loop: steps along a quadratic model of the cost, with a line search.

It fits all rows of a batch at once, and takes each row out as soon as that has converged. No
number depends on the other rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aps_cli.likelihood.model import Evaluation, Model
from aps_cli.likelihood.scoring import Step, posterior_variances, scoring_step
from aps_cli.types import Complex, Indices, Mask, Real

SHORTEST = 1e-3  # A step is not shortened below this share of its length.
STALLED = 0.1  # A row stops if a step has gained less than this share of its tolerance.
OPTIMISM = 3.0  # A fit may still gain this many times what its quadratic model expects.
HOPELESS = 8.0  # A fit is given up if it would still be this many nats behind the best.


class Effort(NamedTuple):
    """When a fit stops."""

    steps: int  # at most this many
    tolerance: float  # or once a step is expected to gain less than this, in nats
    bar: float = -math.inf  # or once its log evidence cannot come near this
    last_step: float = 0  # or after a step that was expected to gain fewer tolerances than this


NO_STEP = Effort(0, 0)  # The model is only evaluated, with its evidence and its variances.


@dataclass(frozen=True, eq=False)
class Fit:
    """One fitted row."""

    model: Model
    cost: float
    log_evidence: float
    gain: float  # what a further step is expected to gain
    system: Real  # (M, M): I + F, as `Step` describes it
    whitener: Complex  # (N, N)
    residual: Complex  # (N, N): W (R̂ − R) Wᴴ

    @cached_property
    def variances(self) -> Real:
        """The (1, P) posterior variances. Those of a field are NaN."""
        return posterior_variances(self.model, self.system[None])


def fit_rows(
    model: Model,
    efforts: list[Effort],
    propose: Callable[[Model, Evaluation], Step] = scoring_step,
) -> list[Fit]:
    """Minimise the cost of each row. `propose` returns the minimum of a quadratic model."""
    steps, tolerances, bars, last_steps = np.array(efforts, dtype=float).T
    fits: dict[int, Fit] = {}
    rows = np.arange(len(efforts))  # those that are still being fitted
    lengths: Real = np.ones(len(efforts))
    at, number, has_progressed = model.evaluate(), 0, np.ones(len(rows), dtype=bool)
    while True:
        step = propose(model, at)
        shortfall = bars[rows] + at.cost + step.log_volume - OPTIMISM * step.gain
        # A model that trails gets little weight, so it need not be fitted as exactly.
        tolerance = tolerances[rows] * (1 + np.maximum(shortfall, 0))
        moves = (step.gain > tolerance) & (shortfall < HOPELESS)
        moves &= (number < steps[rows]) & has_progressed
        before = at.cost.copy()
        if moves.any():
            model, at, lengths = _line_search(model, at, step.direction, lengths, moves)
        has_progressed = before - at.cost > STALLED * tolerances[rows]
        # After a short step the old information still serves, which saves the costliest part.
        goes_on = moves & (step.gain > last_steps[rows] * tolerance)
        if not goes_on.all():
            step.gain[moves] = 0
            done = np.flatnonzero(~goes_on)
            fits.update(zip(rows[done].tolist(), _finished(model, at, step, done), strict=True))
            if not goes_on.any():
                return [fits[row] for row in range(len(efforts))]
            model, at = model.take(goes_on), Evaluation._make(each[goes_on] for each in at)
            rows, lengths, has_progressed = rows[goes_on], lengths[goes_on], has_progressed[goes_on]
        number += 1


def _line_search(
    model: Model, at: Evaluation, direction: Real, lengths: Real, moves: Mask
) -> tuple[Model, Evaluation, Real]:
    """Halve each moving row's step until it lowers the cost. Also return the next lengths."""
    x, lengths, pending = model.x.copy(), lengths.copy(), np.flatnonzero(moves)
    while len(pending):
        searching = model if len(pending) == len(x) else model.take(pending)
        moved = searching.stepped(lengths[pending, None] * direction[pending])
        searching = searching.at(moved)
        tried = searching.evaluate()
        is_lower = tried.cost < at.cost[pending]
        if len(pending) == len(x) and is_lower.all():
            return searching, tried, np.minimum(2 * lengths, 1)
        accepted = pending[is_lower]
        x[accepted] = moved[is_lower]
        for old, new in zip(at, tried, strict=True):
            old[accepted] = new[is_lower]
        pending = pending[~is_lower]
        lengths[pending] /= 2
        pending = pending[lengths[pending] > SHORTEST]
    return model.at(x), at, np.minimum(2 * lengths, 1)


def _finished(model: Model, at: Evaluation, step: Step, rows: Indices) -> list[Fit]:
    """Copy these rows out of the batch, so that no fit keeps the whole batch in memory."""
    if len(at.cost) > 1:
        model = model.take(rows)
    whiteners, residuals = at.whitener[rows], at.residual[rows]
    costs, gains, systems = at.cost[rows], step.gain[rows], step.system[rows]
    evidence = -costs - step.log_volume[rows]
    evidence[np.isnan(evidence)] = -np.inf
    return [
        Fit(
            model.take(slice(row, row + 1)) if len(rows) > 1 else model,
            float(costs[row]),
            float(evidence[row]),
            float(gains[row]),
            systems[row],
            whiteners[row],
            residuals[row],
        )
        for row in range(len(rows))
    ]
