"""The effects of those who are judged: genetic, permanent and maternal."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sampler.base.errors import Notice, counted
from sampler.data.dataset import Dataset
from sampler.data.table import positions_in
from sampler.model.suggestion.columns import Column, Grouping, combined
from sampler.model.suggestion.conditions import Survey
from sampler.model.suggestion.decomposition import decompose
from sampler.model.suggestion.draft import Draft
from sampler.model.suggestion.individuals import are_sires, parent_columns, parents_of
from sampler.model.suggestion.relatedness import relatedness


def add_individual(dataset: Dataset, survey: Survey, source: str | None, draft: Draft) -> list[Column]:
    """`source` is the table that lists them, if any. Returns the conditions that are left to place."""
    if (individual := survey.individual) is None:
        return survey.conditions
    advice: list[Notice] = []
    related = relatedness(dataset, individual.name, advice) if source or dataset.genotypes else {}
    related = related if source or related.get("markers") else {}
    is_sire = survey.trait.order is None and are_sires(individual, dataset.pedigree, survey.conditions)
    each = individual.n_known / individual.n_levels
    repeated = f"with about {counted(round(each), 'record')} each"
    why = f"its values are ids of the {source}" if source else f"there are {individual.n_levels:,}, {repeated}"
    whose = ", by their offspring's records" if is_sire else ""
    why = f"{individual.words} names those who are judged{whose}: {why}."
    role = "sire" if is_sire else "animal"
    if related:
        genetic = draft.add_effect(individual, why, "individual", name=role, **related, role=role)
    else:
        genetic = draft.add_effect(individual, why, "individual", **({"role": role} if is_sire else {}))
    for notice in advice:
        draft.say("relationship", individual, notice.message)
    if related and not is_sire and individual.n_repeats >= max(10, 0.1 * individual.n_levels):
        why = f"Each {individual.words} has several records, so what lasts without being inherited is set apart."
        draft.add_effect(individual, why, name="permanent")
    if dataset.pedigree is None or not related:
        return survey.conditions
    sire, dam = parent_columns(dataset.pedigree, individual, survey.conditions)
    others = [one for one in survey.conditions if one not in (sire, dam)]
    if dam and not is_sire and _mothers_matter(survey, parents_of(dataset.pedigree, individual)[0], dam, others):
        why = f"Offspring of one {dam.words} are more alike than those of one sire, so her mothering counts too."
        draft.add_effect(dam, why)
        if _have_kin(dataset, dam, individual):
            genetic["maternal"] = dam.name
            draft.say("random", dam, f"Part of that mothering is inherited, as the relatives of each {dam.words} show.")
        else:
            why = f"Few of {dam.words} have parents or records, so what is inherited of mothering cannot be set apart."
            draft.say("random", dam, why)
    for parent in filter(None, (sire, dam)):
        if not draft.is_used(parent.name):
            draft.leave_out(parent, "the pedigree has these parents already")
    return others


def _mothers_matter(survey: Survey, sire: Grouping, dam: Column, others: Sequence[Column]) -> bool:
    """It shows only where dams have young by several known sires. Open-pollinated families are alike by descent."""
    has_unknown_as_one = dam.levels.is_in(["0"]).any()
    if survey.trait.order or has_unknown_as_one or dam.known.mean() < 0.9 or not sire.n_known:
        return False
    if combined(dam, sire).n_levels < 1.2 * dam.at(sire.known).n_levels:
        return False
    groups = [one for one in others if one.n_levels <= 50 and one.known.all()]
    own = [one for one in [survey.individual] if one and one.n_repeats]
    parts = decompose(survey.scores[sire.known], [one.at(sire.known) for one in (sire, dam, *groups, *own)]).parts
    return parts[dam.names].matters() and parts[dam.names].share > 1.5 * parts[sire.names].share + 0.03


def _have_kin(dataset: Dataset, dam: Column, individual: Column) -> bool:
    """Among unrelated dams with no records, inherited mothering cannot be told from the rest."""
    assert dataset.pedigree is not None
    rows = positions_in(dataset.pedigree.ids, dam.levels)
    rows = rows[rows >= 0]
    has_parents = np.maximum(dataset.pedigree.sires[rows], dataset.pedigree.dams[rows]) >= 0
    return bool(has_parents.mean() > 0.2 or dam.levels.is_in(individual.levels.implode()).to_numpy().mean() > 0.2)
