# Two plane waves, ever closer. No method is told the noise, and only MUSIC their number.
title: Two plane waves on 16 antennas, 10 dB each
prior: none
measurement: {noise_variance: 0.05, noise_known: false}
spectra: {shape: point, paths: 2, angles_deg: [-30, 30]}
sweep:
  spectra.separation_deg: [1, 2, 3, 6]
scores: [resolved, angle_error]
methods:
  auto: {solver: auto}
  ML: {solver: ml}
  SPICE: {solver: spice}
  NNLS: {solver: nnls}
  MUSIC: {solver: music, sources: 2}
  Capon: {solver: capon}
