# Every method that needs no training, on Fig. 1's scene.
title: All methods on Fig. 1's scene
trials: 400
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  NNLS-1: {solver: hybrid-nnls, mu: 5e4}
  NNLS-1 + TV: {solver: hybrid-nnls, mu: 5e4, tv: 0.1}
  auto: {solver: auto}
  Douglas-Rachford: {solver: douglas-rachford}
  min-norm: {solver: min-norm}
  NNLS: {solver: nnls}
  L1: {solver: l1}
  ML: {solver: ml}
  SPICE: {solver: spice}
  max-entropy: {solver: max-entropy}
  MUSIC: {solver: music}
  ESPRIT: {solver: esprit}
  GMM: {solver: gmm}
  Bartlett: {solver: bartlett}
  Capon: {solver: capon}
