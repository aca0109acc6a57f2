"""A front among posts, against the same front in the open channel."""

from functools import partial

from benchmarks.common import Keys, cost_per_cycle, in_turns, report, timed

STEPS = 12


def channel(cells: int) -> Keys:
    """A unit square, with two cells per ε and a front inside the second column of posts."""
    h = 1 / cells
    return {
        **{"gamma": "0.008 / sigma", "epsilon": 2 * h, "length": [1, 1], "cells": cells},
        **{"dt": h / 20, "t_end": STEPS * h / 20, "mobility": 2 * h},
        "viscosity": {"minus": 1, "plus": 0.1},
        "openings": {"x_low": {"velocity": 1, "phi": 1}, "x_high": {"pressure": 0}},
        "initial": {
            "kind": "expression",
            "formula": "tanh((0.2 + 0.03 * cos(2*pi*y) - x) / (sqrt(2) * epsilon))",
        },
    }


def main() -> None:
    for cells in (256, 1024):
        solid = (
            "0.04 - hypot(mod(x, 0.125) - 0.0625, mod(y + 0.0625 * floor(8 * x), 0.125) - 0.0625)"
        )
        cases = channel(cells), channel(cells) | {"solid": solid, "contact_angle": 60}
        open_, posts = (timed(case)[1].cycles[1:].mean().item() for case in cases)
        print(f"{cells}²: {open_:.1f} cycles per step in the open, and {posts:.1f} among posts")
        report(f"{cells}², cycles among posts over those in the open", posts / open_, "×", most=1.5)
        open_, posts = in_turns(
            [partial(cost_per_cycle, case) for case in cases], 3 if cells < 512 else 1
        )
        report(f"{cells}², the same for the cost per cell and cycle", posts / open_, "×", most=1.3)
