"""Anderson acceleration of the cycle, for problems that the coarse levels represent badly.

Cycle k proposes the correction eₖ to the solution vₖ. Instead of vₖ + eₖ, take the combination of
the recent proposals vⱼ + eⱼ, with weights that sum to one, whose corrections cancel best.
The differences between successive proposals, the *directions*, are small and so fit in float32.
"""

import numpy as np

from chhs_core.numerics.grid import Array
from chhs_core.numerics.kernels.fitting import compiled_fitting
from chhs_core.numerics.kernels.records import Step
from chhs_core.numerics.multigrid.levels import Level, address


class Anderson:
    """The history of one solve. Each cycle calls `prepare`, `probe`, `combine` and `mix`."""

    def __init__(self, level: Level, step: Step, unknowns: int, depth: int) -> None:
        self._step, self._limit = step, depth
        self._memory = [level.singles(count) for count in [unknowns] * depth + [1] * (depth + 1)]
        addresses = list(map(address, self._memory))
        self._directions, self._probes = addresses[:depth], addresses[depth:]
        self._products, self._mixture = np.zeros((depth + 1, depth + 1)), step["mixture"]
        self._mix = compiled_fitting()[3]
        self.forget()

    def forget(self) -> None:
        """Start a new history, in the same memory."""
        self._count = 0

    def prepare(self) -> None:
        """Age the history by one cycle."""
        for ring in (self._directions, self._probes):
            ring.insert(0, ring.pop())
        directions = [self._directions[-1], *self._directions]
        self._step["directions"][: len(directions)] = directions
        self._step["probes"][: len(self._probes)] = self._probes
        self._step["depth"] = min(self._count, self._limit)

    def combine(self, newest: Array) -> None:
        """Set the mixture, given the newest probe's products with all of them."""
        self._mix(self._products, newest, min(self._count, self._limit), self._mixture)
        self._count += 1
