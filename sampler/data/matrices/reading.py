"""From what a user sends as `relationship` to a matrix. Each file's form is told from its content."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain, dropwhile, islice
from typing import Any

import numpy as np

from sampler.base.errors import InputError, Notice, listed
from sampler.base.limits import Limits
from sampler.data import files
from sampler.data.grid import is_blank
from sampler.data.header import MOST_TITLES, Row
from sampler.data.matrices.binary import read_binary
from sampler.data.matrices.id_files import IdList, read_id_list
from sampler.data.matrices.inverses import as_relationships
from sampler.data.matrices.pairs import NAMES, read_pairs
from sampler.data.matrices.squares import is_square_form, read_square
from sampler.data.matrix import MOST_INDIVIDUALS, GivenMatrix, RelationshipMatrix, agree, all_ids, completed
from sampler.data.options import HowRead, MatrixOptions
from sampler.data.reading import ReadTable, read, read_files
from sampler.data.sources import Packed
from sampler.data.table import folded

_NUMBER = re.compile(r"[-+−]?[\d.,]+(?:[eE][-+]?\d+)?")
SAMPLE = 12


def read_matrix(
    source: Any,
    options: MatrixOptions,
    limits: Limits,
    notices: list[Notice],
    earlier: RelationshipMatrix | None = None,
) -> tuple[RelationshipMatrix, HowRead]:
    """`source` is anything that `read` takes. What it gives adds to an `earlier` matrix."""
    # A square has a column for each individual. The limit on cells stays.
    limits = limits.model_copy(update={"max_columns": max(limits.max_columns, MOST_INDIVIDUALS + 2)})
    reader = _Reader(options, limits, notices)
    if files.is_files(source):
        reader.take_files(files.unpacked(source, "relationship", limits, notices))
    else:
        reader.take_frame(source)
    assert reader.given and reader.how
    given = as_relationships(reader.given, options.inverse, " ".join(reader.labels), notices)
    return completed(given, earlier, notices), reader.how


class _Reader:
    def __init__(self, options: MatrixOptions, limits: Limits, notices: list[Notice]) -> None:
        self.options, self.limits, self.notices = options, limits, notices
        self.given: GivenMatrix | None = None
        self.how: HowRead | None = None  # of the first file
        self.labels: list[str] = []  # whatever may say that it is an inverse
        self._named = IdList("`columns`", [[name] for name in options.columns]) if options.columns else None

    def take_frame(self, source: Any) -> None:
        is_square = hasattr(source, "isna") and len(source.columns) == len(source) and source.index.dtype.kind != "i"
        frame = source.reset_index(names="id", allow_duplicates=True) if is_square else source  # pandas' row names
        self._take_table(read(frame, "relationship", self.options, self.limits), None)

    def take_files(self, sent: list[Packed]) -> None:
        sent = [file for file in sent if not str(file.path).endswith(".n.bin")] or sent  # GCTA's counts of markers
        kinds = {file: self._kind(file) for file in sent}
        matrices = [file for file in sent if kinds[file] != "ids"]
        if not matrices:
            message = f"There is no matrix in {listed(file.name for file in sent)}, only a list of ids. Send both."
            raise InputError("matrix_shape", message, sent[0].name)
        lists = {file: self._id_list(file) for file in sent if kinds[file] == "ids"}

        def ids_of(matrix: Packed) -> IdList | None:
            named = [one for file, one in lists.items() if str(matrix.path).startswith(file.stem)]
            found = named or list(lists.values())
            if len(found) > 1:
                message = (
                    f"The ids of {matrix.name} may be in {listed(one.source for one in found)}. Send only its own."
                )
                raise InputError("matrix_ids", message, matrix.name)
            return found[0] if found else None

        self.labels += [file.name.rpartition("/")[2] for file in matrices]
        pairs = [file for file in matrices if kinds[file] == "pairs"]
        for group in [[file] for file in pairs] if len(lists) > 1 else [pairs] * bool(pairs):
            self._take_table(read_files(group, "relationship", self.options, self.limits, []), ids_of(group[0]))
        for file in matrices:
            if kinds[file] == "binary":
                given, form = read_binary(file, ids_of(file) or self._named)
                self._add(given, HowRead(format="binary", gzipped=file.is_gzipped, matrix=form))
            elif kinds[file] == "square":
                for one in files.opened(file, self.options, "relationship", self.limits, self.notices):
                    self._take_square(self._body(one, self.notices), one.name, one.how, ids_of(file))
        if self.how and len(sent) > 1:
            self.how.files = [file.name for file in sent]

    def _kind(self, file: Packed) -> str:
        if file.path.suffix == ".bin":
            return "binary"
        if file.path.suffix in (".id", ".ids"):
            return "ids"
        first = files.opened(file, self.options, "relationship", self.limits, [])[0]
        if first.how.format == "json":
            return "pairs"
        sample = [_filled(cells) for _, cells in islice(self._body(first, []), SAMPLE)]
        if any(set(NAMES) <= set(map(folded, cells)) for cells in (*sample, self.options.columns or [])):
            return "pairs"
        if is_square_form(sample):
            return "square"
        return "ids" if sample and max(map(len, sample)) <= 2 else "pairs"

    def _id_list(self, file: Packed) -> IdList:
        options = MatrixOptions(encoding=self.options.encoding)
        opened = files.opened(file, options, "relationship", self.limits, self.notices)[0]
        return read_id_list(opened, has_families=bool(re.search(r"\.(?:grm|rel)\.id$", str(file.path))))

    def _body(self, file: files.Opened, notices: list[Notice]) -> Iterator[Row]:
        """The rows after any titles and comments, and after the count with which TASSEL and PHYLIP begin."""
        start = self.options.header_row or 0
        rows = (row for row in file.rows() if row[0] >= start and not is_blank(row[1]))
        head = list(islice(rows, MOST_TITLES + 1))

        def is_title(position: int) -> bool:
            cells, following = (_filled(row[1]) for row in (head[position], head[min(position + 1, len(head) - 1)]))
            is_lone = len(cells) == 1 and (len(following) > 2 or not _NUMBER.fullmatch(cells[0]))
            is_count = len(cells) == 1 and cells[0].isdigit() and following and not _NUMBER.fullmatch(following[0])
            return bool(is_lone or is_count or cells[0].startswith("##") or cells[0].startswith("# "))

        first = 0 if start else next(dropwhile(is_title, range(len(head))), 0)
        if first:
            titles = listed((" ".join(_filled(cells)) for _, cells in head[:first]), 3)
            message = f"{file.name} was read from row {head[first][0]} on. Taken for titles: {titles}."
            notices.append(Notice(code="title_rows", message=message))
        return chain(head[first:], rows)

    def _take_table(self, found: ReadTable, id_list: IdList | None) -> None:
        table, names = found.table, found.table.cells.columns
        self.notices += found.warnings
        sample = [names, *([cell or "" for cell in row] for row in table.cells.head(SAMPLE - 1).rows())]
        if found.how.format in ("memory", "json", "jsonl") and not table.find("id1") and is_square_form(sample):
            cells = ([cell or "" for cell in row] for row in table.cells.iter_rows())
            self._take_square(enumerate(chain([names], cells)), table.source, found.how, id_list)
        else:
            self.labels += [] if all(map(table.find, NAMES)) else names
            found.how.matrix = "pairs"
            self._add(read_pairs(table, id_list, self.notices), found.how)

    def _take_square(self, rows: Iterator[Row], source: str, how: HowRead, id_list: IdList | None) -> None:
        given, how.matrix, how.header_row = read_square(rows, source, id_list or self._named, self.limits)
        if how.matrix != "square":
            message = f"{source} has only its {how.matrix} triangle filled, which was mirrored."
            self.notices.append(Notice(code="matrix_mirrored", message=message))
        self._add(given, how)

    def _add(self, new: GivenMatrix, how: HowRead) -> None:
        if not (old := self.given):
            self.given, self.how = new, how
            return
        source = f"{old.source.partition(' with ')[0]} with {new.source}"
        ids = all_ids([old.ids, new.ids], source)
        values, added = old.among(ids), new.among(ids)
        if (differs := ~np.isnan(values + added) & ~agree(values, added)).any():
            row, column = divmod(int(np.argmax(differs)), len(ids))
            message = (
                f"{new.source} has {added[row, column]:g} for '{ids[row]}' with '{ids[column]}', but {old.source} has "
                f"{values[row, column]:g}. A dataset has one matrix: send only the files of that."
            )
            raise InputError("asymmetric_matrix", message, new.source)
        self.given = GivenMatrix(source, ids, np.where(np.isnan(values), added, values))
        if np.isnan(self.given.values).any():
            message = f"No file relates all of {new.source} to all of {old.source}. Such pairs count as unrelated."
            self.notices.append(Notice(code="unrelated_newcomers", message=message))


def _filled(cells: Any) -> list[str]:
    """Up to the last filled one."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
