"""A column of times: dates, which count as days since 1970, or plain numbers."""

from __future__ import annotations

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Mask
from sampler.data.table import Table

_DATE, _COMPACT = r"^\d{4}-\d\d-\d\d$", r"^(19\d\d|20\d\d)(\d\d)(\d\d)$"


def read_times(table: Table, column: str, needed: Mask, why: str) -> tuple[Floats, bool]:
    """The times, with NaN in the rows that need none, and whether they are dates."""
    table.require(column, needed, why)
    labels = table.labels(column).set(pl.Series(~needed), None)
    days = days_of(labels)
    is_date = bool(2 * np.isfinite(days).sum() > needed.sum())
    times = days if is_date else table.parsed(column, labels)
    if (wrong := needed & ~np.isfinite(times)).any():
        complaint = "is not a date like the others" if is_date else "is neither a date nor a number"
        complaint += ". Write dates as 2024-03-01, or send the file again with `dates` set to their order"
        raise table.fault("not_a_time", column, wrong, complaint)
    return times, is_date


def days_of(labels: pl.Series) -> Floats:
    """NaN for what is not a date. 20240301 is one, as older programs write it."""
    iso = labels.str.replace(_COMPACT, "$1-$2-$3")
    dates = iso.set(~iso.str.contains(_DATE).fill_null(False), None).str.to_date("%Y-%m-%d", strict=False)
    return dates.cast(pl.Int32).cast(pl.Float64).fill_null(np.nan).to_numpy(writable=True)


def show_time(value: float, is_date: bool) -> str:
    """As a user would write it: 2024-03-01, 150 or 2.5."""
    if is_date:
        return str(np.datetime64(round(value), "D"))
    return np.format_float_positional(value + 0.0, trim="-")
