"""What mending a fault would do to the results that a breeder uses. That, and not its clarity, makes it serious.

An individual's value is taken for the shrunken mean of its records. A fault changes the variances, the noise in that
mean, and how much of the noise a mended model would avoid. Relatives are left aside. All is in residual SDs.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.model.heritability import ratios_at
from sampler.model.suggestion.columns import Grouping, combined
from sampler.posterior.adequacy.columns import Conditions
from sampler.posterior.adequacy.patterns import Scores
from sampler.posterior.adequacy.report import Impact
from sampler.posterior.adequacy.residuals import Residuals
from sampler.posterior.adequacy.terms import Term

Variances = dict[int | None, float]  # by effect, and the residual's under None
LEAST_LEFT = 0.05  # of a variance, once a term is taken out of it
WORST = 0.75  # the quantile of the individuals whose intervals are reported


class Stakes:
    """`means` are those of the fit's parameters. With nobody to judge, there is no impact."""

    def __init__(self, residuals: Residuals, conditions: Conditions, means: Mapping[str, float]) -> None:
        design, trait = residuals.design, residuals.trait
        self.variances, self.effect = _variances(residuals, means), conditions.judged_effect
        self.levels = {
            index: effect.levels_of[effect.layout.traits.index(trait)][conditions.records]
            for index, effect in enumerate(design.effects)
            if index in self.variances and index != self.effect
        }
        self.precisions = Scores.of_records(residuals, conditions.chosen).precisions
        self.judged, self.who = conditions.judged, conditions.individuals
        self.weights = self.precisions / np.bincount(self.who, self.precisions)[self.who]
        effects = design.layout.effects
        lasting = [i for i in self.levels if effects[i].columns == [self.judged] and not effects[i].is_related]
        self.host = next((i for i in lasting if not effects[i].drift), self.effect)
        judged = None if self.effect is None else effects[self.effect].name
        names = f"heritability[{residuals.name}]", f"share[{judged},{residuals.name}]"
        self.parameter = next((name for name in names if name in means), None)
        self.now = means.get(self.parameter or "")

    def of_term(self, term: Term, parts: Variances, is_fixed: bool) -> Impact | None:
        """`parts` are the SDs of what the residuals and the effects have taken up of it."""
        held = {key: part * sum(parts.values()) for key, part in parts.items()}
        if is_interaction := len(term.names) > 1 and self.judged in term.names:
            # Over few environments, a part of an interaction passes for merit, and so cannot be seen.
            hidden = min(self._together(term.codes), 0.5)
            held[self.host] = held.get(self.host, 0.0) + sum(held.values()) * hidden / (1 - hidden)
        left = {key: max(own - held.get(key, 0.0), LEAST_LEFT * own) for key, own in self.variances.items()}
        variance, rest = sum(self.variances.values()) - sum(left.values()), self._noise(left)
        fitted: Floats = np.zeros(1)
        if is_interaction:  # once mended, a cell with many records counts for little more than one with few
            who, _, shares, _ = self._cells(term.codes)
            ignored = variance * np.bincount(who, shares**2)
            fitted = 1 / np.bincount(who, 1 / (variance + rest[who] / shares)) - rest
        elif term.loadings is None:
            ignored, fitted = self._shared(term.codes, variance)
        else:
            ignored = variance * self._mean(term.loadings) ** 2
        return self._impact(rest + ignored, rest + fitted, left, 0.0 if is_fixed else variance)

    def of_spread(self, sds: Floats) -> Impact | None:
        """`sds` are the records', over those that the model gives them."""
        squares = sds**2 / np.mean(sds**2)
        others = self._noise(self.variances) - self._mean(self.weights / self.precisions)
        actual = self._mean(self.weights * squares / self.precisions)
        return self._impact(others + actual, others + 1 / np.bincount(self.who, self.precisions / squares))

    def of_tails(self, needless: float) -> Impact | None:
        """`needless` is the share of the residual variance that a mended model would not suffer from."""
        left = self.variances | {None: self.variances[None] * max(1 - needless, LEAST_LEFT)}
        return self._impact(self._noise(self.variances), self._noise(left), left)

    def _impact(self, actual: Floats, best: Floats, left: Variances | None = None, added: float = 0.0) -> Impact | None:
        """From the noise in each individual's mean: as it really is, and as it would be once mended."""
        if self.effect is None:
            return None
        left = left or self.variances
        now, then = self.variances[self.effect], left[self.effect]
        trust = now / (now + self._noise(self.variances))
        errors = (1 - trust) ** 2 * then + trust**2 * actual
        ratio = then / (sum(left.values()) + added) / (now / sum(self.variances.values()))
        return Impact(
            parameter=self.parameter,
            now=self.now,
            mended=self.now and min(self.now * ratio, max(self.now, 1.0)),
            correlation=min(math.sqrt(np.mean(1 / (then + actual)) / np.mean(1 / (then + best))), 1.0),
            widening=math.sqrt(np.quantile(errors / (now * (1 - trust)), WORST)),
        )

    def _mean(self, values: Floats) -> Floats:
        return np.bincount(self.who, self.weights * values).astype(float)

    def _noise(self, variances: Variances) -> Floats:
        """In each individual's mean, under a model with these variances."""
        own = self._mean(self.weights / self.precisions) * variances[None] / self.variances[None]
        return own + sum(self._shared(levels, variances[index])[1] for index, levels in self.levels.items())

    def _shared(self, levels: Ints, variance: float) -> tuple[Floats, Floats]:
        """The noise from a term's levels: if it is ignored, and if the other individuals' records estimate them."""
        who, level, shares, precisions = self._cells(levels)
        usual = np.bincount(level, shares) / (who.max() + 1)  # what all have alike sets nobody apart
        ignored = np.maximum(np.bincount(who, shares * (shares - 2 * usual[level])) + usual @ usual, 0.0)
        told = 1 / (self.variances[self.effect] + 1 / precisions)
        fitted = np.bincount(who, shares**2 / (1 + variance * (np.bincount(level, told)[level] - told)))
        return variance * ignored, variance * np.minimum(fitted, ignored)

    def _cells(self, levels: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """For each individual in each level: who, the level, its weight in the individual's mean, and its precision."""
        levels = Grouping((), levels).compact
        cells = combined(Grouping((), self.who), Grouping((), levels)).codes
        firsts = np.unique(cells, return_index=True)[1]
        shares, precisions = (np.bincount(cells, own).astype(float) for own in (self.weights, self.precisions))
        return self.who[firsts], levels[firsts], shares, precisions

    def _together(self, cells: Ints) -> float:
        """The chance that two records of an individual lie in one cell."""
        counts = np.bincount(self.who)[self.who]
        mates = np.where(cells >= 0, np.bincount(cells + 1)[cells + 1] - 1, 0)
        return float(np.sum(mates / counts) / max(np.sum(1 - 1 / counts), 1.0))


def _variances(residuals: Residuals, means: Mapping[str, float]) -> Variances:
    """From the reported shares, which are steadier than a few draws."""
    layout, trait, state = residuals.design.layout, residuals.trait, residuals.states[0]
    known = ratios_at(layout, state.covariances, trait, None)[1]
    shares = {name: means.get(f"share[{name},{residuals.name}]", float(own)) for name, own in known.items()}
    classes = layout.residual_classes.items()
    scales = [
        sum(own.shares[trait] * one.covariances[i][trait, trait] for i, own in classes) for one in residuals.states
    ]
    total = float(np.mean(scales)) / residuals.variance / max(1 - sum(shares.values()), 1e-9)
    found: Variances = {None: 1.0}
    return found | {
        i: max(total * shares[one.name], 1e-9) for i, one in enumerate(layout.effects) if one.name in shares
    }
