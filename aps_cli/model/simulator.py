"""Random spectra and their measurements. Draw t depends only on the seed, its purpose and t."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from aps_cli.model.calibration import calibrated
from aps_cli.model.faults import ArrayErrors, FaultyArray
from aps_cli.model.measurement import Measurements, sampled
from aps_cli.model.operator import Operator
from aps_cli.model.scenes.settings import SceneSettings
from aps_cli.model.scenes.table import SCENES
from aps_cli.model.spectrum import Spectrum
from aps_cli.settings import Count, NonNegative, Settings, none_if
from aps_cli.types import Complex

Source = SceneSettings | tuple[Spectrum, ...]
"""Where spectra come from: a random scene, or given ones, used in turn."""


class MeasurementSettings(Settings):
    snapshots: Annotated[Count | None, *none_if("exact", "a whole number")] = 500
    noise_variance: NonNegative = 0.1
    snr_db: Annotated[float, Field(ge=-300, le=300)] | None = None  # in place of noise_variance
    noise_known: bool = True
    snapshots_known: bool = True

    @property
    def snapshot_count(self) -> float:
        return self.snapshots or math.inf

    def with_noise_variance(self, signal_power: float) -> Self:
        """Turn an SNR into the noise variance, given the mean signal power per antenna."""
        if self.snr_db is None:
            return self
        variance = signal_power * 10 ** (-self.snr_db / 10)
        return self.model_copy(update={"noise_variance": variance, "snr_db": None})


class Purpose(IntEnum):
    TRIALS = 0
    DATASET = 1
    TRAINING = 2
    TUNING = 3
    CALIBRATION = 4


@dataclass(frozen=True, eq=False)
class FaultyTrial:
    array: FaultyArray
    gains: Complex | None  # that a calibration has found
    sample: Complex  # the measured covariance, with these gains divided out


@dataclass(frozen=True, eq=False)
class Simulator:
    operator: Operator
    source: Source
    measurement: MeasurementSettings
    seed: int
    purpose: Purpose
    errors: ArrayErrors | None = None
    gains: Complex | None = None  # of a calibration from users, which every trial is corrected by

    def spectra(self, numbers: range) -> list[Spectrum]:
        if isinstance(self.source, tuple):
            return [self.source[number % len(self.source)] for number in numbers]
        draw = SCENES[self.source.shape].draw
        return [draw(self.source, self.operator, each) for each in self._generators(0, numbers)]

    def draw(self, numbers: range) -> tuple[list[Spectrum], Measurements]:
        """Return the true spectra, and their measurements with only what the methods are told."""
        operator, spectra, settings = self.operator, self.spectra(numbers), self.measurement
        if self.errors:
            trials = zip(numbers, spectra, strict=True)
            samples = np.array([self.faulty_trial(*each).sample for each in trials])
        else:
            exact = np.array([operator.covariance(spectrum) for spectrum in spectra])
            samples = self._recorded(exact, self._generators(1, numbers))
        return spectra, Measurements.of(
            operator,
            samples,
            settings.noise_variance if settings.noise_known else None,
            settings.snapshot_count if settings.snapshots_known else math.inf,
        )

    def faulty_trial(self, number: int, spectrum: Spectrum) -> FaultyTrial:
        errors, operator = self.errors or ArrayErrors(), self.operator
        (noise,), (drawing,) = self._generators(1, [number]), self._generators(2, [number])
        if errors.fixed:  # Calibration and the trials must see the same array.
            drawing = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(0, 2, 0)))

        def record(signal: Complex) -> Complex:
            return self._recorded(signal[None], [noise]).squeeze(0)

        array = errors.draw(operator.array, drawing)
        sample, gains = record(array.covariance(operator, spectrum)), self.gains
        if errors.source_deg is not None:
            gains = array.gains_from_source(operator, errors.source_deg, record)
        return FaultyTrial(array, gains, sample if gains is None else calibrated(sample, gains))

    def _recorded(self, signals: Complex, generators: Iterable[np.random.Generator]) -> Complex:
        noise = self.measurement.noise_variance * np.eye(self.operator.array.antennas)
        return sampled(signals + noise, self.measurement.snapshot_count, generators)

    def _generators(self, stream: int, numbers: Iterable[int]) -> Iterator[np.random.Generator]:
        for number in numbers:
            key = (int(self.purpose), stream, number)
            yield np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
