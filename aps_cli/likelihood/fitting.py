"""The one fitting loop: steps along a quadratic model of the cost, with a line search.

It fits all rows of a batch at once, and takes each row out as soon as that has converged. No
number depends on the other rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from aps_cli.likelihood.model import Evaluation, Model
from aps_cli.likelihood.scoring import Step, posterior_variances, scoring_step
from aps_cli.types import Complex, Indices, Mask, Real

SHORTEST = 1e-3  # A step is not shortened below this share of its length.
STALLED = 0.1  # A row stops if a step has gained less than this share of its tolerance.
OPTIMISM = 3.0  # A fit may still gain this many times what its quadratic model expects.
HOPELESS = 8.0  # A fit is given up if it would still be this many nats behind the best.

_Arrays = TypeVar("_Arrays", Evaluation, Step)


class Effort(NamedTuple):
    """When a fit stops."""

    steps: int  # at most this many
    tolerance: float  # or once a step is expected to gain less than this, in nats
    bar: float = -math.inf  # or once its log evidence cannot come near this


NO_STEP = Effort(0, 0)  # The model is only evaluated, with its evidence and its variances.


@dataclass(frozen=True, eq=False)
class Fit:
    """One fitted row."""

    model: Model
    cost: float
    log_evidence: float
    gain: float  # what a further step is expected to gain
    variances: Real  # (1, P): of the posterior
    whitener: Complex  # (N, N)
    residual: Complex  # (N, N): W (R̂ − R) Wᴴ


def fit_rows(
    model: Model,
    efforts: list[Effort],
    propose: Callable[[Model, Evaluation], Step] = scoring_step,
) -> list[Fit]:
    """Minimise the cost of each row. `propose` returns the minimum of a quadratic model."""
    steps, tolerances, bars = np.array(efforts, dtype=float).T
    fits: dict[int, Fit] = {}
    rows = np.arange(len(efforts))
    lengths: Real = np.ones(len(efforts))
    at, number, has_progressed = model.evaluate(), 0, np.ones(len(rows), dtype=bool)
    while True:
        step = propose(model, at)
        evidence = -at.cost - step.log_volume
        shortfall = bars[rows] - evidence - OPTIMISM * step.gain
        # A model that trails gets little weight, so it need not be fitted as exactly.
        goes_on = (step.gain > tolerances[rows] * (1 + shortfall.clip(0))) & (shortfall < HOPELESS)
        goes_on &= (number < steps[rows]) & has_progressed
        if not goes_on.all():
            done = np.flatnonzero(~goes_on)
            fits.update(zip(rows[done].tolist(), _finished(model, at, step, done), strict=True))
            if not goes_on.any():
                return [fits[row] for row in range(len(efforts))]
            model, at, step = model.take(goes_on), _take(at, goes_on), _take(step, goes_on)
            rows, lengths = rows[goes_on], lengths[goes_on]
        before = at.cost.copy()
        model, at, lengths = _line_search(model, at, step.direction, lengths)
        has_progressed = before - at.cost > STALLED * tolerances[rows]
        number += 1


def _line_search(
    model: Model, at: Evaluation, direction: Real, lengths: Real
) -> tuple[Model, Evaluation, Real]:
    """Halve each row's step until it lowers the cost. Also return the lengths to try next."""
    x, lengths = model.x, lengths.copy()
    pending, searching = np.arange(len(x)), model
    while len(pending):
        moved = searching.stepped(lengths[pending, None] * direction[pending])
        tried = searching.at(moved).evaluate()
        is_lower = tried.cost < at.cost[pending]
        if len(pending) == len(x) and is_lower.all():
            x, at = moved, tried
            break
        accepted = pending[is_lower]
        x[accepted] = moved[is_lower]
        for old, new in zip(at, tried, strict=True):
            old[accepted] = new[is_lower]
        pending = pending[~is_lower]
        lengths[pending] /= 2
        pending = pending[lengths[pending] > SHORTEST]
        searching = model.take(pending)
    return model.at(x), at, np.minimum(2 * lengths, 1)


def _take(arrays: _Arrays, rows: Mask) -> _Arrays:
    return type(arrays)._make(each[rows] for each in arrays)


def _finished(model: Model, at: Evaluation, step: Step, rows: Indices) -> list[Fit]:
    model = model.take(rows)
    variances = posterior_variances(model, step.system[rows])
    evidence = np.nan_to_num(-at.cost - step.log_volume, nan=-np.inf, neginf=-np.inf)
    return [
        Fit(
            model.take(slice(place, place + 1)),
            float(at.cost[row]),
            float(evidence[row]),
            float(step.gain[row]),
            variances[place : place + 1],
            at.whitener[row].copy(),
            at.residual[row].copy(),
        )
        for place, row in enumerate(rows.tolist())
    ]
