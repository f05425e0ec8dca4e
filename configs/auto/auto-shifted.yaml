# auto on Fig. 2's scene, where the dataset misleads.
title: Fig. 2's scene
trials: 400
spectra: {angles_deg: [-90, 0]}
prior:                     # Fig. 1's dataset
  spectra: {shape: gaussian, angles_deg: [0, 90], spread_deg: [3, 8]}
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  auto: {solver: auto}
