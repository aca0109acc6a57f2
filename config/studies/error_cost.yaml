# What a given accuracy costs with the first- and the second-order scheme.
title: Error against cost
case:
  gamma: 2
  epsilon: 0.2
  length: [3.2, 3.2]
  cells: 128
  t_end: 0.8
  initial: {kind: cosine}
sweep:
  scheme: [first_order, second_order]
  dt: [0.016, 0.008, 0.004, 0.002, 0.001, 0.0005, 0.00025]
output:
  morphology: false
