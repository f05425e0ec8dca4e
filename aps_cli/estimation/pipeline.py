"""Covariances to spectra, one user after another."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from aps_cli.errors import InputError, SolverError, about
from aps_cli.estimation.diagnosis import check_fit, check_peaks, check_spacing
from aps_cli.estimation.options import Options, Report
from aps_cli.estimation.peaks import Peak, find_peaks
from aps_cli.estimation.recognise import Recording, recognise
from aps_cli.estimation.repair import Repaired, repair
from aps_cli.model.array import AntennaArray
from aps_cli.model.geometry import DEFAULT_SPACING, build_array
from aps_cli.model.measurement import Measurements
from aps_cli.model.memory import check_memory
from aps_cli.model.operator import Operator
from aps_cli.model.types import AnyArray, Complex, Real
from aps_cli.solvers.base import Estimator, Progress, Solver, describe_failure, final_iterate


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
        shape = "{} × {} panel".format(*options.panel) if options.panel else "uniform line"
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
    setup: Setup,
    prepare: Callable[[Operator, Measurements], Estimator],
    iterations: int,
    progress: Progress,
) -> list[UserEstimate]:
    """Users are solved singly, so that none's spectrum depends on the rest of its stack."""
    recording, options = setup.recording, setup.options
    if not recording.covariances.any():
        raise InputError("It is all zeros, so there is no spectrum. Check how it was made.")
    operators: dict[bytes, Operator] = {}
    estimators: dict[bytes, Estimator] = {}

    def solve(user: Repaired, warn: Callable[[str], None]) -> UserEstimate:
        antennas = user.alive.tobytes()
        if antennas not in operators:
            if len(operators) > 8:  # bounds the memory when dead antennas keep changing
                operators.clear()
                estimators.clear()
            operators[antennas] = Operator(setup.operator.array.subset(user.alive), grid)
        operator = operators[antennas]
        power = float(user.covariance.diagonal().real.mean()) - user.noise_variance
        if power <= 1e-8:
            if options.noise_variance is not None and recording.user_axis is None:
                raise InputError("The noise variance exceeds the power. Lower --noise-variance.")
            warn("No signal stands out from the noise, so the spectrum is zero.")
            return replace(silence, noise_variance=user.noise_variance * user.unit)
        # γ, μ and the prior's mean assume unit signal power.
        measurement = Measurements.of(
            operator,
            user.covariance[None] / power,
            user.noise_variance / power,
            recording.snapshots,
        )
        if antennas not in estimators:
            estimators[antennas] = prepare(operator, measurement)
        spectrum = _solve(estimators[antennas], measurement, iterations)
        misfit = check_fit(operator, measurement, spectrum, warn)
        spectrum *= power * user.unit
        peaks = find_peaks(spectrum, grid)
        if recording.user_axis is None:
            check_peaks(operator, peaks, warn)
        return UserEstimate(spectrum, peaks, user.noise_variance * user.unit, misfit)

    grid = setup.operator.grid
    silence = UserEstimate(np.zeros(grid.size), [], 0.0, math.nan)
    estimates = []
    with threadpool_limits(1):  # the matrices are small: threads cost more than they gain
        for index in progress(range(len(recording.covariances)), "estimating"):
            number = None if recording.user_axis is None else index
            warn = partial(setup.report.warn, user=number)
            with about(None if number is None else f"User {number}"):
                covariance = recording.covariances[index]
                user = repair(covariance, recording.snapshots, options.noise_variance, warn)
                if user is None:
                    warn("The covariance is all zeros, and so is its spectrum.")
                estimates.append(solve(user, warn) if user else silence)
    return estimates


def _solve(estimator: Estimator, measurement: Measurements, iterations: int) -> Real:
    try:
        spectrum: Real = final_iterate(estimator, measurement, iterations)[0].clip(0)
    except (Exception, SystemExit) as error:  # a user's solver may raise anything
        raise SolverError(f"The method failed. {describe_failure(error)}") from error
    return spectrum


def downlink_covariances(setup: Setup, estimates: list[UserEstimate], ratio: float) -> Complex:
    """Without noise, in the layout and the phase convention of the input."""
    spectra = np.array([estimate.power for estimate in estimates])
    covariances = setup.operator.at_frequency(ratio).covariance(spectra)
    covariances = covariances.conj() if setup.options.conjugate else covariances
    axis = setup.recording.user_axis
    return covariances[0] if axis is None else np.moveaxis(covariances, 0, axis)
