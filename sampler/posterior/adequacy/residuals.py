"""One trait's residuals at a few posterior draws, in residual SDs.

Where a record only bounds its liability, that is drawn afresh several times at each draw. The mean says what the
record knows of its residual, and the agreement between the redraws says how much that is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.likelihood import TraitLikelihood
from sampler.gibbs.state import State
from sampler.gibbs.updates.ranks import Orders, tiers
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, stream_of
from sampler.kernels.variates import truncated_normal
from sampler.model.design import Design

REDRAWS = 6
FAR = 4.0  # a residual beyond this counts as no larger, so that a few outliers make no pattern


@dataclass(frozen=True)
class Signal:
    """Draws × records. A unit change in a record's mean, or in its log SD, moves its value by `slope`."""

    values: Floats
    slope: float | Floats  # for each record, where the values are exact scores


class Residuals:
    """Arrays are draws × the records that have the trait."""

    def __init__(self, design: Design, trait: int, states: Sequence[State], rng: Generator) -> None:
        self.design, self.trait, self.states = design, trait, states
        self.response = design.responses[trait]
        self.name, self.records = self.response.layout.name, np.flatnonzero(self.response.observed)
        self.rows = design.records.rows[self.records]
        incidence, own = design.incidence_of(trait), self.records
        self.fitted = np.array([(incidence @ state.locations)[own] for state in states])
        self.sds = np.sqrt([design.residual.variances(state.covariances, trait)[own] for state in states])
        self.dfs = np.array([float(design.layout.scale.dfs(state.of_scale, trait)) for state in states])
        self.events = None if self.response.events is None else self.response.events[own]

        self.normal = np.empty(self.fitted.shape)  # standard normal if the model is right, also under t residuals
        sums, squares, count = np.zeros((2, *self.fitted.shape)), np.zeros(2), 0
        for draw, (state, df) in enumerate(zip(states, self.dfs, strict=True)):
            roots = state.root_weights[trait, own] / design.root_weights[trait, own]  # Student's alone
            for liabilities in self._liabilities(draw, self.sds[draw] / roots, rng):
                standard = (liabilities - self.fitted[draw]) / self.sds[draw]
                near = np.clip(standard, -FAR, FAR)
                both = np.array([near if df == math.inf else (df + 1) * standard / (df + standard**2), np.abs(near)])
                sums[:, draw] += both
                squares, count = squares + both.var(axis=1), count + 1
            self.normal[draw] = standard * roots
        each = count // len(states)
        means = sums / each
        known = np.ones(2)
        if each > 1:
            known = np.clip((each * means.var(axis=2).mean(axis=1) / (squares / count) - 1) / (each - 1), 0.01, 1)
        efficiency = float(np.mean(1 - 2 / (self.dfs + 3)))  # of a t, against a normal of the same scale
        self.shifts, self.sizes = Signal(means[0], known[0] * efficiency), Signal(means[1], known[1] * means[1].mean())
        if self.response.layout.n_thresholds == 1 and not design.layout.student_t:
            self.shifts = self._of_yes_or_no()
        self.variance = float(1 / np.mean(self.sds**-2) / efficiency)

    @cached_property
    def tiers(self) -> tuple[Ints, Ints, Ints]:
        assert self.events is not None
        return tiers(self.response.values[self.records], self.events)

    @cached_property
    def _orders(self) -> Orders:
        return Orders(*self.tiers)

    def bounds(self, draw: int) -> tuple[Floats, Floats]:
        return TraitLikelihood(self.design, self.trait).bounds(self.states[draw])

    def _of_yes_or_no(self) -> Signal:
        """The probit's own scores. A record that was all but sure says far less than one that was in doubt."""
        leads = np.clip(self.fitted / self.sds, -FAR, FAR)
        heights, chances = np.exp(-(leads**2) / 2) / math.sqrt(2 * math.pi), ndtr(leads)
        rates = heights / (chances * (1 - chances))
        return Signal(rates * (self.response.values[self.records] - chances), np.mean(rates * heights, axis=0))

    def _liabilities(self, draw: int, sds: Floats, rng: Generator) -> Iterator[Floats]:
        """Whatever the other traits say, or a fault of theirs would show in this one."""
        current, fitted = self.states[draw].liabilities[self.trait, self.records], self.fitted[draw]
        if self.events is not None:
            for number in range(-1, REDRAWS):
                self._orders.redraw(current, fitted, sds**-2, rng)
                if number >= 0:
                    yield current
        elif self.response.layout.is_liability or self.response.has_censored_records:
            lower, upper = self.bounds(draw)
            yield from (_between(fitted, sds, lower, upper, stream_of(rng)) for _ in range(REDRAWS))
        else:
            yield self.response.values[self.records]


@kernel
def _between(means: Floats, sds: Floats, lower: Floats, upper: Floats, stream: Stream) -> Floats:
    drawn = lower.copy()
    for record in range(len(means)):
        if lower[record] < upper[record]:
            drawn[record] = truncated_normal(means[record], sds[record], lower[record], upper[record], stream)
    return drawn
