# Small waves on a light fluid at rest beneath a heavy one, 10 times as viscous.
# The box holds half a wave, and both fluids are that deep.
title: Rayleigh-Taylor growth rates
parameters: {wavelength: 1, tension: 0.005}
case:
  gamma: tension / sigma
  mobility: epsilon
  viscosity: {minus: 1, plus: 0.1}
  buoyancy: [0, 0.5]
  length: [wavelength / 2, wavelength]
  cells: round(3.2 * Lx / epsilon)
  initial:
    kind: expression
    formula: tanh((Lx * (1 + 0.005 * cos(pi * x / Lx)) - y) / (sqrt(2) * epsilon))
  scheme: bdf
  dt: 0.005
  solver: {tolerance: 1e-7}
  t_end: 0.3
  snapshots: {every: 0.1}
sweep:
  wavelength: [1.5, 1, 0.75, 0.625, 0.53125]
  epsilon: [0.02, 0.01]
output:
  compare_with: dispersion
  morphology: false
