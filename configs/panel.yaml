# Clusters in azimuth and elevation, on a planar array.
title: 8 × 8 panel
trials: 20
iterations: 100
array: {panel: 8x8, spacing: 0.5}
grid: {points: 45x45}      # azimuths × elevations
spectra: {angles_deg: [-60, 60], elevations_deg: [-30, 30]}
methods:
  EAPM: {solver: eapm, rcond: 0.01}   # a panel's A is nearly singular, and A† would amplify noise
  Haugazeau: {solver: haugazeau}
  NNLS-1: {solver: hybrid-nnls, mu: 5e4}
  auto: {solver: auto}
