"""Pedigrees that relate the wrong individuals: one of another population, and parents that are no individuals."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from sampler.base.errors import Notice, Remedy, counted, listed
from sampler.data.doubtful_parents import REASONS, doubtful_parents
from sampler.data.joining import with_ancestors
from sampler.data.pedigree import Pedigree
from sampler.data.pedigree_columns import header_role
from sampler.data.table import Table, positions_in
from sampler.model.design import Design
from sampler.model.layout import EffectLayout
from sampler.model.misreadings.doubt import doubt
from sampler.model.spec.mixed import ON_PEDIGREE

LEAST_COMPARED, MOST_GROUPS = 10, 100


def _on_the_pedigree(design: Design) -> list[EffectLayout]:
    """One effect for each column."""
    related = [effect for effect in design.layout.effects if effect.relationship in ON_PEDIGREE]
    return list({effect.columns[0]: effect for effect in reversed(related)}.values())


def other_population(design: Design) -> Iterator[Notice]:
    """A pedigree of only a few of the recorded is mostly about them. One that matches by chance is about others."""
    if (pedigree := design.dataset.pedigree) is None:
        return
    for effect in _on_the_pedigree(design):
        recorded = design.records.labels(column := effect.columns[0]).drop_nulls().unique(maintain_order=True)
        is_shared = recorded.is_in(pedigree.ids.implode())
        shared, lacking = recorded.filter(is_shared), recorded.filter(~is_shared)
        if len(recorded) < LEAST_COMPARED or len(shared) >= len(recorded) / 2:
            yield from _other_parents(design.records, column, pedigree)
            continue
        n_used = with_ancestors(pedigree.parentage(), shared).height
        if n_used < len(pedigree) / 2 or len(shared) <= len(recorded) / 5:
            message = (
                f"The pedigree may be of another population: it has only {len(shared):,} of the {len(recorded):,} "
                f"recorded individuals of '{effect.name}', and those may match by chance. It lacks "
                f"{listed(lacking, 3)}, and has {listed(pedigree.ids.tail(3))}. Send the right pedigree, with the ids "
                "that the records use."
            )
            is_absurd = n_used < len(pedigree) / 2 and len(shared) <= len(recorded) / 5
            is_absurd &= effect.relationship == "pedigree"  # in a single step, markers may relate the others
            yield doubt("other_population", message, "If it is the right one", column, is_absurd=is_absurd)


def _other_parents(records: Table, column: str, pedigree: Pedigree) -> Iterator[Notice]:
    """Where both number their animals from 1, every id matches. The records' own parents then show it."""
    if header_role(column) not in (None, "id"):
        return
    for header in records.cells.columns:
        if (role := header_role(header)) not in ("sire", "dam"):
            continue
        pairs = pl.DataFrame({"id": records.labels(column), "parent": records.labels(header)}).unique(
            maintain_order=True
        )
        own, named = (positions_in(pedigree.ids, pairs[name]) for name in ("id", "parent"))
        given = (pedigree.sires if role == "sire" else pedigree.dams)[own]
        is_compared = (own >= 0) & (named >= 0) & (given >= 0)
        differs = is_compared & (named != given)
        if is_compared.sum() >= max(LEAST_COMPARED, len(pairs) / 4) and differs.sum() > is_compared.sum() / 2:
            first = int(differs.argmax())
            message = (
                f"The records and the pedigree disagree on the {role} of {differs.sum():,} of {is_compared.sum():,} "
                f"individuals: '{pairs['id'][first]}' has '{pairs['parent'][first]}' in the column '{header}', but "
                f"'{pedigree.ids[int(given[first])]}' in the pedigree. It may be of another population, or have its "
                "sires and dams swapped."
            )
            yield doubt("other_population", message, "If the pedigree is right", column)
            return


def parents_in_doubt(design: Design) -> Iterator[Notice]:
    dataset, effects = design.dataset, _on_the_pedigree(design)
    if dataset.pedigree is None or not effects:
        return
    doubts = dataset.doubtful_parents
    if doubts is None:
        doubts = doubtful_parents(dataset.pedigree.parentage(), [])
    if not doubts:
        return
    # Whoever has records or genotypes of its own is an individual.
    real = [design.records.labels(effect.columns[0]) for effect in effects if effect.role == "animal"]
    real += [dataset.genotypes.ids] if dataset.genotypes else []
    groups, names = [code for effect in design.layout.effects for code in effect.groups], pl.Series(list(doubts))
    for ids in (*real, pl.Series(groups, dtype=pl.String)):
        names = names.filter(~names.is_in(ids.implode()))
    for reason, why in REASONS.items():
        if codes := [name for name in names if doubts[name] == reason]:
            remedy = Remedy(field="groups", value=[*dict.fromkeys(groups), *codes], of=effects[0].name)
            # Only a plain pedigree takes groups.
            is_groupable = effects[0].relationship == "pedigree" and len(codes) <= MOST_GROUPS and reason != "several"
            parentage = dataset.pedigree.parentage()
            n_offspring = parentage.filter(pl.any_horizontal(pl.col("sire", "dam").is_in(codes))).height
            message = (
                f"In the pedigree, {'each of ' * (len(codes) > 1)}{listed(codes)} {why}. Taken for an individual, it "
                f"makes sibs of its offspring ({counted(n_offspring, 'individual')}). If it means unknown, send the "
                "pedigree again with it under `missing`."
            )
            message += f" If it is a group, give the effect {remedy}." * is_groupable
            column = effects[0].columns[0]
            yield doubt("doubtful_parent", message, "If it is one individual", column, remedy if is_groupable else None)
