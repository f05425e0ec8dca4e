"""Time and memory of `aps estimate` on long SigMF recordings of five channels."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import heading, row, run_command
from tests import scenes

FRAMES = 50_000  # of five complex64 samples: 2 MB


def write(path, megabytes):
    block = scenes.snapshots(scenes.waves(scenes.line(5), [25], [1]), FRAMES).T.astype("<c8")
    fields = {"core:datatype": "cf32_le", "core:num_channels": 5, "core:version": "1.2.0"}
    path.write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    block = np.ascontiguousarray(block - block.mean(axis=0))
    with path.with_suffix(".sigmf-data").open("wb") as file:
        for _ in range(megabytes // 2):
            block.tofile(file)


if __name__ == "__main__":
    heading("SigMF recording", "whole command", "beyond the shortest", "memory")
    with TemporaryDirectory() as folder:
        shortest = None
        for megabytes in (2, 200, 2000):
            write(path := Path(folder, "long.sigmf-meta"), megabytes)
            time, memory = min(run_command("estimate", path) for _ in range(2))
            shortest = shortest or time
            row(
                f"{megabytes:,} MB", f"{time:.1f} s", f"{time - shortest:.1f} s", f"{memory:.0f} MB"
            )
