# How far to trust a dataset that is wrong.
title: NMSE against α, shifted angles
spectra: {angles_deg: [-90, 0]}
prior:
  spectra: {angles_deg: [0, 90]}
sweep:
  prior.relative_alpha: [0.001, 0.01, 0.1, 1, 10]
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  NNLS-1: {solver: hybrid-nnls, mu: 5e4}
  auto: {solver: auto}
