"""Illumina's final report: a line for each call, or a matrix with a row for each marker."""

from __future__ import annotations

import re
from collections.abc import Iterator
from operator import itemgetter

import numpy as np
import polars as pl

from sampler.base.arrays import Ints
from sampler.base.errors import InputError, listed
from sampler.data.genotypes.cells import CELLS_AT_ONCE, Cells, fields
from sampler.data.genotypes.grids import Grid, Rows, read_grid, rows_of
from sampler.data.genotypes.intake import OPTIONS, Intake
from sampler.data.genotypes.letters import alleles_of
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.sources import Source
from sampler.data.genotypes.tables import plain

STRANDS = ("ab", "top", "forward", "plus", "design")  # A/B and TOP are the same on every chip
MOST_RUNS = 10  # of one sample
_SCORE = re.compile(rb"\|[\d.]*(?:NaN)?")


def read_final_report(source: Source, intake: Intake) -> Genotypes:
    titles = [place for place, (_, line) in enumerate(source.head[:-1]) if line.lower().startswith(b"[data]")]
    after, line = source.head[titles[0] + 1 if titles else 0]
    separator = max((b"\t", b",", b";"), key=line.count)
    header = fields(line, separator)
    if any(plain(name).startswith("allele1") for name in header):
        intake.limits.require_genotypes(_stated(source, b"Samples"), _stated(source, b"SNPs"), source.name, bits=8)
        calls = _Calls(source, intake)
        for lines in _long_lines(source, after, separator, _columns(source.name, header, intake)):
            calls.add(lines)
        grid = Grid(source.name, "final_report", list(calls.markers), calls.rows, True, "letters")
    else:
        ids = header[1:]
        rows = rows_of(source, after, separator, 1, len(ids), itemgetter(0), lambda calls: _SCORE.sub(b"", calls))
        source.require_room(len(ids), False, after)
        grid = Grid(source.name, "final_report", ids, rows, False, "letters")
    genotypes = read_grid(grid, intake)
    _check_count(source, genotypes, intake)
    return genotypes


def _columns(source: str, header: list[str], intake: Intake) -> list[int]:
    """Those of the marker, the sample and the two alleles."""
    names, wanted = [plain(name) for name in header], intake.options.alleles
    strands = [one for one in ([wanted] if wanted else [*STRANDS, ""]) if f"allele1{one}" in names]
    strand, sample = (strands or [wanted or "ab"])[0], "sampleid" if "sampleid" in names else "samplename"
    needed = ["snpname", sample, f"allele1{strand}", f"allele2{strand}"]
    if not set(needed) <= set(names):
        message = (
            f"{source} needs the columns SNP Name, Sample ID, and Allele1 and Allele2 - {strand.upper()}, but it has "
            f"{listed(header, 20)}. `alleles` in {OPTIONS} chooses among the codings."
        )
        raise InputError("unknown_column", message, source)
    return [names.index(name) for name in needed]


def _long_lines(source: Source, after: int, separator: bytes, columns: list[int]) -> Iterator[pl.DataFrame]:
    number = 1
    for chunk in source.chunks():
        lines = pl.Series("line", [chunk[:-1].decode(errors="replace")]).str.split("\n")[0].alias("line")
        rows = lines.to_frame().with_row_index("row", number).filter(pl.col("row") > after, pl.col("line") != "")
        number += len(lines)
        cells = rows["line"].str.split_exact(separator.decode(), max(columns)).struct.unnest()
        marker, sample, one, other = (cells.to_series(column).str.strip_chars(' "') for column in columns)
        found = pl.DataFrame({"row": rows["row"], "marker": marker, "sample": sample, "call": one + "/" + other})
        if (short := found.filter(pl.any_horizontal(pl.all().is_null()))).height:
            raise source.fault("ragged_row", short["row"][0], "it has too few columns. Was the file cut short?")
        yield found


class _Calls:
    """A byte for each sample and marker, since the lines may come in any order. 0 is a call that has not come."""

    def __init__(self, source: Source, intake: Intake) -> None:
        self._source, self._intake = source, intake
        self.markers, self._words = dict[str, int](), {"": 0}
        self._runs: dict[tuple[str, int], int] = {}  # a sample that was run twice has two rows
        self._table = np.zeros((0, 0), np.uint8)

    def add(self, lines: pl.DataFrame) -> None:
        for word in set(lines["call"].unique()) - set(self._words):
            if alleles_of(word) is None or len(self._words) > 200:
                row = lines.filter(call=word)["row"][0]
                raise self._source.fault("not_a_call", row, f"{listed([word])} is not a pair of alleles")
            self._words[word] = len(self._words)
        words, columns = _numbered(lines["call"], self._words), _numbered(lines["marker"], self.markers)
        samples = lines["sample"]
        for run in range(MOST_RUNS):
            names = samples.unique(maintain_order=True)
            own = [self._runs.setdefault((name, run), len(self._runs)) for name in names]
            rows = _numbered(samples, dict(zip(names, own, strict=True)))
            self._make_room()
            is_free = pl.Series(rows << 32 | columns).is_first_distinct().to_numpy() & (self._table[rows, columns] == 0)
            self._table[rows[is_free], columns[is_free]] = words[is_free]
            if is_free.all():
                return
            samples, columns, words = samples.filter(~is_free), columns[~is_free], words[~is_free]
        message = f"{self._source.name} has over {MOST_RUNS} calls of one marker for '{samples[0]}'. Give each its id."
        raise InputError("repeated_id", message, self._source.name)

    def _make_room(self) -> None:
        needed, shape = (len(self._runs), len(self.markers)), self._table.shape
        self._intake.limits.require_genotypes(*needed, self._source.name, bits=8)
        if needed[0] > shape[0] or needed[1] > shape[1]:
            sizes = [size if size >= need else need + need // 4 for need, size in zip(needed, shape, strict=True)]
            table, self._table = self._table, np.zeros(sizes, np.uint8)
            self._table[: shape[0], : shape[1]] = table

    def rows(self) -> Rows:
        ids, words = [name for name, _ in self._runs], pl.Series(list(self._words))
        size = 4 * (CELLS_AT_ONCE // (4 * len(self.markers) + 1) + 1)
        for first in range(0, len(ids), size):
            names = ids[first : first + size]
            tokens = self._table[first : first + len(names), : len(self.markers)]
            yield names, Cells(self._source, [1] * len(names), tokens, words)


def _numbered(names: pl.Series, numbers: dict[str, int]) -> Ints:
    """`numbers` takes in the new names."""
    distinct = names.unique(maintain_order=True)
    own = pl.Series([numbers.setdefault(name, len(numbers)) for name in distinct], dtype=pl.Int64)
    return names.replace_strict(distinct, own).to_numpy().astype(np.int64)


def _stated(source: Source, what: bytes) -> int:
    """The header's count, or 0. In a report of several files, that of samples is of them all."""
    header = b"\n".join(line for _, line in source.head[:20])
    found = re.search(rb"(?im)^Num %b\W+(\d{1,9})" % what, header)
    return int(found[1]) if found and not re.search(rb"(?im)^File\W+\d+ of (?!1\b)", header) else 0


def _check_count(source: Source, genotypes: Genotypes, intake: Intake) -> None:
    if genotypes.n_samples < (stated := _stated(source, b"Samples")):
        message = (
            f"The header of {source.name} counts {stated:,} samples, but it holds {genotypes.n_samples:,}. Was it cut "
            "short?"
        )
        intake.warn("samples_lacking", message)
