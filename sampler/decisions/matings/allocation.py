"""Which dams each sire gets, so that inbreeding is least in all.

It is a transport problem with few destinations. Each dam starts with her least related sire. Matings then pass from
those with too many to those with too few along cheapest chains, which keeps the allocation the best for its numbers
(successive shortest paths). A general solver takes ten times as long, since it treats each mating as a destination.
"""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Floats, Ints, Mask

UNIT = 2.0**-32  # costs are whole numbers of this, so that no loop of hand-overs seems to pay through rounding


def allocate(inbreeding: Floats, allowed: Mask, matings: Ints) -> Ints:
    """Each dam's sire. Both tables are dams × sires, and the sires' numbers of `matings` must be attainable."""
    used = np.flatnonzero(matings)
    costs = np.where(allowed[:, used], np.round(inbreeding[:, used] / UNIT), np.inf)
    sires, everyone = costs.argmin(axis=1), np.arange(len(used))
    excess = np.bincount(sires, minlength=len(used)) - matings[used]
    # What it costs at least for a row to hand a dam to a column, and which dam that is.
    steps, handed = np.full((len(used), len(used)), np.inf), np.zeros((len(used), len(used)), np.int64)
    changed = everyone.tolist()
    while excess.any():
        for sire in changed:
            if len(dams := np.flatnonzero(sires == sire)):
                extra = costs[dams] - costs[dams, sire, None]
                steps[sire], handed[sire] = extra.min(axis=0), dams[extra.argmin(axis=0)]
        distances, before = _cheapest_chains(steps, excess > 0)
        changed = [taker := int(np.where(excess < 0, distances, np.inf).argmin())]
        excess[taker] += 1
        while (giver := int(before[taker])) != taker:
            sires[handed[giver, taker]] = taker
            changed.append(taker := giver)
        excess[taker] -= 1
    return used[sires]


def _cheapest_chains(steps: Floats, is_first: Mask) -> tuple[Floats, Ints]:
    """The cost of reaching each sire, and who comes before him (Bellman–Ford)."""
    distances, before, latest = np.where(is_first, 0.0, np.inf), np.arange(len(steps)), np.flatnonzero(is_first)
    while len(latest):
        through = distances[latest, None] + steps[latest]
        nearer = np.flatnonzero(through.min(axis=0) < distances)
        distances[nearer], before[nearer] = through[:, nearer].min(axis=0), latest[through[:, nearer].argmin(axis=0)]
        latest = nearer
    return distances, before
