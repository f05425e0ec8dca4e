# auto with few snapshots and strong noise.
title: 32 snapshots, σ² = 1
trials: 400
measurement: {snapshots: 32, noise_variance: 1}
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  auto: {solver: auto}
