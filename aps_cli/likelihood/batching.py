"""Runs one procedure for each user, and fits the models of all users together.

A procedure is a generator. It is written for one user, as plain sequential code, and calls
`fit = yield from fitted(model, effort)` wherever it needs a fit. `run_together` collects these
requests from all procedures, stacks the models that have the same structure, and fits each stack.
"""

from collections import defaultdict
from collections.abc import Generator, Hashable, Sequence
from typing import TypeVar

import numpy as np

from aps_cli.likelihood.fitting import Effort, Fit, fit_rows
from aps_cli.likelihood.model import Model

_NUMBERS_AT_ONCE = 400_000  # in the largest array of a stack, so that it stays in the cache

Result = TypeVar("Result")
Request = tuple[Model, Effort]
Procedure = Generator[list[Request], list[Fit], Result]


def fitted(model: Model, effort: Effort) -> Procedure[Fit]:
    (fit,) = yield [(model, effort)]
    return fit


def run_together(procedures: Sequence[Procedure[Result]]) -> list[Result]:
    """Run the procedures to their ends, and return their results in order."""
    results: dict[int, Result] = {}
    replies: dict[int, list[Fit] | None] = dict.fromkeys(range(len(procedures)))
    while replies:
        requests: dict[int, list[Request]] = {}
        for user, reply in replies.items():
            try:
                procedure = procedures[user]
                requests[user] = next(procedure) if reply is None else procedure.send(reply)
            except StopIteration as end:
                results[user] = end.value
        fits = iter(fit_requests([each for own in requests.values() for each in own]))
        replies = {user: [next(fits) for _ in own] for user, own in requests.items()}
    return [results[user] for user in range(len(procedures))]


def fit_requests(requests: Sequence[Request]) -> list[Fit]:
    """Fit models of one row each, in as few stacks as their structures and their sizes allow."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for number, (model, _) in enumerate(requests):
        groups[model.structure()].append(number)
    fits: dict[int, Fit] = {}
    for numbers in groups.values():
        size = max(1, _NUMBERS_AT_ONCE // _numbers_per_row(requests[numbers[0]][0]))
        for start in range(0, len(numbers), size):
            chosen = numbers[start : start + size]
            models, efforts = zip(*(requests[number] for number in chosen), strict=True)
            with np.errstate(all="ignore"):  # A step that overflows is shortened.
                found = fit_rows(Model.stacked(models), list(efforts))
            fits.update(zip(chosen, found, strict=True))
    return [fits[number] for number in range(len(requests))]


def _numbers_per_row(model: Model) -> int:
    antennas = model.sample.covariance.shape[1]
    others = model.x.shape[1] - (model.field.x.shape[1] if model.field else 0)
    return int(
        max((others + antennas) ** 2, model.field.space.span.cells.size if model.field else 0)
    )
