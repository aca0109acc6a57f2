"""Mean cycles per step over the first 20 steps of the spinodal case."""

from benchmarks.common import report, spinodal
from chhs_core import simulate

GAMMAS = (0, 1, 4, 20, 100, 1000)
STEPS = (1e-6, 1e-4, 0.01, 1, 100)
SIZES = (128, 256, 512, 1024)


def cycles(cells: int, gamma: float, dt: float) -> float:
    return simulate(spinodal(cells, gamma, 20, dt), progress=False).cycles[1:].mean().item()


def main() -> None:
    table = {(gamma, dt): cycles(128, gamma, dt) for gamma in GAMMAS for dt in STEPS}
    print("| γ at 128² | " + " | ".join(f"dt = {dt:g}" for dt in STEPS) + " |")
    print("|---:" * (len(STEPS) + 1) + "|")
    for gamma in GAMMAS:
        print(f"| {gamma} | " + " | ".join(f"{table[gamma, dt]:.1f}" for dt in STEPS) + " |")
    moderate = max(count for (gamma, dt), count in table.items() if gamma <= 4 and dt <= 1)
    report("most for γ ≤ 4 and dt ≤ 1", moderate, most=10)
    for gamma, dt, limit in ((0, 1, 10), (4, 0.01, 10), (4, 1, 10), (100, 0.01, 30)):
        name, counts = f"γ = {gamma}, dt = {dt}", [cycles(cells, gamma, dt) for cells in SIZES]
        print(f"{name}:", *(f"{n:.1f} at {size}²" for n, size in zip(counts, SIZES, strict=True)))
        report(f"{name}, most on any grid", max(counts), most=limit)
        report(f"{name}, 1024² over 128²", counts[-1] / counts[0], "×", most=1.15)
