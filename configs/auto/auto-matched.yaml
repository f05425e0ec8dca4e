# auto on Fig. 1's scene, where the dataset is right.
title: Fig. 1's scene
trials: 400
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  auto: {solver: auto}
