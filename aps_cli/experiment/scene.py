"""The random data of a scenario. Draw t depends only on the seed, its purpose and t."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Protocol

import numpy as np

from aps_cli.errors import InputError, about
from aps_cli.experiment.scenario import (
    PAPER_ANTENNAS,
    ArraySettings,
    GridSettings,
    MeasurementSettings,
    Scenario,
)
from aps_cli.model.array import AntennaArray
from aps_cli.model.geometry import DEFAULT_SPACING, build_array
from aps_cli.model.grid import Grid
from aps_cli.model.measurement import Measurements, simulate
from aps_cli.model.operator import Operator
from aps_cli.model.spectra import PathModel
from aps_cli.model.types import Real

Source = PathModel | Real
"""Where spectra come from: a random model, or (L, D) given ones, used in turn."""


class Purpose(IntEnum):
    TRIALS = 0
    DATASET = 1
    TRAINING = 2
    TUNING = 3


class DataFiles(Protocol):
    """Reads the files that a scenario names."""

    def positions(self, name: str) -> Real: ...

    def spectra(self, name: str, grid: Grid) -> Real: ...


@dataclass(frozen=True, eq=False)
class Simulator:
    operator: Operator
    source: Source
    measurement: MeasurementSettings
    seed: int
    purpose: Purpose

    def spectra(self, numbers: range) -> Real:
        if isinstance(self.source, PathModel):
            return self.source.draw(self.operator.grid, self._generators(0, numbers))
        return self.source.take(numbers, axis=0, mode="wrap")

    def draw(self, numbers: range) -> tuple[Real, Measurements]:
        """The true spectra and their measurements."""
        spectra = self.spectra(numbers)
        snapshots, noise = self.measurement.snapshot_count, self.measurement.noise_variance
        generators = self._generators(1, numbers)
        return spectra, simulate(self.operator, spectra, snapshots, noise, generators)

    def pairs(self, numbers: range) -> tuple[Real, Real]:
        spectra, measurements = self.draw(numbers)
        return measurements.r, spectra

    def _generators(self, stream: int, numbers: Iterable[int]) -> Iterator[np.random.Generator]:
        for number in numbers:
            key = (int(self.purpose), stream, number)
            yield np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


@dataclass(frozen=True, eq=False)
class Scene:
    trials: Simulator
    dataset_source: Source | None
    dataset_size: int
    downlink_ratio: float | None

    @property
    def operator(self) -> Operator:
        return self.trials.operator

    @property
    def block(self) -> int:
        """Trials are simulated and solved in fixed blocks, because rounding follows the batch."""
        return 50 if self.operator.grid.size + self.operator.array.antennas**2 <= 5000 else 10

    def simulator(self, source: Source, purpose: Purpose) -> Simulator:
        return Simulator(self.operator, source, self.trials.measurement, self.trials.seed, purpose)

    def dataset(self) -> Real | None:
        if self.dataset_source is None:
            return None
        return self.simulator(self.dataset_source, Purpose.DATASET).spectra(
            range(self.dataset_size)
        )


class SceneBuilder:
    """Builds the scenes of one study, which share their operators and files."""

    def __init__(self, files: DataFiles) -> None:
        self._files = files
        self._operator = cache(self._build_operator)
        self._read_spectra = cache(files.spectra)

    def build(self, scenario: Scenario) -> Scene:
        operator = self._operator(scenario.array, scenario.grid)
        source = self._source("spectra", scenario.spectra.file, scenario.spectra, operator.grid)
        dataset, size = None, 0
        if prior := scenario.prior:
            key = "prior" if prior.file else "prior.spectra"
            dataset = self._source(key, prior.file, prior.spectra, operator.grid)
            size = prior.samples if isinstance(dataset, PathModel) else len(dataset)
        conversion = scenario.conversion
        return Scene(
            Simulator(operator, source, scenario.measurement, scenario.seed, Purpose.TRIALS),
            dataset,
            size,
            conversion.to_ghz / conversion.from_ghz if conversion else None,
        )

    def _build_operator(self, settings: ArraySettings, grid: GridSettings) -> Operator:
        with about("array.positions"):
            positions = self._files.positions(settings.positions) if settings.positions else None
        with about("array"):
            array = build_array(
                settings.antennas, settings.spacing, settings.panel, positions, settings.normalize
            ) or AntennaArray.panel(
                1, PAPER_ANTENNAS, settings.spacing or DEFAULT_SPACING, settings.normalize
            )
        with about("grid"):
            return Operator(array, array.grid(grid.points, grid.sector_deg, grid.elevation_deg))

    def _source(self, key: str, file: str | None, model: PathModel, grid: Grid) -> Source:
        if file:
            with about(f"{key}.file"):
                return self._read_spectra(file, grid)
        for name, axis in zip(("angles_deg", "elevations_deg"), grid.axes, strict=False):
            low, high = getattr(model, name)
            if low < axis.low_deg or high > axis.high_deg:
                raise InputError(f"{key}.{name}: keep it within the grid, which has {grid}.")
            narrowest = axis.step_deg / (math.sqrt(12) if model.shape == "uniform" else 10)
            if model.spread_deg[0] <= narrowest:
                raise InputError(
                    f"{key}.spread_deg: paths would fall between the grid's points. "
                    f"Keep it above {narrowest:.2g}, or raise grid.points."
                )
        return model
