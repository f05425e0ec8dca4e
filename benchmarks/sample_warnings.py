"""How often recordings of snapshots get a warning, and whether their 95% intervals hold."""

import warnings

import numpy as np

import aps_cli
from benchmarks.common import heading, row
from tests import correlated

TRIALS = 200
KINDS = {
    "a narrow source in white noise": (correlated.filtered_source, ""),
    "filtered samples": (correlated.filtered_samples, ""),
    "channel estimates over packets and subcarriers": (correlated.channel_estimates, ""),
    "responses of rays over subcarriers": (correlated.ray_traced, ""),
    "an offset 10 dB below the signal": (correlated.with_offset, "constant"),
    "5% of the values clip": (correlated.clipped, "clip"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    heading(f"{TRIALS} recordings", "warned", "strongest path within its 95% interval")
    for name, (draw, word) in KINDS.items():
        warned, held = [], []
        for seed in range(1000, 1000 + TRIALS):
            generator = np.random.default_rng(seed)
            data, options = draw(generator, azimuth := generator.uniform(-50, 50))
            result = aps_cli.estimate(data, quiet=True, **options)
            warned.append(any(word in each for each in result.warnings))
            path = result.paths[0]
            held.append(abs(path.azimuth_deg - azimuth) < 1.96 * path.azimuth_error_deg)
        row(name, f"{np.mean(warned):.1%}", "" if word else f"{np.mean(held):.0%}")
