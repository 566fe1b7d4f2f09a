"""What a Dirichlet process effect has found: how many clusters, who is in which, and who stands apart."""

from __future__ import annotations

import numpy as np
import polars as pl
from pydantic import BaseModel, Field
from scipy.special import ndtr

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError, Notice, listed
from sampler.kernels.urn import concentration_density
from sampler.model.design import Design
from sampler.model.spec.priors import GammaPrior
from sampler.posterior.joint import JointDraws
from sampler.posterior.posterior import Posterior, spread_over
from sampler.posterior.values import TAILS

APART_SDS = 2.0
MOST_RATIO = 1.5  # between the base's variance and that among the levels, past which a fit says so
VALUES_BUDGET, PARTITION_BUDGET = 8e6, 2e7


class Density(BaseModel):
    x: list[float]
    density: list[float]


class Distribution(Density):
    """Of the levels about their mean. On a pedigree, of their standardised Mendelian sampling terms."""

    trait: str
    lower: list[float] = Field(description="With `upper`, a 95% band.")
    upper: list[float]
    normal: list[float] = Field(description="The normal density of the same variance.")
    variance: float = Field(description="Among the levels. The summary's variance is that of the base distribution.")


class Clusters(BaseModel):
    n_clusters: dict[int, float] = Field(description="The probability of each number of clusters.")
    concentration: Density | None = Field(description="Null if it was fixed.")
    distributions: list[Distribution]
    sizes: list[int] = Field(description="Of the clusters of the representative partition, which count from 1.")
    n_apart: int = Field(description="Levels that more likely than not stand apart.")


def describe_clusters(design: Design, index: int, joint: JointDraws, trace: Floats) -> tuple[Clusters, pl.DataFrame]:
    """The report, and a row of level, cluster and apart for each level, those most likely apart first."""
    effect, layout = design.effects[index], design.layout
    n_levels, names = effect.layout.n_levels, effect.structure.names
    draws = spread_over(joint.n_draws, int(min(max(VALUES_BUDGET / (n_levels * effect.layout.width), 50), 1000)))
    values = joint.some_draws(np.arange(effect.layout.span.start, effect.layout.span.stop), draws).reshape(n_levels, -1)
    terms = (effect.structure.root @ values).reshape(n_levels, effect.layout.width, len(draws))
    partition = _representative(
        joint.some_draws(layout.joint_start(index) + np.arange(n_levels), draws).astype(np.int64).T
    )

    # Apart is further from the middle level than the levels' SD allows, in any trait.
    distances = np.abs(terms - np.median(terms, axis=0))
    is_apart = (distances > APART_SDS * terms.std(axis=0) + 1e-4 * np.abs(terms).max(axis=0)).any(axis=1)
    columns = {"level": names, "cluster": partition[: len(names)], "apart": is_apart.mean(axis=1)[: len(names)]}
    table = pl.DataFrame(columns).sort("apart", descending=True, maintain_order=True)

    n_clusters, concentrations, auxiliaries = (
        layout.split(trace[..., : layout.n_dispersion]).of_distributions[index].reshape(-1, 3).T
    )
    density = None
    if isinstance(prior := effect.layout.concentration, GammaPrior):
        grid, some = np.linspace(0, np.quantile(concentrations, 0.999), 101)[1:], spread_over(len(n_clusters), 4000)
        heights = concentration_density(grid, prior.shape, prior.rate, n_levels, n_clusters[some], auxiliaries[some])
        density = Density(x=grid.tolist(), density=heights.tolist())
    counts, frequencies = np.unique(n_clusters.astype(int), return_counts=True)
    traits = layout.component_names(index)
    report = Clusters(
        n_clusters=dict(zip(counts.tolist(), (frequencies / len(n_clusters)).tolist(), strict=True)),
        concentration=density,
        distributions=[_distribution(name, terms[:, component]) for component, name in enumerate(traits)],
        sizes=np.bincount(partition)[1:].tolist(),
        n_apart=int((table["apart"] > 0.5).sum()),
    )
    return report, table


def base_notices(design: Design, index: int, report: Clusters, trace: Floats) -> list[Notice]:
    """A reader takes the summary's variance for that among the levels."""
    layout, found = design.layout, []
    bases = layout.split(trace[..., : layout.n_dispersion].mean(axis=(0, 1))).covariances[index].diagonal()
    for base, own in zip(bases, report.distributions, strict=True):
        if layout.effects[index].estimated and not base / MOST_RATIO < own.variance < base * MOST_RATIO:
            found.append(f"{own.variance:.3g} in '{own.trait}', where the summary gives {base:.3g}")
    message = (
        f"The variance among the levels of '{layout.effects[index].name}' is {'; and '.join(found)}. The summary's is "
        "that of the distribution which the clusters come from, and the shares and any heritability use it. To report "
        "those, fit the effect as normal."
    )
    return [Notice(code="base_variance", message=message)] if found else []


def _representative(partitions: Ints) -> Ints:
    """The draw that disagrees least with the others on which pairs are together (Binder's loss), largest cluster first.

    Pairs are counted from tables of two partitions, never from a matrix of levels × levels.
    """
    partitions = partitions[
        spread_over(len(partitions), int(min(max((PARTITION_BUDGET / partitions.shape[1]) ** 0.5, 8), 100)))
    ]
    together = np.array(
        [[np.sum(np.bincount(one * (other.max() + 1) + other) ** 2) for other in partitions] for one in partitions]
    )
    best = partitions[np.argmin(together.diagonal() - 2.0 * together.mean(axis=1))]
    return 1 + np.argsort(np.argsort(-np.bincount(best), kind="stable"))[best]


def _distribution(trait: str, terms: Floats) -> Distribution:
    """Each draw is a few points of mass, so it is smoothed by a narrow normal kernel. The normal gets the same."""
    centred = terms - terms.mean(axis=0)
    sd = float(np.sqrt(np.mean(centred**2))) or 1e-12
    edges = np.linspace(
        min(np.quantile(centred, 0.001), -3 * sd) - sd, max(np.quantile(centred, 0.999), 3 * sd) + sd, 122
    )
    grid, bandwidth = 0.5 * (edges[1:] + edges[:-1]), 0.2 * sd
    counts = np.array([np.histogram(draw, edges)[0] for draw in centred.T]) / len(centred)
    densities = counts @ np.diff(ndtr((edges - grid[:, None]) / bandwidth)) / np.diff(edges)
    lower, upper = np.quantile(densities, TAILS, axis=0)
    normal = np.diff(ndtr(edges / np.hypot(sd, bandwidth))) / np.diff(edges)
    curves = {"x": grid, "density": densities.mean(axis=0), "lower": lower, "upper": upper, "normal": normal}
    return Distribution(trait=trait, variance=sd**2, **{name: curve.tolist() for name, curve in curves.items()})


def share_cluster(posterior: Posterior, name: str, one: str, other: str) -> float:
    index = [effect.name for effect in posterior.layout.effects].index(name)
    labels = pl.Series([one, other])
    levels = posterior.levels[index].find(labels)
    if (levels < 0).any():
        raise InputError("unknown_level", f"The effect '{name}' has no level {listed(labels.filter(levels < 0))}.")
    first, second = posterior.joint.rows(posterior.layout.joint_start(index) + levels)
    return float(np.mean(first == second))
