# Which method survives an array that is not what it is told.
title: Two plane waves 10° apart, on a faulty line of 16
trials: 100
prior: none
spectra: {shape: point, paths: 2, separation_deg: 10, angles_deg: [-45, 45]}
sweep:
  array.errors:
    - {}
    - {gain_db: 2}
    - {phase_deg: 20}
    - {position: 0.05}
    - {coupling: 0.25}
    - {phase_deg: 90}
    - {phase_deg: 90, calibrate_deg: 0}
scores: [resolved, angle_error]
methods:
  auto: {solver: auto}
  ML: {solver: ml}
  SPICE: {solver: spice}
  NNLS: {solver: nnls}
  MUSIC: {solver: music, sources: 2}
  Capon: {solver: capon}
  EAPM: {solver: eapm}
