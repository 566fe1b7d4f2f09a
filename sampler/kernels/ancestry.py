"""Walks over a pedigree held as two arrays of parents' positions, with -1 for unknown. None recurses."""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.kernels.jit import kernel

# Some 30 generations of selfing leave less than this, and A⁻¹ would lose its digits.
LEAST_MENDELIAN_VARIANCE = 1e-9


@kernel
def generations(sires: Ints, dams: Ints) -> tuple[Ints, Ints]:
    """Each individual's longest line of ancestors, and a loop (offspring before parent) if there is one."""
    unseen, on_path = -2, -1
    depth, path = np.full(len(sires), unseen), np.empty(len(sires), np.int64)
    for start in range(len(sires)):
        if depth[start] != unseen:
            continue
        path[0], depth[start], top = start, on_path, 0
        while top >= 0:
            individual, deepest, waiting = path[top], 0, False
            for parent in (sires[individual], dams[individual]):
                if parent < 0 or waiting:
                    continue
                if depth[parent] == on_path:
                    first = top
                    while path[first] != parent:
                        first -= 1
                    return depth, path[first : top + 1]
                if depth[parent] == unseen:
                    top += 1
                    path[top], depth[parent], waiting = parent, on_path, True
                deepest = max(deepest, depth[parent] + 1)
            if not waiting:
                depth[individual] = deepest
                top -= 1
    return depth, path[:0]


@kernel
def mendelian_variance(sire: int, dam: int, inbreeding: Floats, ploidy: int, double_reduction: float) -> float:
    """The variance of a breeding value about its parents' mean, in units of the genetic variance."""
    if sire < 0 and dam < 0:
        return 1.0
    variance, from_copies = 1.0, 0.25 * (ploidy - 2) * double_reduction
    for parent in (sire, dam):
        if parent >= 0:
            variance -= 0.25 * (1.0 + inbreeding[parent])
        variance += from_copies * (1.0 - inbreeding[parent] if parent >= 0 else 1.0)
    return max(variance, LEAST_MENDELIAN_VARIANCE)


@kernel
def offspring_inbreeding(
    of_sire: float, of_dam: float, relationship: float, ploidy: int, double_reduction: float
) -> float:
    """From the parents' own inbreeding, and their element of A (Kerr et al. 2012).

    Each allele has ploidy - 1 partners: the others of its own gamete, and those of the other gamete.
    """
    of_gametes = double_reduction + (1.0 - double_reduction) * 0.5 * (of_sire + of_dam)
    return ((ploidy // 2 - 1) * of_gametes + 0.5 * relationship) / (ploidy - 1)


@kernel
def _settle(
    sires: Ints, dams: Ints, start: int, stop: int, inbreeding: Floats, ploidy: int, double_reduction: float
) -> None:
    """From `start` to `stop`, `inbreeding` holds the parents' relationship. Put each one's inbreeding in its place."""
    for one in range(start, stop):
        sire, dam = sires[one], dams[one]
        if sire >= 0 or dam >= 0:  # a founder is not inbred, and an unknown parent is a founder
            of_sire, of_dam = inbreeding[sire] if sire >= 0 else 0.0, inbreeding[dam] if dam >= 0 else 0.0
            inbreeding[one] = offspring_inbreeding(of_sire, of_dam, inbreeding[one], ploidy, double_reduction)


@kernel
def _list_ancestors(
    start: int, sires: Ints, dams: Ints, mark: int, marks: Ints, stack: Ints, found: Ints, count: int
) -> int:
    """Append `start` and its ancestors to `found`, parents first, but for those that already bear the mark."""
    top = -1 if marks[start] == mark else 0
    stack[0] = start
    while top >= 0:
        individual = stack[top]
        sire, dam = sires[individual], dams[individual]
        if sire >= 0 and marks[sire] != mark:
            top += 1
            stack[top] = sire
        elif dam >= 0 and marks[dam] != mark:
            top += 1
            stack[top] = dam
        else:
            marks[individual], found[count] = mark, individual
            count += 1
            top -= 1
    return count


@kernel
def fill_inbreeding(
    sires: Ints, dams: Ints, n_known: int, by_sire: Ints, inbreeding: Floats, ploidy: int, double_reduction: float
) -> None:
    """Fill in the zeros after the first `n_known`. `by_sire` lists those with both parents, sorted by their sire.

    Parents must come before their offspring. A sire's relationship with all its mates takes one pass
    up its own ancestors and one down theirs (Colleau 2002; Sargolzaei, Iwaisaki and Colleau 2005).
    A polyploid's inbreeding also needs its dam's, which may come later, so it is settled only when it is needed.
    """
    size = len(sires)
    marks, stack, found = np.full(size, -1), np.empty(size, np.int64), np.empty(size, np.int64)
    share, related = np.zeros(size + 1), np.zeros(size + 1)  # the spare last cell is the unknown parent's
    first = 0
    while first < len(by_sire):
        sire, last = int(sires[by_sire[first]]), first
        _settle(sires, dams, n_known, sire + 1, inbreeding, ploidy, double_reduction)
        n_known = max(n_known, sire + 1)
        n_ancestors = _list_ancestors(sire, sires, dams, sire, marks, stack, found, 0)
        count = n_ancestors
        while last < len(by_sire) and sires[by_sire[last]] == sire:
            count = _list_ancestors(int(dams[by_sire[last]]), sires, dams, sire, marks, stack, found, count)
            last += 1
        share[sire] = 1.0
        for position in range(n_ancestors - 1, -1, -1):
            ancestor = found[position]
            share[sires[ancestor]] += 0.5 * share[ancestor]
            share[dams[ancestor]] += 0.5 * share[ancestor]
        for position in range(count):
            one = found[position]
            related[one] = 0.5 * (related[sires[one]] + related[dams[one]])
            if position < n_ancestors:
                variance = mendelian_variance(sires[one], dams[one], inbreeding, ploidy, double_reduction)
                related[one] += share[one] * variance
                share[one] = 0.0
        for position in range(first, last):
            inbreeding[by_sire[position]] = related[dams[by_sire[position]]]
        first = last
    _settle(sires, dams, n_known, size, inbreeding, ploidy, double_reduction)


@kernel
def mendelian_variances(sires: Ints, dams: Ints, inbreeding: Floats, ploidy: int, double_reduction: float) -> Floats:
    variances = np.empty(len(sires))
    for one in range(len(sires)):
        variances[one] = mendelian_variance(sires[one], dams[one], inbreeding, ploidy, double_reduction)
    return variances
