title: A stored sweep
trials: 6
iterations: 3
array: {antennas: 6}
grid: {points: 40}
prior: {samples: 50}
conversion: {from_ghz: 1.95, to_ghz: 2.14}
sweep:
  measurement.snapshots: [32, 500]
methods:
  EAPM: {solver: eapm}
  Haugazeau: {solver: haugazeau}
  =NNLS: {solver: hybrid-nnls}
