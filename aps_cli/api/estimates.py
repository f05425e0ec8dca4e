"""`estimate`, `convert` and `learn`. Their keywords are the options of the commands."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from aps_cli.api.signature import spelled_out
from aps_cli.errors import InputError
from aps_cli.estimation import learning, pipeline
from aps_cli.estimation.outputs import check_target
from aps_cli.estimation.report import Report
from aps_cli.formats.files import write_files
from aps_cli.inputs.datasets import prior_bytes
from aps_cli.options import Data, EstimateOptions, FileName, Options
from aps_cli.settings import Conversion, plain, validated
from aps_cli.types import Complex, Real

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    _estimation: pipeline.Estimation | None = field(default=None, repr=False, compare=False)

    def plot(self, title: str = "") -> "Figure":
        """The spectrum with its peaks, as `aps estimate --plot` draws it."""
        from aps_cli.plots.spectra import estimate_figure

        if self._estimation is None:
            raise InputError("Only what `estimate` has returned can be plotted.")
        return estimate_figure(self._estimation.setup.operator.grid, self._estimation.users, title)


@spelled_out
def estimate(data: Data, **options: Unpack[EstimateOptions]) -> Estimate:
    """The spectrum of a covariance (N, N), of snapshots, or of each user of a stack.

    `data`, and every option that names a file, may also be an array. `method` is a name or your
    own function.
    """
    report = Report()
    found = pipeline.estimate(data, Options.of(options), report)
    grid, users = found.setup.operator.grid, found.users
    is_line = len(grid.axes) == 1
    peaks = [
        np.array([peak.angles_deg for peak in user.peaks]).reshape(-1 if is_line else (-1, 2))
        for user in users
    ]
    chosen = 0 if found.setup.recording.user_axis is None else slice(None)
    return Estimate(
        power=np.array([user.power.reshape(grid.shape) for user in users])[chosen],
        angles_deg=grid.axes[0].angles_deg,
        elevations_deg=None if is_line else grid.axes[1].angles_deg,
        peaks_deg=peaks[chosen],
        noise_variance=np.array([user.noise_variance for user in users])[chosen],
        misfit=np.array([user.misfit for user in users])[chosen],
        notes=tuple(report.notes),
        warnings=_announce(report),
        _estimation=found,
    )


@spelled_out
def convert(
    data: Data, *, from_ghz: float, to_ghz: float, **options: Unpack[EstimateOptions]
) -> Complex:
    """The noise-free covariance (N, N) at another frequency, or one for each user of a stack."""
    band = validated(Conversion, plain({"from_ghz": from_ghz, "to_ghz": to_ghz}))
    report = Report()
    found = pipeline.estimate(data, Options.of(options), report)
    covariances = pipeline.downlink_covariances(found, band.ratio)
    _announce(report)
    return covariances


@spelled_out
def learn(data: Data, *, out: FileName, **options: Unpack[EstimateOptions]) -> None:
    """Write a prior to the .npz file `out`, from spectra or from a stack of covariances."""
    checked, report = Options.of(options), Report()
    check_target(Path(out), (".npz",), data, checked)
    write_files({Path(out): prior_bytes(learning.learn(data, checked, report))})
    _announce(report)


def _announce(report: Report) -> tuple[str, ...]:
    for message in report.warnings:
        warnings.warn(message, stacklevel=3)
    return tuple(report.warnings)
