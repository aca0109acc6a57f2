"""The last few solutions, in a ring."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.multigrid.levels import Layout, address
from chhs_core.numerics.prediction import Predictor


class History:
    """Age 0 is the last accepted solution, and −1 the attempted one, which replaces the oldest."""

    def __init__(self, layout: Layout, unknowns: int, depth: int) -> None:
        memory = layout.staggered(depth, unknowns)
        self._predictor = Predictor(layout, memory)
        self._ring, self._newest = memory[..., : layout.size], 0
        self._addresses = np.zeros((2 * depth + 1, 3), np.int64)
        slots = [list(map(address, slot)) for slot in self._ring]
        self._addresses[:, :unknowns] = [slots[-1], *slots, *slots]
        self._intact = 1  # solutions that no attempt has overwritten
        self.steps: tuple[float, ...] = ()  # that led to the solutions, newest first

    def __getitem__(self, age: int) -> Array:
        """The packed unknowns."""
        return self._ring[(self._newest + age) % len(self._ring)]

    def addresses(self, age: int, count: int) -> Integers:
        """Of `count` solutions from this age on, by solution and unknown."""
        first = self._newest + age + 1
        return self._addresses[first : first + count]

    def guess(self, dt: float, most: int) -> list[float]:
        """The weights of at most `most` solutions, for an attempt at a step of dt."""
        weights = self._predictor.weights((dt, *self.steps), min(self._intact, most))
        self._intact = min(self._intact, len(self._ring) - 1)
        return weights

    def forget(self) -> None:
        """Keep only the newest solution."""
        self.steps, self._intact = (), 1

    def accept(self, dt: float) -> None:
        """A step of zero length starts the history."""
        self._newest = (self._newest - 1) % len(self._ring)
        self.steps = (dt, *self.steps)[: len(self._ring)] if dt else ()
        self._intact = self._intact + 1 if dt else 1
        self._predictor.observe(self._newest)

    def state(self) -> dict[str, NDArray[Any]]:
        return {
            **{f"solution_{age}": self[age] for age in range(len(self._ring))},
            "steps": np.array(self.steps),
            "samples": self._predictor.samples,
            "intact": np.array(self._intact),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        for age in range(len(self._ring)):
            self[age][:] = state[f"solution_{age}"]
        self.steps, self._intact = tuple(state["steps"].tolist()), int(state["intact"])
        self._predictor.samples[:] = state["samples"]
