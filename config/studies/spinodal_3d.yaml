# Spinodal decomposition in a cube, with and without flow.
title: Spinodal decomposition in 3D
case:
  epsilon: 0.05
  length: [2.4, 2.4, 2.4]
  cells: 48
  scheme: bdf
  dt: 1e-5
  adaptive: {tolerance: 1e-3}
  t_end: 1
  initial: {kind: random, mean: -0.05, amplitude: 0.05, seed: 0}
  snapshots: [0.25, 0.5]
sweep:
  gamma: [0, 4]
