# Users from a file of rays. Set both files to those of your own site.
title: Ray-traced users in a street, 16 snapshots, σ² = 1
trials: 100
measurement: {snapshots: 16, noise_variance: 1}
spectra: {file: street-test.npz}       # examples/street.py made both
prior: {file: street-dataset.npz}
conversion: {from_ghz: 1.95, to_ghz: 2.14}
scores: [covariance_error, estimation_loss, beam_loss]
methods:
  auto: {solver: auto}
  ML: {solver: ml}
  SPICE: {solver: spice}
  NNLS: {solver: nnls}
  Haugazeau: {solver: haugazeau}
