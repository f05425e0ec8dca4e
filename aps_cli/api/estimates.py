"""The functions for measurements. Their keywords are the options of the commands."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from aps_cli.api.outputs import check_target
from aps_cli.api.signature import spelled_out
from aps_cli.errors import InputError
from aps_cli.estimation import calibration, learning, pipeline
from aps_cli.estimation.array_error import ArrayError
from aps_cli.estimation.paths import SignalPath
from aps_cli.formats.files import write_files
from aps_cli.inputs.datasets import prior_bytes
from aps_cli.inputs.gains import gains_bytes
from aps_cli.options import CalibrateOptions, EstimateOptions, FileName, Options, Recorded
from aps_cli.report import Report
from aps_cli.settings import Conversion, plain, validated
from aps_cli.types import Complex, Real

__all__ = ["ArrayError", "Estimate", "SignalPath", "calibrate", "convert", "estimate", "learn"]

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """For a stack, all but the angles, the notes and the warnings have one entry per user.

    A user that failed has NaN, and a warning that gives its number.
    """

    power: Real  # (azimuths,) or (azimuths, elevations); per radian, in the input's units
    angles_deg: Real  # the azimuths
    elevations_deg: Real | None
    peaks_deg: Any  # (peaks,) or (peaks, 2), highest first
    noise_variance: Any
    misfit: Any  # relative, of the covariance between antennas
    notes: tuple[str, ...]  # what was read and assumed
    warnings: tuple[str, ...]
    paths: Any = ()  # a list of `SignalPath`, strongest first
    snapshots: Any = None  # given or estimated; infinite if the data show no scatter
    power_parts: Real | None = None  # (2, …): vertical and horizontal, for two polarisations
    # The standard error of the noise variance. It is zero if the noise was given.
    noise_variance_error: Any = None
    # The size of the array's errors, or None if the method has found none.
    array_error: Any = None
    # With `window`: the middle of each window, in seconds if the rate is known, else in snapshots.
    times: Real | None = None
    _estimation: pipeline.Estimation | None = field(default=None, repr=False, compare=False)

    def plot(self, title: str = "") -> "Figure":
        """The spectrum with its peaks, as `aps estimate --plot` draws it."""
        from aps_cli.plots.spectra import estimate_figure

        if self._estimation is None:
            raise InputError("Only what `estimate` has returned can be plotted.")
        return estimate_figure(self._estimation, title)


@spelled_out
def estimate(data: Recorded, **options: Unpack[EstimateOptions]) -> Estimate:
    """The spectrum of a covariance (N, N), of snapshots, or of each user of a stack.

    `data`, and every option that names a file, may also be an array. A list of files holds one
    antenna in each. `method` is a name or your
    own function.
    """
    report = Report()
    found = pipeline.estimate(data, Options.of(options), report)
    grid, users = found.operator.grid, found.users
    is_line = len(grid.axes) == 1
    peaks = [user.peaks_deg[:, 0] if is_line else user.peaks_deg for user in users]
    parts = np.array([user.power for user in users]).reshape(len(users), -1, *grid.shape)
    chosen = 0 if found.user_axis is None else slice(None)
    return Estimate(
        power=parts.sum(axis=1)[chosen],
        angles_deg=grid.axes[0].angles_deg,
        elevations_deg=None if is_line else grid.axes[1].angles_deg,
        peaks_deg=peaks[chosen],
        noise_variance=np.array([user.noise_variance for user in users])[chosen],
        misfit=np.array([user.misfit for user in users])[chosen],
        notes=tuple(report.notes),
        warnings=_announce(report),
        paths=[user.paths for user in users][chosen],
        snapshots=np.array([user.snapshots for user in users])[chosen],
        power_parts=parts[chosen] if grid.polarisations == 2 else None,
        noise_variance_error=np.array([user.noise_error for user in users])[chosen],
        array_error=[user.array_error for user in users][chosen],
        times=found.windows.times if found.windows else None,
        _estimation=found,
    )


@spelled_out
def convert(
    data: Recorded, *, from_ghz: float, to_ghz: float, **options: Unpack[EstimateOptions]
) -> Complex:
    """The noise-free covariance (N, N) at another frequency, or one for each user of a stack."""
    band = validated(Conversion, plain({"from_ghz": from_ghz, "to_ghz": to_ghz}))
    report = Report()
    found = pipeline.estimate(data, Options.of(options), report, band)
    covariances = pipeline.downlink_covariances(found)
    _announce(report)
    return covariances


@spelled_out
def learn(data: Recorded, *, out: FileName, **options: Unpack[EstimateOptions]) -> None:
    """Write a prior to the .npz file `out`, from spectra, ray lists or a stack of recordings."""
    checked, report = Options.of(options), Report()
    check_target(Path(out), (".npz",), data, checked)
    write_files({Path(out): prior_bytes(*learning.learn(data, checked, report))})
    _announce(report)


@spelled_out
def calibrate(
    data: Recorded,
    *,
    azimuth: float | None = None,
    elevation: float = 0.0,
    user: int | None = None,
    out: FileName | None = None,
    **options: Unpack[CalibrateOptions],
) -> Complex:
    """Each receiver's complex gain (N,), from a stack of ordinary users or from one source.

    `azimuth` and `elevation` give the direction of the one source, in degrees. For a stack they
    may give that of the numbered `user`, which fixes the phase ramp that users cannot show.
    The gains, or the CSV file `out`, are what `calibration` takes.
    """
    checked, report = Options.of(options, only=CalibrateOptions), Report()
    check_target(None if out is None else Path(out), (".csv",), data, checked)
    gains = calibration.calibrate(data, azimuth, elevation, user, checked, report)
    if out is not None:
        write_files({Path(out): gains_bytes(gains)})
    _announce(report)
    return gains


def _announce(report: Report) -> tuple[str, ...]:
    for message in report.warnings:
        warnings.warn(message, stacklevel=3)
    return tuple(report.warnings)
