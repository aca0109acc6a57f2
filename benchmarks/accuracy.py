"""Time to an RMS error in φ, on one thread: BDF against the paper's scheme and a spectral rival."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure

from benchmarks import spectral_etd
from benchmarks.common import Keys, finger, report, spinodal, timed
from chhs_core import ConvergenceError, figures
from chhs_core.numerics.grid import Array

FIGURE = Path("build", "time_to_accuracy.png")
FAMILIES = {"BDF": "C0", "the paper's scheme": "C1", "ETDRK4": "C2"}
# A method that needs this many times the best of its family's seconds is not followed further.
HOPELESS = 1.5

Solve = Callable[[], Array]
Curve = list[tuple[float, float]]  # seconds and errors


class Method(NamedTuple):
    family: str
    name: str
    settings: Iterator[Solve]  # from cheap to accurate


def final(case: Keys) -> Array:
    return timed(case)[1].phi.values[-1]


def step_counts(first: int) -> Iterator[int]:
    return (round(first * 2 ** (n / 2)) for n in count())


def equal(case: Keys, first: int, tolerance: float, **keys: object) -> Iterator[Solve]:
    for steps in step_counts(first):
        own = {"dt": case["t_end"] / steps, "solver": {"tolerance": tolerance}}
        yield partial(final, case | own | keys)


def adaptive(case: Keys, first: float, **keys: object) -> Iterator[Solve]:
    return (
        partial(final, case | {"adaptive": {"tolerance": first / 3**n}} | keys) for n in count()
    )


def etd(case: Keys, shift: float) -> Iterator[Solve]:
    h = case["length"][0] / case["cells"]
    for steps in step_counts(400):
        yield partial(
            spectral_etd.run, case["initial"], h, case["epsilon"], case["t_end"], steps, shift
        )


def follow(method: Method, exact: Array, target: float, patience: float) -> Curve:
    """Refine until the error is below the target. Short runs count at the best of three."""
    curve: Curve = []
    for solve in method.settings:
        seconds: list[float] = []
        try:
            while len(seconds) < 3 and sum(seconds) < 1.5:
                start = perf_counter()
                with np.errstate(all="ignore"):
                    phi = solve()
                seconds.append(perf_counter() - start)
        except ConvergenceError:
            continue
        curve.append((min(seconds), float(np.sqrt(np.mean((phi - exact) ** 2)))))
        if curve[-1][1] <= target or curve[-1][0] > patience:
            break
    return [point for point in curve if np.isfinite(point[1])]


def seconds_to(curve: Curve, target: float) -> float:
    """Between the last two points, on logarithmic axes; infinite if the target was not reached."""
    if not curve or curve[-1][1] > target:
        return np.inf
    seconds, errors = np.log(curve[:-3:-1]).T
    return float(np.exp(np.interp(np.log(target), errors, seconds)))


def race(name: str, exact: Array, methods: list[Method], target: float) -> dict[str, Curve]:
    """Each family's fastest curve."""
    best: dict[str, Curve] = {}
    for method in methods:
        so_far = seconds_to(best.get(method.family, []), target)
        curve = follow(method, exact, target, HOPELESS * so_far)
        points = ", ".join(f"{error:.1e} in {seconds:.3g} s" for seconds, error in curve)
        print(f"{name}, {method.family}, {method.name}: {points}", flush=True)
        if seconds_to(curve, target) < so_far:
            best[method.family] = curve
    return best


def methods_for(case: Keys, steps: int, tolerances: tuple[float, ...]) -> list[Method]:
    """`steps` is fewer than BDF needs, and `tolerances` are those of the solver to try."""
    ours, papers, _ = FAMILIES
    methods = [Method(ours, "adaptive", adaptive(case, 2e-3, scheme="bdf"))]
    for tolerance in tolerances:
        name = f"equal steps, solver.tolerance {tolerance:g}"
        methods.append(Method(ours, name, equal(case, steps, tolerance, scheme="bdf", order=4)))
        methods.append(Method(papers, name, equal(case, 7 * steps, tolerance)))
    loose = {"tolerance": tolerances[0]}
    return [*methods, Method(papers, "adaptive", adaptive(case, 1e-5, dt=1e-5, solver=loose))]


def compare(name: str, best: dict[str, Curve], target: float, floors: dict[str, float]) -> None:
    ours = seconds_to(best["BDF"], target)
    for family, floor in floors.items():
        theirs = seconds_to(best[family], target)
        report(
            f"{name}, BDF ({ours:.3g} s) over {family} ({theirs:.3g} s)", theirs / ours, "×", floor
        )


def draw(races: dict[str, tuple[dict[str, Curve], float]]) -> None:
    with style.context(["default", Path(figures.__file__).with_name("journal.mplstyle")]):
        figure = Figure((7, 4.2), layout="constrained")
        *axes, spare = figure.subplots(2, 3).flat
        for ax, (name, (best, target)) in zip(axes, races.items(), strict=True):
            for family, curve in best.items():
                ax.loglog(*np.transpose(curve), "o-", color=FAMILIES[family], label=family)
            ax.axhline(target, color="0.5", linewidth=0.7, linestyle="--", label="target")
            ax.set(title=name, xlabel="wall time (s)", ylabel=r"RMS error of $\phi$")
            ax.set_xlim(
                10 ** np.floor(np.log10(ax.get_xlim()[0])),
                10 ** np.ceil(np.log10(ax.get_xlim()[1])),
            )
            ax.tick_params(which="minor", labelbottom=False, labelleft=False)
        spare.legend(*axes[0].get_legend_handles_labels(), loc="center")
        spare.set_axis_off()
        FIGURE.parent.mkdir(exist_ok=True)
        figure.savefig(FIGURE, dpi=130)
    print(f"The curves are in {FIGURE}")


def main() -> None:
    races = {}
    _, papers, rival = FAMILIES
    for cells, gamma in ((128, 0), (128, 4), (256, 0), (256, 4)):
        # The pattern that the paper's run has at t = 0.5, followed for as long again.
        case = spinodal(cells, gamma, 50) | {"length": [3.2, 3.2]}
        case["initial"], name = final(case), f"{cells}², γ = {gamma}"
        exact = final(case | {"scheme": "bdf", "adaptive": {"tolerance": 3e-8}})
        methods = methods_for(case, *((80, (1e-2, 1e-4)) if gamma else (40, (1e-6, 1e-4))))
        if not gamma:
            methods += [Method(rival, f"shift {shift}", etd(case, shift)) for shift in (0, 0.3)]
        races[name] = race(name, exact, methods, 1e-4), 1e-4
        compare(name, *races[name], {papers: 4} if gamma else {papers: 4, rival: 10})

    case = finger(0.02, 100) | {"t_end": 1.2}
    exact = final(case | {"scheme": "bdf", "adaptive": {"tolerance": 1e-6}})
    races["finger"] = race("finger", exact, methods_for(case, 340, (1e-1, 1e-2)), 1e-3), 1e-3
    compare("finger", *races["finger"], {papers: 2})
    draw(races)
