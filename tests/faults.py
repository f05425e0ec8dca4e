"""Trials on arrays with errors, for the tests and the benchmarks. They use textbook formulas."""

import numpy as np

import aps_cli
from tests import scenes

EACH_USER_ALONE = {"mixed_arrays": True, "quiet": True}


def gains(antennas, phase_deg, gain_db, generator):
    amplitudes, phases = generator.standard_normal((2, antennas))
    return 10 ** (gain_db * amplitudes / 20) * np.exp(1j * np.radians(phase_deg * phases))


def coupling_matrix(positions, size, generator):
    """Symmetric, with random phases. It is `size` between neighbours, and falls with distance."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    turns = np.exp(2j * np.pi * generator.uniform(size=distances.shape))
    leaks = np.triu(size * turns / np.maximum(distances / distances[distances > 0].min(), 1), 1)
    return np.eye(len(positions)) + leaks + leaks.T


def faulty_responses(
    positions, azimuths, elevations, generator, phase_deg=0, gain_db=0, coupling=0, position=0
):
    moved = positions + position * generator.standard_normal(positions.shape)
    mixing = coupling_matrix(positions, coupling, generator)
    responses = mixing @ scenes.steering(moved, azimuths, elevations)
    return gains(len(positions), phase_deg, gain_db, generator)[:, None] * responses


def weak_source_trials(positions, errors, level_db, trials, generator, snapshots=1000):
    """Two sources, and noise 10 dB below the weaker one.

    Return the shares of trials with the weak source, with a false path, and with the strong
    source inside its 95% interval. A source counts as found within 5°.
    """
    powers = np.array([1, 10 ** (level_db / 10)])
    has_height = np.ptp(positions[:, 2]) > 0
    truths = generator.choice([-1, 1], (trials, 1)) * (
        generator.uniform(-12, 12, (trials, 2)) + np.array([-20, 28])
    )
    stack = []
    for azimuths in truths:
        elevations = has_height * generator.uniform(-20, 20, 2)
        responses = faulty_responses(positions, azimuths, elevations, generator, **errors)
        exact = (responses * powers) @ responses.conj().T
        signals = scenes.snapshots(exact, snapshots, powers[1] / 10, generator)
        stack.append(scenes.sample_covariance(signals))
    found = aps_cli.estimate(stack, positions=positions, snapshots=snapshots, **EACH_USER_ALONE)
    outcomes = []
    for (strong, weak), paths in zip(truths, found.paths, strict=True):
        listed = np.array([path.azimuth_deg for path in paths])
        is_true = [np.any(np.abs(listed - angle) < 5) for angle in (strong, weak)]
        is_covered = abs(listed[0] - strong) < 1.96 * paths[0].azimuth_error_deg
        outcomes.append((is_true[1], len(listed) > sum(is_true), is_covered))
    return np.mean(outcomes, axis=0)


def angle_bound(positions, azimuths, noise, snapshots):
    """The Cramér-Rao bound, in square degrees, for unit sources of unknown power and noise."""

    def covariance(x):
        angles, powers = np.split(x[:-1], 2)
        return scenes.waves(positions, angles, powers) + x[-1] * np.eye(len(positions))

    x = np.r_[azimuths, np.ones(len(azimuths)), noise]
    slopes = [(covariance(x + h) - covariance(x - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))]
    whitened = np.linalg.solve(covariance(x), np.array(slopes))
    information = snapshots * np.einsum("imn,jnm->ij", whitened, whitened).real
    return np.linalg.inv(information).diagonal()[: len(azimuths)]


def close_pair_trials(antennas, apart_deg, trials, generator, sources="any"):
    """Return the share of pairs that are resolved, and their RMS error over the bound."""
    line = scenes.line(antennas)
    truths = generator.uniform(-20, 20, (trials, 1)) + np.array([0, apart_deg])
    exact = [scenes.waves(line, angles, 1) for angles in truths]
    stack = [
        scenes.sample_covariance(scenes.snapshots(each, 100, 0.1, generator)) for each in exact
    ]
    found = aps_cli.estimate(stack, snapshots=100, sources=sources, **EACH_USER_ALONE)
    squares, bounds = [], []
    for angles, paths in zip(truths, found.paths, strict=True):
        listed = np.sort([path.azimuth_deg for path in paths])
        if len(listed) == 2 and np.all(np.abs(listed - angles) < apart_deg / 2):
            squares.append((listed - angles) ** 2)
            bounds.append(angle_bound(line, angles, 0.1, 100))
    return len(squares) / trials, np.sqrt(np.mean(squares) / np.mean(bounds))


def noise_trials(antennas, snapshots, noise_variance, trials, generator):
    """Return the share of trials in which white noise of unit variance gives a path."""
    silence = np.zeros((antennas, antennas))
    signals = [scenes.snapshots(silence, snapshots, 1, generator) for _ in range(trials)]
    stack = [scenes.sample_covariance(each) for each in signals]
    options = {"snapshots": snapshots, "noise_variance": noise_variance}
    found = aps_cli.estimate(stack, **options, **EACH_USER_ALONE)
    return np.mean([bool(paths) for paths in found.paths])


def seen_phase_error_deg(ratios, positions, slants=0):
    """Return the RMS phase of these ratios of gains, without what ordinary users cannot show.

    That is a constant, a ramp on a line or a panel, and the sign of one polarisation's ports.
    """
    is_flat = np.ptp(positions[:, 0]) == 0
    coordinates = positions[:, 1:] * is_flat
    shifts = np.stack(np.meshgrid(*[np.linspace(-1, 1, 129)] * 2), axis=-1).reshape(-1, 2)
    ramps = np.exp(2j * np.pi * shifts @ coordinates.T)
    candidates = np.concatenate([ramps * ratios, ramps * ratios * np.where(slants < 0, -1, 1)])
    best = candidates[np.abs(candidates.sum(axis=1)).argmax()]
    phases, unseen = np.angle(best / best.sum(), deg=True), np.c_[np.ones(len(best)), coordinates]
    return np.std(phases - unseen @ np.linalg.lstsq(unseen, phases)[0])
