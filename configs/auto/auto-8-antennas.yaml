# auto on a short line.
title: 8 antennas
trials: 400
array: {antennas: 8}
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  auto: {solver: auto}
