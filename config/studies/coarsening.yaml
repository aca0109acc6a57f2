# Growth of the domains over a long run, with four seeds for the error bars.
# Without flow, the size of the domains should approach a t^(1/3) law.
title: Coarsening with and without flow
case:
  epsilon: 1.25 * h
  length: [6.4, 6.4]
  cells: 160
  space_order: 6
  boundary: periodic
  scheme: bdf
  dt: 1e-5
  adaptive: {tolerance: 1e-4}
  t_end: 20
  initial: {kind: random, mean: 0, amplitude: 0.05}
  snapshots: {log: 20, first: 0.25}
sweep:
  gamma: [0, 4]
  initial.seed: [0, 1, 2, 3]
output:
  fit_window: [0.45, 5.1]  # later, the domains feel the box
