"""One request to estimate, from the command line or from Python: reads its files and runs it."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aps_cli.errors import InputError, about
from aps_cli.estimation.options import Options, Report, RunSettings
from aps_cli.estimation.pipeline import Setup, UserEstimate, check_size, estimate_users, set_up
from aps_cli.estimation.recognise import holds_covariances
from aps_cli.experiment.runner import training_on
from aps_cli.experiment.scenario import MeasurementSettings
from aps_cli.experiment.scene import Purpose, Simulator, Source
from aps_cli.files.access import reading
from aps_cli.files.datasets import gridded_spectra, read_spectra
from aps_cli.files.positions import read_positions
from aps_cli.files.store import network_store
from aps_cli.files.variables import Contents, open_contents
from aps_cli.model.array import as_positions
from aps_cli.model.grid import Axis, Grid
from aps_cli.model.measurement import Measurements
from aps_cli.model.operator import Operator
from aps_cli.model.prior import Prior, as_dataset
from aps_cli.model.spectra import PathModel
from aps_cli.model.types import AnyArray, Real
from aps_cli.model.validation import validated
from aps_cli.solvers.base import Context, Estimator, Progress, Solver
from aps_cli.solvers.table import BUILT_IN, SolverTable, configure

Data = str | os.PathLike[str] | ArrayLike
"""A file, or the numbers themselves."""


@dataclass(frozen=True)
class Request:
    data: Data
    options: Options
    key: str | None = None
    positions: Data | None = None
    prior: Data | None = None
    method: str = "auto"
    settings: Mapping[str, Any] = field(default_factory=dict)
    table: SolverTable = field(default_factory=lambda: BUILT_IN)
    progress: Progress = lambda items, _: items
    report: Report = field(default_factory=Report)

    def estimate(self) -> tuple[Setup, list[UserEstimate]]:
        solver, run = self._solver()
        return self._estimate(self._values(), solver, run)

    def learn(self) -> Prior:
        """Spectra are taken as they are; covariances are estimated first."""
        solver, run = self._solver()
        prior = None
        if (path := _as_path(self.data)) and self.key is None:
            with reading(path):
                prior = gridded_spectra(self._contents)
        if prior is None and holds_covariances(values := self._values()):
            setup, users = self._estimate(values, solver, run)
            spectra = np.array([user.power for user in users if user.peaks])
            prior = Prior(setup.operator.grid, spectra)
        with about(path):
            if prior is None:
                grid = self._grid_of_spectra(values)
                prior = Prior(grid, as_dataset(values, grid))
                self.report.notes.append(
                    f"Read spectra on {grid} (assumed; see --sector and --points)."
                )
            if len(prior.spectra) < 2:
                raise InputError("A prior needs at least two spectra with power. Give more data.")
            return Prior(prior.grid, as_dataset(prior.spectra, prior.grid))

    def _grid_of_spectra(self, values: AnyArray) -> Grid:
        if values.imag.any() or values.ndim not in (2, 3) or min(values.shape[1:]) < 2:
            raise InputError(
                f"It is neither real spectra (one in each row) nor a stack of covariances "
                f"(users × N × N): it is {values.dtype} of shape {values.shape}."
            )
        shape = (self.options.points or values.shape[1:])[: values.ndim - 1]
        sectors = [self.options.sector or (-90.0, 90.0), self.options.elevation or (-90.0, 90.0)]
        if any(low >= high for low, high in sectors):
            raise InputError("A sector needs its low angle below its high angle.")
        return Grid(tuple(Axis(*sector, n) for sector, n in zip(sectors, shape, strict=False)))

    def _solver(self) -> tuple[Solver, RunSettings]:
        own = self.table[self.method].model_fields if self.method in self.table else {}
        shared = {k: v for k, v in self.settings.items() if k in RunSettings.model_fields}
        settings = {k: v for k, v in self.settings.items() if k in own or k not in shared}
        solver = configure(self.table, self.method, settings)
        if solver.prior_use == "required" and self.prior is None:
            raise InputError(
                f"{self.method} needs a prior. Make one with `aps learn` and give it with "
                "--prior, or use auto."
            )
        if solver.prior_use == "none" and not solver.trains and self.prior is not None:
            self.report.warn(f"{self.method} makes no use of the prior.")
        return solver, validated(RunSettings, shared)

    @cached_property
    def _contents(self) -> Contents:
        """Of the data, which must be a file."""
        return open_contents(Path(str(_as_path(self.data))))

    def _values(self) -> AnyArray:
        if not (path := _as_path(self.data)):
            return _as_array(self.data, "data")
        with reading(path):
            values = self._contents.choose(self.key)
        self.report.notes.extend(self._contents.notes)
        return values

    def _estimate(
        self, values: AnyArray, solver: Solver, run: RunSettings
    ) -> tuple[Setup, list[UserEstimate]]:
        positions = _load(self.positions, "positions", read_positions, as_positions)
        with about(_as_path(self.data)):
            setup = set_up(values, self.options, positions, self.report)
            check_size(setup, solver)
        grid = setup.operator.grid
        spectra = _load(
            self.prior,
            "prior",
            lambda path: read_spectra(path, grid),
            lambda v: as_dataset(v, grid),
        )
        prior = None if spectra is None else Prior(grid, spectra, run.relative_alpha)

        def prepare(operator: Operator, first: Measurements) -> Estimator:
            training = None
            if solver.trains:
                simulator = _training_data(operator, first, spectra)
                training = training_on(simulator, network_store(), self.progress)
            return solver.prepare(Context(operator, prior, training))

        with about(_as_path(self.data)):
            return setup, estimate_users(setup, prepare, run.iterations, self.progress)


def _training_data(operator: Operator, like: Measurements, spectra: Real | None) -> Simulator:
    """The prior's spectra, or else paths from anywhere, at the nearest power of ten of SNR."""
    azimuth, elevation = operator.grid.axes[0], operator.grid.axes[-1]
    source: Source = PathModel(
        angles_deg=(azimuth.low_deg, azimuth.high_deg),
        elevations_deg=(max(elevation.low_deg, -90), min(elevation.high_deg, 90)),
    )
    measurement = MeasurementSettings(
        snapshots=int(like.snapshots) if math.isfinite(like.snapshots) else 500,
        noise_variance=10.0 ** round(math.log10(max(like.noise_variance[0], 1e-3))),
    )
    return Simulator(
        operator, source if spectra is None else spectra, measurement, 0, Purpose.TRAINING
    )


def _as_path(data: Data | None) -> Path | None:
    return Path(data) if isinstance(data, str | os.PathLike) else None


def _as_array(data: Data, name: str) -> AnyArray:
    try:
        values = np.asarray(data)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "iufc":
        raise InputError(f"{name}: give a file name or a regular array of numbers.")
    return values


def _load(
    data: Data | None, name: str, read: Callable[[Path], Real], check: Callable[[AnyArray], Real]
) -> Real | None:
    if data is None:
        return None
    if path := _as_path(data):
        return read(path)
    values = _as_array(data, name)
    with about(name):
        return check(values)
