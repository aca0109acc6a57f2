# The order in time alone: one grid, and a step that is halved five times.
title: Convergence in time
case:
  gamma: 2
  epsilon: 0.2
  length: [3.2, 3.2]
  cells: 64
  t_end: 0.8
  initial: {kind: cosine}
sweep:
  start: [repeat, first_order]
  dt: [0.004, 0.002, 0.001, 0.0005, 0.00025, 0.000125]
output:
  morphology: false
