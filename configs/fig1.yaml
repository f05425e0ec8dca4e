# The paper's Fig. 1: the test spectra and the dataset come from one distribution.
# Every key is optional, and these values are the defaults. docs/scenarios.md has them all.
# "Assumed" marks what the paper does not state.
title: In distribution, α = ‖C‖/100
seed: 0
trials: 200
iterations: 500            # assumed; iteration 1 is the starting point

array:
  antennas: 16
  spacing: 0.5             # wavelengths
grid:
  points: 180              # from -90° to 90°, both included
measurement:
  snapshots: 500           # or `exact`
  noise_variance: 0.1      # per antenna; the signal has power 1

spectra:                   # each trial draws uniformly from these ranges
  shape: gaussian          # or laplacian, uniform
  paths: [1, 5]
  angles_deg: [0, 90]
  spread_deg: [3, 8]       # assumed; a path's standard deviation

prior:                     # the dataset of past spectra, drawn like `spectra`
  samples: 1000
  relative_alpha: 0.01     # α / ‖C‖₂

methods:                   # label: {solver: name, settings}; see `aps methods`
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau, gamma: 5}
  NNLS-1: {solver: hybrid-nnls, mu: 5e4}
  NNLS-2: {solver: hybrid-nnls, mu: 1}
