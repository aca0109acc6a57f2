"""Cost per cell on awkward and on large grids, on one thread."""

from functools import partial

from benchmarks.common import in_turns, report, spinodal, timed, warm_up


def per_cell_and_step(cells: int) -> float:
    return timed(spinodal(cells, 4, 30))[0] / cells**2 / 30


def per_cell_and_cycle(cells: int) -> float:
    run = timed(spinodal(cells, 4, 4))[1]
    return run.wall_seconds.sum().item() / cells**2 / run.cycles.sum().item()


def main() -> None:
    warm_up(spinodal(2, 4, 1))
    limits = {200: 1.5, 384: 1.5, 251: 5, 257: 5}
    base, *others = in_turns([partial(per_cell_and_step, cells) for cells in (256, *limits)])
    report("256², per cell and step", base * 1e9, " ns")
    for (cells, limit), cost in zip(limits.items(), others, strict=True):
        report(f"{cells}² over 256², per cell and step", cost / base, "×", most=limit)
    small, large = in_turns([partial(per_cell_and_cycle, cells) for cells in (512, 2048)])
    report("512², per cell and cycle", small * 1e9, " ns")
    report("2048² over 512², per cell and cycle", large / small, "×", most=1.5)
