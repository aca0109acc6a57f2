# A study is one case and the values to sweep it over. This file's stem names its results folder.
title: Spinodal decomposition with and without flow

case:
  epsilon: 0.03             # interface scale; keep it at or above the cell size, length / cells
  length: [1.6, 1.6]        # [Lx, Ly], or [Lx, Ly, Lz] for 3D
  cells: 64                 # along x (cells are square), or one number per axis
  dt: 0.01                  # or dt_over_h, to refine the step with the grid
  t_end: 1                  # a multiple of dt
  snapshots: [0.2, 0.5, 1]  # or {every: 0.1}, or {log: 20}
  initial: {kind: random, mean: -0.05, amplitude: 0.05, seed: 0}
  # initial: {kind: drops, centers: [[0.55, 0.8], [1.05, 0.8]], radii: [0.25, 0.2]}
  # initial: {kind: expression, formula: "0.1 * cos(4*pi*x/Lx) * cos(2*pi*y/Ly)"}
  # initial: {kind: file, path: phi.csv}  # a row per y; also a picture, an array or a run's .zarr
  # boundary: periodic            # default no_flux; or one per axis
  # adaptive: {tolerance: 3e-5}   # unequal steps; dt is then the first
  # scheme: first_order           # default second_order

# Every combination runs. Add a value later, and only the new cases run.
sweep:
  gamma: [0, 2, 4]          # strength of the flow; 0 is plain Cahn-Hilliard
  # initial.seed: [0, 1, 2]       # any key of `case`, dotted if nested; seeds make an ensemble
  # epsilon: {from: 0.025, to: 0.1, count: 3, log: true}  # or formulas, as [h, 2 * h]

# Changing these reruns no simulation.
output:
  flow: false               # draw the flow over the snapshots
  movies: false             # render each run as a movie
