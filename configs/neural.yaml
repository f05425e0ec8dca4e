# The neural baseline, in distribution and shifted. Needs PyTorch; trains for minutes.
title: The neural baseline
prior:
  spectra: {angles_deg: [0, 90]}   # the network trains on the dataset's distribution
sweep:
  spectra.angles_deg: [[0, 90], [-90, 0]]
methods:
  EAPM: {solver: eapm}
  neural: {solver: neural}
  auto: {solver: auto}
