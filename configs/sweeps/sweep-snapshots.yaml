# From fewer snapshots than antennas to thousands.
title: NMSE against snapshots
sweep:
  measurement.snapshots: [8, 32, 128, 500, 2000, 8000]
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  NNLS-1: {solver: hybrid-nnls, mu: 5e4}
  auto: {solver: auto}
