# From 4 to 64 antennas. The grid follows the resolution.
title: NMSE against antennas
trials: 100
sweep:
  array.antennas: [4, 8, 16, 32, 64]
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  NNLS-1: {solver: hybrid-nnls, mu: 5e4}
  auto: {solver: auto}
