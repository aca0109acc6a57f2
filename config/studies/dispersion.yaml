# Small waves on a front that pushes a fluid 10 times as viscous, at unit speed.
# The box holds half a wave, and both fluids are at least about that deep.
title: Saffman-Taylor growth rates
parameters: {wavelength: 1, tension: 0.005}
case:
  gamma: tension / sigma
  epsilon: wavelength / 80
  mobility: epsilon
  viscosity: {minus: 1, plus: 0.1}
  length: [1.5 * wavelength, wavelength / 2]
  cells: 180  # 1.5 per epsilon
  space_order: 6
  openings:
    x_low: {velocity: 1, phi: 1}
    x_high: {pressure: 0}
  initial:
    kind: expression
    formula: tanh((Ly * (1 + 0.005 * cos(pi * y / Ly)) - x) / (sqrt(2) * epsilon))
  scheme: bdf
  dt: 1e-4
  adaptive: {tolerance: 1e-5}
  t_end: 0.2
  snapshots: {every: 0.05}
sweep:
  wavelength: [1.5, 1, 0.75, 0.625, 0.53125]
verify: interface
output:
  compare_with: dispersion
  morphology: false
