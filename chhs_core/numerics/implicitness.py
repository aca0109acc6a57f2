"""Whether a BDF step takes a, η and M at the new φ, which costs more and lifts a limit on dt.

Now and then the other kind of step has a trial, and the one that covers more time for its work
goes on. Work is counted in cycles, not on a clock, so that a run repeats bit for bit.
"""

from dataclasses import dataclass

# What a step costs, and each of its cycles: explicit, then implicit.
_WORK = (2, 1.0), (5, 1.5)
_MEMORY = 4  # steps, of the running means
_TRIAL = 12  # steps
_PAUSE = 30  # steps between trials. It doubles after each that is lost.


@dataclass
class Implicitness:
    implicit: float = False
    rival: float = 0.0  # during a trial: the other kind's time per work
    steps: float = 0  # of this kind, since the last trial began or ended
    pause: float = _PAUSE
    dt: float = 0.0  # running means
    work: float = 0.0
    unstable: float = 0.0

    def review(self, dt: float, cycles: int, unstable: bool) -> None:
        """After each step, with the cycles of all its tries."""
        per_step, per_cycle = _WORK[bool(self.implicit)]
        self.steps += 1
        share = 1 / min(self.steps, _MEMORY)
        self.dt += share * (dt - self.dt)
        self.work += share * (per_step + per_cycle * cycles - self.work)
        self.unstable += share * (unstable - self.unstable)
        rate = self.dt / self.work
        if not self.rival:
            if self.steps >= self.pause and (self.implicit or self.unstable > 0.5):
                self._switch(rate)
        elif self.steps >= _TRIAL or (not self.implicit and rate < self.rival / 2):
            if rate < self.rival:
                self.pause *= 2
                self._switch(0.0)
            else:
                self.pause, self.rival, self.steps = _PAUSE, 0.0, 0

    def _switch(self, rival: float) -> None:
        self.implicit, self.rival, self.steps = not self.implicit, rival, 0
