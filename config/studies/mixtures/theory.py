"""Writes the radius of a round tumour in time, by the theory of a sharp interface."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import i0, i1

DEATH = 0.2


def disc(_: float, r: np.ndarray, rim: float = 4) -> np.ndarray:
    return i1(r) / (i0(r) + r * i1(r) * np.log(rim / r)) - DEATH * r / 2


def ball(_: float, r: np.ndarray, rim: float = 3) -> np.ndarray:
    uptake = r * np.cosh(r) - np.sinh(r)
    return uptake / r**2 / (np.sinh(r) / r + uptake * (1 / r - 1 / rim)) - DEATH * r / 3


if __name__ == "__main__":
    times = np.linspace(0, 3, 13)
    for speed in disc, ball:
        radii = solve_ivp(speed, (0, 3), [1.0], t_eval=times, rtol=1e-10, atol=1e-12).y[0]
        path = Path(__file__).with_name(f"{speed.__name__}.csv")
        np.savetxt(path, np.c_[times, radii], "%.7g", ",", header="t,radius", comments="")
