# The abstract's claim that the hybrids are robust to small datasets. Needs PyTorch.
title: NMSE against the size of the dataset
prior:
  train_on_samples: true     # the network too sees only these spectra, each time with new noise
sweep:
  prior.samples: [10, 30, 100, 1000, 10000]
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  NNLS-1: {solver: hybrid-nnls, mu: 5e4}
  auto: {solver: auto}
  neural: {solver: neural, pairs: 30000, epochs: 30}
