"""Each mostly censored level of a factor or an effect, with the censored liabilities integrated out.

Given its n liabilities a level moves by 1/√n residual SDs, though its records may bound it on one side only.
Here it takes a slice step (Neal 2003) on

    p(level | rest) ∝ prior(level) · Π_uncensored φ(zᵢ) · Π_censored Φ(−zᵢ),

where zᵢ is the recorded value, standardised by the liability's mean and SD given the other traits.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.gibbs.state import State
from sampler.gibbs.updates.liabilities import TraitUpdate
from sampler.kernels.jit import kernel
from sampler.kernels.normal import log_normal_mass, normal_cdf
from sampler.model.design import Design
from sampler.model.effects import indicator

HEAVY = 0.7  # the censored share from which integrating out is worth its normal CDFs
LEAST_RECORDS = 8  # of a random level. With fewer, its prior holds it about as much as its liabilities do
SLICE_WIDTH = 8.0  # in rough posterior SDs
WIDEST_SD = 5.0  # of a level, in trait SDs, for where neither a record nor a prior suggests one


class _Columns(NamedTuple):
    """A sparse matrix by columns, as a kernel can take it."""

    starts: Ints
    rows: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> _Columns:
        matrix = matrix.tocsc()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(float))


class _Levels(NamedTuple):
    """Levels under one prior. Raising each by 1 adds its column to the locations, the records and the prior's rows."""

    locations: Sparse
    records: _Columns
    prior: _Columns


class CensoredLevels(TraitUpdate):
    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        assert self.response.censored is not None
        self._censored, self._values = self.response.censored, np.nan_to_num(self.response.values)
        self._incidence = design.incidence_of(trait)
        self._fixed = self._heavy(sparse.hstack([*_fixed_levels(design, trait)], "csc"), design.prior_rows, 0.0)
        self._random = []
        for index, effect in enumerate(design.effects):
            layout = effect.layout
            # A cluster's levels cannot move alone, and nor can those of a dense matrix. A drift's have few records.
            is_dense = effect.structure.eigenbases or effect.structure.correction
            if not layout.distribution.is_normal or is_dense or layout.drift:
                continue
            for component in np.flatnonzero(np.equal(layout.component_traits, trait)).tolist():
                recorded = np.unique(effect.levels_of[component][self.response.observed])
                slots = indicator(layout.slots(np.arange(layout.n_levels), component), design.layout.n_locations)
                if levels := self._heavy(slots[recorded].T.tocsc(), effect.structure.root @ slots, LEAST_RECORDS):
                    self._random.append((index, component, levels))

    def _heavy(self, locations: Sparse, prior_rows: Sparse, least_records: float) -> _Levels | None:
        records = (self._incidence @ locations).tocsc()
        records.eliminate_zeros()
        n_records, n_censored = records.power(2).sum(axis=0), self._censored @ records.power(2)
        kept = np.flatnonzero((n_censored > 0) & (n_censored >= HEAVY * n_records) & (n_records >= least_records))
        if not len(kept):
            return None
        return _Levels(locations[:, kept], _Columns.of(records[:, kept]), _Columns.of(prior_rows @ locations[:, kept]))

    def __call__(self, state: State, rng: Generator, warmup_step: int = 0) -> None:
        design = self.design
        if self._fixed:
            self._shift(state, self._fixed, design.prior_rows @ state.locations - design.prior_targets, 1.0, rng)
        for index, component, levels in self._random:
            precision = np.linalg.inv(state.covariances[index])[component]
            # Each of the effect's independent terms, less its mean given the other components.
            misfits = design.terms(index, state.locations, state.covariances) @ precision / precision[component]
            self._shift(state, levels, misfits, precision[component], rng)

    def _shift(self, state: State, levels: _Levels, misfits: Floats, prior_precision: float, rng: Generator) -> None:
        means, precisions = self.conditional(state)
        steps = _slice_levels(
            self._values - means, precisions, self._censored, state.fitted[self.trait], levels.records,
            misfits, prior_precision, levels.prior, (WIDEST_SD * self.response.scale) ** -2, rng,
        )  # fmt: skip
        state.locations += levels.locations @ steps


def _groups(design: Design, trait: int) -> Iterator[Sparse]:
    """Locations × unknown-parent groups: what descends from each."""
    for effect in design.effects:
        for component, its_trait in enumerate(effect.layout.component_traits):
            if effect.layout.groups and its_trait == trait:
                slots = effect.layout.slots(np.arange(effect.layout.n_levels), component)
                yield indicator(slots, design.layout.n_locations).T @ sparse.csc_array(effect.group_fractions())


def _fixed_levels(design: Design, trait: int) -> Iterator[Sparse]:
    """Locations × levels. A reference level rises when the intercept does and the factor's other levels fall."""
    size = design.layout.n_locations
    yield sparse.csc_array((size, 0))
    intercept = indicator(np.array([design.layout.intercept(trait)]), size).T
    for term in design.layout.fixed:
        if term.trait == trait and term.kind == "factor":
            others = indicator(np.array([slot for slot in term.slots if slot >= 0], np.int64), size).T
            yield from (intercept - sparse.csc_array(others.sum(axis=1)[:, None]), others)
    yield from _groups(design, trait)


@kernel
def _log_likelihood(scores: Floats, slopes: Floats, step: float, censored: Mask) -> float:
    """Σ log φ(z) over the uncensored records and Σ log Φ(−z) over the others, at z = score + step·slope."""
    total, product = 0.0, 1.0  # multiplying the probabilities saves a logarithm for each
    for record in range(len(scores)):
        score = scores[record] + step * slopes[record]
        if not censored[record]:
            total -= 0.5 * score * score
        elif score > 5.0:
            total += log_normal_mass(score, math.inf)
        else:
            product *= normal_cdf(-score)
            if product < 1e-200:
                total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def _slice_levels(
    residuals: Floats,
    precisions: Floats,
    censored: Mask,
    fitted: Floats,
    records: _Columns,
    misfits: Floats,
    prior_precision: float,
    prior: _Columns,
    least_precision: float,
    rng: Generator,
) -> Floats:
    """Returns each level's step, and keeps `residuals`, `fitted` and the prior's `misfits` up to date."""
    (starts, rows, loads), (prior_starts, prior_rows, prior_loads) = records, prior
    steps, longest = np.zeros(len(starts) - 1), np.diff(starts).max()
    scores, slopes, is_bound = np.empty(longest), np.empty(longest), np.empty(longest, np.bool_)
    for level in range(len(steps)):
        first, count = starts[level], starts[level + 1] - starts[level]
        curvature, pull, information = 0.0, 0.0, least_precision
        for entry in range(prior_starts[level], prior_starts[level + 1]):
            curvature += prior_precision * prior_loads[entry] ** 2
            pull -= prior_precision * prior_loads[entry] * misfits[prior_rows[entry]]
        for position in range(count):
            record = rows[first + position]
            root = math.sqrt(precisions[record])
            scores[position], slopes[position] = root * residuals[record], -root * loads[first + position]
            is_bound[position] = censored[record]
            information += 0.0 if censored[record] else slopes[position] ** 2

        own_scores, width = scores[:count], SLICE_WIDTH / math.sqrt(curvature + information)
        height = _log_likelihood(own_scores, slopes, 0.0, is_bound) - rng.standard_exponential()
        lower = -width * rng.random()
        upper = lower + width
        while upper - lower > 1e-12 * width:
            step = lower + (upper - lower) * rng.random()
            if _log_likelihood(own_scores, slopes, step, is_bound) + step * (pull - 0.5 * curvature * step) > height:
                steps[level] = step
                break
            lower, upper = (step, upper) if step < 0.0 else (lower, step)

        for entry in range(first, first + count):
            residuals[rows[entry]] -= steps[level] * loads[entry]
            fitted[rows[entry]] += steps[level] * loads[entry]
        for entry in range(prior_starts[level], prior_starts[level + 1]):
            misfits[prior_rows[entry]] += steps[level] * prior_loads[entry]
    return steps
