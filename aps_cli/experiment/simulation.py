"""What a scenario simulates: its array, its trials and its dataset."""

import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from aps_cli.errors import InputError, about
from aps_cli.experiment.keys import (
    PAPER_ANTENNAS,
    ArraySettings,
    GridSettings,
    Scenario,
)
from aps_cli.inputs.datasets import read_spectra
from aps_cli.inputs.hardware import DEFAULT_SPACING, build_array
from aps_cli.inputs.positions import read_positions
from aps_cli.model.array import AntennaArray
from aps_cli.model.grid import Grid
from aps_cli.model.operator import Operator
from aps_cli.model.simulator import Purpose, Simulator, Source
from aps_cli.model.spectra import PathModel
from aps_cli.types import Real


@dataclass(frozen=True, eq=False)
class Simulation:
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
        return replace(self.trials, source=source, purpose=purpose)

    def dataset(self) -> Real | None:
        if self.dataset_source is None:
            return None
        return self.simulator(self.dataset_source, Purpose.DATASET).spectra(
            range(self.dataset_size)
        )


class SimulationBuilder:
    """Builds the simulations of one experiment, which share their operators and files."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._operator = cache(self._build_operator)
        self._read_spectra = cache(read_spectra)

    def build(self, scenario: Scenario) -> Simulation:
        operator = self._operator(scenario.array, scenario.grid)
        source = self._source("spectra", scenario.spectra.file, scenario.spectra, operator.grid)
        dataset, size = None, 0
        if prior := scenario.prior:
            key = "prior" if prior.file else "prior.spectra"
            dataset = self._source(key, prior.file, prior.spectra, operator.grid)
            size = prior.samples if isinstance(dataset, PathModel) else len(dataset)
        conversion = scenario.conversion
        return Simulation(
            Simulator(
                operator,
                source,
                scenario.measurement.snapshot_count,
                scenario.measurement.noise_variance,
                scenario.seed,
                Purpose.TRIALS,
            ),
            dataset,
            size,
            conversion.ratio if conversion else None,
        )

    def _build_operator(self, settings: ArraySettings, grid: GridSettings) -> Operator:
        with about("array.positions"):
            positions = (
                read_positions(self._find(settings.positions)) if settings.positions else None
            )
        with about("array"):
            array = build_array(
                settings.antennas, settings.spacing, settings.panel, positions, settings.normalize
            ) or AntennaArray.panel(
                1, PAPER_ANTENNAS, settings.spacing or DEFAULT_SPACING, settings.normalize
            )
        with about("grid"):
            return Operator(array, array.grid(grid.points, grid.sector_deg, grid.elevation_deg))

    def _find(self, name: str) -> Path:
        """Beside the scenario, or else from the working directory."""
        beside = self._folder / name
        return Path(name) if not beside.exists() and Path(name).exists() else beside

    def _source(self, key: str, file: str | None, model: PathModel, grid: Grid) -> Source:
        if file:
            with about(f"{key}.file"):
                return self._read_spectra(self._find(file), grid)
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
