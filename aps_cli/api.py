"""The Python interface. Arguments are named like the options of the commands."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from aps_cli.errors import InputError
from aps_cli.estimation.options import Options, Report
from aps_cli.estimation.pipeline import downlink_covariances
from aps_cli.experiment.scenario import Conversion
from aps_cli.files.access import check_output, write_files
from aps_cli.files.datasets import prior_bytes
from aps_cli.files.plugins import solver_table
from aps_cli.model.types import Complex, Real
from aps_cli.model.validation import validated
from aps_cli.request import Data, Request
from aps_cli.solvers.user import Problem, solver_class

__all__ = ["Estimate", "Problem", "convert", "estimate", "learn", "solver"]

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """For a stack, `power`, `noise_variance`, `misfit` and `peaks_deg` have one entry per user."""

    power: Real  # (azimuths,) or (azimuths, elevations); per radian, in the input's units
    angles_deg: Real  # the azimuths
    elevations_deg: Real | None
    peaks_deg: Any  # (peaks,) or (peaks, 2), highest first
    noise_variance: Any
    misfit: Any  # relative, of the covariance between antennas
    notes: tuple[str, ...]  # what was read and assumed
    warnings: tuple[str, ...]


def estimate(
    data: Data,
    *,
    method: str | Callable[..., Any] = "auto",
    settings: Mapping[str, Any] | None = None,
    prior: Data | None = None,
    positions: Data | None = None,
    key: str | None = None,
    **options: Any,
) -> Estimate:
    """The spectrum of a covariance, of snapshots, or of each covariance in a stack.

    `data`, `prior` and `positions` are arrays or file names. `method` is a name or your own
    function. The other options are antennas, spacing, panel, sector, elevation, points,
    noise_variance, snapshots, layout and conjugate.
    """
    request = _request(
        data, method=method, settings=settings, prior=prior, positions=positions, key=key, **options
    )
    setup, users = request.estimate()
    grid = setup.operator.grid
    is_line = len(grid.axes) == 1
    peaks = [
        np.array([peak.angles_deg for peak in user.peaks]).reshape(-1 if is_line else (-1, 2))
        for user in users
    ]
    chosen = 0 if setup.recording.user_axis is None else slice(None)
    return Estimate(
        power=np.array([user.power.reshape(grid.shape) for user in users])[chosen],
        angles_deg=grid.axes[0].angles_deg,
        elevations_deg=None if is_line else grid.axes[1].angles_deg,
        peaks_deg=peaks[chosen],
        noise_variance=np.array([user.noise_variance for user in users])[chosen],
        misfit=np.array([user.misfit for user in users])[chosen],
        notes=tuple(request.report.notes),
        warnings=_announce(request.report),
    )


def convert(data: Data, *, from_ghz: float, to_ghz: float, **options: Any) -> Complex:
    """The noise-free covariance at another frequency. The options are those of `estimate`."""
    band = validated(Conversion, _plain({"from_ghz": from_ghz, "to_ghz": to_ghz}))
    request = _request(data, **options)
    covariances = downlink_covariances(*request.estimate(), band.to_ghz / band.from_ghz)
    _announce(request.report)
    return covariances


def learn(data: Data, *, out: str | os.PathLike[str], **options: Any) -> None:
    """Write a prior, from spectra or a stack of covariances. It takes `estimate`'s options."""
    check_output(Path(out), (".npz",), Path(data) if isinstance(data, str | Path) else None)
    request = _request(data, **options)
    write_files({Path(out): prior_bytes(request.learn())})
    _announce(request.report)


def solver(name: str) -> Callable[[_Function], _Function]:
    """Marks a function of a plug-in file as the solver of this name."""
    if not isinstance(name, str):
        raise InputError('Give the solver a name, as in @aps_cli.solver("mine").')

    def mark(function: _Function) -> _Function:
        vars(function)["aps_solver_name"] = name
        return function

    return mark


def _request(
    data: Data,
    *,
    method: str | Callable[..., Any] = "auto",
    settings: Mapping[str, Any] | None = None,
    prior: Data | None = None,
    positions: Data | None = None,
    key: str | None = None,
    **options: Any,
) -> Request:
    table = solver_table()
    if callable(method):
        table = {"function": solver_class(method, digest="")}
        method = "function"
    checked = validated(Options, _plain(options))
    return Request(data, checked, key, positions, prior, method, _plain(settings or {}), table)


def _plain(values: Mapping[str, Any]) -> dict[str, Any]:
    """NumPy's numbers as Python's, which strict validation needs."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return value.tolist() if isinstance(value, np.generic | np.ndarray) else value

    return {name: plain(value) for name, value in values.items()}


def _announce(report: Report) -> tuple[str, ...]:
    for message in report.warnings:
        warnings.warn(message, stacklevel=3)
    return tuple(report.warnings)
