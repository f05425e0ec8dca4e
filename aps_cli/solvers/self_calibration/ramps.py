"""Phase ramps, which the users of a line or a panel cannot show.

On such an array the gains g and g ∘ a(θ) explain the same data, because the ramp a(θ) only shifts
the sines of all directions alike. A convention, or a user at a known direction, must choose one.
"""

import numpy as np

from aps_cli.model.array import AntennaArray
from aps_cli.types import Complex, Real

_RAMPS_PER_BEAM = 8
_NEARLY_CALIBRATED = 0.75  # the least |mean g| / mean |g| that a ramp does not reach by chance
_AS_HIGH = 0.999  # A peak with this share of the highest one counts as equal to it.


def unseen_coordinates(array: AntennaArray) -> Real:
    """Return the (N, 0 to 2) coordinates along which a ramp cannot be seen, about their centre."""
    if not array.is_shift_invariant or array.sees_behind:
        return np.empty((array.antennas, 0))
    coordinates = array.positions[:, 1 : 2 + array.sees_elevation]
    coordinates = coordinates[:, np.ptp(coordinates, axis=0) > 0]
    return np.asarray(coordinates - coordinates.mean(axis=0))


def seen_projector(array: AntennaArray) -> Real:
    """Return the (N, N) projector that takes a constant and the unseen ramps out of phases."""
    unseen = np.linalg.qr(np.c_[np.ones(array.antennas), unseen_coordinates(array)]).Q
    return np.asarray(np.eye(array.antennas) - unseen @ unseen.T)


def strongest_ramp(array: AntennaArray, covariance: Complex) -> Complex:
    """Return the ramp r with the greatest rᴴ R r, among all shifts of the sines by up to ±1."""
    ramps: Complex = np.ones((1, array.antennas), dtype=complex)
    for coordinate in unseen_coordinates(array).T:
        half = int(_RAMPS_PER_BEAM * np.ptp(coordinate)) + 1
        shifts = np.array(sorted(np.linspace(-1, 1, 2 * half + 1), key=abs))
        along = np.exp(2j * np.pi * np.outer(shifts, coordinate))
        ramps = (ramps[:, None] * along).reshape(-1, array.antennas)
    powers = np.vecdot(ramps, ramps @ covariance.T).real
    # Where the spacing makes two shifts equal, the smaller one comes first.
    return np.asarray(ramps[np.argmax(powers > _AS_HIGH * powers.max())])


def without_ramp(array: AntennaArray, gains: Complex) -> Complex | None:
    """Return the gains with the ramp that brings them nearest to 1, or None if none comes near."""
    gains = gains / strongest_ramp(array, np.outer(gains, gains.conj()))
    if abs(gains.sum()) < _NEARLY_CALIBRATED * np.abs(gains).sum():
        return None
    phases = np.angle(gains * gains.sum().conj())
    return np.asarray(np.abs(gains) * np.exp(1j * seen_projector(array) @ phases))
