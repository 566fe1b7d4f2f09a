"""Who is left out together: individuals dealt into folds at random, or as a column says."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from sampler.base.arrays import Ints
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.data.table import Table, natural_order, positions_in

MOST_FOLDS = 100


class Dealt(NamedTuple):
    names: list[str]
    of_rows: Ints  # each row's fold, or -1 if it is always learnt from


def number_individuals(records: Table, columns: list[str]) -> Ints:
    """Each row's, in the order of their names. A row that names nobody is an individual of its own."""
    if not columns:
        return np.arange(len(records))
    labels = records.labels(*columns)
    numbers = positions_in(natural_order(labels), labels)
    numbers[numbers < 0] = numbers.max() + 1 + np.arange(labels.null_count())
    return numbers


def deal(individuals: Ints, scored: Ints, n_folds: int, seed: int, trait: str) -> Dealt:
    """Only those who have a `scored` row are dealt. So the folds do not depend on the rest of the model."""
    dealt, folds = np.unique(individuals[scored]), np.full(individuals.max() + 1, -1)
    if n_folds > len(dealt):
        message = (
            f"{n_folds} folds are too many for the {counted(len(dealt), 'individual')} with a record of '{trait}'. "
            "Ask for fewer, or name another column as `individual`."
        )
        raise InputError("too_many_folds", message, "folds")
    folds[np.random.default_rng(seed).permutation(dealt)] = np.arange(len(dealt)) % n_folds
    return Dealt([str(number + 1) for number in range(n_folds)], folds[individuals])


def read_folds(records: Table, column: str, individuals: Ints, who: list[str], notices: list[Notice]) -> Dealt:
    """`who` are the columns that name the individuals."""
    labels = records.labels(column)
    names = natural_order(labels)
    if len(names) > MOST_FOLDS:
        message = f"'{column}' names {len(names):,} folds, and each takes a fit. Group them into at most {MOST_FOLDS}."
        raise InputError("too_many_folds", message, "column")
    if len(names) + labels.has_nulls() < 2:
        problem = f"is {listed(names)} in every record" if len(names) else "is empty"
        raise InputError("too_few_folds", f"'{column}' {problem}, so it makes no folds. Name another column.", "column")
    folds = positions_in(names, labels)
    firsts = np.unique(individuals, return_index=True)[1][individuals]
    if (split := folds != folds[firsts]).any():
        row = int(np.argmax(split))
        first = int(firsts[row])
        complaint = (
            f"splits the individual {listed([records.labels(*who)[row]])}, whose row {records.rows[first]} is in "
            f"{listed([labels[first]]) if folds[first] >= 0 else 'no fold'}. Give all its records one fold. If they "
            f"are meant to be forecast from its others, name '{column}' as the `individual` too"
        )
        raise records.fault("split_individual", column, split, complaint)
    if labels.has_nulls():
        message = f"'{column}' is empty in {counted(labels.null_count(), 'row')}. They are learnt from, and not scored."
        notices.append(Notice(code="no_fold", message=message))
    return Dealt(names.to_list(), folds)


def lone_levels(records: Table, folds: Ints, columns: list[str]) -> list[Notice]:
    """Of these fixed factors, the levels that go when a fold does."""
    found, affected = list[str](), np.zeros(len(records), bool)
    for column in columns:
        cells = pl.DataFrame({"level": records.labels(column), "fold": folds})
        is_lone = (pl.col("fold").n_unique().over("level") == 1) & (pl.col("fold") >= 0) & pl.col("level").is_not_null()
        lone = cells.select(is_lone).to_series()
        found += [f"{column}={level}" for level in natural_order(cells["level"].filter(lone))]
        affected |= lone.to_numpy()
    if not found:
        return []
    message = (
        f"Only one fold has records of {listed(found)}. So {counted(int(affected.sum()), 'row')} had to be forecast as "
        "if their level were like the others, which worsens every score but the predictive ability."
    )
    return [Notice(code="level_in_one_fold", message=message)]
