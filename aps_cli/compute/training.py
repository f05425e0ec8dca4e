"""Gives training data to a method that learns, and stores what it has learned."""

from collections.abc import Callable

from aps_cli.compute.fingerprint import fingerprint
from aps_cli.compute.store import ArrayStore
from aps_cli.model.simulator import Simulator
from aps_cli.progress import Progress
from aps_cli.settings import Settings
from aps_cli.solvers.base import Training, Weights


def training_on(simulator: Simulator, networks: ArrayStore, progress: Progress) -> Training:
    def cached(settings: Settings, train: Callable[[], Weights]) -> Weights:
        name = fingerprint(simulator, settings)
        weights = networks.load(name)
        if weights is None:
            networks.save(name, weights := train())
        return weights

    return Training(simulator.draw, cached, progress)
