# A bubble of radius 1 rises through a fluid 10 times as viscous. Theory gives it unit speed in
# an endless cell. The walls and its diffuse rim both slow it, so the box and epsilon both vary.
title: A rising bubble
parameters: {box: 12, tension: 0.1}
case:
  gamma: tension / sigma
  mobility: epsilon
  viscosity: {minus: 1, plus: 0.1}
  buoyancy: [0, 0.55]
  length: [box, box]
  cells: round(4 / 3 * Lx / epsilon)
  space_order: 6
  initial: {kind: drops, centers: [[box / 2, box / 2 - 0.2]], radii: 1}
  scheme: bdf
  dt: 1e-3
  adaptive: {tolerance: 1e-4}
  t_end: 0.4
  snapshots: {every: 0.1}
sweep:
  box: [6, 12]
  epsilon: [0.1, 0.05]
output:
  compare_with: bubble_speed
  flow: streamlines
  morphology: false
