# How much oil does a flood leave behind? Water passes through three channels side by side, for
# three pore volumes. One is straight, and the others hold a pore between two narrower throats. The
# contact angle is measured inside the water, so at 45 degrees it wets the walls. Ca is the viscous
# pressure across a unit of open cell, over the capillary pressure at unit curvature.
title: Capillary desaturation
parameters: {Ca: 1}
case:
  tension: 1 / Ca
  epsilon: 0.05
  mobility: immiscible
  length: [3, 1.8]
  cells: 80
  solid: >-
    (abs(x - 1.5) < 0.75 and (0.525 < y < 0.675 or 1.125 < y < 1.275))
    or (0.3 < abs(x - 1.5) < 0.75 and (0.225 < y < 0.675 or 0.975 < y < 1.275))
  openings:
    x_low: {velocity: 1, phi: 1}
    x_high: {pressure: 0}
  initial: {kind: expression, formula: tanh((0.3 - x) / (sqrt(2) * epsilon))}
  scheme: bdf
  dt: 1e-4
  adaptive: {tolerance: 1e-4}
  t_end: 7.5
  snapshots: {every: 0.5}
sweep:
  contact_angle: [45, 135]
  Ca: [0.1, 0.3, 1, 3, 10, 100]
measures:
  # Curvature shifts phi in the fluids a little, so the oil is counted by its outline.
  oil: mean(clip(0.5 - 2 * phi, 0, 1))
output:
  morphology: false
  plots: [{x: Ca, y: oil, color: contact_angle, log: x}]
