"""SciPy's methods on a unit box, with what they lack: failed trials, errors and a verdict.

Each is a function of the trials' values alone, so a search that starts again retraces its steps.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy

Place = tuple[float, ...]
# A number, or residuals by series. None for a trial that has no value.
Value = float | list[np.ndarray] | None

FOUND, AT_A_BOUND, OUT_OF_RUNS = "found", "at a bound", "out of runs"
NO_CHANGE, UNDETERMINED, FAILED = "no change of sign", "not determined by the data", "trials failed"
# Steps of differences, as shares of a range. Adaptive time steps leave noise in a run's outcomes,
# which shorter ones would magnify.
_SLOPE_STEP, _CURVATURE_STEP = 0.005, 0.02
_ROUND_OFF = 1e-9
# Twice an error of this share covers the whole range.
_USELESS_ERROR = 0.25


@dataclass(frozen=True)
class Answer:
    """The best trial's place, and an error for each key: infinite where any value would do."""

    status: str
    place: Place | None = None
    errors: Sequence[float] | np.ndarray | None = None
    note: str = ""


class _OutOfRuns(Exception):
    pass


class _NoValue(Exception):
    pass


class Trials:
    """The values at places in the box. ``compute`` gets new places, which it may run at once."""

    def __init__(self, compute: Callable[[list[Place]], list[Value]], keys: int, most: int) -> None:
        self._compute, self.keys, self._most = compute, keys, most
        self.values: dict[Place, Value] = {}

    def at(self, places: Iterable[Sequence[float] | np.ndarray]) -> list:
        asked = list(map(_rounded, places))
        new = [place for place in dict.fromkeys(asked) if place not in self.values]
        if allowed := new[: self._most - len(self.values)]:
            self.values |= zip(allowed, self._compute(allowed), strict=True)
        if allowed != new:
            raise _OutOfRuns
        return [self.values[place] for place in asked]

    @property
    def scores(self) -> dict[Place, float]:
        """The number, or the sum of squares, of each trial that has a value."""
        return {
            place: float(np.sum(np.concatenate(value) ** 2)) if isinstance(value, list) else value
            for place, value in self.values.items()
            if value is not None
        }

    @property
    def best(self) -> Place | None:
        return min(scores := self.scores, key=scores.__getitem__, default=None)

    def survey(self) -> Place | None:
        """The best of the centre and the points half-way to the sides, or else of further ones."""
        steps = np.eye(self.keys) / 4
        self.at(0.5 + np.vstack([0 * steps[0], -steps, steps]))
        if self.best is None:
            self.at(scipy.stats.qmc.Halton(self.keys, rng=0).random(4 * self.keys))
        return self.best


def _rounded(place: Sequence[float] | np.ndarray) -> Place:
    return tuple(round(float(share), 11) for share in np.clip(place, 0, 1))


def zero(trials: Trials, tolerance: float, smooth: bool) -> Answer:
    """Brent's method, or bisection for a condition. The error is the width of the last bracket."""

    def value(share: float) -> float:
        if (found := trials.at([[share]])[0]) is None:
            raise _NoValue
        return found

    status = FOUND
    try:
        trials.at([[0], [1]])
        while shares := _next_shares(trials, tolerance):
            bracket = _bracket(trials)
            if bracket and not _failed_within(trials, *bracket):
                with suppress(_NoValue):
                    method = scipy.optimize.brentq if smooth else scipy.optimize.bisect
                    method(value, *bracket, xtol=tolerance * 0.999)
                if _bracket(trials) != bracket:
                    continue
            trials.at([share] for share in shares)
    except _OutOfRuns:
        status = OUT_OF_RUNS
    scores = trials.scores
    if not (bracket := _bracket(trials)):
        nearest = min(scores, key=lambda place: abs(scores[place]), default=None)
        if status == FOUND:
            status = NO_CHANGE if len(scores) > 1 else FAILED
        if status == NO_CHANGE and nearest in ((0,), (1,)) and [*scores.values()].count(0) == 1:
            return Answer(AT_A_BOUND, nearest, [np.nan])
        return Answer(status, nearest, [np.inf])
    low, high = bracket
    if status == FOUND and high - low > tolerance:
        status = FAILED
    inside = [place for place in scores if low <= place[0] <= high]
    place = min(inside, key=lambda place: abs(scores[place]) if smooth else -scores[place])
    note = "The sign changes more than once in the range." * (len(_changes(trials)) > 1)
    return Answer(status, place, [max(high - place[0], place[0] - low)], note)


def _changes(trials: Trials) -> list[tuple[float, float]]:
    signed = sorted((place[0], score > 0) for place, score in trials.scores.items() if score)
    return [(a, b) for (a, one), (b, other) in itertools.pairwise(signed) if one != other]


def _bracket(trials: Trials) -> tuple[float, float] | None:
    """The first change of sign. A trial at which the value is just 0 is a bracket by itself."""
    for low, high in _changes(trials)[:1]:
        return next(((s, s) for (s,) in trials.scores if low < s < high), (low, high))
    return None


def _failed_within(trials: Trials, low: float, high: float) -> bool:
    return any(low < s < high for (s,), value in trials.values.items() if value is None)


def _next_shares(trials: Trials, tolerance: float) -> list[float]:
    """Where to look if SciPy cannot: inside the range, and at the edges of where trials fail."""
    bracket = _bracket(trials)
    if not bracket and (inner := [s for s in (0.25, 0.5, 0.75) if (s,) not in trials.values]):
        return inner
    low, high = bracket or (0, 1)
    tried = sorted((s, v is not None) for (s,), v in trials.values.items() if low <= s <= high)
    return [
        (a + b) / 2
        for (a, one), (b, other) in itertools.pairwise(tried)
        if b - a > tolerance / (1 if one == other else 4) and (one != other or (one and bracket))
    ]


def minimum(trials: Trials, tolerance: float) -> Answer:
    """Brent's method or COBYQA. The error is the distance to a paraboloid's lowest point."""

    def value(place: np.ndarray) -> float:
        found = trials.at([np.atleast_1d(place)])[0]
        return barrier if found is None else found

    try:
        if trials.keys == 1:
            trials.at([[0], [0.25], [0.5], [0.75], [1]])
        if (start := trials.survey()) is None:
            return Answer(FAILED)
        worst, least = max(trials.scores.values()), trials.scores[start]
        barrier = worst + (worst - least or abs(worst) or 1)
        if worst - least <= _ROUND_OFF * abs(least) and len(trials.scores) > 2 * trials.keys:
            return Answer(UNDETERMINED, start, [np.inf] * trials.keys, "The goal does not vary.")
        if trials.keys > 1:
            radii = {"initial_tr_radius": 0.25, "final_tr_radius": tolerance / 2}
            bounds = [(0, 1)] * trials.keys
            scipy.optimize.minimize(value, start, method="COBYQA", bounds=bounds, options=radii)
        elif 0 < start[0] < 1 or value(np.abs(np.subtract(start, 2 * tolerance))) < least:
            ends = max(start[0] - 0.25, 0), min(start[0] + 0.25, 1)
            scipy.optimize.minimize_scalar(value, bounds=ends, options={"xatol": tolerance})
        return _judge_minimum(trials, tolerance)
    except _OutOfRuns:
        return Answer(OUT_OF_RUNS, trials.best)


def _judge_minimum(trials: Trials, tolerance: float) -> Answer:
    best, step = np.array(trials.best), max(_CURVATURE_STEP, 2 * tolerance)
    free = np.abs(best - 0.5) < 0.5 - tolerance
    errors = np.where(free, tolerance, np.nan)
    if free.any():
        centre, axes = np.where(free, best.clip(step, 1 - step), best), np.eye(len(best))[free]
        pairs = list(itertools.combinations_with_replacement(range(len(axes)), 2))
        ways = np.array([(axes[i] + axes[j]).clip(0, 1) for i, j in pairs])
        offsets = np.vstack([0 * best, ways, -ways])
        values = trials.at(centre + step * offsets)
        if None in values:
            return Answer(
                FAILED, trials.best, note="The best trial lies beside ones with no value."
            )
        x = offsets[:, free]
        terms = np.column_stack([x[:, i] * x[:, j] for i, j in pairs] + [x])
        fitted = np.linalg.lstsq(terms, np.subtract(values, values[0]))[0]
        curvature = np.zeros((len(axes), len(axes)))
        curvature[np.triu_indices(len(axes))] = fitted[: len(pairs)]
        curvature += curvature.T
        scale = np.sqrt(
            np.maximum(np.abs(np.diag(curvature)), _ROUND_OFF * abs(values[0]) + 1e-300)
        )
        sizes, directions = np.linalg.eigh(curvature / np.outer(scale, scale))
        if (flat := _involved(directions[:, sizes < 1e-3])).any():
            errors[np.flatnonzero(free)[flat]] = np.inf
            return Answer(UNDETERMINED, trials.best, errors, "The goal has no single best point.")
        lowest = centre[free] - step * np.linalg.solve(curvature, fitted[len(pairs) :])
        errors[free] = np.maximum(tolerance, np.abs(lowest - np.array(trials.best)[free]))
    return Answer(FOUND if free.all() else AT_A_BOUND, trials.best, errors)


def _involved(directions: np.ndarray) -> np.ndarray:
    """Which keys change along any of these unit vectors."""
    return (np.abs(directions) > 0.1).any(axis=1)


def least_squares(trials: Trials, tolerance: float, weighted: bool) -> Answer:
    """A trust-region fit. ``weighted`` residuals are in units of their known errors."""

    def residuals(x: np.ndarray) -> np.ndarray:
        found = trials.at([x - 1])[0]
        return np.full(count, np.inf) if found is None else np.concatenate(found)

    try:
        if (start := trials.survey()) is None:
            return Answer(FAILED)
        count = len(np.concatenate(trials.at([start])[0]))
        # SciPy's tolerance is relative to the place, which is therefore kept away from 0.
        with np.errstate(all="ignore"):
            fit = scipy.optimize.least_squares(
                residuals,
                np.add(start, 1),
                lambda x: _slopes(trials, x - 1, 1)[0],
                bounds=(1, 2),
                xtol=tolerance / (2 * np.sqrt(trials.keys)),
                ftol=None,
                gtol=1e-15,
            )
        return _judge_fit(trials, fit.x - 1, tolerance, weighted)
    except _OutOfRuns:
        return Answer(OUT_OF_RUNS, trials.best)
    except _NoValue:
        return Answer(FAILED, trials.best, note="The best trial lies beside ones with no value.")


def _slopes(trials: Trials, place: np.ndarray, count: int) -> np.ndarray:
    """So many estimates of the Jacobian, each from other neighbours."""
    here, axes = np.concatenate(trials.at([place])[0]), np.eye(len(place))
    steps = [[s for s in _SLOPE_STEP * np.array([1, -1, 2, -2]) if 0 <= x + s <= 1] for x in place]
    trials.at(
        place + s * axis for axis, some in zip(axes, steps, strict=True) for s in some[:count]
    )
    columns = []
    for axis, some in zip(axes, steps, strict=True):
        ends = ((s, trials.at([place + s * axis])[0]) for s in some)
        slopes = ((np.concatenate(end) - here) / s for s, end in ends if end is not None)
        columns.append(list(itertools.islice(slopes, count)))
        if len(columns[-1]) < count:
            raise _NoValue
    return np.transpose(columns, (1, 2, 0))


def _judge_fit(trials: Trials, place: np.ndarray, tolerance: float, weighted: bool) -> Answer:
    one, other = _slopes(trials, place, 2)
    slopes, series = (one + other) / 2, trials.at([place])[0]
    residuals = np.concatenate(series)
    sizes = np.linalg.norm(slopes, axis=0) + _ROUND_OFF * np.linalg.norm(residuals) + 1e-300
    doubts = np.linalg.norm(one - other, axis=0) / 2 / sizes
    slopes[:, doubts > 0.5] = 0  # Mere noise, which would take the other keys along.
    squares, directions = np.linalg.eigh((slopes / sizes).T @ (slopes / sizes))
    # A combination of keys tells nothing if its effect is lost in the doubt of the differences.
    lost = squares <= 2 * (doubts**2 @ directions**2) + 1e-6
    kept = directions[:, ~lost] / sizes[:, None]
    gain = kept / squares[~lost] @ kept.T @ slopes.T
    spare = len(residuals) - (~lost).sum()
    scatter = [np.mean(part**2) * len(residuals) / max(spare, 1) for part in series]
    variances = [
        np.full(len(part), max(float(weighted), own * _correlation_length(part)))
        for part, own in zip(series, scatter, strict=True)
    ]
    remaining = -gain @ residuals
    spread = np.sqrt(gain**2 @ np.concatenate(variances))
    errors = np.hypot(spread, remaining)
    bound = (np.abs(place + remaining - 0.5) > 0.5) | (np.abs(place - 0.5) > 0.5 - tolerance)
    note = ""
    if weighted and (misfit := np.sum(residuals**2) / max(spare, 1)) > 2 + 5 / max(spare, 1):
        note = f"The fit misses the data by {misfit**0.5:.2g} times their errors."
    if not (spare or weighted):
        errors, note = errors * np.nan, "There are no more measurements than keys, so no errors."
    vague = _involved(directions[:, lost])
    vague |= (spread > _USELESS_ERROR) & (np.abs(remaining) < 2 * spread)
    errors = np.where(vague, np.inf, np.where(bound.any(), np.nan, errors))
    status = UNDETERMINED if vague.any() else AT_A_BOUND if bound.any() else FOUND
    return Answer(status, _rounded(place), errors, note)


def _correlation_length(residuals: np.ndarray) -> float:
    """How many neighbours tell as much as one independent measurement would."""
    if not (power := residuals @ residuals):
        return 1.0
    lags = scipy.signal.correlate(residuals, residuals)[len(residuals) :] / power
    telling = np.cumprod(lags > 1 / np.sqrt(len(residuals)))
    return float(1 + 2 * lags @ telling)
