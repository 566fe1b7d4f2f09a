"""Reliability: E[1 − Var(u | y, θ) / Var(u | θ)], averaged over the posterior of the variances θ.

The posterior variance of u would not do. It also holds the spread of E(u | y, θ) over θ, which is widest for the best
animals. With u scaled by its prior SD at each θ, and r for all unknowns outside the block that draws it,

    Var(u | y, θ) = E Var(u | r, θ) + Var(E(u | r, θ) | θ).

The first term comes from the block's Cholesky factor. The second is what a regression on θ leaves of the variance of
the conditional means. Where no factor holds u, the first is zero and the draws themselves are regressed.

A chain keeps only sums, so those of several chains add up.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.state import State
from sampler.gibbs.uncertainty import ConditionalVariances
from sampler.gibbs.updates.collapsed import CollapsedBlock
from sampler.kernels.jit import kernel
from sampler.kernels.rows import Rows
from sampler.model.design import Design
from sampler.model.kept import KeptValues
from sampler.model.spec.mixed import ABILITY

MOST_SUMS = 1_000_000  # of values times regressors. Past this the regression keeps only its main terms
DRAWS_PER_REGRESSOR = 10
EARLY_DRAWS, MANY_VALUES = 200, 10_000
SPACINGS = (4, 2), (12, 4), (12, 4), (24, 4)  # between looks at the factor's inverse, which is dear, and at the means


class Reliability:
    def __init__(self, design: Design, kept: KeptValues, blocks: list[CollapsedBlock]) -> None:
        self._design, self._kept, size = design, kept, design.layout.n_locations
        priors, unsampled = kept.priors()
        self._priors, self._unsampled = Rows(priors), Rows(unsampled)
        left = priors @ np.ones(priors.shape[1]) > 0  # not groups, whose NaN fails this, or coefficients
        # An ability that is just the genetic effect again needs no work of its own.
        abilities = [table for table in kept.tables if table.name == ABILITY]
        is_echo = all(len(table.lasting) == 1 and not table.curve for table in abilities)
        self._n_echoes = is_echo * sum(table.n_rows for table in abilities)
        left[size : size + self._n_echoes] = False
        self._rows = np.flatnonzero(left)
        # With many values the variances vary little. A large drift's chains are long, too.
        wider = 2 if len(self._rows) > MANY_VALUES else 1
        self._spacings = [(wider * one, (wider if design.layout.time_scales else 1) * other) for one, other in SPACINGS]
        # Groups are fixed effects, and are taken off.
        sums = sparse.vstack([sparse.eye_array(size), kept.sums], "csr")
        group_means = sums @ sum(kept.group_means(), sparse.csr_array((size, size)))
        random_part = (sums - group_means).tocsr()

        self._blocks: list[tuple[CollapsedBlock, Ints, ConditionalVariances]] = []
        regressed = left.copy()
        for block in sorted(blocks, key=lambda block: block.marginal.hubs is not None):
            equations = block.marginal.equations
            own = sums[:, equations.slots]
            rows = np.flatnonzero(left & (np.diff(own.indptr) > 0))
            rows = rows[ConditionalVariances.can_give(equations, own[rows])]
            if len(rows):
                variances = ConditionalVariances(block.marginal, own[rows], group_means[rows][:, equations.slots])
                self._blocks.append((block, rows, variances))
                left[rows] = False
                # Nothing is then left to condition on, and the first term is all.
                regressed[rows] = not (design.is_normal and block.marginal.is_whole_model)
        self._by_trait = [np.flatnonzero(regressed & (kept.traits == trait)) for trait in range(design.shape[0])]
        self._most_regressors = max(
            MOST_SUMS // max(int(regressed.sum()), 1), len(design.effects) + len(design.layout.time_scales) + 2
        )
        self._component_traits = np.array([one.trait for own in design.layout.components.values() for one in own])
        scales = [effect.mean_diagonals for effect in design.layout.effects]
        self._component_scales = np.concatenate(
            [*scales, *(own.shares for own in design.layout.residual_classes.values())]
        )
        self._block_sums = [Rows(random_part[rows]) for _, rows, _ in self._blocks]
        self._random_part = Rows(random_part)
        self._variances = np.concatenate([design.layout.places[owner].diagonal() for owner in design.layout.components])
        self._of_traits = [self._regressor_places(trait) for trait in range(design.shape[0])]
        owners = design.layout.time_scales.values()
        self._time_scales: Ints = np.array([design.layout.places[own].item() for own in owners], int)
        self._usual_scales = np.array([design.covariances[own].nominal(1.0).item() for own in owners])

    def blank(self, state: State) -> dict[str, Floats]:
        tallies: dict[str, Floats] = {"ratios": np.zeros(len(self._kept.traits)), "n_ratios": np.zeros(1)}
        for trait, rows in enumerate(self._by_trait):
            size = len(self._regressors(state, trait))
            tallies |= {f"gram/{trait}": np.zeros((size, size)), f"sums/{trait}": np.zeros((len(rows), size + 1))}
        return tallies

    def observe(self, state: State, tallies: dict[str, Floats], number: int) -> None:
        """`number` counts the iterations after the warm-up. A long chain is looked at less often."""
        for_ratios, for_means = self._spacings[min(number // EARLY_DRAWS, len(SPACINGS) - 1)]
        wants_ratios = number % for_ratios == 1
        wants_means = number % for_means == 1 and any(len(rows) for rows in self._by_trait)
        if not len(self._rows) or not (wants_ratios or wants_means):
            return
        variances = self._kept.variances(state.dispersion)
        priors = self._priors @ variances
        if wants_ratios:
            unknown = self._unsampled @ variances
            for block, rows, conditional in self._blocks:
                unknown[rows] += conditional(block.left_side(state).factor)
            tallies["ratios"][self._rows] += unknown[self._rows] / priors[self._rows]
            tallies["n_ratios"] += 1.0
        if wants_means:
            means = self._random_part @ state.locations
            for (block, rows, _), sums in zip(self._blocks, self._block_sums, strict=True):
                means[rows] = sums @ block.expected_locations(state)
            for trait, rows in enumerate(self._by_trait):
                regressors = self._regressors(state, trait)
                _add_products(means, priors, rows, regressors, tallies[f"gram/{trait}"], tallies[f"sums/{trait}"])

    def _regressor_places(self, trait: int) -> tuple[Ints, Ints, Ints]:
        """The trait's components, the others, and for each of its correlations the covariance and two variances."""
        correlations = [
            (places[one.position, other], places[one.position, one.position], places[other, other])
            for owner, components in self._design.layout.components.items()
            if len(places := self._design.layout.places[owner]) > 1
            for one in components
            if one.trait == trait
            for other in range(len(places))
        ]
        is_own = self._component_traits == trait
        return np.flatnonzero(is_own), np.flatnonzero(~is_own), np.array(correlations, int).reshape(-1, 3).T

    def _regressors(self, state: State, trait: int) -> Floats:
        """Functions of θ on which a scaled conditional mean depends, the weightiest first."""
        (own, others, pairs), dispersion = self._of_traits[trait], state.dispersion
        variances = self._component_scales * dispersion[self._variances]
        totals = np.bincount(self._component_traits, variances)
        shares = variances / totals[self._component_traits]
        roots, (covariances, *ends) = np.sqrt(shares), dispersion[pairs]
        parts: list[Floats | list[float]] = [
            [1.0],
            np.log(dispersion[self._time_scales] / self._usual_scales),
            roots[own[:-1]],
            [self._design.responses[trait].scale / math.sqrt(totals[trait])],
            shares[own],
            covariances / np.sqrt(ends[0]) / np.sqrt(ends[1]),
            roots[others],
        ]
        return np.concatenate(parts)[: self._most_regressors]

    def estimates(self, tallies: Mapping[str, Floats]) -> Floats:
        """From the tallies of all chains, added up. NaN for what has no reliability."""
        found = np.full(len(self._kept.traits), np.nan)
        if len(self._rows):
            found[self._rows] = 1.0 - tallies["ratios"][self._rows] / tallies["n_ratios"]
        for trait, rows in enumerate(self._by_trait):
            if len(rows):
                found[rows] -= _residual_variances(tallies[f"gram/{trait}"], tallies[f"sums/{trait}"])
        size = self._design.layout.n_locations
        found[size : size + self._n_echoes] = self._kept.sums[: self._n_echoes] @ found[:size]
        return np.clip(found, 0.0, 1.0)


def _residual_variances(gram: Floats, sums: Floats) -> Floats:
    count = gram[0, 0]
    used = slice(1, 1 + min(int(count) // DRAWS_PER_REGRESSOR, len(gram) - 1))
    centres, totals = gram[0, used] / count, sums[:, 0]
    sizes, axes = np.linalg.eigh(gram[used, used] - count * np.outer(centres, centres))
    varies = sizes > 1e-9 * count  # every regressor is of the order of 1
    explained = (sums[:, :-1][:, used] - np.outer(totals, centres)) @ (axes[:, varies] / np.sqrt(sizes[varies]))
    left = sums[:, -1] - totals**2 / count - np.sum(explained**2, axis=1)
    return np.maximum(left, 0.0) / max(count - 1.0 - varies.sum(), 1.0)


@kernel
def _add_products(means: Floats, priors: Floats, rows: Ints, regressors: Floats, gram: Floats, sums: Floats) -> None:
    """The regressors' products with each other. Each scaled mean's with the regressors, and last its square."""
    size = len(regressors)
    for one, other in np.ndindex(size, size):
        gram[one, other] += regressors[one] * regressors[other]
    for number, row in enumerate(rows):
        value = means[row] / math.sqrt(priors[row])
        for column in range(size):
            sums[number, column] += value * regressors[column]
        sums[number, size] += value**2
