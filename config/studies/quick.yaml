# A first look: a small box of the spinodal experiment, with and without flow.
title: Quick start
case:
  epsilon: 0.05
  length: [3.2, 3.2]
  cells: 64
  scheme: bdf
  dt: 1e-5
  adaptive: {tolerance: 1e-3}
  t_end: 2
  initial: {kind: random, mean: -0.05, amplitude: 0.05, seed: 0}
  snapshots: [0.25, 0.5, 1, 2]
sweep:
  gamma: [0, 4]
output:
  flow: true
