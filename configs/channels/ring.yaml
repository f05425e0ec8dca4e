# A direction finder's ring of five antennas, with sources from all around.
title: Two plane waves on a ring of five
prior: none
array: {antennas: 5, radius: 14.506cm, frequency: 868MHz}
spectra: {shape: point, paths: 2, separation_deg: 40, angles_deg: [-180, 180]}
scores: [resolved, angle_error]
methods:
  auto: {solver: auto}
  ML: {solver: ml}
  SPICE: {solver: spice}
  NNLS: {solver: nnls}
  MUSIC: {solver: music, sources: 2}
