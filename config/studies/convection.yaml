# A porous square is heated from below. One roll grows at Ra/2 - 2 pi^2, so from Ra = 4 pi^2 on.
# There is one fluid, so phi stays at 1.
title: The onset of convection
parameters: {Ra: 40, roll: 1e-4}
case:
  gamma: 0
  epsilon: h
  length: [1, 1]
  cells: 32
  initial: {kind: expression, formula: "1"}
  fields:
    c:
      initial: 1 - y + roll * cos(pi * x) * sin(pi * y)
      diffusivity: 1
      fixed: {y_low: 1, y_high: 0}
  force: [0, Ra * c]
  scheme: bdf
  dt: 0.01
  t_end: 0.3
sweep:
  Ra: [30, 35, 40, 45, 50, 60]
measures:
  growth rate: log(4 * mean(c * cos(pi * x) * sin(pi * y)) / roll) / t
  theory: Ra / 2 - 2 * pi^2
output:
  morphology: false
  plots: [{x: Ra, y: growth rate, beside: theory}]
