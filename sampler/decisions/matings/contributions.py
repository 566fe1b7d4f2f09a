"""Optimum contributions (Meuwissen 1997) in whole matings: the most merit under a bound on coancestry.

Each mated dam contributes alike, so the unknowns are the sires' numbers of matings n. Merit is linear in them, and
coancestry quadratic. For a price p of merit, passing matings between sires lowers coancestry − p·merit until it is
least. Each price gives a plan on the frontier, and the slope between two plans is the price of one between them.
Whole numbers leave gaps there, so a best-first search about the frontier then finds the best plan within the bound.
"""

from __future__ import annotations

import heapq
from bisect import bisect
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.decisions.matings.matching import Matching

N_POINTS = 12  # on the frontier
MOST_SEARCHED, SEARCH_BUDGET, N_BRANCHES = 400, 5e6, 24  # plans, their neighbours in all, and those kept of each
ROUNDING = 1e-12


class Plan(NamedTuple):
    coancestry: float
    merit: float
    matings: Ints  # of each sire


@dataclass(frozen=True)
class Coancestry:
    """Of the parents, by their contributions: nᵀ·among_sires·n + 2·nᵀ·with_dams + among_dams."""

    among_sires: Floats
    with_dams: Floats
    among_dams: float

    def of(self, matings: Ints) -> float:
        return float(matings @ (self.among_sires @ matings + 2.0 * self.with_dams) + self.among_dams)

    def slopes(self, matings: Ints) -> Floats:
        return 2.0 * (self.among_sires @ matings + self.with_dams)


class Contributions:
    def __init__(self, merits: Floats, coancestry: Coancestry, matching: Matching) -> None:
        """`merits` are what one mating of each sire adds to a plan's, about their mean."""
        self._merits, self._coancestry, self._matching = merits, coancestry, matching
        own = coancestry.among_sires.diagonal()
        self._bends = np.maximum(own[:, None] + own - 2.0 * coancestry.among_sires, 1e-9 * own.max(initial=1e-100))

    def solve(self, bound: float) -> tuple[Plan, list[Plan]]:
        """The plan of most merit within the bound, or else that of least coancestry; and the frontier, from that."""
        frontier = self._frontier()
        best = self._best(frontier, bound)
        return best, _undominated([*frontier, best])

    def _frontier(self) -> list[Plan]:
        steps = np.diff(np.unique(self._merits))
        steps = steps[steps > 1e-9 * steps.sum()]
        # At the higher price, the smallest step in merit outweighs any in coancestry.
        size = np.abs(self._coancestry.among_sires).max() * self._matching.counts.sum()
        highest = 8.0 * (size + np.abs(self._coancestry.with_dams).max()) / steps.min(initial=1.0)
        least = self._searched(self._at_price(0.0), 0.0, -np.inf)
        plans, settled = _undominated([least, self._at_price(highest)]), set[tuple[float, float]]()
        while len(plans) < N_POINTS:
            gaps = [pair for pair in pairwise(plans) if (pair[0].merit, pair[1].merit) not in settled]
            if not gaps:
                break
            low, high = max(gaps, key=lambda pair: np.prod(np.subtract(pair[1][:2], pair[0][:2])))
            settled.add((low.merit, high.merit))
            plans = _undominated([*plans, self._at_price(_slope(low, high))])
        return plans

    def _best(self, frontier: list[Plan], bound: float) -> Plan:
        if (n_within := bisect([plan.coancestry for plan in frontier], bound + ROUNDING)) in (0, len(frontier)):
            return frontier[-1 if n_within else 0]
        low, high = frontier[n_within - 1 : n_within + 1]
        while low.merit < (between := self._at_price(_slope(low, high))).merit < high.merit:
            low, high = (between, high) if between.coancestry <= bound + ROUNDING else (low, between)
        return self._searched(low, _slope(low, high), bound)

    def _plan(self, matings: Ints) -> Plan:
        return Plan(self._coancestry.of(matings), float(self._merits @ matings), matings.copy())

    def _at_price(self, price: float) -> Plan:
        """From wherever the matching stands, until no sire can pass a mating on with profit."""
        matching, has_moved = self._matching, True
        while has_moved:
            has_moved, slopes = False, self._coancestry.slopes(matching.counts) - price * self._merits
            for donor in np.argsort(-slopes, kind="stable").tolist():
                if matching.counts[donor] and self._pass_on(donor, slopes):
                    has_moved, slopes = True, self._coancestry.slopes(matching.counts) - price * self._merits
        return self._plan(matching.counts)

    def _pass_on(self, donor: int, slopes: Floats) -> bool:
        matching, falls, bends = self._matching, slopes[donor] - slopes, self._bends[donor]
        room = np.minimum(matching.most - matching.counts, matching.counts[donor])
        amounts = np.clip(np.round(0.5 * falls / bends), 0, room).astype(np.int64)
        profits = amounts * (falls - amounts * bends)
        profits[falls < 1.000001 * bends + 1e-14 * np.abs(slopes)] = 0.0  # or rounding could pass it back and forth
        if profits.max() > 0.0:
            profits *= matching.receivers(donor, int(profits.argmax()))
        return profits.max() > 0.0 and matching.transfer(donor, np.arange(len(falls)) == profits.argmax(), amounts)

    def _searched(self, start: Plan, price: float, bound: float) -> Plan:
        """The best plan that is one mating away from any of those nearest to the frontier at this price."""
        best, waiting, seen = start, [(0.0, tuple(start.matings.tolist()))], set[tuple[int, ...]]()
        n_neighbours = np.count_nonzero(start.matings) * len(start.matings)
        while waiting and len(seen) < min(MOST_SEARCHED, SEARCH_BUDGET / n_neighbours):
            if (key := heapq.heappop(waiting)[1]) in seen:
                continue
            seen.add(key)
            donors, takers, coancestries, merits = self._neighbours(matings := np.array(key))
            if not len(donors):
                continue
            excesses = np.maximum(coancestries, bound)
            chosen = int(np.where(excesses <= excesses.min() + ROUNDING, merits, -np.inf).argmax())
            found = self._plan(_passed(matings, donors[chosen], takers[chosen]))
            lower = max(best.coancestry, bound) - max(found.coancestry, bound)
            costs = coancestries - price * merits
            if lower > ROUNDING or (lower >= -ROUNDING and found.merit > best.merit):
                best, costs[chosen] = found, -np.inf
            for one in np.argpartition(costs, min(N_BRANCHES, len(costs) - 1))[:N_BRANCHES]:
                heapq.heappush(waiting, (costs[one], tuple(_passed(matings, donors[one], takers[one]).tolist())))
        return best

    def _neighbours(self, matings: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """Each donor and taker of one mating, with the coancestry and the merit that come of it."""
        self._matching.change_to(matings)
        used, here, slopes = np.flatnonzero(matings), self._plan(matings), self._coancestry.slopes(matings)
        is_open = self._matching.all_receivers(used) & (matings < self._matching.most)
        rows, takers = np.nonzero(is_open & (used[:, None] != np.arange(len(matings))))
        donors = used[rows]
        coancestries = here.coancestry + slopes[takers] - slopes[donors] + self._bends[donors, takers]
        return donors, takers, coancestries, here.merit + self._merits[takers] - self._merits[donors]


def _passed(matings: Ints, donor: int, taker: int) -> Ints:
    changed = matings.copy()
    changed[donor] -= 1
    changed[taker] += 1
    return changed


def _slope(low: Plan, high: Plan) -> float:
    return (high.coancestry - low.coancestry) / (high.merit - low.merit)


def _undominated(plans: list[Plan]) -> list[Plan]:
    """By rising coancestry, those with more merit than all before them."""
    kept: list[Plan] = []
    for plan in sorted(plans, key=lambda plan: (plan.coancestry, -plan.merit)):
        if not kept or plan.merit > kept[-1].merit:
            while kept and plan.coancestry <= kept[-1].coancestry + ROUNDING:
                kept.pop()
            kept.append(plan)
    return kept
