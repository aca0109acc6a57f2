# NFDI4Ing's radial cell (github.com/Simulation-Benchmarks/hele-shaw-cells-example): air enters a
# liquid of 2.05 Pa s for 15 s. Plates that are rough by 1% seed the fingers, alike on every grid.
# The box is a quarter of the cell, and the fingers are counted for the whole. None of these grids
# is converged, and each run warns of it: docs/studies.md has the trend.
title: NFDI4Ing's radial cell
units: {length: mm, time: s, pressure: Pa}
parameters: {seed: 1}
case:
  length: [96 mm, 96 mm]
  gap: 1 mm + 10 µm * noise(seed, 2 mm)
  tension: 31 mN/m
  viscosity: {minus: 2.05 Pa*s, plus: 2.05 mPa*s}   # Air is thinner still, to no effect.
  wells: [{center: [0, 0], radius: 1.5 mm, rate: 4e-7 m^3/s / 4, phi: 1}]
  openings:
    rim: {where: "hypot(x, y) > 95 mm", pressure: 0}
  initial: {kind: drops, centers: [[0, 0]], radii: [2.5 mm]}
  epsilon: 1.25 * h
  mobility: epsilon * 4 mm/s / sqrt(0.1 + t / 1 s)
  space_order: 6
  scheme: bdf
  dt: 0.1 ms
  adaptive: {tolerance: 3e-4}
  t_end: 15 s
  snapshots: {every: 2.5 s}
sweep:
  cells: [128, 192, 288]
  seed: [1, 2, 3]
output:
  morphology: false
  plots: [{x: cells, y: [fingers, front_position]}]
