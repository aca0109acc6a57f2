# The convergence test in a cube, on grids whose ratios differ.
title: Convergence in 3D
case:
  gamma: 2
  epsilon: 0.2
  length: [3.2, 3.2, 3.2]
  dt_over_h: 0.05
  t_end: 0.2
  initial: {kind: cosine}
sweep:
  cells: [32, 48, 64, 96]
output:
  morphology: false
