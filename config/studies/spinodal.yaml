# The spinodal experiment of Chen, Feng, Liu, Wang and Wise: the same noise for each gamma.
title: Spinodal decomposition
case:
  epsilon: 0.03
  length: [6.4, 6.4]
  cells: 512
  dt: 0.01
  t_end: 5
  initial: {kind: random, mean: -0.05, amplitude: 0.05, seed: 0}
  snapshots: [0.5, 1, 3, 5]
sweep:
  gamma: [0, 2, 4]
