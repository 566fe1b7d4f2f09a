"""The terms of a trait that is not a rank: from how the conditions are nested, and how much each explains."""

from __future__ import annotations

import numpy as np

from sampler.base.errors import counted
from sampler.model.hints import names_only, says
from sampler.model.suggestion.columns import FEW_LEVELS, Column, Grouping, combined, level_means
from sampler.model.suggestion.conditions import Survey, distinct_factors
from sampler.model.suggestion.covariates import add_covariates
from sampler.model.suggestion.decomposition import (
    against_replicates,
    decompose,
)
from sampler.model.suggestion.draft import Draft, about
from sampler.model.suggestion.interactions import interactions, why_combined
from sampler.model.suggestion.outcomes import is_balanced

WELL_FILLED = 20  # records to a level, with which nothing is gained by shrinking it


def add_corrections(survey: Survey, draft: Draft) -> None:
    """For a trait that is not a rank."""
    factors = distinct_factors(survey, draft)
    fixed = [one for one in factors if _may_be_fixed(one, survey) and not _is_other_parent(one, survey, factors)]
    within = [(one, next((finer for finer in fixed if finer.is_finer_than(one)), None)) for one in factors]
    pairs = [pair for pair in interactions(survey, factors) if not any(one.settles(pair) for one in fixed)]
    found = survey.decomposed([*(one for one, finer in within if not finer), *pairs])
    kept: list[Grouping] = []
    for column, finer in sorted(within, key=lambda pair: pair[1] is not None):
        if finer and finer.name in draft.fixed:
            draft.leave_out(column, f"each {finer.words} has only one, so that is corrected for already")
            continue
        part = found.parts.get(column.names) or survey.decomposed([*kept, column]).parts[column.names]
        is_due = _is_by_design(column, survey, pairs) or _is_other_parent(column, survey, factors)
        if not part.matters() and (finer or not is_due):
            draft.leave_out(column, "it explains next to nothing")
        elif column in fixed:
            draft.fixed.append(column.name)
            why = f"The records are corrected for {column.words}, whose {column.n_levels:,} levels make {about(part)}."
            draft.say("fixed", column, why)
            kept.append(column)
        elif column.n_levels > 2:
            draft.add_effect(column, f"Records with the same {column.words} are alike, which makes {about(part)}.")
            kept.append(column)
        else:
            draft.leave_out(column, f"it is empty in {counted(len(column.codes) - column.n_known, 'record')}")
    for pair in pairs:
        part = found.parts[pair.names]
        if part.matters(0.03) or (says(pair.names[-1], "block") and part.evidence > 0.5):
            draft.add_effect(pair, why_combined(pair, survey, part))
            kept.append(pair)
    found = survey.decomposed(kept)
    own = [pair for pair in pairs if survey.individual and survey.individual.name in pair.names]
    if (finest := max(own, key=lambda pair: pair.n_levels, default=None)) and finest not in kept:
        part = against_replicates(found, finest, float(survey.scores.var()))
        if part.matters(0.05):
            draft.add_effect(finest, why_combined(finest, survey, part))
    add_covariates(survey, found, draft)
    _add_classes(survey, factors, kept, draft)


def _is_by_design(column: Column, survey: Survey, pairs: list[Grouping]) -> bool:
    """It is then kept though it explains little. But block 1 of one trial has nothing to do with that of another."""
    if names_only(column.name, "layout"):
        stays = survey.individual is not None and survey.individual.settles(column)  # as trees do
        return says(column.name, "block") and (stays or not any(pair.names[-1] == column.name for pair in pairs))
    return says(column.name, "factor", "site", "group", "time") or (
        is_balanced(column) and column.n_levels <= FEW_LEVELS
    )


def _is_other_parent(column: Column, survey: Survey, factors: list[Column]) -> bool:
    """With the individual, it makes the crosses that another column names."""
    if survey.individual is None or column.n_levels <= FEW_LEVELS or says(column.name, "layout"):
        return False
    crosses = combined(survey.individual, column)
    return any(one is not column and crosses.is_same_as(one) for one in factors)


def _may_be_fixed(column: Column, survey: Survey) -> bool:
    """Few levels. Or well-filled environments, in several of which each individual is tried."""
    if not column.known.all():
        return False
    if column.n_levels <= FEW_LEVELS:
        return True
    if says(column.name, "group", "layout", "sire", "dam", "rider", "individual"):
        return False
    is_crossed = survey.individual is None or not (
        survey.individual.settles(column) or column.settles(survey.individual)
    )
    is_named = column.is_date or says(column.name, "site", "time", "factor")
    least = np.quantile(column.sizes, 0.5 if is_named else 0.05)
    needed = 4 if is_named and survey.trait.fields["type"] == "gaussian" else WELL_FILLED
    return bool((is_crossed or is_named) and least >= needed and column.n_levels <= 500)


def _add_classes(survey: Survey, factors: list[Column], kept: list[Grouping], draft: Draft) -> None:
    """Sites whose records are several times as noisy as others'."""
    if survey.trait.fields["type"] != "gaussian":
        return
    sites = [one for one in factors if says(one.name, "site") and one.n_levels <= 30 and one.sizes.min() >= 40]
    if not (sites := [one for one in sites if one.known.all() and survey.rows.all()]):
        return
    own = [survey.individual] if survey.individual and survey.individual.n_repeats else []
    found = decompose(survey.trait.values[survey.rows], [*own, *kept])
    squares = found.residuals**2 / (1 - found.leverages)
    site = min(sites, key=lambda one: one.n_levels)
    variances = level_means(site.codes, squares)
    if (ratio := variances.max() / max(variances.min(), 1e-12)) > 4:
        draft.more["residual"] = {"classes": site.name}
        why = f"Records vary about {ratio:.0f} times as much in one {site.words} as in another."
        draft.say("residual", site, f"{why} So each has its own noise.")
