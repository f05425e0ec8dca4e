"""Covariances to spectra, one user after another."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from aps_cli.errors import InputError, SolverError, about
from aps_cli.estimation.diagnosis import check_fit, check_peaks, check_spacing
from aps_cli.estimation.method import Method, choose_method
from aps_cli.estimation.peaks import Peak, find_peaks
from aps_cli.estimation.recognise import Recording, recognise
from aps_cli.estimation.repair import repair
from aps_cli.estimation.report import Report
from aps_cli.estimation.source import Source
from aps_cli.inputs.data import load
from aps_cli.inputs.datasets import read_spectra
from aps_cli.inputs.hardware import DEFAULT_SPACING, build_array
from aps_cli.inputs.positions import read_positions
from aps_cli.model.array import AntennaArray, as_positions
from aps_cli.model.measurement import Measurements
from aps_cli.model.memory import check_memory
from aps_cli.model.operator import Operator
from aps_cli.model.prior import Prior, as_dataset
from aps_cli.options import Data, Options
from aps_cli.progress import Progress, progress
from aps_cli.solvers.base import Estimator, Solver, describe_failure, final_iterate
from aps_cli.types import AnyArray, Complex, Mask, Real

Prepare = Callable[[Operator, Measurements], Estimator]
"""Gets a first measurement too, whose noise level a trained method needs."""


@dataclass(frozen=True)
class Setup:
    """A recording, and the array and grid that go with it."""

    recording: Recording
    operator: Operator
    options: Options
    report: Report


@dataclass(frozen=True)
class UserEstimate:
    power: Real  # (D,), per radian (or square radian), in the input's units
    peaks: list[Peak]
    noise_variance: float
    misfit: float


@dataclass(frozen=True)
class Estimation:
    setup: Setup
    method: Method
    users: list[UserEstimate]


def estimate(data: Data, options: Options, report: Report) -> Estimation:
    method, source = choose_method(options, report), Source.open(data)
    values = source.values(options.key)
    report.notes.extend(source.contents.notes)
    return estimate_values(values, source.path, method, options, report)


def estimate_values(
    values: AnyArray, path: Path | None, method: Method, options: Options, report: Report
) -> Estimation:
    positions = prior = None
    if options.positions is not None:
        positions = load(options.positions, "positions", read_positions, as_positions)
    with about(path):
        setup = set_up(values, options, positions, report)
        check_size(setup, method.solver)
    grid = setup.operator.grid
    if options.prior is not None:
        read, check = partial(read_spectra, grid=grid), partial(as_dataset, grid=grid)
        prior = Prior(grid, load(options.prior, "prior", read, check), method.run.relative_alpha)
    steps = partial(progress, quiet=options.quiet)

    def prepare(operator: Operator, first: Measurements) -> Estimator:
        return method.prepare(operator, prior, first, steps)

    with about(path):
        users = estimate_users(setup, prepare, method.run.iterations, steps)
    return Estimation(setup, method, users)


def set_up(values: AnyArray, options: Options, positions: Real | None, report: Report) -> Setup:
    array = build_array(options.antennas, options.spacing, options.panel, positions)
    recording = recognise(values, options, array.antennas if array else None, report)
    if options.conjugate:
        recording = replace(recording, covariances=recording.covariances.conj())
    antennas = recording.covariances.shape[-1]
    spacing = options.spacing or DEFAULT_SPACING
    array = array or AntennaArray.panel(1, antennas, spacing)
    if array.antennas != antennas:
        raise InputError(
            f"The array has {array.antennas} antennas, but the data have {antennas}. "
            "Correct --antennas, --panel or --positions."
        )
    grid = array.grid(options.points, options.sector, options.elevation)
    if positions is None:
        shape = "panel of {} × {}".format(*options.panel) if options.panel else "uniform line"
        assumed = "" if options.spacing else " (assumed; see --spacing)"
        report.notes.append(f"Array: a {shape}, {spacing:g} wavelengths apart{assumed}.")
        check_spacing(spacing, grid, report.warn)
    else:
        report.notes.append(f"Array: {antennas} given positions, in wavelengths.")
    report.notes.append(f"Grid: {grid}.")
    if any(
        axis.step_deg > beam for axis, beam in zip(grid.axes, array.resolution_deg, strict=False)
    ):
        report.warn("The grid is coarser than the array's beam and may miss paths. Raise --points.")
    return Setup(recording, Operator(array, grid), options, report)


def check_size(setup: Setup, solver: Solver) -> None:
    operator, users = setup.operator, len(setup.recording.covariances)
    size = operator.grid.size
    own = solver.working_floats(operator.array.antennas, operator.rows, size)
    check_memory(
        {
            "--points (positions are in wavelengths)": own,
            "the number of users": 4 * users * size,
        }
    )


def estimate_users(
    setup: Setup, prepare: Prepare, iterations: int, progress: Progress
) -> list[UserEstimate]:
    """Users are solved singly, so that none's spectrum depends on the rest of its stack."""
    recording = setup.recording
    if not recording.covariances.any():
        raise InputError("It is all zeros, so there is no spectrum. Check how it was made.")
    solve = _UserSolver(setup, prepare, iterations)
    estimates = []
    with threadpool_limits(1):  # the matrices are small: threads cost more than they gain
        for index in progress(range(len(recording.covariances)), "estimating"):
            number = None if recording.user_axis is None else index
            with about(None if number is None else f"User {number}"):
                warn = partial(setup.report.warn, user=number)
                estimates.append(solve(recording.covariances[index], warn))
    return estimates


@dataclass
class _UserSolver:
    """Keeps its prepared estimator for as long as the same antennas are alive."""

    setup: Setup
    prepare: Prepare
    iterations: int
    _operator: Operator | None = None
    _estimator: Estimator | None = None

    def __call__(self, covariance: Complex, warn: Callable[[str], None]) -> UserEstimate:
        recording, grid = self.setup.recording, self.setup.operator.grid
        given_noise, is_alone = self.setup.options.noise_variance, recording.user_axis is None
        user = repair(covariance, recording.snapshots, given_noise, warn)
        if user is None:
            warn("The covariance is all zeros, and so is its spectrum.")
            return UserEstimate(np.zeros(grid.size), [], 0.0, math.nan)
        noise = user.noise_variance
        power = float(user.covariance.diagonal().real.mean()) - noise
        if power <= 1e-8:
            if given_noise is not None and is_alone:
                raise InputError("The noise variance exceeds the power. Lower --noise-variance.")
            warn("No signal stands out from the noise, so the spectrum is zero.")
            return UserEstimate(np.zeros(grid.size), [], noise * user.unit, math.nan)

        operator = self._operator_for(user.alive)
        # γ, μ and the prior's mean assume unit signal power.
        scaled = user.covariance[None] / power
        measurement = Measurements.of(operator, scaled, noise / power, recording.snapshots)
        self._estimator = self._estimator or self.prepare(operator, measurement)
        spectrum = _solve(self._estimator, measurement, self.iterations)
        misfit = check_fit(operator, measurement, spectrum, warn)
        spectrum *= power * user.unit
        peaks = find_peaks(spectrum, grid)
        if is_alone:
            check_peaks(operator, peaks, warn)
        return UserEstimate(spectrum, peaks, noise * user.unit, misfit)

    def _operator_for(self, alive: Mask) -> Operator:
        array = self.setup.operator.array.subset(alive)
        if not (self._operator and np.array_equal(array.positions, self._operator.array.positions)):
            self._operator, self._estimator = Operator(array, self.setup.operator.grid), None
        return self._operator


def _solve(estimator: Estimator, measurement: Measurements, iterations: int) -> Real:
    try:
        spectrum: Real = final_iterate(estimator, measurement, iterations)[0].clip(0)
    except (Exception, SystemExit) as error:  # a user's solver may raise anything
        raise SolverError(f"The method failed. {describe_failure(error)}") from error
    return spectrum


def downlink_covariances(estimation: Estimation, ratio: float) -> Complex:
    """Without noise, in the layout and the phase convention of the input."""
    setup = estimation.setup
    spectra = np.array([user.power for user in estimation.users])
    covariances = setup.operator.at_frequency(ratio).covariance(spectra)
    covariances = covariances.conj() if setup.options.conjugate else covariances
    axis = setup.recording.user_axis
    return covariances[0] if axis is None else np.moveaxis(covariances, 0, axis)
