# The paper's spinodal experiment from the same noise, with steps short enough to follow it.
title: Spinodal decomposition, converged in time
case:
  epsilon: 0.03
  length: [6.4, 6.4]
  cells: 512
  scheme: bdf
  dt: 1e-6
  adaptive: {tolerance: 1e-4}
  t_end: 5
  initial: {kind: random, mean: -0.05, amplitude: 0.05, seed: 0}
  snapshots: [0.5, 1, 3, 5]
sweep:
  gamma: [0, 2, 4]
