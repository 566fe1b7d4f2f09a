"""Later records and pedigree rows, added to a dataset's. What was sent before is not doubled."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from sampler.base.arrays import Ints
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.base.limits import Limits
from sampler.data.numbers import parse_numbers
from sampler.data.options import HowRead, LongFormat, Plain, Reading
from sampler.data.parentage import merged
from sampler.data.pedigree import Pedigree
from sampler.data.stacked import JoinedTable, join_records, with_columns
from sampler.data.table import Table, positions_in

_MEANINGS = (
    "missing",
    "dates",
    "times",
    "inverse",
    "coding",
    "field",
    "alleles",
)  # unlike a separator, a file need not show these


def declared(reading: Reading) -> list[str]:
    """The options that say what values mean, such as `records.missing`."""
    given = reading.model_dump(exclude_none=True)
    found = [f"{role}.{option}" for role, options in given.items() for option in options if option in _MEANINGS]
    return found + ["parents"] * ("parents" in given)


def forgotten_options(earlier: list[str], now: list[str], sent: list[str]) -> Iterator[Notice]:
    if names := [
        name for name in earlier if name not in now and name.replace("parents", "records").split(".")[0] in sent
    ]:
        message = (
            f"The earlier files were read with {listed(names)} under `reading`, and these were not. If the same holds "
            "for them, add them again with it."
        )
        yield Notice(code="reading_differs", message=message)


def added_records(earlier: Table, later: Table, how: HowRead, limits: Limits, notices: list[Notice]) -> Table:
    """With the columns of both. A row that repeats an earlier one is not added, but may bring it further columns."""
    sources = [file.source for file in earlier.files] if isinstance(earlier, JoinedTable) else [earlier.source]
    if later.source in sources:
        later = replace(later, source=f"{later.source} (file {len(sources) + 1})")
    spelt = {other: header for header in earlier.cells.columns if (other := later.find(header))}
    spelt = {other: header for other, header in spelt.items() if other not in earlier.cells.columns}
    later = replace(later, cells=later.cells.rename(spelt))
    ours, theirs = earlier.cells.columns, later.cells.columns
    lacking, new = [name for name in ours if name not in theirs], [name for name in theirs if name not in ours]
    if len(new) == len(theirs):
        message = f"{later.source} has none of the columns of {earlier.source}: {listed(ours, 30)}. Head them the same."
        raise InputError("unknown_column", message, later.source)
    limits.require_table(len(earlier) + len(later), len(ours) + len(new), "The extended table of records")
    if lacking or new:
        parts = [f"lacks the columns {listed(lacking)}"] * bool(lacking) + [f"brings {listed(new)}"] * bool(new)
        message = f"{later.source} {' and '.join(parts)}. They are empty in the rows that came without them."
        notices.append(Notice(code="columns_differ", message=message))

    is_unfolded = "event" in ours and (how.format == "preflib" or not isinstance(how.layout, Plain | LongFormat | None))
    twins = _twins(earlier, later, [name for name in theirs if name in ours], is_unfolded)
    if how.files and (twins < 0).any():
        notices += _alike_but_for_the_file(earlier, later, twins)
    if is_unfolded:
        later = _with_new_events(earlier, later, twins, notices)
    is_twin, is_kept = twins >= 0, np.ones(len(earlier) + len(later), bool)
    if is_twin.any():
        rows = f"{counted(int(is_twin.sum()), 'row')} of {later.source} ({listed(np.unique(later.rows[is_twin]), 5)})"
        message = f"Already in the dataset, and not added again: {rows}."
        if lacking and new:
            message = (
                f"These equal earlier rows in all shared columns: {rows}. They were added, since each file has columns "
                "that the other lacks. If they are the same records, they now count twice: send all columns instead."
            )
        elif new:
            is_kept[twins[is_twin]] = False
            message += " The earlier rows took their new columns."
        else:
            is_kept[len(earlier) :] = ~is_twin
        notices.append(Notice(code="rows_sent_twice", message=message))
    return join_records(with_columns(earlier, new), with_columns(later, lacking)).take(np.flatnonzero(is_kept))


def _twins(earlier: Table, later: Table, shared: list[str], by_event: bool) -> Ints:
    """The earlier row that each later one repeats, or -1. Of rows that are alike, only as many repeat as there were."""
    both = join_records(earlier, later)
    kinds = {column.name: column.type for column in both.describe()}
    columns = [_comparable(both, name, kinds[name]) for name in shared if not by_event or name != "event"]
    rows = pl.DataFrame({str(number): column for number, column in enumerate(columns)})
    rows = rows.select(key=pl.struct(pl.all()).rank("dense"), is_later=np.arange(len(both)) >= len(earlier))
    if by_event:  # a ranking repeats as a whole, whatever its row in the file
        whole = pl.col("key").sort().cast(pl.String).str.join(" ").over("is_later", "event")
        rows = rows.with_columns(event=both.written("event")).with_columns(
            key=pl.struct("key", whole=whole).rank("dense")
        )
    rows = rows.with_columns(turn=pl.int_range(pl.len()).over("is_later", "key")).with_row_index()
    found = rows.filter("is_later").join(
        rows.filter(~pl.col("is_later")), ["key", "turn"], "left", maintain_order="left"
    )
    return found["index_right"].cast(pl.Int64).fill_null(-1).to_numpy()


def _alike_but_for_the_file(earlier: Table, later: Table, twins: Ints) -> Iterator[Notice]:
    """A file's name may stand for its day, so rows under another name are not taken for repeats."""
    shared = [name for name in later.cells.columns if name in earlier.cells.columns and name not in ("file", "sheet")]
    n_alike = int(((_twins(earlier, later, shared, False) >= 0) & (twins < 0)).sum()) if shared else 0
    if 10 * n_alike > len(later):
        message = (
            f"{counted(n_alike, 'row')} of {later.source} equal earlier rows but for the name of their file. They were "
            "added. If they are the same records, they now count twice: send only the new ones."
        )
        yield Notice(code="rows_sent_twice", message=message)


def _comparable(table: JoinedTable, name: str, kind: str) -> pl.Series:
    """A measurement is the same if it was saved again as 12.50 or 12,5."""
    labels = table.labels(name)
    if kind != "number":
        return labels
    has_commas = np.array([file.decimal == "," for file in table.files])[table.origins]
    values = np.where(has_commas, parse_numbers(labels, ","), parse_numbers(labels, "."))
    return pl.Series(values, nan_to_null=True).cast(pl.String).fill_null(labels)


def _with_new_events(earlier: Table, later: Table, twins: Ints, notices: list[Notice]) -> Table:
    """Unfolded rankings are numbered by their rows, and those of two files must not be taken for one event."""
    before = earlier.written("event")
    last = int(np.max(before.cast(pl.Int32, strict=False).fill_null(0).to_numpy()))
    renumbered = (later.written("event").cast(pl.Int64) + last).cast(pl.String)
    events = renumbered.zip_with(pl.Series(twins < 0), before.gather(np.maximum(twins, 0)))
    message = f"The numbers under `event` in {later.source} were raised by {last:,}, to follow the earlier ones."
    notices.append(Notice(code="events_renumbered", message=message))
    return replace(later, cells=later.cells.with_columns(event=events))


def added_parentage(earlier: Pedigree, parts: list[pl.DataFrame], notices: list[Notice]) -> pl.DataFrame:
    """Rows as from `read_parentage`. A later parent replaces an earlier one, but an unknown one erases nothing."""
    old, given = earlier.parentage().drop("inbreeding"), merged(pl.concat(parts))
    found, source = positions_in(old["id"], given["id"]), given["source"][0] if given.height else ""
    before, now = old[found[found >= 0]], given.filter(found >= 0)
    is_stand_in = (now["dam"] == "dam of " + now["id"]) & before["dam"].is_not_null()
    now = now.with_columns(now["dam"].set(is_stand_in.fill_null(False), None))
    is_same = np.ones(now.height, bool)
    for role in ("sire", "dam"):
        was, is_now = before[role], now[role]
        if len(changed := (was != is_now).arg_true()):
            shown = "; ".join(f"'{now['id'][row]}' has '{is_now[row]}' for '{was[row]}'" for row in changed[:8])
            message = f"{source} corrects the {role} of {counted(len(changed), 'individual')}: {shown}"
            notices.append(
                Notice(code="parent_corrected", message=message + ("; and more." if len(changed) > 8 else "."))
            )
        if len(filled := now["id"].filter(was.is_null() & is_now.is_not_null())):
            message = f"{source} gives a {role} to {listed(filled)}, who had none."
            notices.append(Notice(code="parent_added", message=message))
        if len(kept := now["id"].filter(was.is_not_null() & is_now.is_null())):
            message = f"{source} leaves the {role} of {listed(kept)} unknown. The earlier one was kept."
            notices.append(Notice(code="parent_kept", message=message))
        is_same &= was.eq_missing(is_now).to_numpy()
        now = now.with_columns(is_now.fill_null(was))
    if is_same.any():
        message = (
            f"Already in the pedigree with the same parents: {counted(int(is_same.sum()), 'individual')} of {source}."
        )
        notices.append(Notice(code="rows_sent_twice", message=message))
    others = old.filter(positions_in(given["id"], old["id"]) < 0).with_columns(source=pl.lit("the earlier pedigree"))
    return pl.concat([now, given.filter(found < 0), others], how="diagonal")
