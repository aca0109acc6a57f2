"""How much of a drop, or of trapped fluid, diffusion takes away. Real fluids would keep it all."""

import math
from typing import Any, NamedTuple

import numpy as np

from chhs_core.spec.cases.geometry import Geometry, label_connected
from chhs_core.spec.cases.typical import Typical

_MOST_SNAPSHOTS = 41
# A body has stayed in its place if this share of it lies where one body was before.
_IN_PLACE = 0.8
# A flood leaves specks that soon dissolve. Below this share of the pores, they change no result.
_TRACE = 0.02


class _Bodies(NamedTuple):
    """The connected bodies of one fluid, by their numbers. Number 0 is all else."""

    labels: np.ndarray
    volumes: np.ndarray
    cut_off: np.ndarray


def expected_loss(typical: Typical) -> float:
    """Of a drop as large as the pores, from when a flood has crossed the box until it ends."""
    geometry, case, d = typical.geometry, typical.case, len(typical.case.cells)
    if not (case.solid is not None and geometry.ports and (walls := geometry.wall_area().sum())):
        return math.nan
    crossed = typical.pumped.cumsum() * typical.end / len(typical.pumped) > max(case.length)
    radius = d * case.h * geometry.fluid.sum() / walls
    # μ = (d − 1)σ/2R at the drop's rim, and it falls to zero over about a radius.
    mobility = max(map(typical.mobility, case.free_energy.phases)) / case.free_energy.half**2
    rate = d * (d - 1) / 4 * mobility * case.free_energy.sigma / radius**3
    return -math.expm1(-rate * typical.end * crossed.mean())


def measured_loss(typical: Typical, snapshots: Any) -> float:
    """As a share of the fluid that is cut off from every opening and well: the larger of the two
    fluids'. NaN if no body can be followed from one snapshot, given by its index, to the next.
    """
    geometry, count = typical.geometry, snapshots.shape[0]
    times = geometry.case.snapshot_times
    chosen = np.linspace(0, count - 1, min(count, _MOST_SNAPSHOTS)).round().astype(int).tolist()
    shares, scaled = [], geometry.case.free_energy.scaled
    for sign in (-1, 1):
        lost: list[float] = []
        held, before = [], None
        for index in chosen:
            then = geometry.at(min(*times[index : index + 1], times[-1], typical.end))
            after = _bodies(then, sign * scaled(np.asarray(snapshots[index])))
            held.append(after.volumes[after.cut_off].sum())
            lost += _lost(before, after, closed=not geometry.ports) if before else []
            before = after
        if held[0] or max(held) > _TRACE * then.integral(geometry.fluid):
            shares.append(np.clip(sum(lost) / max(held), 0, 1) if lost else math.nan)
    return float(np.fmax.reduce(shares)) if shares else 0.0


def _bodies(geometry: Geometry, phi: np.ndarray) -> _Bodies:
    import scipy

    case = geometry.case
    labels, count = label_connected(phi > 0, case.periodic)
    # The cells that φ = 0 cuts count in part, or volumes would change by whole cells.
    part = np.nan_to_num(0.5 + phi * max(case.free_energy.width / case.h, 1)).clip(0, 1)
    part = part * geometry.gap * geometry.cell_volume
    edges = ["wrap" if wraps else "nearest" for wraps in case.periodic]
    owners = np.where(labels, labels, scipy.ndimage.maximum_filter(labels, 3, mode=edges))
    cut_off = np.arange(count + 1) > 0
    for port in geometry.ports:
        cut_off[labels.take(port.cells)] = False
    return _Bodies(labels, np.bincount(owners.ravel(), part.ravel(), count + 1), cut_off)


def _lost(before: _Bodies, after: _Bodies, closed: bool) -> list[float]:
    """The volume that went between two snapshots. Empty if no body can be followed."""
    both = before.cut_off[before.labels] & (after.labels > 0)
    pairs, shared = np.unique(
        before.labels[both].astype(np.int64) * len(after.volumes) + after.labels[both],
        return_counts=True,
    )
    old, new = np.divmod(pairs, len(after.volumes))
    alone = (np.bincount(old)[old] == 1) & (np.bincount(new)[new] == 1) & after.cut_off[new]
    cells = np.bincount(after.labels.ravel())[new]
    stayed = alone & (shared >= _IN_PLACE * cells)
    # What one drop gains from another is no amends for that loss.
    changes = before.volumes[old[stayed]] - after.volumes[new[stayed]]
    lost = [changes.clip(0).sum()] if stayed.any() else []
    # Drops that move are known only by their sum, which counts if none came or went.
    apart = before.cut_off[1:].all() and after.cut_off[1:].all()
    if before.cut_off.any() and (closed or (apart and len(before.volumes) == len(after.volumes))):
        lost = [max([before.volumes[1:].sum() - after.volumes[1:].sum(), *lost])]
    return lost
