"""Which column names those who are judged, and which others name their parents."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from sampler.data.dataset import Dataset
from sampler.data.pedigree import Pedigree
from sampler.data.table import positions_in
from sampler.model.hints import Hint, names_only, says
from sampler.model.suggestion.columns import FEW_LEVELS, Column, Grouping, combined
from sampler.model.suggestion.events import Order, competitors


def listed_elsewhere(dataset: Dataset, columns: Sequence[Column]) -> tuple[Column, str] | None:
    """The column whose values are ids of the pedigree, the matrix or the genotypes, and the name of that table."""
    tables = {"pedigree": dataset.pedigree, "relationship matrix": dataset.matrix, "genotypes": dataset.genotypes}
    for name, table in tables.items():
        if table is None:
            continue
        # Small numbers such as herds' match a numbered pedigree by chance, but they match its old founders.
        young = _without_offspring(table) if isinstance(table, Pedigree) else table.ids
        found = []
        for column in (one for one in columns if not one.is_number or one.is_whole or says(one.name, "individual")):
            n_shared = int(column.levels.is_in(table.ids.implode()).sum())
            is_named = names_only(column.name, "individual", "sire")
            if 2 * n_shared > min(column.n_levels, len(table.ids)) or (is_named and n_shared):
                n_young = int(column.levels.is_in(young.implode()).sum())
                is_else = column.is_number and says(column.name, "yield", "trait", "place", "time", "layout", "group")
                is_all = 2 * n_shared > column.n_levels
                found.append(((not is_else, is_named or not column.is_number, is_all, n_young, n_shared), column))
        if isinstance(table, Pedigree):  # the sires are in it too, and may have the only header that is known
            matched = [column for _, column in found]
            parents = [one for column in matched for one in parent_columns(table, column, matched)]
            found = [pair for pair in found if pair[1] not in parents]
        if found and (best := max(found, key=lambda pair: pair[0]))[0][0]:
            return best[1], name
    return None


def _without_offspring(pedigree: Pedigree) -> pl.Series:
    is_parent = np.zeros(len(pedigree) + 1, bool)
    is_parent[pedigree.sires] = is_parent[pedigree.dams] = True
    return pedigree.ids.filter(~is_parent[:-1])


def by_structure(conditions: Sequence[Column], order: Order | None) -> Column | None:
    """The one with most levels, among those that come back under other conditions."""
    labels = [one for one in conditions if one.n_repeats and not one.is_date and (one.is_whole or not one.is_number)]
    if order:
        labels = [one for one in labels if not order.event.settles(one) and one is not order.column]
        labels = [one for one in competitors(order, labels) if not says(one.name, "handicap")] or labels
    others: tuple[Hint, ...] = ("site", "time", "layout", "factor", "covariate", "handicap", "dam")
    named = [one for one in labels if names_only(one.name, "individual", "sire")]
    # Of a plot and its variety, both perhaps called an id, the variety is judged.
    varieties = [one for one in named if says(one.name, "variety")]
    if all(one.n_levels <= FEW_LEVELS for one in varieties):  # they may be the breeds of some sires
        varieties = [one for one in named if says(one.name, "sire") and varieties] or varieties
    unnamed = [one for one in labels if not says(one.name, *others, "group", "rider") and one.n_levels > 2]
    if not order:
        unnamed = [
            one for one in unnamed if not any(says(twin.name, *others) and twin.is_same_as(one) for twin in labels)
        ]
        unnamed = [one for one in unnamed if not _is_a_unit(one, labels)] or unnamed
        # A few levels are a treatment, unless they are names and nothing else could be judged.
        has_many = any(one.n_levels > FEW_LEVELS and not says(one.name, *others) for one in labels)
        unnamed = [one for one in unnamed if one.n_levels > FEW_LEVELS or not (has_many or one.is_number)]
    return max(varieties or named or unnamed, key=lambda one: (not one.is_number, one.n_levels), default=None)


def _is_a_unit(column: Column, labels: Sequence[Column]) -> bool:
    """A plot has one variety, and a trial one site and one year. What is judged is crossed with all the rest."""
    coarser = [one for one in labels if one is not column and column.settles(one) and not one.settles(column)]
    return any(one.n_levels >= 20 for one in coarser) or any(
        combined(one, other).is_same_as(column) for one in coarser for other in coarser
    )


def parents_of(pedigree: Pedigree, individual: Column) -> list[Grouping]:
    """Each record's sire and dam, as rows of the pedigree."""
    rows = np.append(positions_in(pedigree.ids, individual.levels), -1)[individual.codes]
    parents = {"sire": pedigree.sires, "dam": pedigree.dams}
    return [Grouping((f"{individual.name}'s {name}",), np.append(own, -1)[rows]) for name, own in parents.items()]


def parent_columns(pedigree: Pedigree, individual: Column, columns: Sequence[Column]) -> list[Column | None]:
    """Those that repeat the pedigree's sires, and its dams."""
    written = {
        one: np.append(positions_in(pedigree.ids, one.levels), -1)[one.codes]
        for one in columns
        if one is not individual
    }
    return [
        next((one for one, rows in written.items() if np.sum((rows == own.codes)[own.known]) > 0.9 * own.n_known), None)
        for own in parents_of(pedigree, individual)
    ]


def are_sires(individual: Column, pedigree: Pedigree | None, conditions: Sequence[Column]) -> bool:
    """By the header. Or they are males with many records each, which no other column numbers or dates."""
    if says(individual.name, "sire", "individual") or pedigree is None:
        return says(individual.name, "sire")
    rows = positions_in(pedigree.ids, individual.levels)
    rows = rows[rows >= 0]
    is_male = np.isin(rows, pedigree.sires).any() and not np.isin(rows, pedigree.dams).any()
    is_indexed = any(one.never_repeats_in(individual) for one in conditions)
    return bool(is_male and individual.n_known >= 15 * individual.n_levels and not is_indexed)
