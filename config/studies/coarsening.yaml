# Growth of the domains over a long run, with four seeds for the error bars.
# Without flow, the size of the domains should approach a t^(1/3) law.
title: Coarsening with and without flow
case:
  epsilon: 0.05
  length: [12.8, 12.8]
  cells: 256
  boundary: periodic
  dt: 0.02
  t_end: 40
  initial: {kind: random, mean: 0, amplitude: 0.05}
  snapshots: {log: 36}
sweep:
  gamma: [0, 1, 4]
  initial.seed: [0, 1, 2, 3]
