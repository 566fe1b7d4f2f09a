"""A row for each pair: by their ids, or by their numbers as ASReml and GCTA write them."""

from __future__ import annotations

import re

import numpy as np

from sampler.base.errors import InputError, Notice, listed
from sampler.data.ids import refuse_damaged
from sampler.data.matrices.id_files import IdList, ids_needed
from sampler.data.matrix import GivenMatrix, agree, all_ids
from sampler.data.table import Table, positions_in

NAMES = ("id1", "id2", "value")


def read_pairs(table: Table, id_list: IdList | None, notices: list[Notice]) -> GivenMatrix:
    """For one triangle or both."""
    one, other, value = _columns(table, id_list, notices)
    for name in (one, other):
        refuse_damaged(table, name)
    for name in (one, other, value):
        table.require(name, np.ones(len(table), bool), "each row of a relationship matrix needs one")
    first, second, given = table.labels(one), table.labels(other), table.numbers(value)
    ids = all_ids([first.unique(), second.unique()], table.source)
    rows, columns = np.sort([positions_in(ids, first), positions_in(ids, second)], axis=0)
    values = np.full((len(ids), len(ids)), np.nan)
    values[rows, columns] = given
    if (differs := ~agree(values[rows, columns], given)).any():
        raise table.fault("asymmetric_matrix", value, differs, "differs from a later row for the same pair")
    values[columns, rows] = values[rows, columns]

    numbers = ids.cast(int, strict=False).fill_null(-1).to_numpy()
    is_numbered = numbers.min() in (0, 1) and len(np.unique(numbers)) == np.ptp(numbers) + 1 == len(ids)
    if id_list and is_numbered:
        ids = id_list.ids(len(ids), table.source).gather(numbers - numbers.min())
    elif id_list and not ids.is_in([cell for row in id_list.rows for cell in row]).all():
        message = (
            f"The individuals of {table.source} are neither numbered from 1 without a gap nor listed in "
            f"{id_list.source}. Send the ids that were written with this matrix, or none."
        )
        raise InputError("matrix_ids", message, table.source)
    elif is_numbered and not table.find("id1"):
        message = (
            f"The numbers in {table.source} were taken for ids. If they only count the matrix's rows, as ASReml's do, "
            "send the ids in that order as a second file."
        )
        notices.append(Notice(code="numbered_matrix", message=message))
    return GivenMatrix(table.source, ids, values)


def _columns(table: Table, id_list: IdList | None, notices: list[Notice]) -> tuple[str, str, str]:
    headers = table.cells.columns
    if all(map(table.find, NAMES)):
        return NAMES
    is_unnamed = all(re.fullmatch(r"column_\d+", header) for header in headers)
    if is_unnamed and len(headers) == 4:  # GCTA's third is the count of markers
        if not id_list:
            raise ids_needed(table.source)
        return headers[0], headers[1], headers[3]
    if len(headers) == 4 and headers[0] == "column_1":  # R's row names
        headers = headers[1:]
    if len(headers) != 3:
        message = (
            f"{table.source} needs columns headed id1, id2 and value, or a row and a column for each individual, but "
            f"it has {listed(headers)}. Rename them, or name them under `columns`."
        )
        raise InputError("unknown_column", message, table.source)
    if not is_unnamed:
        # The value may come first. It is what differs most from the other two, which list the same individuals.
        def overlap(value: str) -> float:
            one, other = (set(table.labels(header).unique()) for header in headers if header != value)
            return len(one & other) / len(one | other)

        value = max(reversed(headers), key=overlap)
        headers = [*(header for header in headers if header != value), value]
        message = f"In {table.source}, {listed(headers)} were taken for id1, id2 and value."
        notices.append(Notice(code="matrix_columns", message=message))
    return headers[0], headers[1], headers[2]
