# How flow and interface width together set the energy that is left at t = 5.
title: Flow strength and interface width
case:
  length: [6.4, 6.4]
  cells: 256
  dt: 0.01
  t_end: 5
  initial: {kind: random, mean: -0.05, amplitude: 0.05, seed: 0}
  snapshots: [0.5, 1, 3]
sweep:
  gamma: [0, 1, 2, 4, 8]
  epsilon: [0.03, 0.05, 0.08]
