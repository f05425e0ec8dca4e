# auto on paths much narrower than the beam.
title: Gaussian paths of 1° to 2° within ±60°
trials: 400
spectra: {spread_deg: [1, 2], angles_deg: [-60, 60]}
prior:                     # Fig. 1's dataset
  spectra: {shape: gaussian, angles_deg: [0, 90], spread_deg: [3, 8]}
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  auto: {solver: auto}
