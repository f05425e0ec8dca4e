"""What `aps_cli.estimate` finds when it is told neither the noise nor the number of snapshots.

The covariances come from textbook formulas, not from the package's simulator.
"""

import warnings

import numpy as np

import aps_cli
from benchmarks.common import heading, row
from tests import scenes


def sampled(covariance, count, generator, noise=0.1):
    if count is None:
        return covariance + noise * np.eye(len(covariance))
    return scenes.sample_covariance(scenes.snapshots(covariance, count, noise, generator))


def paths(covariances, **options):
    return aps_cli.estimate(np.array(covariances), quiet=True, **options).paths


def coverage(generator, trials=200):
    heading("Three plane waves", "found", "angle in its 95% interval", "power in its 95% interval")
    for antennas, count, noise in ((8, 100, 0.1), (16, 500, 0.1), (16, 50, 1)):
        angles = generator.uniform(-8, 8, (trials, 3)) + np.array([-40, 0, 40])
        powers = [1, 0.5, 0.25]
        exact = [scenes.waves(scenes.line(antennas), each, powers) for each in angles]
        found = paths([sampled(each, count, generator, noise) for each in exact])
        misses = np.array(
            [
                [(p.azimuth_deg - angle) / p.azimuth_error_deg, (p.power - power) / p.power_error]
                for own, listed in zip(angles, found, strict=True)
                for angle, power in zip(own, powers, strict=True)
                for p in sorted(listed, key=lambda p: abs(p.azimuth_deg - angle))[:1]
            ]
        )
        shares = (
            np.mean([len(each) == 3 for each in found]),
            *np.mean(np.abs(misses) < 1.96, axis=0),
        )
        row(f"{antennas} antennas, {count} snapshots, σ² = {noise}", *(f"{s:.0%}" for s in shares))


def single_sources(generator, trials=20):
    heading("Snapshots per antenna: 1.25, 2, 5, 30", "one source found", "a path in pure noise")
    for rows, columns in ((1, 8), (1, 16), (1, 64), (4, 4), (8, 8)):
        positions, found, false = scenes.panel(rows, columns), [], []
        for count in np.array([1.25, 2, 5, 30]) * len(positions):
            angles = generator.uniform(-60, 60, trials // (1 + 3 * (len(positions) > 16)))
            exact = [scenes.waves(positions, [angle], [1]) for angle in angles]
            both = [
                sampled(gain * each, int(count), generator) for gain in (1, 0) for each in exact
            ]
            listed = paths(both, panel=(rows, columns))
            found += [
                bool(p) and abs(p[0].azimuth_deg - a) < 1.5
                for p, a in zip(listed, angles, strict=False)
            ]
            false += map(bool, listed[len(angles) :])
        row(f"{rows} × {columns}", f"{sum(found)} of {len(found)}", f"{sum(false)} of {len(false)}")


def beside_a_cluster(generator):
    heading(
        "A plane wave beside a cluster", "covariance", "angle off by", "power 1 found as", "paths"
    )
    for antennas in (16, 32, 64, 128, 256):
        for count in (None, 4 * antennas):
            positions, angle = scenes.line(antennas), generator.uniform(-50, -10)
            exact = scenes.waves(positions, [angle], [1]) + scenes.cluster(positions, 25, 5)
            (listed,) = paths([sampled(exact, count, generator)])
            ray = min(listed, key=lambda path: abs(path.azimuth_deg - angle))
            kind = f"{count} snapshots" if count else "exact"
            off = f"{abs(ray.azimuth_deg - angle):.3f}°"
            row(f"{antennas} antennas", kind, off, f"{ray.power:.2f}", str(len(listed)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for measure in (coverage, single_sources, beside_a_cluster):
        measure(np.random.default_rng(0))
