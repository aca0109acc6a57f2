"""The FAS cycle, as a sequence of stages."""

from collections.abc import Iterator
from typing import NamedTuple

from chhs_core.numerics.kernels.smoother import relax_black, relax_red
from chhs_core.numerics.kernels.transfer import prolong, restrict
from chhs_core.numerics.multigrid.levels import Level
from chhs_core.numerics.multigrid.schedule import Operation


class Cycle(NamedTuple):
    sweeps: int  # on the finest level, before and after the coarse correction
    coarse_sweeps: int
    # A level is visited twice (as in a W-cycle) while all its visits cost at most this share of
    # the finest level, and down to this depth.
    budget: float
    depth: int
    mixed: bool  # with Anderson acceleration


# In order of strength and of cost. `Multigrid` moves along them as the problem demands.
CYCLES = (
    Cycle(2, 1, budget=0.0, depth=0, mixed=False),
    Cycle(2, 1, budget=1.0, depth=3, mixed=False),
    Cycle(2, 1, budget=2.0, depth=5, mixed=True),
    Cycle(3, 3, budget=4.0, depth=12, mixed=True),
)


def smooth(depth: int, sweeps: int) -> list[Operation]:
    return [(depth, relax_red), (depth, relax_black)] * sweeps


def descend(cycle: Cycle, depth: int = 0) -> list[Operation]:
    """The first half of a cycle on one level."""
    return [*smooth(depth, cycle.coarse_sweeps if depth else cycle.sweeps), (depth, restrict)]


def ascend(
    cycle: Cycle, levels: list[Level], depth: int = 0, visits: int = 1
) -> Iterator[Operation]:
    """The second half: solve the coarse problem, add its correction and smooth."""
    coarse = depth + 1
    if coarse == len(levels) - 1:
        yield from [(coarse, relax_red)] * 2  # one cell: Newton's method
    else:
        affordable = 2 * visits * levels[coarse].work <= cycle.budget * levels[0].work
        repeats = 2 if affordable and coarse <= cycle.depth else 1
        for _ in range(repeats):
            yield from descend(cycle, coarse)
            yield from ascend(cycle, levels, coarse, visits * repeats)
    yield depth, prolong
    yield from smooth(depth, cycle.coarse_sweeps if depth else cycle.sweeps)
