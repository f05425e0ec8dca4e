"""Runs one procedure for each user, and fits the models of all users together.

A procedure is a generator. It is written for one user, as plain sequential code, and calls
`fit = yield from fitted(model, effort)` wherever it needs a fit. `run_together` collects these
requests from all procedures, and stacks the models that have the same structure. It always fits
the largest stack first, so that the small ones can grow while they wait.
"""

import math
from collections import defaultdict
from collections.abc import Generator, Hashable, Sequence
from typing import TypeVar

import numpy as np

from aps_cli.likelihood.fitting import Effort, Fit, fit_rows
from aps_cli.likelihood.model import Model

_NUMBERS_AT_ONCE = 1_000_000  # in the largest array of a stack, so that it stays in the cache

Result = TypeVar("Result")
Request = tuple[Model, Effort]
Procedure = Generator[list[Request], list[Fit], Result]


def fitted(model: Model, effort: Effort) -> Procedure[Fit]:
    (fit,) = yield [(model, effort)]
    return fit


def run_together(procedures: Sequence[Procedure[Result]]) -> list[Result]:
    """Run the procedures to their ends, and return their results in order."""
    results: dict[int, Result] = {}
    replies: dict[int, list[Fit | None]] = {}  # None stands for a fit that is still awaited
    waiting: dict[Hashable, list[tuple[int, int, Request]]] = defaultdict(list)

    def resume(user: int, fits: list[Fit] | None) -> None:
        try:
            requests = next(procedures[user]) if fits is None else procedures[user].send(fits)
        except StopIteration as end:
            results[user] = end.value
            return
        replies[user] = [None] * len(requests)
        for place, request in enumerate(requests):
            waiting[request[0].structure()].append((user, place, request))

    for user in range(len(procedures)):
        resume(user, None)
    while waiting:
        largest = max(waiting.items(), key=lambda group: len(group[1]))[0]
        users, places, requests = zip(*waiting.pop(largest), strict=True)
        for user, place, fit in zip(users, places, _fit_stack(requests), strict=True):
            replies[user][place] = fit
            if all(replies[user]):
                resume(user, list(filter(None, replies.pop(user))))
    return [results[user] for user in range(len(procedures))]


def _fit_stack(requests: Sequence[Request]) -> list[Fit]:
    """Fit models of one structure, in as few pieces as the cache allows."""
    size = max(1, _NUMBERS_AT_ONCE // _numbers_per_row(requests[0][0]))
    pieces = math.ceil(len(requests) / size)
    size = math.ceil(len(requests) / pieces)
    fits = []
    for start in range(0, len(requests), size):
        models, efforts = zip(*requests[start : start + size], strict=True)
        with np.errstate(all="ignore"):  # A step that overflows is shortened.
            fits += fit_rows(Model.stacked(models), list(efforts))
    return fits


def _numbers_per_row(model: Model) -> int:
    antennas = model.sample.covariance.shape[1]
    others = model.x.shape[1] - (model.field.x.shape[1] if model.field else 0)
    return int(
        max((others + antennas) ** 2, model.field.space.span.cells.size if model.field else 0)
    )
