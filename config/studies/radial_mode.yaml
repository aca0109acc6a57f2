# Small waves on a circle of radius 1 that a well feeds, in a fluid 10 times as viscous.
# The box is a quarter of the cell. Its outlets hold the pressure of a radial flow, so that
# their square shape does not mark the circle.
title: Growth rates on an expanding circle
parameters: {mode: 6, tension: 0.002}
case:
  gamma: tension / sigma
  epsilon: 0.12 / mode
  mobility: epsilon
  viscosity: {minus: 1, plus: 0.1}
  length: [1.8, 1.8]
  cells: 21 * mode  # 1.4 per epsilon
  space_order: 6
  wells: [{center: [0, 0], radius: 0.2, rate: pi / 2, phi: 1}]
  openings:
    x_high: {pressure: "-log(hypot(x, y))"}
    y_high: {pressure: "-log(hypot(x, y))"}
  initial:
    kind: expression
    formula: tanh((1 + 0.003 * cos(mode * atan2(y, x)) - hypot(x, y)) / (sqrt(2) * epsilon))
  scheme: bdf
  dt: 1e-4
  adaptive: {tolerance: 3e-5}
  t_end: 0.12
  snapshots: {every: 0.03}
sweep:
  mode: [6, 10, 14]
verify: interface
output:
  compare_with: radial_mode
  morphology: false
