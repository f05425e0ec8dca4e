# 3GPP CDL-E: rays with a line of sight, for users all over a sector.
title: CDL-E, from 1.95 to 2.14 GHz
array: {element: 38.901}
spectra: {shape: cdl-e, angles_deg: [-60, 60], angle_scale: [0.5, 1.5]}
conversion: {from_ghz: 1.95, to_ghz: 2.14}
scores: [covariance_error, estimation_loss, beam_loss]
methods:
  auto: {solver: auto}
  ML: {solver: ml}
  SPICE: {solver: spice}
  NNLS: {solver: nnls}
  max-entropy: {solver: max-entropy}
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
