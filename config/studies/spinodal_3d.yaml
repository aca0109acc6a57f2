# Spinodal decomposition in a cube, with and without flow.
title: Spinodal decomposition in 3D
case:
  epsilon: 0.05
  length: [3.2, 3.2, 3.2]
  cells: 64
  dt: 0.01
  t_end: 3
  initial: {kind: random, mean: -0.05, amplitude: 0.05, seed: 0}
  snapshots: [0.5, 1, 3]
sweep:
  gamma: [0, 4]
