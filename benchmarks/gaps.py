"""What a gap that varies adds to a step, beside the same finger between even plates."""

from functools import partial

from benchmarks.common import finger, in_turns, report, seconds_per_step

GAPS = {
    "a taper": "1 + 0.02 * x",
    "a lifted plate": "1 + 0.05 * t",
    "a plate that tilts": "1 + 0.02 * x * t",
}


def main() -> None:
    for order, cells in (2, 1024), (6, 512):
        even = finger(0.01, 10) | {"cells": cells, "space_order": order, "t_end": 60 * 0.4 / 1024}
        even |= {"gap": 1, "permeability": 12, "plate_angle": 60}
        cases = [even, *(even | {"gap": gap} for gap in GAPS.values())]
        plain, *others = in_turns([partial(seconds_per_step, case) for case in cases])
        for name, seconds in zip(GAPS, others, strict=True):
            report(f"order {order}, {name}", seconds / plain, "×", most=1.3)
