"""Measurements for the tests, made from the textbook formulas and not by the package."""

import numpy as np

ANGLES = np.linspace(-90, 90, 180)
STATION_SOURCES = [(-20, 10), (-50, 25), (45, -10)]


def line(antennas=16, spacing=0.5):
    return np.outer(spacing * np.arange(antennas), [0, 1, 0])


def panel(rows, columns, spacing=0.5):
    return spacing * np.array([(0, y, z) for z in range(rows) for y in range(columns)])


def ring(antennas, radius):
    turn = 2 * np.pi * np.arange(antennas) / antennas
    return radius * np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=1)


def steering(positions, azimuths_deg, elevations_deg=0):
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuths_deg), np.radians(elevations_deg))
    flat = np.cos(elevation)
    directions = np.array([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)])
    return np.exp(2j * np.pi * positions @ directions)


def waves(positions, azimuths_deg, powers, elevations_deg=0):
    """The exact covariance of uncorrelated plane waves."""
    response = steering(positions, azimuths_deg, elevations_deg)
    return (response * powers) @ response.conj().T


def cluster(positions, azimuth_deg, spread_deg):
    """Of a Gaussian cluster of unit power."""
    offsets = np.linspace(-5, 5, 2001)
    bell = np.exp(-(offsets**2) / 2)
    return waves(positions, azimuth_deg + spread_deg * offsets, bell / bell.sum())


def spectrum(paths=((-20, 0.6), (35, 0.4)), spread=4):
    bells = [power * np.exp(-(((ANGLES - angle) / spread) ** 2) / 2) for angle, power in paths]
    return sum(bells) / (np.radians(spread) * np.sqrt(2 * np.pi))


def exact_covariance(density, positions=None):
    response = steering(line() if positions is None else positions, ANGLES)
    return (response * density * np.pi / len(ANGLES)) @ response.conj().T


def snapshots(covariance, count=500, noise=0.1, seed=0):
    """(antennas, count)."""
    size = len(covariance)
    white = np.random.default_rng(seed).standard_normal((size, 2 * count)).view(complex)
    return np.linalg.cholesky(covariance + noise * np.eye(size)) @ white / np.sqrt(2)


def sample_covariance(signals):
    return signals @ signals.conj().T / signals.shape[1]


def measured(paths=((-20, 0.6), (35, 0.4)), positions=None, seed=0):
    return sample_covariance(snapshots(exact_covariance(spectrum(paths), positions), seed=seed))


def station():
    """A covariance and positions. Noise dominates, receivers differ, and antenna 46 is dead."""
    generator = np.random.default_rng(0)
    radius, turn = 8 * generator.uniform(0.05, 1, 48), generator.uniform(0, 2 * np.pi, 48)
    positions = np.stack([0 * turn, radius * np.cos(turn), radius * np.sin(turn)], axis=1)
    band = generator.normal(0, 35, 2000)
    diffuse = steering(positions, band, -0.3 * band + generator.normal(0, 15, 2000))
    sources = steering(positions, *np.transpose(STATION_SOURCES))
    sky = (sources * [0.02, 0.014, 0.008]) @ sources.conj().T + 0.15 * sample_covariance(diffuse)
    noise = np.diag(generator.uniform(0.7, 1.3, 48))
    covariance = 1e7 * sample_covariance(snapshots(sky + noise, 20_000, noise=0))
    covariance[46] = covariance[:, 46] = 0
    return covariance, positions


def nmse(estimates, truths):
    return np.sum((estimates - truths) ** 2, axis=-1) / np.sum(truths**2, axis=-1)
