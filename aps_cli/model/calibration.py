"""The receivers' complex gains, from one source at a known direction."""

import numpy as np

from aps_cli.types import TINY, Complex

_STEPS = 200


def receiver_gains(covariance: Complex, response: Complex) -> tuple[Complex, float]:
    """Return the gains, and the share of the covariance that one source explains.

    The gains have unit mean power, and the first is real. The source is fitted to the entries
    between antennas, because each receiver has its own noise.
    """
    between = ~np.eye(len(covariance), dtype=bool)
    values, vectors = np.linalg.eigh(covariance)
    signal = vectors[:, -1] * np.sqrt(values[-1] - values[:-1].mean())
    for _ in range(_STEPS if len(covariance) > 2 else 0):
        others = between @ np.abs(signal) ** 2
        signal = (signal + (covariance * between) @ signal / np.maximum(others, TINY)) / 2
    left = np.abs(covariance - np.outer(signal, signal.conj()))[between]
    explained = 1 - np.sum(left**2) / max(np.sum(np.abs(covariance[between]) ** 2), TINY)
    return normalised(signal / response), float(explained)


def normalised(gains: Complex) -> Complex:
    """Scale the gains to unit mean power, and make the first one real."""
    factor = np.exp(-1j * np.angle(gains[0])) / np.sqrt(np.mean(np.abs(gains) ** 2) + TINY)
    return np.asarray(gains * factor)


def calibrated(covariance: Complex, gains: Complex) -> Complex:
    return covariance / np.outer(gains, gains.conj())
