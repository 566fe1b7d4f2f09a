"""Rows that stand for several identical records, as in a frequency table. Each is repeated, which is exact."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sampler.base.arrays import Ints
from sampler.base.errors import InputError, Notice, counted
from sampler.data.table import Table
from sampler.model.responses import Response

MOST_RECORDS = 10_000_000


def counted_rows(column: str | None, table: Table, notices: list[Notice]) -> Table:
    """Without the rows that stand for no record."""
    if column is None:
        return table
    table.require(column, np.ones(len(table), bool), "it must say how many records the row stands for")
    counts = table.numbers(column)
    if (wrong := (counts < 0) | (counts != np.round(counts))).any():
        complaint = "is not a count. `counts` takes whole numbers from 0. For the precision of a mean, use `weights`"
        raise table.fault("invalid_count", column, wrong, complaint)
    if not 0 < counts.sum() <= MOST_RECORDS:
        message = (
            f"The counts in '{column}' add up to {counts.sum():,.0f}. They may give 1 to {MOST_RECORDS:,} records."
        )
        raise InputError("invalid_count", message, column)
    if counts.all():
        return table
    message = f"Left out: {counted(int((counts == 0).sum()), 'row')} with a count of 0 in '{column}'."
    notices.append(Notice(code="zero_counts", message=message))
    return table.take(np.flatnonzero(counts))


def repeated_rows(column: str | None, table: Table) -> Table:
    """The table is from `counted_rows`."""
    return table.take(np.repeat(np.arange(len(table)), table.numbers(column).astype(np.int64))) if column else table


def repeated_events(column: str | None, table: Table, response: Response) -> Response:
    """From a rank trait of the table to that of its `repeated_rows`. Each copy of an event is an event of its own."""
    if column is None or response.events is None:
        return response
    counts = table.numbers(column).astype(np.int64)
    rows = np.repeat(np.arange(len(table)), counts)
    copies, own = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows], response.take(rows)
    return replace(own, events=_events(column, table, response.events, counts)[rows] + copies * own.observed)


def _events(column: str, table: Table, events: Ints, counts: Ints) -> Ints:
    """The number of the first copy of each row's event."""
    present, of_event = events >= 0, np.zeros(events.max() + 1, np.int64)
    of_event[events[present][::-1]] = counts[present][::-1]
    if (wrong := present & (counts != of_event[events])).any():
        complaint = "differs from its event's first count. For ranks, a count says how often the whole order came up"
        raise table.fault("invalid_count", column, wrong, complaint)
    return np.where(present, (np.cumsum(of_event) - of_event)[events], -1)
