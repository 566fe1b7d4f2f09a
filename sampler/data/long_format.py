"""Traits stacked in one column, unfolded into a column each."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from sampler.base.errors import InputError, Notice, counted, listed
from sampler.base.limits import Limits
from sampler.data.options import LongFormat
from sampler.data.table import Table, column_name


def unstack(table: Table, layout: LongFormat, limits: Limits, notices: list[Notice]) -> Table:
    """Rows that agree in the columns that name a record become one. No cell is lost."""
    trait, value = table.written(layout.trait).name, table.written(layout.value).name
    table.require(trait, table.written(value).is_not_null().to_numpy(), "it must say what was measured")
    table = table.take(table.labels(trait).is_not_null().arg_true().to_numpy())
    cells, others = table.cells, [name for name in table.cells.columns if name not in (trait, value)]
    keys = [table.written(name).name for name in layout.by] if layout.by else _keys(cells, trait, others)
    if trait == value or not keys or not set(keys) <= set(others):
        message = "A long layout needs three kinds of column: the `trait`, its `value`, and `by` to name the record."
        raise InputError("repeated_column" if keys else "unknown_column", message, table.source)

    names = cells[trait].unique(maintain_order=True).to_list()
    rows = pl.DataFrame({"trait": cells[trait], "key": cells.select(pl.struct(keys).rank("dense")).to_series()})
    rows = rows.with_row_index().with_columns(turn=pl.int_range(pl.len()).over("key", "trait"))
    rows = rows.with_columns(record=pl.col("index").first().over("key", "turn").rank("dense") - 1)
    records, firsts = rows["record"], rows.unique("record", keep="first", maintain_order=True)["index"].to_numpy()
    # Such as the unit, or the hour of each measurement.
    spread = [name for name in others if not cells[name].eq_missing(cells[name].gather(firsts).gather(records)).all()]
    limits.require_table(len(firsts), len(others) + len(names) * (1 + len(spread)), f"{table.source}, unfolded,")

    columns = cells.select(name for name in others if name not in spread)[firsts].get_columns()
    for source in (value, *spread):
        for name in names:
            is_own, header = rows["trait"] == name, name if source == value else f"{source} ({name})"
            empty = pl.repeat(None, len(firsts), dtype=pl.String, eager=True).alias(column_name(header))
            columns.append(empty.scatter(records.filter(is_own), cells[source].filter(is_own)))
    headers = pl.Series([column.name for column in columns])
    if len(repeated := headers.filter(headers.is_duplicated()).unique()):
        message = f"{table.source} has both a column and a trait named {listed(repeated)}. Rename the column."
        raise InputError("repeated_column", message, table.source)

    message = (
        f"{table.source} has its traits stacked in '{value}'. Now each has a column, {listed(names, 20)}, and there "
        f"is a row for each {' and '.join(repr(key) for key in keys)}. `by` can name other columns."
    )
    if n_repeats := rows.filter(pl.col("turn") > 0).height:
        message += f" In {counted(n_repeats, 'row')} a trait comes again. Repeats were paired in the file's order."
    notices.append(Notice(code="traits_unfolded", message=message))
    return replace(table, cells=pl.DataFrame(columns), rows=table.rows[firsts])


def _keys(cells: pl.DataFrame, trait: str, others: list[str]) -> list[str]:
    """All but those that no two traits share a value of, as with a unit or an observation's own number."""
    n_traits = cells[trait].n_unique()
    pairs = {name: cells.select(name, trait).n_unique() for name in others}
    shared = [name for name in others if pairs[name] > max(cells[name].n_unique(), n_traits)]
    return shared or others
