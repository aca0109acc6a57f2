# A thin fluid pushes one 100 times as viscous along a channel of width 1, and forms one finger.
# The box is half the channel: the wall y = 0 is the finger's axis.
title: The Saffman-Taylor finger
parameters: {tension: 0.008}
case:
  gamma: tension / sigma
  epsilon: 0.02
  mobility: epsilon
  viscosity: {minus: 1, plus: 0.01}
  length: [4.5, 0.5]
  cells: round(1.44 * Lx / epsilon)
  space_order: 6
  openings:
    x_low: {velocity: 1, phi: 1}
    x_high: {pressure: 0}
  initial:
    kind: expression
    formula: tanh((0.5 + 0.25 * cos(2 * pi * y) - x) / (sqrt(2) * epsilon))
  scheme: bdf
  dt: 1e-4
  adaptive: {tolerance: 1e-4}
  t_end: 1.6
  snapshots: {every: 0.2}
sweep:
  tension: [0.004, 0.008, 0.0135]
output:
  compare_with: finger_width
  morphology: false
