"""The receivers' gains, from a user's recording of one source at a known direction."""

import math

import numpy as np

from aps_cli.errors import InputError, about
from aps_cli.estimation.repair import repair
from aps_cli.estimation.report import Report, listed
from aps_cli.estimation.source import Source
from aps_cli.model.calibration import receiver_gains
from aps_cli.options import Data, Options
from aps_cli.types import Complex

_ONE_SOURCE = 0.95  # the share explained below which the gains are doubtful


def calibrate(
    data: Data, azimuth: float, elevation: float, options: Options, report: Report
) -> Complex:
    """The source is taken to be vertically polarised."""
    try:
        is_direction = math.fabs(azimuth) <= 360 and math.fabs(elevation) <= 90
    except TypeError:
        is_direction = False
    if not is_direction:
        raise InputError("Give the source's azimuth within ±360°, and its elevation within ±90°.")
    source = Source.open(data)
    recording, _, array = source.recording(source.variable(options.key, report), options, report)
    with about(source.path):
        if recording.users > 1:
            raise InputError("It holds several users. Give one recording of one source.")
        (sample,) = recording.read(range(1))
        if isinstance(sample, InputError):
            raise sample
        for warning in sample.warnings:
            report.warn(warning)
        user = repair(sample.covariance, sample.snapshots, None, lambda _: None)
        if user is None or not np.triu(user.covariance, 1).any():
            raise InputError("It holds no source. Check how it was made.")
    if array.manifold:
        array.grid(None, (azimuth - 1e-7, azimuth + 1e-7))  # refuses what the manifold lacks
    response = array.responses(np.array([azimuth, elevation], dtype=float))[0]
    if np.abs(response).min() < 0.03:
        raise InputError(
            f"Port {np.abs(response).argmin()} hardly hears a vertically polarised source from "
            "there. Record one that all ports hear, or calibrate them in groups."
        )
    gains = np.ones(array.antennas, dtype=complex)
    gains[user.alive], explained = receiver_gains(user.covariance, response[user.alive])
    report.notes.append(f"One source explains {explained:.1%} of the covariance between antennas.")
    if not user.alive.all():
        report.warn(
            f"Dead antenna {listed(np.flatnonzero(~user.alive).tolist())} keeps the gain 1."
        )
    if explained < _ONE_SOURCE:
        report.warn(
            "One source explains the recording poorly, so the gains are doubtful. Record a "
            "stronger source, for longer, and away from reflections."
        )
    return gains
