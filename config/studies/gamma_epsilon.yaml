# How flow and interface width together set the energy that is left at t = 1.
title: Flow strength and interface width
case:
  length: [3.2, 3.2]
  cells: 128
  scheme: bdf
  dt: 1e-5
  adaptive: {tolerance: 1e-3}
  t_end: 1
  initial: {kind: random, mean: -0.05, amplitude: 0.05, seed: 0}
  snapshots: [0.25, 0.5]
sweep:
  gamma: [0, 1, 2, 4, 8]
  epsilon: [0.04, 0.06, 0.08]
