"""Draws the synthetic pictures that picture_fit.yaml fits. Run it with Python, from any folder."""

from pathlib import Path

import numpy as np
import yaml
from PIL import Image

import chhs_core

HERE = Path(__file__).parent
# The two fluids' grey levels are 128 ± 80, and the noise has this standard deviation.
CONTRAST, NOISE = 80, 10

study = yaml.safe_load(HERE.with_suffix(".yaml").read_text(encoding="utf-8"))
truth, times = study["search"]["expected"], study["search"]["match"]["times"]
finer = {"cells": 2 * study["case"]["cells"], "adaptive": {"tolerance": 1e-5}, "snapshots": times}
fluids = {"tension": truth["tension"], "parameters": {"ratio": truth["ratio"]}}
run = chhs_core.simulate(study["case"] | finer | fluids)
random = np.random.default_rng(0)
for number, time in enumerate(times, start=1):
    phi = run["phi"].sel(time=time).values[::-1]  # A picture's first row is its top.
    grey = 127.5 + CONTRAST * phi + NOISE * random.standard_normal(phi.shape)
    Image.fromarray(grey.round().clip(0, 255).astype(np.uint8)).save(
        HERE / f"synthetic-{number}.png"
    )
