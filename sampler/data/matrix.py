"""A relationship matrix that the user supplies, such as a genomic one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import linalg

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, Notice, counted
from sampler.data.table import positions_in

MOST_INDIVIDUALS = 10_000  # the matrix and its eigenvectors are dense
# As fractions of the mean diagonal: below the first a matrix is mended, and below the second it is refused.
LEAST_EIGENVALUE, HOPELESS_EIGENVALUE = -1e-3, -0.05
LEAST_DIAGONAL = 1e-30  # anything less is zero, and could not be divided by


@dataclass(frozen=True)
class RelationshipMatrix:
    ids: pl.Series
    values: Floats  # positive semidefinite, but for rounding


@dataclass(frozen=True)
class GivenMatrix:
    source: str
    ids: pl.Series
    values: Floats  # symmetric, with NaN for a pair that is not listed

    def among(self, ids: pl.Series) -> Floats:
        """The values in the order of these ids, which hold its own."""
        values, own = np.full((len(ids), len(ids)), np.nan), positions_in(ids, self.ids)
        values[np.ix_(own, own)] = self.values
        return values


def require_room(n_individuals: int, source: str) -> None:
    if n_individuals > MOST_INDIVIDUALS:
        message = f"{source} relates {n_individuals:,} individuals; a supplied matrix may hold {MOST_INDIVIDUALS:,}."
        raise InputError("matrix_too_large", message, source)


def all_ids(parts: list[pl.Series], source: str) -> pl.Series:
    ids = pl.concat([part.alias("id") for part in parts]).unique().sort()
    require_room(len(ids), source)
    return ids


def agree(one: Floats, other: Floats) -> np.ndarray:
    return np.isclose(one, other, rtol=1e-5, atol=1e-8)


def require_diagonal(ids: pl.Series, values: Floats, source: str) -> None:
    if (absent := np.flatnonzero(~(values.diagonal() > LEAST_DIAGONAL))).size:
        name = ids[int(absent[0])]
        message = (
            f"{source} needs a positive value for '{name}' with itself: on the diagonal, or in a row with id1 and id2 "
            f"'{name}'. A matrix of distances cannot serve."
        )
        raise InputError("matrix_diagonal", message, source)


def completed(given: GivenMatrix, earlier: RelationshipMatrix | None, notices: list[Notice]) -> RelationshipMatrix:
    """Pairs that are not listed are unrelated. The others add to an `earlier` matrix, and may correct it."""
    ids = all_ids([given.ids, *([earlier.ids] if earlier else [])], given.source)
    values = given.among(ids)
    if earlier:
        before = GivenMatrix("", earlier.ids, earlier.values).among(ids)
        notices += _what_was_added(given.source, ids, before, values)
        np.copyto(values, before, where=np.isnan(values))
    np.nan_to_num(values, copy=False)
    require_diagonal(ids, values, given.source)
    return RelationshipMatrix(ids, _semidefinite(values, given.source, notices))


def _what_was_added(source: str, ids: pl.Series, before: Floats, given: Floats) -> Iterator[Notice]:
    is_listed, is_old = np.triu(~np.isnan(given)), ~np.isnan(before.diagonal())
    again, is_same = is_listed & ~np.isnan(before), agree(before, given)
    if n_same := int((again & is_same).sum()):
        message = f"Already in the dataset, and not added again: {counted(n_same, 'pair')} of {source}."
        yield Notice(code="rows_sent_twice", message=message)
    if (changed := again & ~is_same).any():
        row, column = divmod(int(np.argmax(changed)), len(ids))
        message = (
            f"{source} replaces the earlier relationships of {counted(int(changed.sum()), 'pair')}: '{ids[row]}' and "
            f"'{ids[column]}' have {given[row, column]:g} for {before[row, column]:g}. If the matrix was built "
            "anew, send all of it, since parts on different bases do not fit together."
        )
        yield Notice(code="relationships_replaced", message=message)
    if not is_old.all() and np.isnan(given[np.ix_(is_old, ~is_old)]).all():
        message = f"{source} relates no newcomer to an earlier individual, so the two groups count as unrelated."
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
