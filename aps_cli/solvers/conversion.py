"""The covariance at another frequency, for the array that was measured.

    R_down = G S_down Gᴴ + w (R̂ − noise − G S_up Gᴴ),   w = exp(−(gap / (reach · share))²)

S is the covariance of the estimated spectrum, and G holds the array's fitted errors. The second
term adds back what the model leaves unexplained, so the result tends to the measured covariance as
the frequencies meet. The gap is how far a wave from endfire moves, in beamwidths. The share is the
part of the unexplained power that sampling does not account for.
"""

import math
from dataclasses import dataclass

import numpy as np

from aps_cli.likelihood.error_bars import FittedErrors
from aps_cli.model.calibration import calibrated
from aps_cli.model.grid import turn
from aps_cli.model.operator import Operator, hermitian_part
from aps_cli.model.spectrum import Rays, Spectrum
from aps_cli.types import Complex, Mask, Real

REACH_BEAMS = 0.25
LEAST_SHARE = 0.05  # Even pure sampling error is kept, over a gap this much shorter.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Uplink:
    """What was measured, on the antennas that are alive."""

    alive: Mask
    covariance: Complex
    noise: Real  # of each of these antennas
    snapshots: float


def converted(
    uplink: Operator,
    downlink: Operator,
    spectrum: Spectrum,
    measured: Uplink,
    errors: FittedErrors | None,
    transmitters: Complex | None = None,
) -> Complex:
    """Return the (N, N) downlink covariance. Known `transmitters` replace the fitted gains."""
    alive = np.ix_(measured.alive, measured.alive)
    gains = np.ones(uplink.array.antennas, dtype=complex)
    if errors and errors.gains is not None:
        gains[measured.alive] = errors.gains
    result = _before_gains(downlink, spectrum, errors, measured.alive)
    gap = abs(downlink.frequency_ratio - 1) / math.radians(min(uplink.array.resolution_deg))
    if math.exp(-((gap / REACH_BEAMS) ** 2)) > _NEGLIGIBLE:
        signal = measured.covariance - np.diag(measured.noise)
        rest = calibrated(signal, gains[measured.alive])
        rest -= _before_gains(uplink, spectrum, errors, measured.alive)[alive]
        by_sampling = measured.covariance.trace().real ** 2 / measured.snapshots
        share = 1 - by_sampling / max(float(np.vdot(rest, rest).real), np.finfo(float).tiny)
        weight = math.exp(-((gap / (REACH_BEAMS * max(share, LEAST_SHARE))) ** 2))
        if weight > _NEGLIGIBLE:
            result[alive] += weight * rest
            values, vectors = np.linalg.eigh(result)
            result = vectors * values.clip(0) @ vectors.conj().T
    gains = gains if transmitters is None else transmitters
    return hermitian_part(result * np.outer(gains, gains.conj()))


def _before_gains(
    operator: Operator, spectrum: Spectrum, errors: FittedErrors | None, alive: Mask
) -> Complex:
    """Return the spectrum's covariance. Each ray gets the errors of the nearest fitted ray."""
    rays = spectrum.rays
    if errors is None or not len(errors.ray_factors) or not len(rays):
        return operator.covariance(spectrum)
    distances = np.linalg.norm(turn(rays.angles_deg[:, None] - errors.ray_angles_deg), axis=2)
    waves = operator.array.responses(rays.angles_deg) * np.sqrt(rays.power)[..., None]
    waves[:, :, alive] *= errors.ray_factors[distances.argmin(axis=1), None]
    waves = waves.reshape(-1, len(alive))
    diffuse = operator.covariance(Spectrum(spectrum.diffuse, spectrum.diffuse, Rays()))
    return diffuse + waves.T @ waves.conj()
