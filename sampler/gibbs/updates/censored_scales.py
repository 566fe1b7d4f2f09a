"""A censored trait's intercept, slopes and SDs together, with the censored liabilities integrated out.

Given the effects in units of their own SDs, the trait is a censored regression. Its coefficients θ are the intercept,
the slopes and a factor on each effect with its SD, and σ is a factor on each residual SD. In Olsen's (1978) parameters
τ = 1/σ and τ·θ, each standardised record z is linear, and

    p(τ, τ·θ | rest) ∝ priors · Jacobian · Π_uncensored τ·φ(z) · Π_censored Φ(−z).

It is nearly normal there, with one long ridge on which the mean and the SDs grow together. The proposal is normal
about a Newton step (Gamerman 1997). Factors keep their size in units of σ, so that they do not hold σ back.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg, special

from sampler.base.arrays import Floats, Mask
from sampler.gibbs.state import State, accept
from sampler.gibbs.updates.liabilities import TraitUpdate
from sampler.model.design import Design
from sampler.model.layout import Covariances, Owner
from sampler.model.tobit import hazard


class _Newton(NamedTuple):
    log_density: float
    mean: Floats
    root: Floats  # lower, of the precision

    def log_proposal(self, point: Floats) -> float:
        return float(np.log(self.root.diagonal()).sum() - 0.5 * np.sum((self.root.T @ (point - self.mean)) ** 2))


@dataclass(frozen=True)
class _Regression:
    """A point is τ and then τ·θ. All but the covariance matrices' priors are here."""

    columns: Floats  # records × a point: z = columns @ point − offsets
    offsets: Floats
    censored: Mask
    power: float  # of τ
    prior: Floats  # the coefficients' prior rows × (σ, θ), which should come to `targets`
    targets: Floats
    ridge: Floats  # a precision for each of θ, which keeps the proposal proper where the records say nothing

    def newton(self, point: Floats) -> _Newton:
        scores, sd = self.columns @ point - self.offsets, 1.0 / point[0]
        bounds, pulls, weights = scores[self.censored], scores.copy(), np.ones(len(scores))
        pulls[self.censored] = hazards = hazard(bounds)
        weights[self.censored] = hazards * (hazards - bounds)
        exact, plain = scores[~self.censored], sd * np.append(1.0, point[1:])
        misfits = self.prior @ plain - self.targets
        slopes = sd * np.column_stack([-self.prior @ plain, self.prior[:, 1:]])
        total = special.log_ndtr(-bounds).sum() - 0.5 * (exact @ exact + misfits @ misfits) - self.power * math.log(sd)

        gradient = -pulls @ self.columns - misfits @ slopes
        gradient[0] += self.power * sd
        precision = (self.columns.T * weights) @ self.columns + slopes.T @ slopes
        precision += np.diag(sd**2 * np.append(max(self.power, 1.0), self.ridge))
        root = np.linalg.cholesky(precision)
        return _Newton(total, point + linalg.cho_solve((root, True), gradient, check_finite=False), root)


class CensoredScales(TraitUpdate):
    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        terms = [term for term in design.layout.fixed if term.trait == trait]
        slopes = [slot for term in terms if term.kind != "factor" and term.is_summarised for slot in term.slots]
        self._slopes = np.array([slot for slot in slopes if slot >= 0])
        self._classes = [owner for owner, own in design.layout.residual_classes.items() if own.shares[trait]]
        factors = [slot for term in terms if term.kind == "factor" for slot in term.slots if slot >= 0]
        self._factors, self._records = np.array(factors, np.int64), np.flatnonzero(self.response.observed)
        self._stretched = [
            (index, component, effect.slots(np.arange(effect.n_levels), component))
            for index, effect in enumerate(design.layout.effects)
            for component, its_trait in enumerate(effect.component_traits)
            if effect.estimated and its_trait == trait
        ]
        self._incidence = design.incidence_of(trait)[self._records]

    def _directions(self, state: State) -> Floats:
        """Locations × (σ, θ)."""
        directions = np.zeros((len(state.locations), 1 + len(self._slopes) + len(self._stretched)))
        directions[self._factors, 0] = state.locations[self._factors]
        directions[self._slopes, 1 + np.arange(len(self._slopes))] = 1.0
        for column, (_, _, slots) in enumerate(self._stretched, 1 + len(self._slopes)):
            directions[slots, column] = state.locations[slots]
        return directions

    def _regression(self, state: State, directions: Floats, now: Floats) -> _Regression:
        design, records = self.design, self._records
        means, precisions = (values[records] for values in self.conditional(state))
        roots, parts, fitted = np.sqrt(precisions), self._incidence @ directions, state.fitted[self.trait, records]
        # What the other traits' residuals add to the mean grows with σ, as the factors do.
        offsets = roots * (means - fitted + parts[:, 0])
        parts[:, 0] = fitted - parts @ now - self.response.values[records]
        assert self.response.censored is not None
        censored, prior = self.response.censored[records], design.prior_rows @ directions
        power = np.count_nonzero(~censored) - len(now) - 1.0 - len(self._factors) - (len(self._classes) - 1)
        targets = design.prior_targets - design.prior_rows @ state.locations + prior @ now
        ridge = [
            state.covariances[i][own, own] / design.covariances[i].scales[own] ** 2 for i, own, _ in self._stretched
        ]
        ridge = [0.0] * len(self._slopes) + ridge
        return _Regression(-roots[:, None] * parts, offsets, censored, power, prior, targets, np.array(ridge))

    def __call__(self, state: State, rng: Generator, warmup_step: int = 0) -> None:
        now = np.concatenate([[1.0], state.locations[self._slopes], np.ones(len(self._stretched))])
        directions = self._directions(state)
        regression, noise = self._regression(state, directions, now), rng.standard_normal(len(now))
        try:
            here = regression.newton(now)
            point = here.mean + linalg.solve_triangular(here.root, noise, trans="T", lower=True, check_finite=False)
            if not point[0] > 0.0:
                return
            there = regression.newton(point)
        except np.linalg.LinAlgError:  # under a flat prior, far from every bound
            return
        log_ratio = there.log_density - here.log_density + there.log_proposal(now) - here.log_proposal(point)

        new, matrices = np.append(1.0, point[1:]) / point[0], Covariances()
        owners: list[tuple[Owner, int]] = [
            *((owner, self.trait) for owner in self._classes),
            *((index, component) for index, component, _ in self._stretched),
        ]
        factors = [*[new[0]] * len(self._classes), *new[1 + len(self._slopes) :]]
        for (index, component), factor in zip(owners, factors, strict=True):
            matrix = matrices.setdefault(index, state.covariances[index].copy())
            matrix[component] *= factor
            matrix[:, component] *= factor
            log_ratio += (isinstance(index, int) and len(self.design.layout.effects[index].groups)) * math.log(
                abs(factor)
            )
        for index, matrix in matrices.items():
            prior = self.design.covariances[index]
            log_ratio += prior.log_prior(matrix) - prior.log_prior(state.covariances[index])
        if accept(log_ratio, rng):
            for index, matrix in matrices.items():
                state.covariances[index][:] = matrix
            state.locations += directions @ (new - now)
            state.fitted[:] = (self.design.incidence @ state.locations).reshape(self.design.shape)
