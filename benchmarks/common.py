"""Problems, timing and tables for the benchmarks."""

import os
import subprocess
import sys
import time
import tracemalloc

import numpy as np

from aps_cli.experiment.scenario_file import load_experiment
from aps_cli.formats.yaml_text import parse_assignments
from aps_cli.model.prior import Prior
from aps_cli.solvers.base import Context, final_iterate


class Case:
    """The first trials of a bundled scenario."""

    def __init__(self, name, *assignments, trials=50):
        (point,) = load_experiment(name, parse_assignments(assignments)).points
        self.operator = point.simulation.operator
        alpha = point.scenario.prior.relative_alpha
        self.prior = Prior.of(self.operator.grid, point.simulation.dataset(), alpha)
        _, self.batch = point.simulation.trials.draw(range(trials))
        self.block = point.simulation.operator.block

    def solve(self, solver, iterations=500):
        """As the runner does it, from the dataset on: prepared once, then block by block."""
        prior = Prior(self.prior.grid, self.prior.spectra, self.prior.relative_alpha)
        estimator = solver.prepare(Context(self.operator, prior))
        starts = range(0, len(self.batch), self.block)
        blocks = [self.batch[start : start + self.block] for start in starts]
        return np.concatenate([final_iterate(estimator, block, iterations) for block in blocks])


def seconds(*works, repeats=1):
    """The best time of each. They take turns, so that a slow spell of the machine hits all."""
    times = np.empty((repeats, len(works)))
    for repeat, index in np.ndindex(times.shape):
        started = time.perf_counter()
        works[index]()
        times[repeat, index] = time.perf_counter() - started
    return times.min(axis=0)


def peak_megabytes(work):
    """Of what Python and NumPy allocate."""
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def run_command(*arguments):
    """Seconds, and the peak resident megabytes of the largest process, for one aps command."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "aps_cli", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Failed: aps {' '.join(command[3:])}")
    return time.perf_counter() - started, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def heading(*cells):
    print(f"\n| {' | '.join(cells)} |\n{'|---' * len(cells)}|", flush=True)


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)
