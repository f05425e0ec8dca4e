"""Runs a study: reuses what is stored, computes the rest, and stores it as it goes."""

import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Protocol

from aps_cli.errors import SolverError
from aps_cli.experiment.fingerprint import fingerprint
from aps_cli.experiment.scenario import Method
from aps_cli.experiment.scene import Purpose, Simulator
from aps_cli.experiment.study import Point, Study
from aps_cli.experiment.trials import Outcome, Task
from aps_cli.experiment.workers import Workers
from aps_cli.model.prior import Prior
from aps_cli.model.settings import Settings
from aps_cli.model.types import Real
from aps_cli.solvers.base import Context, Progress, Training, Weights


class Store(Protocol):
    """Named sets of arrays. Loading gives None for what is missing or damaged."""

    def load(self, name: str) -> dict[str, Real] | None: ...

    def save(self, name: str, arrays: dict[str, Real]) -> None: ...


def training_on(simulator: Simulator, networks: Store, progress: Progress) -> Training:
    def cached(settings: Settings, train: Callable[[], Weights]) -> Weights:
        name = fingerprint(simulator, settings)
        weights = networks.load(name)
        if weights is None:
            networks.save(name, weights := train())
        return weights

    return Training(simulator.pairs, cached, progress)


@dataclass(eq=False)
class _Piece:
    """The trials of one checkpoint. Points and labels that need the same numbers share it."""

    name: str
    point: Point
    method: Method
    trials: range
    outcome: Outcome | None

    @property
    def missing(self) -> range:
        return self.trials[len(self.outcome) :] if self.outcome else self.trials


@dataclass
class Run:
    study: Study
    checkpoints: Store
    networks: Store
    progress: Progress
    _pieces: dict[str, _Piece] = field(default_factory=dict)
    _by_method: dict[tuple[int, str], list[_Piece]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for index, point in enumerate(self.study.points):
            for method in point.methods:
                self._by_method[index, method.label] = list(self._plan(point, method))

    @property
    def trials_to_compute(self) -> int:
        return sum(len(piece.missing) for piece in self._pieces.values())

    def stored_trials(self) -> dict[str, tuple[int, int]]:
        """For each label, how many trials are already stored, and how many it needs."""
        counts: dict[str, tuple[int, int]] = {}
        for (index, label), pieces in self._by_method.items():
            trials = self.study.points[index].scenario.trials
            missing = sum(trial < trials for piece in pieces for trial in piece.missing)
            stored, needed = counts.get(label, (0, 0))
            counts[label] = (stored + trials - missing, needed + trials)
        return counts

    def compute(self, workers: Workers, advance: Callable[[int], object]) -> None:
        for piece, new in workers.run(self._tasks()):
            piece.outcome = Outcome.joined([piece.outcome, new]) if piece.outcome else new
            if not new.failures:  # a failure may pass, so it is tried again
                self.checkpoints.save(piece.name, piece.outcome.arrays())
            advance(len(new))

    def outcome(self, index: int, label: str) -> Outcome:
        parts = [piece.outcome for piece in self._by_method[index, label] if piece.outcome]
        return Outcome.joined(parts, self.study.points[index].scenario.trials)

    def _plan(self, point: Point, method: Method) -> Iterator[_Piece]:
        scene, solver, trials = point.scene, method.solver, point.scenario.trials
        iterations = point.scenario.iterations if solver.iterative else 1
        work = fingerprint(
            _preparation(point, method), scene.trials, scene.downlink_ratio, iterations
        )
        size = scene.block if solver.batched else scene.block // 5
        for start in range(0, trials, size):
            wanted = range(start, start + size if solver.batched else min(start + size, trials))
            name = f"{work}-{start}"
            if name not in self._pieces:
                stored = self.checkpoints.load(name)
                outcome = Outcome(**stored, failures={}) if stored else None
                self._pieces[name] = _Piece(name, point, method, wanted, outcome)
            piece = self._pieces[name]
            piece.trials = max(piece.trials, wanted, key=len)
            yield piece

    def _tasks(self) -> Iterator[tuple[_Piece, Callable[[], Outcome]]]:
        for point in self.study.points:
            pieces = [p for p in self._pieces.values() if p.point is point and p.missing]
            prior = lru_cache(partial(_prior, point))
            estimators: dict[str, bytes | SolverError] = {}
            # Methods take turns, so that the time left is a fair guess from the start.
            for piece in sorted(pieces, key=lambda piece: piece.trials.start):
                label = piece.method.label
                if label not in estimators:
                    estimators[label] = self._prepare(point, piece.method, prior)
                yield piece, _task(piece, estimators[label])

    def _prepare(
        self, point: Point, method: Method, prior: Callable[[], Prior | None]
    ) -> bytes | SolverError:
        scene, solver = point.scene, method.solver
        training = None
        if solver.trains and scene.dataset_source is not None:
            simulator = scene.simulator(scene.dataset_source, Purpose.TRAINING)
            training = training_on(simulator, self.networks, self.progress)
        context = Context(scene.operator, prior() if solver.prior_use != "none" else None, training)
        try:
            return pickle.dumps(solver.prepare(context))
        except SolverError as error:
            return error


def _preparation(point: Point, method: Method) -> list[object]:
    """Everything that a method depends on, besides the trials."""
    solver, prior = method.solver, point.scenario.prior
    parts: list[object] = [method.name, solver, solver.code_digest()]
    if prior and (solver.prior_use != "none" or solver.trains):
        parts += [point.scene.dataset_source, point.scene.dataset_size]
    if prior and solver.prior_use == "required":
        parts.append(prior.relative_alpha)
    return parts


def _prior(point: Point) -> Prior | None:
    dataset, settings = point.scene.dataset(), point.scenario.prior
    if dataset is None or settings is None:
        return None
    return Prior(point.scene.operator.grid, dataset, settings.relative_alpha)


def _task(piece: _Piece, estimator: bytes | SolverError) -> Callable[[], Outcome]:
    scene, solver = piece.point.scene, piece.method.solver
    first = piece.trials.start - piece.trials.start % scene.block
    task = Task(
        scene.trials,
        scene.downlink_ratio,
        range(first, first + scene.block),
        piece.missing,
        estimator if isinstance(estimator, bytes) else b"",
        piece.point.scenario.iterations if solver.iterative else 1,
        solver.batched,
    )
    return task if task.estimator else partial(task.failed, task.trials, str(estimator))
