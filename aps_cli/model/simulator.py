"""Random spectra and their measurements. Draw t depends only on the seed, its purpose and t."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Annotated

import numpy as np

from aps_cli.model.faults import ArrayErrors
from aps_cli.model.measurement import Measurements, sampled
from aps_cli.model.operator import Operator
from aps_cli.model.scenes.settings import SceneSettings
from aps_cli.model.scenes.table import SCENES
from aps_cli.model.spectrum import Spectrum, densities
from aps_cli.settings import Count, NonNegative, Settings, none_if
from aps_cli.types import Complex, Real

Source = SceneSettings | tuple[Spectrum, ...]
"""Where spectra come from: a random scene, or given ones, used in turn."""


class MeasurementSettings(Settings):
    snapshots: Annotated[Count | None, *none_if("exact", "a whole number")] = 500
    noise_variance: NonNegative = 0.1
    noise_known: bool = True
    snapshots_known: bool = True

    @property
    def snapshot_count(self) -> float:
        return self.snapshots or math.inf


class Purpose(IntEnum):
    TRIALS = 0
    DATASET = 1
    TRAINING = 2
    TUNING = 3


@dataclass(frozen=True, eq=False)
class Simulator:
    operator: Operator
    source: Source
    measurement: MeasurementSettings
    seed: int
    purpose: Purpose
    errors: ArrayErrors | None = None

    def spectra(self, numbers: range) -> list[Spectrum]:
        if isinstance(self.source, tuple):
            return [self.source[number % len(self.source)] for number in numbers]
        draw = SCENES[self.source.shape].draw
        return [draw(self.source, self.operator, each) for each in self._generators(0, numbers)]

    def draw(self, numbers: range) -> tuple[list[Spectrum], Measurements]:
        """The true spectra, and their measurements with as much as the methods are told."""
        operator, spectra, settings = self.operator, self.spectra(numbers), self.measurement
        noise = settings.noise_variance * np.eye(operator.array.antennas)
        generators = self._generators(1, numbers)

        def record(generator: np.random.Generator, signal: Complex) -> Complex:
            return sampled((signal + noise)[None], settings.snapshot_count, [generator]).squeeze(0)

        if self.errors:
            trials = zip(spectra, generators, self._generators(2, numbers), strict=True)
            samples = np.array(
                [self.errors.measure(operator, s, partial(record, a), b) for s, a, b in trials]
            )
        else:
            exact = np.array([operator.covariance(spectrum) for spectrum in spectra]) + noise
            samples = sampled(exact, settings.snapshot_count, generators)
        return spectra, Measurements.of(
            operator,
            samples,
            settings.noise_variance if settings.noise_known else None,
            settings.snapshot_count if settings.snapshots_known else math.inf,
        )

    def pairs(self, numbers: range) -> tuple[Real, Real]:
        spectra, measurements = self.draw(numbers)
        return measurements.r, densities(spectra)

    def _generators(self, stream: int, numbers: Iterable[int]) -> Iterator[np.random.Generator]:
        for number in numbers:
            key = (int(self.purpose), stream, number)
            yield np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
