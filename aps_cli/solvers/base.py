"""What every method is: validated settings that prepare an estimator."""

import traceback
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import PurePath
from typing import ClassVar, Literal

import numpy as np

from aps_cli.errors import SolverError
from aps_cli.model.measurement import Measurements
from aps_cli.model.operator import Operator
from aps_cli.model.prior import Prior
from aps_cli.progress import Progress
from aps_cli.settings import Settings
from aps_cli.types import Real

Estimator = Callable[[Measurements], Iterator[Real]]
"""Yields (B, D) iterates; a direct method yields once. It pickles, and keeps no state."""

Weights = dict[str, Real]


@dataclass(frozen=True)
class Training:
    """What a method that learns from simulated pairs borrows from its caller."""

    pairs: Callable[[range], tuple[Real, Real]]  # the numbered pairs (r, spectrum)
    cached: Callable[[Settings, Callable[[], Weights]], Weights]
    progress: Progress


@dataclass(frozen=True)
class Context:
    operator: Operator
    prior: Prior | None = None
    training: Training | None = None

    @property
    def required_prior(self) -> Prior:
        if self.prior is None:
            raise SolverError("This method needs a prior.")
        return self.prior


class Solver(Settings):
    """The first line of a subclass's docstring and its fields make up `aps methods`."""

    iterative: ClassVar[bool] = False
    batched: ClassVar[bool] = True  # False if it solves one measurement after another
    prior_use: ClassVar[Literal["none", "optional", "required"]] = "none"
    trains: ClassVar[bool] = False

    def prepare(self, context: Context) -> Estimator:
        """Do the work that all measurements share."""
        raise NotImplementedError

    def check_available(self) -> None:
        """Raise InputError if something must be installed first."""

    def working_floats(self, antennas: int, rows: int, points: int) -> int:
        """Roughly how many numbers it holds at once. Most keep A and some factors of it."""
        return (4 * rows + 2 * antennas) * points

    def code_digest(self) -> str | None:
        """Identifies code outside this package. None if nothing can, so nothing is stored."""
        return ""


def one_by_one(solve: Callable[[Measurements], Real]) -> Estimator:
    """A direct method, from a function of a batch of one that returns a (D,) spectrum."""
    return partial(_solve_each, solve)


def _solve_each(solve: Callable[[Measurements], Real], batch: Measurements) -> Iterator[Real]:
    yield np.array([solve(batch[row : row + 1]) for row in range(len(batch))])


def iterates(estimator: Estimator, batch: Measurements, iterations: int) -> Iterator[Real]:
    """Drive an estimator, and refuse any iterate that is not finite."""
    for number, iterate in enumerate(islice(estimator(batch), iterations), start=1):
        if not np.isfinite(iterate).all():
            raise SolverError(f"Iterate {number} holds NaN or infinity.")
        yield iterate


def final_iterate(estimator: Estimator, batch: Measurements, iterations: int) -> Real:
    return deque(iterates(estimator, batch, iterations), maxlen=1).pop()


def describe_failure(error: BaseException) -> str:
    """One line for whatever a solver raised."""
    text = " ".join(str(error).split())
    if isinstance(error, SolverError):
        return text
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {text} ({PurePath(frame.filename).name}, line {frame.lineno})"
