"""`auto` on arrays with errors, on close pairs, and with few snapshots.

    python -m benchmarks.real_arrays [--seed N] [TABLE ...]

Everything goes through `aps_cli.estimate`, which is told the number of snapshots but not the noise.
The covariances come from textbook formulas, and each trial has an array of its own.
"""

import argparse
import warnings

import numpy as np

import aps_cli
from benchmarks.common import heading, row
from tests import faults, scenes

LINE = scenes.line(8)
IRREGULAR = np.outer([0, 0.45, 1.1, 1.5, 2.3, 2.75, 3.2, 4.0], [0, 1, 0])
WEAK_SOURCES = [
    ("perfect", LINE, {}, -20),
    ("perfect", LINE, {}, -80),
    ("1°, 0.1 dB", LINE, {"phase_deg": 1, "gain_db": 0.1}, -20),
    ("1°, 0.1 dB", LINE, {"phase_deg": 1, "gain_db": 0.1}, -40),
    ("3°, 0.3 dB", LINE, {"phase_deg": 3, "gain_db": 0.3}, -20),
    ("5°, 0.5 dB", LINE, {"phase_deg": 5, "gain_db": 0.5}, -20),
    ("10°, 1 dB", LINE, {"phase_deg": 10, "gain_db": 1}, -20),
    ("coupling 0.15", LINE, {"coupling": 0.15}, -20),
    ("positions off by 0.02 wavelengths", LINE, {"position": 0.02}, -20),
    ("ring of 8: 5°, 0.5 dB", scenes.ring(8, 0.6), {"phase_deg": 5, "gain_db": 0.5}, -20),
    ("ring of 8: coupling 0.15", scenes.ring(8, 0.6), {"coupling": 0.15}, -20),
    ("4 × 4 panel: 5°, 0.5 dB", scenes.panel(4, 4), {"phase_deg": 5, "gain_db": 0.5}, -20),
    ("4 × 4 panel: coupling 0.15", scenes.panel(4, 4), {"coupling": 0.15}, -20),
    ("irregular line: 5°, 0.5 dB", IRREGULAR, {"phase_deg": 5, "gain_db": 0.5}, -20),
]


def weak_sources(generator, trials):
    heading("Array", "Second source", "Found", "A false path", "95% interval holds the strong one")
    for title, positions, errors, level_db in WEAK_SOURCES:
        shares = faults.weak_source_trials(positions, errors, level_db, trials, generator)
        row(title, f"{level_db} dB".replace("-", "−"), *(f"{share:.0%}" for share in shares))


def close_pairs(generator, trials):
    heading("Two sources at 10 dB, `--sources any`", "Resolved", "RMS error / Cramér-Rao bound")
    for antennas, apart_deg in ((16, 1), (8, 4)):
        resolved, ratio = faults.close_pair_trials(antennas, apart_deg, 2 * trials, generator)
        row(f"{apart_deg}° apart on {antennas} antennas", f"{resolved:.0%}", f"{ratio:.2f}")


def pure_noise(generator, trials):
    counts = (1, 2, 4, 8, 16, 64)
    heading("A path in pure noise; snapshots:", *map(str, counts))
    for antennas in (8, 16):
        for noise in (None, 1.0):
            shares = [
                faults.noise_trials(antennas, k, noise, 2 * trials, generator) for k in counts
            ]
            title = f"{antennas} antennas, noise {'given' if noise else 'estimated'}"
            row(title, *(f"{share:.1%}" for share in shares))


def errors_and_a_cluster(generator, trials):
    heading("A cluster on 16 antennas", "Errors found", "Their size", "NMSE", "NMSE of `eapm`")
    line, truth = scenes.line(), scenes.spectrum()
    for phase_deg in (0, 3, 10):
        stack = []
        for _ in range(trials // 4):
            gains = faults.gains(16, phase_deg, phase_deg / 10, generator)
            exact = scenes.exact_covariance(truth, line) * np.outer(gains, gains.conj())
            stack.append(scenes.sample_covariance(scenes.snapshots(exact, seed=generator)))
        auto = aps_cli.estimate(stack, snapshots=500, **faults.EACH_USER_ALONE)
        eapm = aps_cli.estimate(stack, snapshots=500, method="eapm", quiet=True)
        sizes = [error.phase_deg for error in auto.array_error if error]
        row(
            f"{phase_deg}°, {phase_deg / 10:g} dB",
            f"{len(sizes) / len(stack):.0%}",
            f"{np.median(sizes):.1f}°" if sizes else "",
            *(f"{scenes.nmse(each.power, truth).mean():.3g}" for each in (auto, eapm)),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parser = argparse.ArgumentParser()
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    for table in (weak_sources, close_pairs, pure_noise, errors_and_a_cluster):
        if not arguments.tables or table.__name__ in arguments.tables:
            table(np.random.default_rng(arguments.seed), arguments.trials)
