"""What a finished genomic fit says of new genotypes, and of its markers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.data.genotypes.packed import Genotypes
from sampler.data.table import positions_in
from sampler.model.genomic.candidates import Candidates, LevelsWithCandidates
from sampler.model.reported import Reported
from sampler.posterior.effects import read_at, shared_ranks
from sampler.posterior.posterior import Posterior, Scenario
from sampler.posterior.values import interval

AT_ONCE = 2000  # candidates
DRAWS_PER_REGRESSOR = 20


class Evaluated(NamedTuple):
    table: pl.DataFrame  # level, trait, mean, sd, lower, upper, reliability, rank and call_rate, best first
    warnings: list[Notice]


def with_candidates(
    posterior: Posterior, genotypes: Genotypes, parentage: pl.DataFrame | None, notices: list[Notice]
) -> Posterior:
    """In which the samples of these genotypes can be drawn."""
    _require_markers(posterior)
    levels = list(posterior.levels)
    for index in posterior.references:
        candidates = _candidates(posterior, index, genotypes, parentage, notices)
        diagonal = posterior.layout.effects[index].unrelated_diagonal
        levels[index] = LevelsWithCandidates(levels[index].names, levels[index], candidates, diagonal)
    return replace(posterior, levels=levels)


def genomic_effect(posterior: Posterior, name: str | None) -> int:
    _require_markers(posterior)
    effects = posterior.layout.effects
    known = {effects[i].name: i for i in posterior.layout.by_standing() if i in posterior.references}
    known = {own: index for own, index in known.items() if not effects[index].by}
    if name in known or (name is None and known):
        return known[name or next(iter(known))]
    message = f"`effect` must be one on markers, without `by`. The model has {listed(known) or 'none'}."
    raise InputError("unknown_effect", message, "effect")


def evaluate(
    posterior: Posterior, index: int, fitted: pl.DataFrame, genotypes: Genotypes, pedigree: Any, at: str | None
) -> Evaluated:
    """`fitted` is the effect's table at that point. Its means rest on all iterations, and so do the candidates'."""
    scenario = Scenario(posterior, np.arange(posterior.joint.n_draws), pedigree)
    candidates = _candidates(posterior, index, genotypes, scenario.parentage, scenario.warnings)
    names, whiten = candidates.fitted.screened.ids, candidates.inverse_root.T
    levels, traits = posterior.levels[index].find(names), []
    for table, trait, means in _fitted_means(posterior, index, fitted, names):
        member, point = table.members[0], None if at is None else read_at(table, at)[0]
        loadings = table.loadings(member, None if point is None else np.array([point]))[0]
        stored = np.einsum(
            "k,lkd->ld", loadings.astype("f4"), scenario.levels_of(index, member.components).stored(levels)
        )
        covariances = scenario.dispersion.covariances[index][:, member.components][:, :, member.components]
        traits.append((trait, whiten @ means.astype(whiten.dtype), whiten @ stored, loadings @ covariances @ loadings))

    parts, trends = [], _trends(scenario)
    for positions in np.array_split(np.arange(len(candidates.ids)), len(candidates.ids) // AT_ONCE + 1):
        slopes, priors = candidates.slopes(positions), candidates.prior_variances[positions]
        left = np.maximum(priors - np.sum(slopes**2, axis=1), 0.0)
        for order, (trait, mean_terms, terms, variances) in enumerate(traits):
            columns = _estimates(slopes @ mean_terms, slopes @ terms, left, priors, variances, trends)
            about = {"level": candidates.ids.gather(positions), "trait": trait}
            own = {"rank": 0, "call_rate": candidates.call_rates[positions], "order": order}
            parts.append(pl.DataFrame(about | columns | own, nan_to_null=True))
    directions = {one.name: one.direction for one in posterior.layout.traits}
    whole = pl.concat(parts).with_columns(merit=pl.col("mean") * pl.col("trait").replace_strict(directions))
    whole = whole.sort("order", -pl.col("merit"), maintain_order=True)
    ranks = [shared_ranks(own["merit"].to_numpy()) for own in whole.partition_by("order")]
    return Evaluated(whole.drop("order", "merit").with_columns(rank=np.concatenate(ranks)), scenario.warnings)


def marker_effects(posterior: Posterior, index: int, fitted: pl.DataFrame) -> pl.DataFrame:
    """The posterior mean effect of one more copy of each counted allele: of_markers·Zᵀ·K⁻·u."""
    reference = posterior.references[index]
    relationship, root = reference.relationship(), reference.inverse_root()
    screened = relationship.screened
    _, traits, means = zip(*_fitted_means(posterior, index, fitted, screened.ids), strict=True)
    pulls = relationship.weights.of_markers * (root @ (root.T @ np.column_stack(means).astype(root.dtype)))
    effects = np.concatenate([centred @ pulls for _, centred in screened.centred()])
    markers = screened.genotypes.markers[screened.markers].with_columns(frequency=screened.means / screened.ploidy)
    return pl.concat(
        markers.select(
            pl.col("name").alias("marker"), pl.lit(trait).alias("trait"), "counted", "other", "frequency", effect=own
        )
        for trait, own in zip(traits, effects.T, strict=True)
    )


def _require_markers(posterior: Posterior) -> None:
    if not posterior.references:
        message = (
            'The model has no effect whose `relationship` is "markers" or "single_step", so it takes no genotypes.'
        )
        raise InputError("no_markers", message, "genotypes")


def _candidates(
    posterior: Posterior, index: int, genotypes: Genotypes, parentage: pl.DataFrame | None, notices: list[Notice]
) -> Candidates:
    found: list[Notice] = []
    candidates = Candidates(posterior.references[index], genotypes, parentage, found)
    is_new = positions_in(candidates.fitted.screened.genotypes.ids, genotypes.ids) < 0
    if len(known := genotypes.ids.filter(is_new & (posterior.levels[index].find(genotypes.ids) >= 0))):
        message = (
            f"The fit knew {counted(len(known), 'candidate')} without genotypes: {listed(known)}. Their values here "
            "come from their genotypes alone. If they have records or offspring, a new fit with both is better."
        )
        found.append(Notice(code="already_fitted", message=message))
    notices += [notice for notice in found if notice not in notices]
    return candidates


def _fitted_means(
    posterior: Posterior, index: int, fitted: pl.DataFrame, names: pl.Series
) -> Iterator[tuple[Reported, str, Floats]]:
    for table in (table for table in posterior.tables if table.name == posterior.layout.effects[index].name):
        own = fitted.filter(trait=(trait := posterior.layout.traits[table.trait].name))
        yield table, trait, own["mean"].to_numpy()[positions_in(own["level"], names)]


def _trends(scenario: Scenario) -> Floats:
    """Draws × orthonormal columns: a constant, and how the variances differ among the draws."""
    variances = np.hstack([np.diagonal(own, axis1=1, axis2=2) for own in scenario.dispersion.covariances.values()])
    sds = np.sqrt(variances / variances.mean(axis=0))
    vectors, sizes, _ = np.linalg.svd(sds - sds.mean(axis=0), full_matrices=False)
    kept = vectors[:, sizes > 1e-8][:, : len(sds) // DRAWS_PER_REGRESSOR]
    return np.column_stack([np.full(len(sds), len(sds) ** -0.5), kept])


def _estimates(
    means: Floats, draws: Floats, left: Floats, priors: Floats, variances: Floats, trends: Floats
) -> dict[str, Floats]:
    """`draws` are of the part that the fitted values explain. `left` and `priors` are in units of the `variances`."""
    if draws.shape[1] == 1:
        return {"mean": means} | dict.fromkeys(("sd", "lower", "upper", "reliability"), np.full(len(means), np.nan))
    sds, scaled = np.sqrt(draws.var(axis=1, ddof=1) + left * variances.mean()), draws / np.sqrt(variances)
    # As for the fitted, the spread that the variances explain is no part of the prediction error.
    errors = np.sum((scaled - scaled @ trends @ trends.T) ** 2, axis=1) / (len(trends) - trends.shape[1])
    lower, upper = interval(means, sds, None)
    reliabilities = np.clip(1.0 - (errors + left) / priors, 0.0, 1.0)
    return {"mean": means, "sd": sds, "lower": lower, "upper": upper, "reliability": reliabilities}
