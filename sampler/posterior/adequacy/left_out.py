"""Terms that the model lacks. The best is taken out of the residuals before the next is sought."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from sampler.base.errors import listed
from sampler.model.hints import says
from sampler.model.suggestion.columns import Column
from sampler.posterior.adequacy import mending, pictures
from sampler.posterior.adequacy.columns import Conditions
from sampler.posterior.adequacy.mending import Change, Fault
from sampler.posterior.adequacy.patterns import Pattern
from sampler.posterior.adequacy.report import Code, Finding
from sampler.posterior.adequacy.residuals import Residuals
from sampler.posterior.adequacy.stakes import Stakes, Variances
from sampler.posterior.adequacy.strata import Stratum, strata
from sampler.posterior.adequacy.terms import Term, drifts, interactions, main_terms

NOTABLE, LARGE = 0.02, 0.15  # shares of the variance that the model leaves unexplained
GROSS = 0.3  # with so much left out, whatever else is seen may be its shadow
NEARLY = 0.8  # a simpler term is preferred if it explains this much of what the best one does
MOST_FINDINGS = 4
FILLED = 0.8  # of a column's cells. In a random effect, each empty one is a level of its own
FEW_LEVELS, MOST_FIXED_LEVELS, LARGE_LEVEL = 8, 200, 20


@dataclass(frozen=True)
class Evidence:
    term: Term
    patterns: list[tuple[Stratum, Pattern]]  # where it shows
    parts: Variances  # the SDs of what the residuals and the effects have taken up of it
    share: float
    least_share: float  # less what may be noise


def left_out(residuals: Residuals, conditions: Conditions, stakes: Stakes, risk: float) -> Iterator[Fault]:
    layers, found = list(strata(residuals, conditions)), list[Evidence]()
    for terms in (list(main_terms(conditions)), [*drifts(conditions), *interactions(conditions)]):
        bounds = _bounds(terms, conditions, risk / 2)
        while len(found) < MOST_FINDINGS and sum(one.share for one in found) < GROSS:
            if not (weighed := [one for term in terms if (one := _weigh(term, layers, bounds[term]))]):
                break
            enough = NEARLY * max(one.least_share for one in weighed)
            close = [one for one in weighed if one.share >= enough]
            best = min(close, key=lambda one: (one.term.n_coefficients, -one.share))
            found.append(best)
            yield _fault(best, residuals, conditions, stakes, layers[0])
            for stratum, pattern in best.patterns:
                stratum.remove(best.term, pattern)
            terms = [one.term for one in weighed if one.term.names != best.term.names]


def _bounds(terms: list[Term], conditions: Conditions, risk: float) -> dict[Term, float]:
    """The terms that an expert would try first get half of the risk."""

    def is_likely(term: Term) -> bool:
        if len(term.names) == 1:
            return term.kind == "factor" and says(term.names[0], "group", "site", "layout", "time")
        return conditions.judged in term.names and set(term.names) <= set(conditions.labels)

    likely = list(filter(is_likely, terms))
    groups = [group for group in (likely, [one for one in terms if one not in likely]) if group]
    return {one: risk / (len(groups) * len(group)) for group in groups for one in group}


def _weigh(term: Term, layers: list[Stratum], bound: float) -> Evidence | None:
    """None unless it is both clear and large."""
    layers = [one for one in layers if one.holds(term)]
    patterns = [(one, found) for one in layers if (found := one.pattern(term))]
    chances = [pattern.chance for _, pattern in patterns]
    if len(patterns) > 1:  # their evidence may also be pooled
        deviates = ndtri(np.clip([pattern.chance_in_a_draw for _, pattern in patterns], 1e-300, 0.999))
        chances.append(ndtr(deviates.sum() / math.sqrt(len(deviates))))
    patterns = [(one, pattern) for one, pattern in patterns if pattern.variance > 1.5 * pattern.noise]
    if not patterns or min(chances) >= bound:
        return None
    # Each stratum has taken up a part of the same effects, so their SDs add.
    parts = {one: math.sqrt(pattern.variance) for one, pattern in patterns}
    if unrelated := [pattern for one, pattern in patterns if not one.related]:
        clearest = max(unrelated, key=lambda pattern: pattern.variance / pattern.noise)
        parts |= {one: max(one.taken_up(term, clearest), parts.get(one, 0.0)) for one in layers if one.related}
    sd, hosts = sum(parts.values()), [one for one, part in parts.items() if part and one.effect is not None]
    share = min(float(term.source.known.mean()) * sd**2 / (1 + sum(one.variance for one in hosts)), 0.99)
    doubt = 2 * min(pattern.noise / pattern.variance for _, pattern in patterns)
    held = {one.effect: part for one, part in parts.items() if part}
    return Evidence(term, patterns, held, share, share * (1 - doubt)) if share >= NOTABLE else None


def _fault(evidence: Evidence, residuals: Residuals, conditions: Conditions, stakes: Stakes, records: Stratum) -> Fault:
    term, share, layout = evidence.term, evidence.share, residuals.design.layout
    hosts = sorted(effect for effect in evidence.parts if effect is not None)
    rest = "leaves unexplained" + f" or credits to {listed(layout.effects[i].name for i in hosts)}" * bool(hosts)
    amount = f"about {share:.0%} of the variation in '{residuals.name}' that the model {rest}"
    code: Code = "left_out"
    if term.kind == "interaction":
        code, (one, other) = "interaction", term.names
        message = f"The differences between levels of '{one}' change with '{other}'. That accounts for {amount}."
    elif term.kind == "drift":
        code, (one, other) = "drift", term.names
        message = f"Each '{one}' has good and bad spells along '{other}'. They account for {amount}."
    elif covariate := conditions.covariates.get(term.names[0]):
        code, shape = "bend", "a straight line" if covariate.order == 1 else f"a curve of order {covariate.order}"
        message = f"The effect of {term.source.words} is not {shape}. Its bends account for {amount}."
    elif term.names[0] in conditions.labels and term.kind == "factor":
        message = f"Records with the same {term.source.words} are more alike than the model allows, by {amount}."
    else:
        message = f"{term.source.words} is not in the model, but accounts for {amount}."

    remedy, change = _remedy(term, residuals, conditions)
    is_merit = [layout.effects[i].columns == [conditions.judged] for i in hosts]
    may_be_merit = any(is_merit) and len(term.names) == 1 and not any(layout.effects[i].is_related for i in hosts)
    if may_be_merit and not says(term.names[0], "site", "time", "layout", "rider"):
        remedy += " If it is inherited, as a family or a breed is, it is part of their merit and may stay out."
    finding = Finding(
        code=code,
        trait=residuals.name,
        columns=term.names,
        size=share,
        message=message,
        remedy=remedy,
        picture=records.scores and pictures.of_term(term, records.scores),
    )
    if not (may_be_merit and says(term.names[0], "sire", "dam")):
        impact = stakes.of_term(term, evidence.parts, change.is_fixed if change else len(term.names) == 1)
        finding.weigh(impact, conditions.judged, share >= LARGE)
    return finding, change


def _remedy(term: Term, residuals: Residuals, conditions: Conditions) -> tuple[str, Change | None]:
    design, trait, column, words = residuals.design, residuals.trait, term.names[0], term.source.words
    if covariate := conditions.covariates.get(column) if term.kind == "bent" else None:
        return f"Fit {words} as a smooth curve.", mending.with_bend(design, trait, covariate.column)
    if term.kind == "drift":
        remedy = f"Give each '{column}' a form that drifts along '{term.names[1]}'."
        return remedy, mending.with_random(design, trait, [column], drifts_along=term.names[1])
    if term.kind in ("straight", "bent"):
        what = "a covariate with a smooth curve" if term.kind == "bent" else "a covariate"
        change = mending.with_covariate(design, trait, column, term.kind == "bent")
    elif isinstance(term.source, Column) and _suits_fixed(term.source, residuals, conditions):
        what, change = "a fixed factor", mending.with_factor(design, trait, column)
    else:
        is_filled = term.source.known.mean() >= FILLED
        what, change = "a random effect", mending.with_random(design, trait, term.names) if is_filled else None
    first = "Add" if change else "Fill in or correct its empty or faulty cells, and add"
    return f"{first} {words} as {what}.", change


def _suits_fixed(column: Column, residuals: Residuals, conditions: Conditions) -> bool:
    """Levels that are few or all large. A fixed factor, unlike a random one, stays out of the total in a share."""
    design, response = residuals.design, residuals.response
    if column.name in conditions.labels or not mending.is_complete(design, residuals.trait, column.name):
        return False
    if design.model.coefficient_prior == "flat" and response.layout.type != "gaussian":
        values, held = response.values[conditions.records], conditions.records
        ends = (
            [values == values.min(), values == values.max()] if response.censored is None else [response.censored[held]]
        )
        if response.events is not None or any(len(np.unique(column.codes[~end])) < column.n_levels for end in ends):
            return False  # a level with all its records at one end would have no finite value
    if column.n_levels <= FEW_LEVELS:
        return True
    is_judged = says(column.name, "individual", "sire", "dam", "rider")
    are_large = np.quantile(column.sizes, 0.25) >= LARGE_LEVEL
    return bool(are_large and not is_judged and design.records.labels(column.name).n_unique() <= MOST_FIXED_LEVELS)
