# Downlink covariances from uplink ones, on Fig. 1's scene.
title: From 1.95 to 2.14 GHz
trials: 400
conversion: {from_ghz: 1.95, to_ghz: 2.14}   # array.spacing is in uplink wavelengths
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  auto: {solver: auto}
  min-norm: {solver: min-norm}
  max-entropy: {solver: max-entropy}
  ML: {solver: ml}
