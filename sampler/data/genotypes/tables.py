"""Tables of calls with markers in columns or in rows, and the formats that are little more: HapMap and BLUPF90."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from operator import itemgetter

import numpy as np
import polars as pl

from sampler.base.errors import InputError, counted, listed
from sampler.data.genotypes.cells import SPACES, fields
from sampler.data.genotypes.grids import Grid, read_grid, rows_of
from sampler.data.genotypes.intake import OPTIONS, Intake, named_by_place
from sampler.data.genotypes.numbers import NO_CALL
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.sources import Line, Source

# Headers, in lower case and without punctuation.
SAMPLE = re.compile(
    r"(?:animal|sample|ind|indiv|individual|line|clone|variety|genotype|accession|tree|plant|horse|cow|calf|entry)"
    r"(?:id|name|s)?|[ig]?id|taxa|germplasm(?:name)?"
)
MARKER = re.compile(r"(?:marker|snp|locus|rs|probeset|variant)(?:id|name|s)?|alleleid")
_OF_SAMPLES = re.compile(r"|fid|family|sex|breed|pop|population|group|sire|dam|pat|mat|phenotype|chip|callrate")
_OF_MARKERS = re.compile(
    r"|chr|chrom|chromosome|lg|pos|position|bp|cm|alleles?|allele[12ab]|ref|alt|strand|index|address|maf|callrate"
)
_CALL = re.compile(r"-?\d(?:[.,]\d+)?|-?9+|[ABCGT][/|]?[ABCGT]*|[RYSWKMH]|\d[/|]\d")
_FIXED_WIDTH = re.compile(rb"\s*\S+\s+((?:\d\.\d\d){2,}|\d{5,})\s*")
HAPMAP_COLUMNS = 11


def plain(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())


def separator_of(lines: list[Line]) -> bytes:
    """One that is in every line. A comma comes late, since it may be a decimal mark or part of a name."""
    last = [line for _, line in lines[-max(len(lines) // 2, 2) :]]
    found = [mark for mark in (b"\t", b";", b",", b"|") if 2 * sum(mark in line for line in last) > len(last)]
    if found[:1] == [b"\t"] and last[-1].count(b" ") > 2 * last[-1].count(b"\t") + 4 and b"\t " not in last[-1]:
        return SPACES
    return found[0] if found and (found[0] != b"|" or b" " not in last[-1]) else SPACES


def read_table(source: Source, intake: Intake) -> Genotypes:
    separator = separator_of(source.head)
    rows = [(number, fields(line, separator)) for number, line in source.head]
    width = Counter(len(cells) for _, cells in rows[len(rows) // 2 :]).most_common(1)[0][0]
    first = next(place for place, (_, cells) in enumerate(rows) if len(cells) >= min(width, max(width // 2, 2)))
    if first:
        titles = listed((" ".join(cells) for _, cells in rows[:first]), 3)
        intake.warn("title_rows", f"{source.name} was read from row {rows[first][0]} on. Taken for titles: {titles}.")
    (after, header), body = rows[first], [cells for _, cells in rows[first + 1 :]]
    if len(header) == width - 1 and header[0] and not _names_rows(header[0]):
        header = ["", *header]  # as R writes a table with row names
    tidy: Callable[[bytes], bytes] = bytes
    if len(header) > 2 and not any(cells[-1] for _, cells in rows[first:]):
        header, tidy = header[:-1], lambda calls: calls.rstrip(b" ").removesuffix(separator)

    has_header = _is_header(header)
    if has_header:
        samples_in_rows = _has_samples_in_rows(source.name, header, body, intake)
        n_leading, column = _leading_columns(source.name, header, samples_in_rows, intake)
        across = header[n_leading:]
    elif intake.options.orientation == "markers_in_rows":
        raise InputError("no_header", f"{source.name} needs a first row with the samples' ids.", source.name)
    else:
        after, samples_in_rows, n_leading, column, across = after - 1, True, 1, 0, named_by_place(len(header) - 1)
        _warn_of_no_names(source.name, intake)
    names = [cells[column] for cells in body if len(cells) > column]
    if len(names) > 2 * len(set(names)) and all(map(_is_call, names)):
        message = f"The first column of {source.name} holds calls, such as {listed(names[:3])}. Put the ids before it."
        raise InputError("missing_id", message, source.name)
    lines = rows_of(source, after, separator, n_leading, len(across), itemgetter(column), tidy)
    source.require_room(len(across), samples_in_rows, after)
    return read_grid(Grid(source.name, "table", across, lines, samples_in_rows), intake)


def _names_rows(header: str) -> bool:
    return bool(SAMPLE.fullmatch(plain(header)) or MARKER.fullmatch(plain(header)))


def _is_call(cell: str) -> bool:
    return bool(_CALL.fullmatch(cell) or re.match(NO_CALL, cell))


def _is_header(cells: list[str]) -> bool:
    calls = cells[1:200]
    is_calls = 2 * sum(map(_is_call, calls)) > len(calls) and (len(set(calls)) < len(calls) or "0" in calls[1:])
    return not cells[0] or _names_rows(cells[0]) or not is_calls


def _has_samples_in_rows(source: str, header: list[str], body: list[list[str]], intake: Intake) -> bool:
    if intake.options.orientation:
        return intake.options.orientation == "markers_in_columns"
    first = [plain(name) for name in header[:4]]
    if MARKER.fullmatch(first[0]) or any(name.startswith("chr") and _OF_MARKERS.fullmatch(name) for name in first):
        return False
    down, across = [cells[0] for cells in body], header[1:]
    share_down, share_across = (intake.n_known(names) / max(len(names), 1) for names in (down, across))
    is_named = any(SAMPLE.fullmatch(name) for name in first[:2])
    # Markers that are numbered 1, 2, 3 match many a column by chance.
    is_numbered = all(name.isdecimal() and len(name) <= len(str(len(across))) + 1 for name in across)
    if share_across > 0.1 and not share_down and not (is_named and is_numbered):
        message = f"The columns of {source} are named as the individuals are, so its rows were read as markers."
        intake.warn("orientation", message)
        return False
    if is_named or (share_down > 0.1 and not share_across):
        return True
    in_rows = len(across) >= len(down) if len(down) < 100 else len(across) > 1000
    samples, markers = (down, across) if in_rows else (across, down)
    message = (
        f"Nothing in {source} says which way it lies. Taken for samples: {listed(samples[:3])}, and for markers: "
        f"{listed(markers[:3])}. If that is wrong, give `orientation` in {OPTIONS}, or head the first column `id` or "
        "`marker`."
    )
    intake.warn("orientation", message)
    return in_rows


def _leading_columns(source: str, header: list[str], samples_in_rows: bool, intake: Intake) -> tuple[int, int]:
    """How many columns come before the calls, and which of them names the rows."""
    own, about = (SAMPLE, _OF_SAMPLES) if samples_in_rows else (MARKER, _OF_MARKERS)
    names = [plain(name) for name in header[:20]]
    is_name = [bool(own.fullmatch(name)) or name in ("id", "name") for name in names]
    count = next((n for n in range(1, len(names)) if not is_name[n] and not about.fullmatch(names[n])), len(names))
    column = is_name.index(True) if any(is_name[:count]) and about.fullmatch(names[0]) else 0
    if others := [name for place, name in enumerate(header[:count]) if name and place != column]:
        intake.warn("columns_unused", f"In {source}, these columns hold no calls and were not used: {listed(others)}.")
    return count, column


def _warn_of_no_names(source: str, intake: Intake) -> None:
    message = (
        f"{source} does not name its markers, so they are known by their order. Later files must have the same "
        "markers in the same order, and count the same alleles."
    )
    intake.warn("no_marker_names", message)


def read_hapmap(source: Source, intake: Intake) -> Genotypes:
    after, line = next((line for line in source.head if not line[1].startswith(b"##")), source.head[0])
    separator, indels = separator_of(source.head), dict[str, None]()
    ids = fields(line, separator)[HAPMAP_COLUMNS:]

    def name(first: list[str]) -> str:
        if re.fullmatch(r"[-+]/.+|.+/[-+]", first[1]):
            indels[first[0]] = None
        return first[0]

    def without_indels(calls: bytes) -> bytes:
        return calls.replace(b"+", b"N")

    rows = rows_of(source, after, separator, HAPMAP_COLUMNS, len(ids), name, without_indels)
    source.require_room(len(ids), False, after)
    genotypes = read_grid(Grid(source.name, "hapmap", ids, rows, samples_in_rows=False), intake)
    if not indels:
        return genotypes
    message = (
        f"{counted(len(indels), 'marker')} of {source.name} are insertions or deletions, whose '-' cannot be told from "
        f"a missing call. They were left out: {listed(indels, 3)}."
    )
    intake.warn("indels_left_out", message)
    return genotypes.only(~genotypes.markers["name"].is_in(list(indels)).to_numpy())


def is_fixed_width(source: Source) -> bool:
    return bool(_FIXED_WIDTH.fullmatch(source.head[0][1]))


def read_blupf90(source: Source, names: list[str] | None, intake: Intake) -> Genotypes:
    """An id, then a digit for each marker with 5 for a missing call, or four characters such as 0.98."""
    calls = source.head[0][1].split()[-1:] or [b""]
    size = 4 if b"." in calls[0] else 1
    width = len(calls[0]) // size

    def spaced(line: bytes) -> bytes:
        characters = np.frombuffer(line.strip() + b" " * (-len(line.strip()) % size), np.uint8).reshape(-1, size)
        return np.column_stack([characters, np.full(len(characters), SPACES[0], np.uint8)]).tobytes()

    rows = rows_of(source, 0, SPACES, 1, width, itemgetter(0), spaced)
    source.require_room(width, True)
    if names is None:
        _warn_of_no_names(source.name, intake)
    elif len(names) != width:
        message = f"{source.name} has {width:,} markers, but its map names {len(names):,}. Send the map of this chip."
        raise InputError("mismatched_files", message, source.name)
    return read_grid(Grid(source.name, "blupf90", names or named_by_place(width), rows, True, "doses", [5]), intake)


def as_text(frame: pl.DataFrame) -> bytes:
    """A frame as a file would hold it. JSON's objects have no order, so the column of ids is looked for."""
    first = next((name for name in frame.columns if _names_rows(name)), frame.columns[0])
    columns = sorted(frame.get_columns(), key=lambda column: column.name != first)
    return pl.DataFrame(columns).write_csv(separator="\t").encode()
