# Small waves on a light fluid at rest beneath a heavy one, 10 times as viscous.
# The box holds half a wave, and both fluids are deeper than that.
title: Rayleigh-Taylor growth rates
parameters: {wavelength: 1, tension: 0.005}
case:
  gamma: tension / sigma
  epsilon: wavelength / 80
  mobility: epsilon
  viscosity: {minus: 1, plus: 0.1}
  buoyancy: [0, 0.5]
  length: [wavelength / 2, 1.5 * wavelength]
  cells: 80  # 2 per epsilon: a coarser grid holds on to a front at rest
  space_order: 6
  initial:
    kind: expression
    formula: tanh((Lx * (1.5 + 0.005 * cos(pi * x / Lx)) - y) / (sqrt(2) * epsilon))
  scheme: bdf
  dt: 0.005
  solver: {tolerance: 1e-7}
  t_end: 0.3
  snapshots: {every: 0.1}
sweep:
  wavelength: [1.5, 1, 0.75, 0.625, 0.53125]
verify: interface
output:
  compare_with: dispersion
  morphology: false
