"""A covariance matrix as a parameter: which of its SDs and correlations are free, and their prior.

Densities are over those SDs and correlations, not over the matrix's entries. A fixed scale or a
zero correlation is then simply a coordinate that is left out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import special

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import InputError, listed
from sampler.kernels.covariance import Density, invert_patterns, log_prior
from sampler.model.spec.priors import HalfT, InverseWishart, Known, Matrix

HALF_T_DF = 3.0


@dataclass(frozen=True)
class Covariance:
    scales: Floats  # a typical SD for each component
    free_sds: Ints
    free_pairs: Ints  # a row of two components for each free correlation
    known: Floats | None = None
    wishart: tuple[float, Floats] | None = None  # degrees of freedom, and scale matrix
    half_t: Floats | None = None

    @property
    def width(self) -> int:
        return len(self.scales)

    @property
    def n_free(self) -> int:
        return len(self.free_sds) + len(self.free_pairs)

    @property
    def free_entries(self) -> Ints:
        """The row and column of each coordinate."""
        return np.vstack([np.column_stack([self.free_sds] * 2), self.free_pairs])

    def wishart_density(self, df: float, scatter: Floats) -> Density:
        jacobian = 1.0 + np.bincount(self.free_pairs.ravel(), minlength=self.width)
        return 0.5 * (df + self.width + 1.0), scatter, jacobian, np.zeros(self.width)

    @cached_property
    def density(self) -> Density:
        if self.wishart:
            return self.wishart_density(*self.wishart)
        nothing = np.zeros(self.width)
        steepness = nothing if self.half_t is None else 1.0 / (HALF_T_DF * self.half_t**2)
        return 0.0, np.zeros((self.width, self.width)), nothing, steepness

    def log_prior(self, matrix: Floats) -> float:
        return log_prior(matrix, *self.density)

    def inverse(self, matrix: Floats) -> Floats:
        """In a fraction of the time that numpy takes."""
        return invert_patterns(matrix, *self._whole)[0][0]

    @cached_property
    def _whole(self) -> tuple[Mask, Floats]:
        return np.ones((1, self.width), bool), np.ones(1)

    def prior_cdf(self, component: int, draws: Floats) -> Floats:
        """Of one variance."""
        if self.wishart:
            df, scatter = self.wishart
            return special.chdtrc(df - self.width + 1, scatter[component, component] / draws)
        assert self.half_t is not None
        return 2.0 * special.stdtr(HALF_T_DF, np.sqrt(draws) / self.half_t[component]) - 1.0

    def nominal(self, share: float) -> Floats:
        """With this share of the typical variances."""
        return share * np.diag(self.scales**2)

    def start(self, least: float, most: float, rng: Generator) -> Floats:
        """A starting value with each variance somewhere between these fractions of the typical one."""
        if self.known is not None:
            return self.known
        fractions = np.exp(rng.uniform(math.log(least), math.log(most), len(self.free_sds)))
        correlations = rng.uniform(-0.5, 0.5, len(self.free_pairs)) / self.width
        matrix, sds, (one, other) = np.eye(self.width), np.ones(self.width), self.free_pairs.T
        matrix[one, other] = matrix[other, one] = correlations
        sds[self.free_sds] = self.scales[self.free_sds] * np.sqrt(fractions)
        return matrix * np.outer(sds, sds)


def build_covariance(
    prior: InverseWishart | Known | HalfT | None,
    owner: str,
    components: list[str],
    kept_scales: dict[str, float],
    *,
    unit: Mask | None = None,
    linked: Mask | None = None,
) -> Covariance:
    """The prior is stated for all `components`, and those kept in the fit get its marginal.

    `unit` marks the components with a variance of 1, and `linked` the pairs that may be correlated.
    """
    kept, scales = np.array([components.index(name) for name in kept_scales]), np.array(list(kept_scales.values()))
    part, width = np.ix_(kept, kept), len(kept)
    unit = np.zeros(width, bool) if unit is None else unit
    free_sds = np.flatnonzero(~unit)
    free_pairs = np.ascontiguousarray(np.argwhere(np.triu(np.ones((width, width)) if linked is None else linked, 1)))

    if isinstance(prior, Known):
        value = full_matrix(prior.value, owner, components)[part]
        if (value.diagonal()[unit] != 1).any():
            names = listed(np.array(components)[kept][unit])
            raise _refusal(owner, f"must have a variance of 1 for {names}, as that sets a liability's scale")
        return Covariance(np.sqrt(value.diagonal()), free_sds[:0], free_pairs[:0], known=value)
    if isinstance(prior, InverseWishart):
        if prior.df <= len(components) - 1:
            raise _refusal(owner, f"needs `df` above {len(components) - 1} to be proper for {listed(components)}")
        scatter = prior.df * full_matrix(prior.scale, owner, components)[part]
        return Covariance(scales, free_sds, free_pairs, wishart=(prior.df - len(components) + width, scatter))
    given = prior.half_t if prior else None
    half_t = scales if given is None else full_matrix(given, owner, components).diagonal()[kept]
    return Covariance(scales, free_sds, free_pairs, half_t=half_t)


def full_matrix(given: Matrix, owner: str, components: list[str]) -> Floats:
    width = len(components)
    rows = given if isinstance(given, list) else [given] * width
    if len(rows) != width or any(isinstance(row, list) and len(row) != width for row in rows):
        shapes = f"one number, a list of {width}, or a {width} × {width} matrix"
        raise _refusal(owner, f"must be {shapes}, in the order {listed(components, 60)}")
    matrix = np.array(rows, float)
    if matrix.ndim == 1:
        return np.diag(matrix)
    sds = np.sqrt(np.clip(matrix.diagonal(), 1e-100, 1e100))
    scaled = np.clip(matrix, -1e100, 1e100) / np.outer(sds, sds)
    if np.abs(matrix).max() > 1e100 or not np.allclose(scaled, scaled.T) or np.linalg.eigvalsh(scaled)[0] < 1e-9:
        raise _refusal(owner, "must be a symmetric, positive definite matrix")
    return 0.5 * (matrix + matrix.T)


def _refusal(owner: str, complaint: str) -> InputError:
    return InputError("invalid_prior", f"The prior of '{owner}' {complaint}.", f"{owner}.prior")
