"""A first model for a dataset, from the structure of its records, for a person to check and change.

The steps are: who is judged, the finishing orders, conditions and outcomes, the trait, and then the terms.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from sampler.base.errors import counted
from sampler.data.dataset import Dataset
from sampler.data.options import Tricot
from sampler.model.hints import names_only, says
from sampler.model.suggestion import events, traits
from sampler.model.suggestion.columns import Column, survey
from sampler.model.suggestion.conditions import Survey
from sampler.model.suggestion.corrections import add_corrections
from sampler.model.suggestion.draft import Draft, Reason
from sampler.model.suggestion.frequencies import frequency_table
from sampler.model.suggestion.genetics import add_individual
from sampler.model.suggestion.individuals import by_structure, listed_elsewhere, parent_columns
from sampler.model.suggestion.leaks import tells_the_result
from sampler.model.suggestion.outcomes import Role, is_handicap, is_made_from, ordered_labels, roles
from sampler.model.suggestion.profiles import ColumnProfile, profile
from sampler.model.suggestion.rivals import add_rivals
from sampler.model.suggestion.traits import Candidate

MOST_COLUMNS = 80  # further ones are mostly traits or markers, and are left to the user
WHY_NOT: dict[Role, str] = {
    "outcome": "it looks like a result. If it was known beforehand, correct for it",
    "position": "it is a position in the field",
    "row_number": "it only numbers or names the rows",
    "unusable": "it holds remarks, or does not vary",
}


class Proposal(BaseModel):
    model: dict[str, Any] = Field(description="A guess. Codes that it cannot place are left for the user.")
    columns: list[ColumnProfile]
    reasons: list[Reason] = Field([], description="A sentence for each term, and for each column that is not used.")
    other_traits: list[dict[str, Any]] = Field([], description="Further likely traits, as a model would list them.")


def propose(dataset: Dataset, layout: object = None, trait: str | None = None) -> Proposal:
    """`layout` is how the records were unfolded, if they were. `trait` names the column to model."""
    profiles = [profile(dataset.records, report) for report in dataset.records.describe()]
    asked = dataset.records.written(trait).name if trait else None
    columns = survey(
        dataset.records, [one.name for i, one in enumerate(profiles) if i < MOST_COLUMNS or one.name == asked]
    )
    usable = [one for one in columns if one.n_levels > 1]
    individual, source = listed_elsewhere(dataset, [one for one in usable if one.name != asked]) or (None, None)
    orders = _orders([one for one in usable if one is not individual], usable, layout, asked)
    labels = [*(name for order in orders[:1] for name in order.event.names), *(individual.names if individual else ())]
    if individual and dataset.pedigree:
        labels += [one.name for one in parent_columns(dataset.pedigree, individual, usable) if one]
    found = roles(columns, labels)
    for order in orders:
        found[order.column.name] = "outcome"
    if not orders and not individual and (sets := _ranked_set(usable, found, asked, profiles)):
        return sets

    if frequencies := None if orders else frequency_table(usable, found):
        found |= {frequencies[0].name: "counts", frequencies[1].name: "outcome"}
    codes = {one.name: list(one.codes) for one in profiles}
    candidates = _candidates(columns, found, [traits.of_order(one, codes[one.column.name]) for one in orders], asked)
    if frequencies and not asked:
        candidates.sort(key=lambda one: one.column is not frequencies[1])
    n_chosen = len(orders) if isinstance(layout, Tricot) and not asked else 1
    chosen, others = candidates[: max(n_chosen, 1)], candidates[max(n_chosen, 1) :]
    draft = Draft()
    for one in chosen:
        draft.say("trait", one.column, f"{one.column.words} {one.description}.")
        draft.reasons[-1].columns += filter(None, [*one.fields.get("event", []), one.fields.get("censored")])
    if frequencies and chosen[0].column is frequencies[1]:
        draft.more["counts"] = frequencies[0].name
        draft.say("trait", frequencies[0], f"Each row stands for as many records as {frequencies[0].words} says.")
    _add_terms(dataset, chosen[0], columns, found, individual, source, draft)
    for column in columns:
        if not draft.is_used(column.name):
            draft.leave_out(column, WHY_NOT.get(found[column.name], "there are too many other columns"))
    terms = {"fixed": draft.fixed, "covariates": draft.covariates, "random": draft.random}
    return Proposal(
        model={"traits": [one.fields for one in chosen], **terms, **draft.more},
        columns=profiles,
        reasons=sorted(draft.reasons, key=lambda reason: reason.code == "left_out"),
        other_traits=[one.fields for one in others if not names_only(one.column.name, "number")],
    )


def _orders(candidates: list[Column], usable: list[Column], layout: object, asked: str | None) -> list[events.Order]:
    if isinstance(layout, Tricot) and (event := next((one for one in usable if one.name == "event"), None)):
        return [events.Order(one, event, events.places_of(one)) for one in candidates if one.name in layout.traits]
    return [order for order in events.orders(usable, asked) if order.column in candidates]


def _ranked_set(
    columns: list[Column], found: dict[str, Role], asked: str | None, profiles: list[ColumnProfile]
) -> Proposal | None:
    """Ranks with no events and nobody who comes back: each row is the one unit of its set that was measured."""
    rank = next((one for one in columns if says(one.name, "place") and one.is_whole and one.n_levels <= 40), None)
    others = [one for one in columns if one is not rank and (found[one.name] != "row_number" or one.name == asked)]
    if not rank or rank.name == asked or not others or not all(one.is_number for one in others):
        return None
    if any(names_only(one.name, "individual", "sire") for one in others):
        return None
    value = next((one for one in others if one.name == asked), others[-1])
    is_count = value.is_whole and 0 <= np.nanmin(value.values) <= 1 and np.nanmax(value.values) <= 100
    family = "bernoulli" if ordered_labels(value) else "poisson" if is_count else "normal"
    fields = {"value": value.name, "rank": rank.name, "set_size": int(np.nanmax(rank.values)), "family": family}
    why = f"{rank.words} holds ranks, but no column names events, so {value.words} is taken for a ranked set sample."
    return Proposal(
        model={"kind": "ranked_set", **fields},
        columns=profiles,
        reasons=[Reason(code="trait", message=why, columns=[value.name, rank.name])],
        other_traits=[traits.of_column(one, []).fields for one in others if one is not value],
    )


def _candidates(
    columns: list[Column], found: dict[str, Role], ranks: list[Candidate], asked: str | None
) -> list[Candidate]:
    ranked = [one.column for one in ranks]
    if ranks and ranks[0].order:
        for column in columns:
            is_free = found[column.name] == "outcome" and column not in ranked
            if is_free and is_handicap(column, ranks[0].order.event, ranks[0].values):
                found[column.name] = "handicap"
    outcomes = [one for one in columns if one not in ranked and (found[one.name] == "outcome" or one.name == asked)]
    if not outcomes and not ranks:  # a file sorted by its trait, say: tables tend to end with what was measured
        numbers = [one for one in columns if one.n_levels > 1 and (one.is_number or ordered_labels(one))]
        outcomes = (numbers or columns)[-1:]
    flags = [one for one in columns if one in outcomes or says(one.name, "censored")]
    candidates = [*ranks, *(traits.of_column(one, flags) for one in outcomes)]
    labels = [one for one in columns if found[one.name] == "condition"]
    first = [one for one in candidates if one.column.name == asked]
    return first + [one for one in traits.by_likelihood(candidates, labels) if one.column.name != asked]


def _add_terms(
    dataset: Dataset,
    trait: Candidate,
    columns: list[Column],
    found: dict[str, Role],
    individual: Column | None,
    source: str | None,
    draft: Draft,
) -> None:
    rows = ~np.isnan(trait.values)
    if rows.sum() < 2:
        return
    event = trait.order.event.names if trait.order else ()
    free = [one for one in columns if one is not individual and (not draft.is_used(one.name) or one.name in event)]
    conditions = []
    for column in (one for one in free if found[one.name] in ("condition", "handicap")):
        if column.name not in event and is_made_from(column, trait.values):
            draft.leave_out(column, f"it seems to be worked out from {trait.column.words}")
        elif column.at(rows).n_levels < 2:
            draft.leave_out(column, f"it does not vary among the {counted(int(rows.sum()), 'record')} of the trait")
        else:
            conditions.append(column)
    individual = individual or by_structure(conditions, trait.order)
    for column in [one for one in conditions if one is not individual]:
        if trait.order and tells_the_result(
            column, trait.order.event, trait.values, [individual] if individual else []
        ):
            draft.leave_out(column, WHY_NOT["outcome"])
            conditions.remove(column)
    shared = [one for one in conditions if trait.order and (one.name in event or trait.order.event.settles(one))]
    conditions = [one.at(rows) for one in conditions if one is not individual and one not in shared]
    handicaps = frozenset(name for name, role in found.items() if role == "handicap")
    known = Survey(trait, rows, individual and individual.at(rows), conditions, handicaps)
    known = replace(known, conditions=add_individual(dataset, known, source, draft))
    if trait.order:
        add_rivals(known, [one.at(rows) for one in shared], len(dataset.records), draft)
    else:
        add_corrections(known, draft)
