"""The posterior of a table's levels, at any point of a curve and any time of a drift.

A lasting value's mean and variance follow exactly from the kept moments. A drifting one is a weighted sum of two nodes.
Each term of such a sum has its kept moments, so only the correlations among the terms rest on the few joint draws.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sampler.base.arrays import Floats, Ints
from sampler.model.reported import Member, Reported
from sampler.model.structures.drift import Bridge, DriftLevels
from sampler.posterior.joint import STORED
from sampler.posterior.moments import Moments
from sampler.posterior.posterior import Posterior, Scenario
from sampler.posterior.summary import INTERVAL

TAILS = np.array([1.0 - INTERVAL, 1.0 + INTERVAL]) / 2.0
LEAST_DRAWS_FOR_QUANTILES = 500  # with fewer, a normal interval is the less noisy
CHUNK = 512


class Estimates(NamedTuple):
    mean: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    reliability: Floats


class _Term(NamedTuple):
    means: Floats
    variances: Floats
    errors: Floats  # the variances at given covariance matrices
    draws: Floats
    weights: Floats  # in each draw


def interval(means: Floats, sds: Floats, draws: Floats | None) -> Floats:
    if draws is None or draws.shape[1] < LEAST_DRAWS_FOR_QUANTILES:
        return means + ndtri(TAILS)[:, None] * sds
    return np.sort(draws, axis=1)[:, np.round(TAILS * (draws.shape[1] - 1)).astype(int)].T.astype(float)


class LevelValues:
    def __init__(self, posterior: Posterior, moments: Moments, table: Reported) -> None:
        self._posterior, self._moments, self._table = posterior, moments, table
        self._scenario = Scenario(posterior, np.arange(posterior.joint.n_draws), ())
        self.names = posterior.levels[table.members[0].index].names
        self._levels = {one.index: posterior.levels[one.index].find(self.names) for one in table.members[1:]}
        self._levels[table.members[0].index] = np.arange(len(self.names))
        self._newcomers = {
            member.index: self._scenario.levels_of(member.index, member.components).new_term()
            for member in table.members
        }

    def nodes(self, member: Member) -> DriftLevels:
        levels = self._posterior.levels[member.index]
        assert isinstance(levels, DriftLevels)
        return levels

    def n_records(self) -> Ints:
        first, counts = self._table.members[0], self._moments.n_records
        if self._table.lasting:
            return counts[self._table.rows(np.arange(len(self.names)))[:, 0]]
        starts = self.nodes(first).starts
        return np.add.reduceat(counts[first.effect.slots(np.arange(starts[-1]), first.components[0])], starts[:-1])

    def __call__(self, levels: Ints, points: Floats | None, times: dict[int, Floats]) -> Estimates:
        """A row for each of the `levels`, at its point, and at its time for each drifting effect.

        With no points it is the mean over the curve's range, and with no times the last time in the data.
        """
        chunks = [slice(first, first + CHUNK) for first in range(0, len(levels), CHUNK)]
        if not self._table.drifting and self._posterior.joint.n_draws < LEAST_DRAWS_FOR_QUANTILES:
            chunks = [slice(None)]
        parts = [
            self._chunk(levels[own], None if points is None else points[own], {i: t[own] for i, t in times.items()})
            for own in chunks
        ]
        return Estimates(*np.concatenate(parts, axis=1))

    def _chunk(self, levels: Ints, points: Floats | None, times: dict[int, Floats]) -> Floats:
        table, moments, n_draws = self._table, self._moments, self._posterior.joint.n_draws
        terms, priors, fresh, noise = [], np.zeros(len(levels)), np.zeros(len(levels)), np.zeros((1, 1))
        if table.lasting:
            rows, weights = table.rows(levels), table.interpolation(points)
            errors = (1.0 - moments.reliabilities[rows]) * moments.priors[rows]
            kept = moments.means[rows], moments.variances[rows], errors, moments.priors[rows]
            means, variances, errors, priors = (np.sum(own * weights, axis=1) for own in kept)
            draws = self._lasting(levels, points) if table.drifting or n_draws >= LEAST_DRAWS_FOR_QUANTILES else None
            if not table.drifting:
                sds = np.sqrt(np.maximum(variances, 0.0))
                is_kept = weights.shape[1] == 1
                reliabilities = (
                    moments.reliabilities[rows[:, 0]] if is_kept else np.clip(1.0 - errors / priors, 0.0, 1.0)
                )
                return np.array([means, sds, *interval(means, sds, draws), reliabilities])
            assert draws is not None
            terms.append(_Term(means, variances, errors, draws.astype(float), np.ones((1, n_draws))))
        for member in table.drifting:
            nodes, position = self.nodes(member), member.components[0]
            when = times.get(member.index, np.full(len(levels), nodes.last_time))
            *neighbours, since, until = nodes.neighbours(self._levels[member.index][levels], when)
            bridge = Bridge.across(since[:, None], until[:, None], self._scenario.time_scales(member.index))
            for node, weights in zip(neighbours, bridge[:2], strict=True):
                if weights.any():
                    slots = member.effect.slots(np.maximum(node, 0), position)
                    errors = (1.0 - moments.reliabilities[slots]) * moments.priors[slots]
                    draws = self._posterior.joint.rows(slots).astype(float)
                    terms.append(_Term(moments.means[slots], moments.variances[slots], errors, draws, weights))
            variances = self._scenario.dispersion.covariances[member.index][:, position, position]
            priors, fresh = priors + variances.mean(), fresh + (bridge.new_variance * variances).mean(axis=1)
            noise = noise + np.sqrt(bridge.new_variance) * self._newcomers[member.index][0]
        return self._sum(terms, priors, fresh, noise)

    def _sum(self, terms: list[_Term], priors: Floats, fresh: Floats, noise: Floats) -> Floats:
        """`fresh` is the variance that no node accounts for, and `noise` holds draws of it."""
        total, errors = np.zeros((2, len(priors), self._posterior.joint.n_draws))
        if total.shape[1] == 1:
            means = sum((term.means * term.weights[:, 0] for term in terms), np.zeros(len(priors)))
            return np.vstack([means, np.full((4, len(means)), np.nan)])
        for term in terms:
            deviations = term.draws - term.draws.mean(axis=1, keepdims=True)
            total += term.weights * (term.means[:, None] + _rescaled(deviations, term.variances))
            errors += term.weights * _rescaled(deviations - deviations @ self._trends @ self._trends.T, term.errors)
        means, sds = total.mean(axis=1), np.sqrt(total.var(axis=1) + fresh)
        reliabilities = np.clip(1.0 - (np.mean(errors**2, axis=1) + fresh) / priors, 0.0, 1.0)
        return np.array([means, sds, *interval(means, sds, total + noise), reliabilities])

    def _lasting(self, levels: Ints, points: Floats | None) -> Floats:
        """In the single precision of the stored draws, which sorts twice as fast."""
        total = np.zeros((len(levels), self._posterior.joint.n_draws), STORED)
        for member in self._table.lasting:
            own, loadings = self._levels[member.index][levels], self._table.loadings(member, points).astype(STORED)
            for number, component in enumerate(member.components):
                draws = self._posterior.joint.rows(member.effect.slots(np.maximum(own, 0), component))
                draws[own < 0] = self._newcomers[member.index][number]
                draws *= loadings[:, number, None]
                total += draws
        return total

    @cached_property
    def _trends(self) -> Floats:
        """Draws × orthonormal columns: how the members' variances and time scales vary among the draws."""
        covariances, columns = self._scenario.dispersion.covariances, []
        for member in self._table.members:
            first = member.components[0]
            columns += [covariances[member.index][:, first, first], self._scenario.time_scales(member.index)]
        logs = np.log([column for column in columns if len(column)]).T
        vectors, sizes, _ = np.linalg.svd(logs - logs.mean(axis=0), full_matrices=False)
        return vectors[:, sizes > 1e-8]


def _rescaled(deviations: Floats, variances: Floats) -> Floats:
    return (
        deviations * np.sqrt(np.maximum(variances, 0.0) / np.maximum(np.mean(deviations**2, axis=1), 1e-300))[:, None]
    )
