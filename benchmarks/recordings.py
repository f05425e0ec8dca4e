"""Time and memory of `aps estimate` on long raw recordings of five channels."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import heading, row, run_command
from tests import wideband

SAMPLES = 50_000  # of five channels in single precision: 2 MB
ARRAY = ["--antennas", "5", "--spacing", "1.4m", "--frequency", "100MHz", "--jobs", "1"]
WIDE, WINDOWS = ["--sample-rate", "20MHz"], ["--window", "500000"]
WAYS = {
    "one band": [],
    "sub-bands": WIDE,
    "windows of 500,000 samples": WINDOWS,
    "sub-bands and windows": WIDE + WINDOWS,
}


def write(path, megabytes):
    positions = wideband.line(5, 1.4)
    block = wideband.delayed(positions, [25], (91e6, 109e6), SAMPLES, 20e6, 3e8, carrier=1e8)
    block = np.ascontiguousarray((block - block.mean(axis=0)).astype("<c8"))
    with path.open("wb") as file:
        for _ in range(megabytes // 2):
            block.tofile(file)


if __name__ == "__main__":
    heading("Raw samples", "200 MB", "2,000 MB", "samples of each channel per second")
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"{megabytes}.cf32") for megabytes in (200, 2000)]
        for path in paths:
            write(path, int(path.stem))
        for name, options in WAYS.items():
            costs = [run_command("estimate", path, *ARRAY, *options) for path in paths]
            cells = [f"{time:.1f} s, {memory:.0f} MB" for time, memory in costs]
            row(name, *cells, f"{1000 * SAMPLES / costs[1][0] / 1e6:.1f} million")
