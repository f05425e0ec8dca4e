"""Makes one measured covariance fit for the solvers, and estimates its noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aps_cli.errors import InputError
from aps_cli.estimation.report import listed
from aps_cli.model.operator import hermitian_part
from aps_cli.types import AnyArray, Complex, Mask, Real

_INDEFINITE = 0.1  # the negative eigenvalue, as a share of the largest, that is still repaired
_SNAPSHOTS_PER_ANTENNA = 30  # assumed for the noise estimate when their number is unknown


@dataclass(frozen=True)
class Repaired:
    """In units of `unit`, and without its dead antennas."""

    covariance: Complex
    noise_variance: float
    alive: Mask
    unit: float


def repair(
    covariance: Complex, snapshots: float, noise_variance: float | None, warn: Callable[[str], None]
) -> Repaired | None:
    """None if the covariance is all zeros."""
    absent = np.count_nonzero(np.isfinite(covariance), axis=1) == 0
    covariance = np.where(absent | absent[:, None], 0, covariance)
    if absent.all() or not np.isfinite(covariance).all():
        raise InputError("The covariance holds NaN or infinity. Give the snapshots, or repair it.")
    if not covariance.any():
        return None
    unit = float(np.abs(covariance).max())
    covariance = _positive_part(_rounded(hermitian_part(covariance) / unit), warn)
    alive = _live_antennas(covariance, snapshots)
    if alive.sum() < 2:
        raise InputError("Fewer than two antennas carry any power. Check how the file was made.")
    if not alive.all():
        warn(
            f"Dead antenna {listed(np.flatnonzero(~alive).tolist())} (counted from 0) is left out."
        )
    covariance = covariance[np.ix_(alive, alive)]
    values = np.linalg.eigvalsh(covariance).clip(0)
    if snapshots < len(values):
        warn(
            f"There are fewer snapshots ({snapshots}) than antennas, so the covariance is singular "
            "and the spectrum is rough. The noise is taken as zero without --noise-variance."
        )
    elif values[0] < 1e-7 * values[-1]:
        warn(
            "The covariance is singular: it has no noise, or fewer snapshots than antennas. "
            "If you know them, give --snapshots and --noise-variance."
        )
    if np.abs(covariance.imag).max() < 1e-8:
        warn(
            "The data are purely real, so the spectrum is symmetric: θ and −θ look alike. "
            "Check that the imaginary parts were saved."
        )
    if noise_variance is None:
        return Repaired(covariance, noise_floor(values, snapshots), alive, unit)
    noise = float(_rounded(np.array(min(noise_variance / unit, 2.0))))
    return Repaired(covariance, noise, alive, unit)


def _rounded(values: AnyArray) -> AnyArray:
    """To nine digits, so that a change of units gives the very same numbers.

    Haugazeau's method would amplify a difference in the last bit to several percent.
    """
    rounded: AnyArray = np.round(values * 2.0**32) / 2.0**32
    return rounded


def _positive_part(covariance: Complex, warn: Callable[[str], None]) -> Complex:
    values, vectors = np.linalg.eigh(covariance)
    if values[0] >= -1e-6 * values[-1]:
        return covariance
    if values[0] < -_INDEFINITE * values[-1]:
        raise InputError(
            "The matrix is strongly indefinite, so it is no covariance. Give the mean of y·yᴴ, "
            "with nothing subtracted."
        )
    warn("The covariance is slightly indefinite. Its negative eigenvalues are set to zero.")
    return hermitian_part((vectors * values.clip(0)) @ vectors.conj().T)


def _live_antennas(covariance: Complex, snapshots: float) -> Mask:
    """A dead antenna has no power, or little power and nothing in common with the others."""
    power = covariance.diagonal().real
    typical = np.quantile(power, 0.75)
    alive: Mask = power > 1e-4 * typical
    if len(power) < 4 or snapshots < 20:  # fading alone can silence an antenna briefly
        return alive
    shared = np.sum(np.abs(covariance) ** 2, axis=1) - power**2
    alive &= (power > 0.6 * typical) | (shared >= 0.03 * np.median(shared))
    return alive


def noise_floor(values: Real, snapshots: float) -> float:
    """From rising eigenvalues: the mean of the most that are no more spread than white noise's.

    The bound on their spread is the upper edge of the Marchenko-Pastur law.
    """
    antennas = len(values)
    if snapshots < antennas:
        return 0.0
    known = math.isfinite(snapshots)
    counts = np.arange(1, antennas + 1)
    # Each signal eigenvalue takes one snapshot's worth of noise with it.
    freedom = (snapshots if known else _SNAPSHOTS_PER_ANTENNA * antennas) - (antennas - counts)
    means = np.cumsum(values) / counts
    ratio = np.sqrt(counts / freedom)
    is_white = (values <= means * (1 + ratio) ** 2) & (values[0] >= means * (1 - ratio) ** 2)
    last = int(np.flatnonzero(is_white).max(initial=0))
    return float(means[last] * (snapshots / freedom[last] if known else 1))
