# The standard figure of direction finding: the RMS angle error against the SNR, beside the
# Cramér-Rao bound. The SNR is that of both sources together, at one antenna.
title: Two plane waves 10° apart, on 8 antennas with 100 snapshots
prior: none
array: {antennas: 8}
measurement: {snapshots: 100, noise_known: false}
spectra: {shape: point, at_deg: [-3.3, 6.7]}
sweep:
  measurement.snr_db: [-10, -5, 0, 5, 10, 15, 20, 25]
scores: [angle_error]
methods:
  auto: {solver: auto, sources: 2}
  MUSIC: {solver: music, sources: 2}
  ESPRIT: {solver: esprit, sources: 2}
  MVDR: {solver: mvdr}
plot:                       # This also writes figure.pdf, for one column of a paper.
  score: angle_error
  size: one-column
  labels: {MUSIC: root-MUSIC}
