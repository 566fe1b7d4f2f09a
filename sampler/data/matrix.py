"""A relationship matrix that the user supplies, such as a genomic one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy import linalg

from sampler.base.arrays import Floats, Mask
from sampler.base.errors import InputError, Notice, counted
from sampler.data.ids import refuse_damaged
from sampler.data.table import Table, positions_in

MOST_INDIVIDUALS = 10_000  # the matrix and its eigenvectors are dense
# As fractions of the mean diagonal: below the first a matrix is mended, and below the second it is refused.
LEAST_EIGENVALUE, HOPELESS_EIGENVALUE = -1e-3, -0.05


@dataclass(frozen=True)
class RelationshipMatrix:
    ids: pl.Series
    values: Floats  # positive semidefinite, but for rounding


def read_matrix(table: Table, notices: list[Notice], earlier: RelationshipMatrix | None = None) -> RelationshipMatrix:
    """Read rows of id1, id2 and value, for one triangle or both. Pairs that are not listed are unrelated.

    The rows add to an `earlier` matrix, and may correct it.
    """
    if table.cells.columns == ["column_1", "column_2", "column_3"]:
        table = replace(table, cells=table.cells.select(id1="column_1", id2="column_2", value="column_3"))
    for name in ("id1", "id2"):
        refuse_damaged(table, name)
    for name in ("id1", "id2", "value"):
        table.require(name, np.ones(len(table), bool), "each row of a relationship matrix needs one")
    first, second, given = table.labels("id1"), table.labels("id2"), table.numbers("value")
    ids = pl.concat([first.alias("id"), second.alias("id"), *([earlier.ids] if earlier else [])]).unique().sort()
    if len(ids) > MOST_INDIVIDUALS:
        message = f"{table.source} relates {len(ids):,} individuals; a supplied matrix may hold {MOST_INDIVIDUALS:,}."
        raise InputError("matrix_too_large", message, table.source)

    rows, columns = np.sort([positions_in(ids, first), positions_in(ids, second)], axis=0)
    values = np.zeros((len(ids), len(ids)))
    if earlier:
        old = positions_in(ids, earlier.ids)
        values[np.ix_(old, old)] = earlier.values
        is_old = np.isin(np.arange(len(ids)), old)
        notices += _what_was_added(table, is_old[rows], is_old[columns], values[rows, columns], given)
    values[rows, columns] = given
    if (differs := ~np.isclose(values[rows, columns], given, rtol=1e-5, atol=1e-8)).any():
        raise table.fault("asymmetric_matrix", "value", differs, "differs from a later row for the same pair")
    values[columns, rows] = values[rows, columns]
    if (absent := np.flatnonzero(values.diagonal() <= 0)).size:
        name = ids[int(absent[0])]
        message = f"{table.source} needs a positive value for '{name}' with itself (a row with id1 and id2 '{name}')."
        raise InputError("matrix_diagonal", message, table.source)
    return RelationshipMatrix(ids, _semidefinite(values, table.source, notices))


def _what_was_added(table: Table, first_old: Mask, second_old: Mask, before: Floats, given: Floats) -> Iterator[Notice]:
    again, is_same = first_old & second_old, np.isclose(before, given, rtol=1e-5, atol=1e-8)
    if n_same := int((again & is_same).sum()):
        message = f"Already in the dataset, and not added again: {counted(n_same, 'row')} of {table.source}."
        yield Notice(code="rows_sent_twice", message=message)
    if len(changed := np.flatnonzero(again & ~is_same)):
        message = (
            f"{table.source} replaces earlier relationships in {counted(len(changed), 'row')}: row "
            f"{table.rows[changed[0]]} has {given[changed[0]]:g} for {before[changed[0]]:g}. If the matrix was built "
            "anew, send all of it, since parts on different bases do not fit together."
        )
        yield Notice(code="relationships_replaced", message=message)
    if not again.all() and (first_old == second_old).all():
        message = f"{table.source} relates no newcomer to an earlier individual, so the two groups count as unrelated."
        yield Notice(code="unrelated_newcomers", message=message)


def _semidefinite(values: Floats, source: str, notices: list[Notice]) -> Floats:
    scale = values.diagonal().mean()
    if linalg.lapack.dpotrf(values - LEAST_EIGENVALUE * scale * np.eye(len(values)))[1] == 0:
        return values
    eigenvalues, vectors = np.linalg.eigh(values)
    if eigenvalues[0] < HOPELESS_EIGENVALUE * scale:
        raise InputError(
            "indefinite_matrix",
            f"{source} is not a covariance matrix: its smallest eigenvalue is {eigenvalues[0]:.3g}, too far below zero "
            "for rounding to explain. Look for missing pairs, or for a pair more related than either is with itself.",
            source,
        )
    mended = (vectors * np.maximum(eigenvalues, 0.0)) @ vectors.T
    message = (
        f"{source} is slightly indefinite (smallest eigenvalue {eigenvalues[0]:.3g}), as rounding or missing markers "
        f"can make it. {counted(int((eigenvalues < 0).sum()), 'eigenvalue')} had to be raised to zero, which changed "
        f"no relationship by more than {np.abs(mended - values).max():.2g}."
    )
    notices.append(Notice(code="matrix_mended", message=message))
    return 0.5 * (mended + mended.T)
