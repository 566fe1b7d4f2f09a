"""A table that came in parts: as several files or sheets, or as blocks of one file."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from sampler.base.errors import InputError, Notice, counted, listed
from sampler.data import dates
from sampler.data.options import HowRead
from sampler.data.stacked import JoinedTable, with_columns
from sampler.data.table import Table, folded

_WORDS_OF_ROLES = {
    "records": {"records", "results", "phenotypes", "data"},
    "pedigree": {"pedigree", "pedigrees", "ped"},
    "relationship": {"relationship", "relationships", "kinship", "grm"},
    "genotypes": {"genotypes", "markers", "snps"},
}
_COPY = re.compile(r"(?i)(?: ?\(\d+\)|[ _-]+(?:copy|kopie|copie|copia)(?: \d+)?)+$")


@dataclass(frozen=True)
class Part:
    table: Table
    how: HowRead
    label: str  # the name of its file, without the ending
    notices: list[Notice]


def aligned(parts: list[Part], role: str, notices: list[Notice]) -> list[Part]:
    """Those that belong to the table, each with the columns of all, under one spelling and in one order."""
    parts = _without_copies(_of_role(_with_rows(parts, notices), role, notices), notices)
    names: dict[str, str] = {}
    renamed: list[Part] = []
    for part in parts:
        own = part.table.cells.columns
        if part.how.header_row == 0 and renamed and len(own) == renamed[-1].table.cells.width:
            new = renamed[-1].table.cells.columns
            if new != own:
                message = f"{part.table.source} has no header, so it was given that of {renamed[-1].table.source}."
                part.notices[:] = [one for one in part.notices if one.code != "no_header"]
                part.notices.append(Notice(code="no_header", message=message))
        else:
            keys = [
                key if sum(folded(other) == key for other in own) == 1 else name
                for name, key in zip(own, map(folded, own), strict=True)
            ]
            if names and 2 * len(names.keys() & keys) < min(len(keys), renamed[0].table.cells.width):
                first = renamed[0].table
                message = (
                    f"{part.table.source} has the columns {listed(own)}, but {first.source} has "
                    f"{listed(first.cells.columns)}. The files of one field are parts of one table. Head their columns "
                    "the same, or send each table in its own field."
                )
                raise InputError("different_tables", message, part.table.source)
            new = [names.setdefault(key, name) for key, name in zip(keys, own, strict=True)]
        renamed.append(_with_cells(part, part.table.cells.rename(dict(zip(own, new, strict=True)))))
    tables = with_all_columns([part.table for part in renamed], notices)
    return [replace(part, table=table) for part, table in zip(renamed, tables, strict=True)]


def with_all_columns(tables: list[Table], notices: list[Notice]) -> list[Table]:
    every = list(dict.fromkeys(name for table in tables for name in table.cells.columns))
    lacking = [[name for name in every if name not in table.cells.columns] for table in tables]
    if short := [(table.source, own) for table, own in zip(tables, lacking, strict=True) if own]:
        notices.append(columns_differ(short))
    return [
        replace(table, cells=with_columns(table, own).cells.select(every))
        for table, own in zip(tables, lacking, strict=True)
    ]


def columns_differ(lacking: list[tuple[str, list[str]]]) -> Notice:
    shown = "; ".join(f"{source} lacks {listed(names)}" for source, names in lacking[:4])
    message = (
        f"The columns differ: {shown}{'; and more' * (len(lacking) > 4)}. They are empty in those rows. "
        "If two of them are the same column, head them the same. To put traits side by side, send them in one file."
    )
    return Notice(code="columns_differ", message=message)


def _with_cells(part: Part, cells: pl.DataFrame) -> Part:
    return replace(part, table=replace(part.table, cells=cells))


def _with_rows(parts: list[Part], notices: list[Notice]) -> list[Part]:
    kept = [part for part in parts if len(part.table)]
    if kept and (empty := [part.table.source for part in parts if not len(part.table)]):
        notices.append(Notice(code="files_unused", message=f"There are no rows of data in {listed(empty)}."))
    return kept or parts[:1]


def _of_role(parts: list[Part], role: str, notices: list[Notice]) -> list[Part]:
    """An archive of a whole study holds other tables too. They are known by their names and their columns."""

    def roles(part: Part) -> list[str]:
        words = set(re.split(r"[\W\d_]+", part.label.rpartition("/")[2].casefold()))
        return [name for name, own in _WORDS_OF_ROLES.items() if own & words]

    def columns(part: Part) -> frozenset[str]:
        return frozenset(map(folded, part.table.cells.columns))

    ours = {columns(part) for part in parts if role in roles(part) or not roles(part)}
    others = [part for part in parts if ours and columns(part) not in ours]
    if others:
        message = (
            f"By their names and columns these are not {role}, and were not read as such: "
            f"{listed(part.table.source for part in others)}. Send them as {roles(others[0])[0]} if they are needed."
        )
        notices.append(Notice(code="files_unused", message=message))
    return [part for part in parts if not any(part is other for other in others)]


def _without_copies(parts: list[Part], notices: list[Notice]) -> list[Part]:
    """Equal rows alone make no copy: two judges may give the same order."""
    kept: dict[str, list[Part]] = {}
    copies: list[Part] = []
    for part in sorted(parts, key=lambda part: len(part.label)):
        alike = kept.setdefault(_COPY.sub("", part.label), [])
        (copies if any(part.table.cells.equals(other.table.cells) for other in alike) else alike).append(part)
    if copies:
        message = f"Left out as copies of other files: {listed(part.table.source for part in copies)}."
        notices.append(Notice(code="rows_sent_twice", message=message))
    return [part for part in parts if not any(part is copy for copy in copies)]


def label_columns(labels: list[str], name: str, cells: pl.DataFrame, notices: list[Notice]) -> dict[str, list[str]]:
    """What the parts' names or titles say, as new columns with a value for each part."""
    taken = {folded(header) for header in cells.columns}
    column = next(one for n in range(len(taken) + 1) if (one := name + (f"_{n + 1}" if n else "")) not in taken)
    new, whence = {column: labels}, "the title above it" if name == "title" else f"the name of its {name}"
    has_dates = "date" in taken or any(dates.may_be_dates(one.drop_nulls().head(1)) for one in cells)
    if not has_dates and all(days := [dates.date_within(label) for label in labels]):
        new["date"] = days
    message = (
        f"The new column '{column}' gives each record {whence}: {listed(dict.fromkeys(labels), 3)}. "
        + ("The new column 'date' has the date in that. " if "date" in new else "")
        + f"If it stands for a day, a site or a herd that no other column gives, use '{column}' in the model."
    )
    notices.append(Notice(code="parts_joined", message=message))
    return new


def warn_of_overlap(tables: list[Table], notices: list[Notice]) -> None:
    """As when each week's export also holds the weeks before."""
    origins = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    rows = pl.DataFrame({"row": pl.concat(table.cells for table in tables).hash_rows(), "origin": origins})
    again = rows.select(pl.col("origin") > pl.col("origin").min().over("row")).to_series().to_numpy()
    counts = np.bincount(origins, again, len(tables))
    # A few equal rows are chance, unless the files have hardly any within themselves.
    is_chance = rows.is_duplicated().sum() > 0.01 * rows.height
    if found := [n for n, table in enumerate(tables) if counts[n] > len(table) * (0.5 if is_chance else 0.1)]:
        message = (
            f"{counted(int(counts[found].sum()), 'row')} of {listed(tables[n].source for n in found)} equal rows of "
            "other files. All were kept. If they are the same records, they now count twice: leave out the repeats."
        )
        notices.append(Notice(code="rows_sent_twice", message=message))


def told_once(parts: list[Part]) -> list[Notice]:
    """Of a warning that many parts have, the first stands for all."""
    if len(parts) < 4:
        return [notice for part in parts for notice in part.notices]
    having: dict[str, dict[str, list[Notice]]] = {}
    for part in parts:
        for notice in part.notices:
            having.setdefault(notice.code, {}).setdefault(part.table.source, []).append(notice)
    told = []
    for code, by_source in having.items():
        *firsts, last = next(iter(by_source.values()))
        more = f" Likewise in {listed(list(by_source)[1:], 20)}." * (len(by_source) > 1)
        told += [*firsts, Notice(code=code, message=last.message + more)]
    return told


def name_of(tables: list[Table]) -> str:
    first, *others = (table.source for table in tables)
    return f"{first} with {others[0] if len(others) == 1 else f'{len(others)} more files'}" if others else first


def as_one(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    cells, rows = pl.concat([one.cells for one in tables], rechunk=True), np.concatenate([one.rows for one in tables])
    origins = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return JoinedTable(cells, name_of(tables), rows, files=tuple(tables), origins=origins)
