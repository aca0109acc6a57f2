# The upper plate is lifted off a drop of oil, and water rushes in towards it. Small waves on the
# drop's edge grow. The box is a quarter of the cell.
title: A drop under a lifted plate
units: {length: mm, time: s, pressure: Pa}
parameters: {mode: 6, radius: 20 mm}
case:
  length: [1.6 * radius, 1.6 * radius]
  gap: 0.25 mm + 5 µm/s * t
  tension: 20 mN/m
  viscosity: {minus: 100 cP, plus: 1000 cP}
  openings:
    rim: {where: "hypot(x, y) > 1.58 * radius", pressure: 0}
  initial:
    kind: expression
    formula: >-
      tanh((radius * (1 + 0.003 * cos(mode * atan2(y, x))) - hypot(x, y)) / (sqrt(2) * epsilon))
  epsilon: 1.35 * h
  mobility: epsilon * 0.12 mm/s
  cells: 18 * mode
  space_order: 6
  scheme: bdf
  dt: 10 ms
  adaptive: {tolerance: 3e-5}
  t_end: 6 s
  snapshots: {every: t_end / 4}
sweep:
  mode: [6, 10, 14]
verify: interface
output:
  compare_with: lifted_plate
  morphology: false
