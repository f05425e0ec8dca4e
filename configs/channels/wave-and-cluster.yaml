# A plane wave beside a cluster, at fixed angles. The wave lies between two grid points.
title: A plane wave at -30.2° and a cluster at +25°, on 32 antennas
trials: 50
prior: none
array: {antennas: 32}
spectra: {at_deg: [-30.2, 25], plane_waves: 1}
conversion: {from_ghz: 1.95, to_ghz: 2.14}
scores: [covariance_error, estimation_loss, angle_error]
methods:
  auto: {solver: auto}
  ML: {solver: ml}
  SPICE: {solver: spice}
  NNLS: {solver: nnls}
  MUSIC: {solver: music}
