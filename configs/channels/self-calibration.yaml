# One faulty array, converted without calibration, after a known source, and after ordinary users.
# The estimates are scored against the downlink covariance that the same faulty array would see.
title: A line of 16 with errors of 10° and 1 dB, CDL-C
trials: 100
prior: none
array:
  errors: {phase_deg: 10, gain_db: 1, fixed: true, in_truth: true}
spectra: {shape: cdl-c, angles_deg: [-60, 60], angle_scale: [0.5, 1.5]}
conversion: {from_ghz: 1.95, to_ghz: 2.14}
sweep:
  array.errors.calibration: [none, source, users]
scores: [estimation_loss]
methods:
  auto: {solver: auto}
  auto without errors: {solver: auto, array_errors: false}
  SPICE: {solver: spice}
  NNLS: {solver: nnls}
