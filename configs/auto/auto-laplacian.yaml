# auto on paths with sharp tops and long tails.
title: Laplacian paths within ±60°
trials: 400
spectra: {shape: laplacian, angles_deg: [-60, 60]}
prior:                     # Fig. 1's dataset
  spectra: {shape: gaussian, angles_deg: [0, 90], spread_deg: [3, 8]}
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  auto: {solver: auto}
