"""Densities, CDFs and the regression curve with their bands, and the classical estimates beside them."""

from __future__ import annotations

import math

import numpy as np
from pydantic import BaseModel, Field
from scipy.special import expit, ndtr, pdtr

from sampler.base.arrays import Floats
from sampler.posterior.values import TAILS
from sampler.ranked_set.design import CURVE_POINTS, RankedSetDesign

GRID_POINTS = 81


class Band(BaseModel):
    """A posterior mean with its pointwise 95% interval."""

    mean: list[float]
    lower: list[float]
    upper: list[float]

    @classmethod
    def of(cls, draws: Floats) -> Band:
        lower, upper = np.quantile(draws.astype(float), TAILS, axis=1)
        return cls(mean=draws.mean(axis=1, dtype=float).tolist(), lower=lower.tolist(), upper=upper.tolist())


class Group(BaseModel):
    name: str = Field(description="A rank, a value of the concomitant, or `population`.")
    density: Band = Field(description="For counts and yes/no values, the probability of each.")
    cdf: Band
    imse: float = Field(description="The posterior variance of the CDF, integrated over the grid.")


class Regression(Band):
    x: list[float]


class Classical(BaseModel):
    """Estimates that need no model. The last three need two units of each rank."""

    mean: float
    standard_error: float | None
    variance: float | None = Field(description="Unbiased, of the population (MacEachern et al. 2002).")
    gain: float | None = Field(description="How many units of a simple random sample one of these is worth.")


class Curves(BaseModel):
    grid: list[float]
    groups: list[Group]
    regression: Regression | None
    classical: Classical | None = Field(description="By the first ranker. Null if a rank is empty, or there are none.")


def group_names(design: RankedSetDesign) -> list[str]:
    places = design.model.at or range(1, (design.model.set_size or 0) + 1)
    return [*(repr(place).removesuffix(".0") for place in places), "population"]


def fixed_groups(design: RankedSetDesign) -> Floats | None:
    """Groups × cells. None with several rankers, where the weights are drawn."""
    if design.cell_ranks is not None:
        size = len(design.cell_ranks)
        return np.vstack([np.eye(size), np.full(size, 1 / size)]) if design.cell_ranks.shape[1] == 1 else None
    n_at, n_cells = len(design.model.at or []), len(design.cells.offset)
    groups = np.eye(n_at + 1, n_cells)
    groups[-1, n_at:-CURVE_POINTS] = 1.0 / (n_cells - n_at - CURVE_POINTS)
    return groups


def value_grid(design: RankedSetDesign) -> Floats:
    values = design.values
    if design.model.family == "normal":
        return np.linspace(values.min() - 2 * values.std(), values.max() + 2 * values.std(), GRID_POINTS)
    top = 1 if design.model.family == "bernoulli" else math.ceil(values.max() + 2 * values.std() + 2)
    return np.unique(np.linspace(0, top, min(top + 1, GRID_POINTS)).round())


def mixtures(family: str, grid: Floats, weights: Floats, predictors: Floats, noise: float) -> Floats:
    """For each cell, its density and then its CDF along the grid."""
    kept = weights > 1e-4 * weights.max()
    weights, centres = weights[kept] / weights[kept].sum(), predictors[kept, :, None]
    if family == "normal":
        distances = (grid - centres) / math.sqrt(noise)
        density, cdf = np.exp(-0.5 * distances**2) / math.sqrt(2.0 * math.pi * noise), ndtr(distances)
    elif family == "bernoulli":
        density = expit((2.0 * grid - 1.0) * centres)
        cdf = density.cumsum(axis=-1)
    else:
        rates = np.exp(np.minimum(centres, 100.0))
        factorials = np.array([math.lgamma(count + 1.0) for count in grid])
        density = np.exp(grid * centres - rates - factorials)
        cdf = density.cumsum(axis=-1) if grid[-1] == len(grid) - 1 else pdtr(grid, rates)
    return np.tensordot(weights, np.concatenate([density, cdf], axis=-1), 1)


def describe_curves(design: RankedSetDesign, distributions: Floats, regression: Floats) -> Curves:
    """From what `RankedSetEngine.joint` kept: values × draws, and draws × points."""
    grid, names, groups = value_grid(design), group_names(design), []
    for name, (density, cdf) in zip(names, distributions.reshape(len(names), 2, len(grid), -1), strict=True):
        variances = cdf.var(axis=1, dtype=float)
        imse = np.trapezoid(variances, grid) if design.model.family == "normal" else variances[:-1] @ np.diff(grid)
        groups.append(Group(name=name, density=Band.of(density), cdf=Band.of(cdf), imse=imse))
    curve = None
    if design.cell_x is not None:
        curve = Regression(x=design.cell_x[-CURVE_POINTS:].tolist(), **Band.of(regression.T).model_dump())
    return Curves(grid=grid.tolist(), groups=groups, regression=curve, classical=_classical(design))


def _classical(design: RankedSetDesign) -> Classical | None:
    """The variance is Gemayel's equation 1.11, written so that it stays unbiased when the ranks' counts differ."""
    if design.ranks is None:
        return None
    size = design.model.set_size or 0
    by_rank = [design.values[design.ranks[:, 0] == rank] for rank in range(size)]
    counts = np.array([len(values) for values in by_rank])
    if counts.min() == 0:
        return None
    means = np.array([values.mean() for values in by_rank])
    if counts.min() == 1:
        return Classical(mean=means.mean(), standard_error=None, variance=None, gain=None)
    within = np.array([values.var(ddof=1) for values in by_rank])
    error_variance = float(np.sum(within / counts)) / size**2
    variance = within.mean() + means.var() - (size - 1) * error_variance
    gain = variance / counts.sum() / error_variance if error_variance else None
    return Classical(mean=means.mean(), standard_error=math.sqrt(error_variance), variance=variance, gain=gain)
