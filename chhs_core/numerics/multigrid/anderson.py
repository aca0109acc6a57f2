"""Anderson acceleration of the cycle, for problems that the coarse levels represent badly.

Cycle k proposes the correction eₖ to the solution vₖ. Instead of vₖ + eₖ, take the combination of
the recent proposals vⱼ + eⱼ, with weights that sum to one, whose corrections cancel best.
The differences between successive proposals, the *directions*, are small and so fit in float32.
"""

import numpy as np

from chhs_core.numerics.grid import Array
from chhs_core.numerics.kernels.records import Step
from chhs_core.numerics.multigrid.levels import Level, address


class Anderson:
    """The history of one solve. Each cycle calls `prepare`, `probe`, `combine` and `mix`."""

    def __init__(self, level: Level, step: Step, unknowns: int, depth: int) -> None:
        self._step, self._limit = step, depth
        self._memory = [level.singles(count) for count in [unknowns] * depth + [1] * (depth + 1)]
        addresses = list(map(address, self._memory))
        self._directions, self._probes = addresses[:depth], addresses[depth:]
        self.forget()

    def forget(self) -> None:
        """Start a new history, in the same memory."""
        self._products = np.zeros((0, 0))

    def prepare(self) -> None:
        """Age the history by one cycle."""
        for ring in (self._directions, self._probes):
            ring.insert(0, ring.pop())
        directions = [self._directions[-1], *self._directions]
        self._step["directions"][: len(directions)] = directions
        self._step["probes"][: len(self._probes)] = self._probes
        self._step["depth"] = min(len(self._products), self._limit)

    def combine(self, newest: Array) -> None:
        """Set the mixture, given the newest probe's products with all of them."""
        depth = int(self._step["depth"])
        products = np.empty((depth + 1, depth + 1))
        products[1:, 1:] = self._products[:depth, :depth]
        products[0] = products[:, 0] = newest[: depth + 1]
        self._products = products

        self._step["mixture"] = 0
        if depth == 0 or not np.isfinite(products).all():
            return
        differences = products[:-1] - products[1:]  # of probe k less probe k + 1, with each probe
        normal = differences[:, :-1] - differences[:, 1:]
        if normal.diagonal().min() > 0:
            scale = 1 / np.sqrt(normal.diagonal())
            target = -scale * differences[:, 0]
            weights = np.linalg.lstsq(normal * np.outer(scale, scale), target, rcond=1e-10)[0]
            self._step["mixture"][:depth] = scale * weights
