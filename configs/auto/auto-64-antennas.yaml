# auto on a long line.
title: 64 antennas
trials: 100
array: {antennas: 64}       # the grid follows the resolution
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  auto: {solver: auto}
