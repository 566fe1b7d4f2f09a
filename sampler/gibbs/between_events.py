"""The few directions in which a rank trait's effects differ between events, and hardly within them.

Events are incomplete blocks with no inter-block information. Good horses meet good horses, so raising one class of
them changes few results. Yet given the liabilities it is all but forbidden, since those fix each event's mean. So the
variances and coefficients that depend on such contrasts mix slowly, unless the effects and the events' liabilities
move together. There is a direction for each variance, time scale and coefficient: the one in which the solutions
respond to it. They need only be roughly right, as draws along them are exact. A small model can also afford to find
the directions that the liabilities pin most, such as one for each year of a trial.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from sampler.base.arrays import Floats, Sparse
from sampler.gibbs.updates.ranks import normal_scores
from sampler.model.design import Design
from sampler.model.structures.drift import Wandering

NOMINAL_VARIANCE = 0.2
MOST_COEFFICIENTS, N_WAVES = 8, 8
LEAST_SHARE_BETWEEN = 0.1
MOST_FOR_EIGENVECTORS, MOST_PINNED, LEAST_PINNING = 1000, 8, 2.0


class BetweenEvents:
    """The directions solve the trait's mixed model equations with the events absorbed, at nominal variances.

    They are found in the coordinates of any eigenbasis.
    """

    def __init__(self, design: Design, trait: int) -> None:
        response = design.responses[trait]
        assert response.events is not None
        self.trait, self.events = trait, design.events_of(trait)
        self.event_means = (self.events / self.events.sum(axis=0)).T.tocsr()
        # Each normal effect on the trait, and which of its components that is.
        self.components = {
            index: effect.traits.index(trait)
            for index, effect in enumerate(design.layout.effects)
            if trait in effect.traits and effect.distribution.is_normal
        }
        layouts = design.layout.effects
        parts = [
            layouts[index].slots(np.arange(layouts[index].n_levels), own) for index, own in self.components.items()
        ]
        parts.append(design.coefficient_slots(trait))
        self.slots, self.bounds = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
        self.incidence = design.incidence_of(trait)[:, self.slots]
        self.prior_rows = design.prior_rows[:, self.slots]
        self._eigenbases = design.eigenbases(self.components, one_component=True)
        related = [
            design.effects[i].structure.precision * layouts[i].mean_diagonals[own] for i, own in self.components.items()
        ]
        prior = sparse.block_diag([*related, 1e-6 * sparse.eye_array(len(parts[-1]))], "csr") / NOMINAL_VARIANCE
        self._prior: Sparse = (prior + self.prior_rows.T @ self.prior_rows).tocsr()
        self._drifts = [
            (structure, slice(start, stop))
            for index, (start, stop) in zip(self.components, pairwise(self.bounds), strict=False)
            if isinstance(structure := design.effects[index].structure, Wandering)
        ]
        self._directions = self._responses(normal_scores(response.values, response.events))

    def centred(self, values: Floats) -> Floats:
        return values - self.events @ (self.event_means @ values)

    def _left_side(self, direction: Floats) -> Floats:
        return self._pull(self.incidence @ self._eigenbases.values(direction)) + self._prior @ direction

    def _pull(self, values: Floats) -> Floats:
        return self._eigenbases.by_coordinates(self.incidence.T @ self.centred(values))

    def _responses(self, scores: Floats) -> Floats:
        size = len(self.slots)
        equations = LinearOperator((size, size), self._left_side, dtype=float)
        diagonal = self._eigenbases.diagonal(
            np.bincount(self.incidence.indices, self.incidence.data**2, size).astype(float)
        )
        diagonal += self._prior.diagonal()

        def solve(right_side: Floats) -> Floats:
            return cg(equations, right_side, rtol=0.003, maxiter=150, M=sparse.diags_array(1.0 / diagonal))[0]

        solution, positions = solve(self._pull(scores)), np.arange(size)
        pull = self._prior @ solution
        sides = [pull * ((start <= positions) & (positions < stop)) for start, stop in pairwise(self.bounds[:-1])]
        for structure, span in self._drifts:
            change = (structure.at(0.5 * structure.time_scale).precision - structure.precision) @ solution[span]
            sides.append(np.pad(change, (span.start, size - span.stop)))
        sides += [(positions == slot).astype(float) for slot in range(self.bounds[-2], size)[-MOST_COEFFICIENTS:]]
        return np.array([*map(solve, sides), *self._common_trends()])

    def _common_trends(self) -> Iterator[Floats]:
        """Slow waves in time, of all a drift's levels at once. No order shows them, yet they are much of the doubt."""
        for structure, span in self._drifts:
            times = structure.nodes.times
            phases = np.pi * (times - times.min()) / (np.ptp(times) or 1.0)
            for wave in range(min(N_WAVES, len(np.unique(times)))):
                yield np.pad(np.cos(wave * phases), (span.start, len(self.slots) - span.start - len(times)))

    def independent_directions(self) -> Floats:
        """Directions × slots. Those that repeat the rest are dropped."""
        products = self._directions @ np.array([self._left_side(direction) for direction in self._directions]).T
        lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
        sizes, axes = np.linalg.eigh(products / np.outer(lengths, lengths))
        kept = (axes[:, sizes > 1e-4] / np.sqrt(sizes[sizes > 1e-4])).T @ (self._directions / lengths[:, None])
        return np.array([self._eigenbases.values(direction) for direction in kept])

    def contrasts(self, effects: tuple[int, ...]) -> list[Floats]:
        """Shifts of the events, that a block of these effects should integrate out."""
        found = [self._shifts(direction) for direction in self._most_pinned(effects)]
        # How each event rises as the effects' variances do, if enough of that change lies between events.
        direction = np.isin(list(self.components), effects) @ self._directions[: len(self.components)]
        shifts, sizes = self._shifts(direction), self.events.sum(axis=0)
        if found:
            others = np.array([np.ones(len(sizes)), *found])
            shifts -= np.linalg.lstsq(others.T, shifts)[0] @ others
        between, within = sizes @ shifts**2, direction @ self._left_side(direction)
        found += [shifts] if between > LEAST_SHARE_BETWEEN * (between + within) else []
        return [own / np.abs(own).max() for own in found]

    def _shifts(self, direction: Floats) -> Floats:
        shifts = self.event_means @ (self.incidence @ self._eigenbases.values(direction))
        return shifts - shifts.mean()  # all may rise together in any case

    def _most_pinned(self, effects: tuple[int, ...]) -> Floats:
        """The directions of these effects of which the events' means say several times as much as all else does."""
        own = np.flatnonzero(np.repeat([*(index in effects for index in self.components), False], np.diff(self.bounds)))
        if self._eigenbases or not 0 < len(own) <= MOST_FOR_EIGENVECTORS:
            return np.empty((0, len(self.slots)))
        columns = self.incidence[:, own]
        of_events, totals = ((self.events.T @ columns).T @ (self.event_means @ columns)).toarray(), columns.sum(axis=0)
        rest = (columns.T @ columns + self._prior[own][:, own]).toarray() - of_events
        between = of_events - np.outer(totals, totals) / self.events.nnz
        rest[np.diag_indices(len(own))] *= 1.0 + 1e-9  # groups under a flat prior can make it singular
        ratios, vectors = linalg.eigh(between, rest, subset_by_index=(max(len(own) - MOST_PINNED, 0), len(own) - 1))
        directions = np.zeros((len(ratios), len(self.slots)))
        directions[:, own] = vectors.T
        return directions[ratios > LEAST_PINNING]
