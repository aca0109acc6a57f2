# The convergence test of Chen, Feng, Liu, Wang and Wise: grid and step are halved together.
title: Convergence in space and time
case:
  gamma: 2
  epsilon: 0.2
  length: [3.2, 3.2]
  dt_over_h: 0.05
  t_end: 0.8
  initial: {kind: cosine}
sweep:
  cells: [16, 32, 64, 128, 256, 512]
output:
  compare_with: paper
  morphology: false
