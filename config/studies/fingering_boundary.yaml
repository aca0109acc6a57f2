# For each viscosity ratio, the tension above which a small wave on a front no longer grows.
# The front moves at unit speed, and the box holds half of a wave of length 1.
title: Where fingering starts
parameters: {ratio: 10}
case:
  tension: 0.01
  epsilon: 0.0125
  mobility: epsilon
  viscosity: {minus: 1, plus: 1 / ratio}
  length: [0.75, 0.5]
  cells: 84  # 1.4 per epsilon
  space_order: 6
  openings:
    x_low: {velocity: 1, phi: 1}
    x_high: {pressure: 0}
  initial:
    kind: expression
    formula: tanh((0.3 + 0.005 * cos(2 * pi * y) - x) / (sqrt(2) * epsilon))
  scheme: bdf
  dt: 1e-4
  adaptive: {tolerance: 1e-5}
  t_end: 0.1
  snapshots: {every: 0.05}
sweep:
  ratio: [1.5, 2.5, 5, 10, 20]
search:
  vary: {tension: {from: 0.004, to: 0.03}}
  zero: growth_rate
  expected: {tension: (1 - 1 / ratio) / (2 * pi)^2}  # Saffman and Taylor, for a sharp interface
output:
  morphology: false
