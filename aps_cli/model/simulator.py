"""Random spectra and their measurements. Draw t depends only on the seed, its purpose and t."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from aps_cli.model.measurement import Measurements, simulate
from aps_cli.model.operator import Operator
from aps_cli.model.spectra import PathModel
from aps_cli.types import Real

Source = PathModel | Real
"""Where spectra come from: a random model, or (L, D) given ones, used in turn."""


class Purpose(IntEnum):
    TRIALS = 0
    DATASET = 1
    TRAINING = 2
    TUNING = 3


@dataclass(frozen=True, eq=False)
class Simulator:
    operator: Operator
    source: Source
    snapshots: float
    noise_variance: float
    seed: int
    purpose: Purpose

    def spectra(self, numbers: range) -> Real:
        if isinstance(self.source, PathModel):
            return self.source.draw(self.operator.grid, self._generators(0, numbers))
        return self.source.take(numbers, axis=0, mode="wrap")

    def draw(self, numbers: range) -> tuple[Real, Measurements]:
        """The true spectra and their measurements."""
        spectra = self.spectra(numbers)
        snapshots, noise = self.snapshots, self.noise_variance
        generators = self._generators(1, numbers)
        return spectra, simulate(self.operator, spectra, snapshots, noise, generators)

    def pairs(self, numbers: range) -> tuple[Real, Real]:
        spectra, measurements = self.draw(numbers)
        return measurements.r, spectra

    def _generators(self, stream: int, numbers: Iterable[int]) -> Iterator[np.random.Generator]:
        for number in numbers:
            key = (int(self.purpose), stream, number)
            yield np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
