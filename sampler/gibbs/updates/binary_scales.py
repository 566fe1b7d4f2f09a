"""The SD of each effect on a yes/no trait, with the liabilities integrated out.

A yes or a no says far less than its liability does, so variances creep when they move given the liabilities. Here an
effect u and its SD are stretched by s, and the intercept gives back the mean change. Metropolis steps on log s leave

    p(s) ∝ s · p(s²·G) · p(the intercept) · Π Φ(±the fitted value)

invariant. The liabilities are then out of date, so their own update must come next (van Dyk and Park 2008).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.state import State, tuned
from sampler.kernels.covariance import Matrices, log_priors
from sampler.kernels.jit import kernel
from sampler.kernels.normal import quick_log_cdf
from sampler.kernels.rows import Rows
from sampler.kernels.streams import Stream, exponential, normal, stream_of
from sampler.model.design import Design

MOST_RECORDS = 5000  # with more, the steps are too short for their cost
TRIES, KEY = 3, "binary_scales"


def stretched_effects(design: Design) -> list[int]:
    """None unless the design suits this move."""
    is_binary = [trait.n_thresholds for trait in design.layout.traits] == [1]
    is_even = design.residual.is_even and not design.layout.scale.is_sampled
    if not (is_binary and is_even and len(design.records) <= MOST_RECORDS):
        return []
    return [
        index
        for index, effect in enumerate(design.layout.effects)
        if effect.estimated and effect.is_plain and effect.distribution.is_normal and not effect.groups
    ]


class BinaryScales:
    def __init__(self, design: Design) -> None:
        effects, self._intercept = stretched_effects(design), design.layout.intercept(0)
        rows, outcomes = design.incidence.sorted_indices(), design.responses[0].values
        alike = [
            (outcome, rows.indices[start:stop].tobytes(), rows.data[start:stop].tobytes())
            for outcome, start, stop in zip(outcomes, rows.indptr, rows.indptr[1:], strict=False)
        ]
        # Records that are alike in all respects count as one, with a weight.
        numbers: dict[object, int] = {}
        self._cell_of = np.array([numbers.setdefault(key, len(numbers)) for key in alike], np.uint32)
        self._firsts = np.unique(self._cell_of, return_index=True)[1]
        self._cells = np.array([2.0 * outcomes[self._firsts] - 1.0, np.bincount(self._cell_of)])

        layouts = [design.layout.effects[index] for index in effects]
        self._spans = np.array([(one.span.start, one.span.stop) for one in layouts])
        self._slots = np.array([design.effects[i].levels_of[0][self._firsts] for i in effects]) + self._spans[:, :1]
        self._matrices = design.priors(effects)
        weights = design.prior_rows[:, [self._intercept]].T
        self._of_prior, self._prior = Rows(weights @ design.prior_rows), (weights @ design.prior_targets).item()
        self._prior_precision = float(weights.power(2).sum())

    def start(self, state: State, rng: Generator) -> None:
        state.tuning[KEY] = np.full(len(self._spans), -1.0)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        log_steps, slope = state.tuning[KEY], self._prior - (self._of_prior @ state.locations)[0]
        acceptance = _stretch(
            state.locations, state.dispersion, state.fitted[0], self._cell_of, self._firsts, self._cells, self._slots,
            self._spans, self._matrices, (self._intercept, slope, self._prior_precision), log_steps, stream_of(rng),
        )  # fmt: skip
        if warmup_step:
            log_steps[:] = [min(tuned(*own, 0.44, warmup_step), 1.0) for own in zip(log_steps, acceptance, strict=True)]


@kernel
def _log_likelihood(cells: Floats, fitted: Floats, growth: float, parts: Floats) -> float:
    total = 0.0
    for cell in range(len(fitted)):
        total += cells[1, cell] * quick_log_cdf(cells[0, cell] * (fitted[cell] + growth * parts[cell]))
    return total


@kernel
def _stretch(
    locations: Floats,
    dispersion: Floats,
    fitted: Floats,
    cell_of: Ints,
    firsts: Ints,
    cells: Floats,
    slots: Ints,
    spans: Ints,
    matrices: Matrices,
    intercept_prior: tuple[int, float, float],
    log_steps: Floats,
    stream: Stream,
) -> Floats:
    """`cells` holds each one's sign and weight. The prior is the intercept's slot, slope and precision."""
    (intercept, slope, precision), acceptance = intercept_prior, np.zeros(len(spans))
    of_cells, parts = np.zeros(len(firsts)), np.zeros(len(firsts))
    for cell in range(len(firsts)):
        of_cells[cell] = fitted[firsts[cell]]
    likelihood = _log_likelihood(cells, of_cells, 0.0, parts)
    for effect in range(len(spans)):
        place, mean = matrices.starts[effect], 0.0
        for cell in range(len(firsts)):
            mean += cells[1, cell] * locations[slots[effect, cell]]
        mean /= len(fitted)
        for cell in range(len(firsts)):
            parts[cell] = locations[slots[effect, cell]] - mean
        factor, variance, prior = 1.0, dispersion[place], log_priors(dispersion, matrices)
        for _ in range(TRIES):
            trial = factor * math.exp(math.exp(log_steps[effect]) * normal(stream))
            dispersion[place], shift = trial**2 * variance, (1.0 - trial) * mean
            new_prior = log_priors(dispersion, matrices) + math.log(trial) + shift * (slope - 0.5 * precision * shift)
            new_likelihood = _log_likelihood(cells, of_cells, trial - 1.0, parts)
            if new_prior + new_likelihood - prior - likelihood > -exponential(stream):
                factor, prior, likelihood = trial, new_prior, new_likelihood
                acceptance[effect] += 1.0 / TRIES
        dispersion[place], shift = factor**2 * variance, (1.0 - factor) * mean
        locations[intercept], slope = locations[intercept] + shift, slope - precision * shift
        for slot in range(spans[effect, 0], spans[effect, 1]):
            locations[slot] *= factor
        for cell in range(len(firsts)):
            of_cells[cell] += (factor - 1.0) * parts[cell]
    for record in range(len(fitted)):
        fitted[record] = of_cells[cell_of[record]]
    return acceptance
