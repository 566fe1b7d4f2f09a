"""PLINK's files: bed with bim and fam, ped with map, and the doses of raw and traw."""

from __future__ import annotations

import re
from dataclasses import replace
from operator import itemgetter

import numpy as np
import polars as pl

from sampler.base.errors import InputError
from sampler.data.genotypes import packed
from sampler.data.genotypes.alleles import UNNAMED
from sampler.data.genotypes.cells import SPACES, fields
from sampler.data.genotypes.grids import Grid, read_grid, rows_of
from sampler.data.genotypes.intake import Intake, marker_table, named
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.sources import Source
from sampler.data.genotypes.tables import MARKER, plain, separator_of

BED_MAGIC, LEADING = b"\x6c\x1b", 6
# A bed's two bits are 0 for two copies of the first allele, 1 for no call, 2 for one copy and 3 for none.
_OUR_BYTES = sum(np.array([2, 3, 1, 0], np.uint8)[np.arange(256) >> shift & 3] << shift for shift in (0, 2, 4, 6))
_RAW_HEADER = re.compile(r"(.+)_([^_()]+)(?:\(/([^()]+)\))?")


def _rows(source: Source, widths: tuple[int, ...]) -> list[list[str]]:
    rows = list[list[str]]()
    for number, line in source.lines():
        cells = fields(line, b"\t" if line.count(b"\t") + 1 in widths else SPACES)
        if len(cells) not in widths:
            raise source.fault("ragged_row", number, f"there are {len(cells)} columns, where {widths[0]} are due")
        rows.append(cells)
    return rows


def _allele(written: str | None) -> str | None:
    return None if written in (None, "0", ".") else str(written).upper()


def read_bed(bed: Source, bim: Source, fam: Source, intake: Intake) -> Genotypes:
    if bed.start[:3] != BED_MAGIC + b"\x01":
        message = f"{bed.name} is not a bed file of today's PLINK. Write it again with `plink --make-bed`."
        raise InputError("unreadable_file", message, bed.name)
    fam.require_room(1, True)
    samples = _rows(fam, (6, 5))
    replace(bim, name=f"{bed.name} with {bim.name}").require_room(len(samples), False)
    sites = _rows(bim, (6,))
    intake.require_size(len(samples), len(sites), bed.name)
    codes = np.zeros((len(sites), packed.n_bytes(len(samples), 2)), np.uint8)
    at, flat = -3, codes.reshape(-1)
    for piece in bed.pieces():
        if (stop := at + len(piece)) <= len(flat):
            flat[max(at, 0) : stop] = np.take(_OUR_BYTES, np.frombuffer(piece, np.uint8)[max(-at, 0) :])
        at = stop
    if at != len(flat):
        message = (
            f"{bed.name} has {at + 3:,} bytes, but the {len(samples):,} samples of {fam.name} and the {len(sites):,} "
            f"markers of {bim.name} need {len(flat) + 3:,}. Send the three files whole, as PLINK wrote them together."
        )
        raise InputError("mismatched_files", message, bed.name)
    codes[:, -1] &= 255 >> 2 * (-len(samples) % 4)
    names = [named(name, chromosome, position) for chromosome, name, _, position, *_ in sites]
    markers = marker_table(names, *([_allele(site[column]) for site in sites] for column in (4, 5)))
    return Genotypes(pl.Series("id", [sample[1] for sample in samples], pl.String), markers, codes, 2, "bed", 2)


def marker_names(source: Source) -> list[str]:
    """From PLINK's map, or from one with a header, as BLUPF90 has it."""
    source.require_room(1, False, 1)
    separator = separator_of(source.head)
    header = [plain(name) for name in fields(source.head[0][1], separator)]
    if (column := next((place for place, name in enumerate(header) if MARKER.fullmatch(name)), None)) is None:
        return [named(site[1], site[0], site[-1]) for site in _rows(source, (4, 3))]
    return [[*fields(line, separator), *[""] * column][column] for _, line in source.lines(source.head[0][0])]


def is_ped(source: Source) -> bool:
    """Without a map beside it or its ending, only if its alleles are letters."""
    return bool(re.fullmatch(rb"(?:\S+\s+){4}\d\s+-?[\d.]+(?:\s+[ABCGT0]\s+[ABCGT0])+\s*", source.head[0][1])) and any(
        letter in source.head[0][1].split()[LEADING:] for letter in (b"A", b"B", b"C", b"G", b"T")
    )


def read_ped(ped: Source, map_: Source, intake: Intake) -> Genotypes:
    names, n_cells = marker_names(map_), len(ped.head[0][1].split()) - LEADING
    if n_cells not in (len(names), 2 * len(names)) or not names:
        message = (
            f"{ped.name} has {max(n_cells, 0):,} alleles after its first six columns, but the {len(names):,} markers "
            f"of {map_.name} need {2 * len(names):,}. Send the map that was written with it."
        )
        raise InputError("mismatched_files", message, ped.name)
    ped.require_room(len(names), True)
    group = n_cells // len(names)

    def paired(calls: bytes) -> bytes:
        """An allele may have several letters, so the two of a call are kept apart: `A G` becomes `A/ G`."""
        spaced = np.frombuffer(calls.replace(b"\t", b" "), np.uint8)
        ends = np.flatnonzero((spaced[1:] == SPACES[0]) & (spaced[:-1] != SPACES[0]))[::2] + 1
        return np.insert(spaced, ends, ord("/")).tobytes().replace(b"0", b"-")

    rows = rows_of(ped, 0, SPACES, LEADING, len(names), itemgetter(1), paired if group == 2 else bytes, group)
    return read_grid(Grid(ped.name, "ped", names, rows, True, "letters"), intake)


def read_raw(source: Source, intake: Intake) -> Genotypes:
    """A marker's header ends in the allele that it counts, as in `rs12_A`, and perhaps the other: `rs12_A(/G)`."""
    (after, line), separator = source.head[0], separator_of(source.head)
    header = fields(line, separator)[LEADING:]
    if any(name.endswith("_HET") for name in header[:2]):
        message = f"{source.name} also has columns for dominance. Write it with `--recode A`, not `AD`."
        raise InputError("unreadable_file", message, source.name)
    rows = rows_of(source, after, separator, LEADING, len(header), itemgetter(1))
    source.require_room(len(header), True, after)
    genotypes = read_grid(Grid(source.name, "raw", header, rows, True, "doses"), intake)
    found = [own for name in header if (own := _RAW_HEADER.fullmatch(name))]
    if len(found) < len(header) or not all(re.fullmatch(r"[A-Za-z]+|[0-4.*+-]|<.*>", own[2]) for own in found):
        return genotypes
    others = [_allele(own[3]) for own in found]
    # Where no sample has the rarer allele, PLINK names neither.
    counted = [_allele(own[2]) or (None if other else UNNAMED) for own, other in zip(found, others, strict=True)]
    return replace(genotypes, markers=marker_table([own[1] for own in found], counted, others), ploidy=2)


def read_traw(source: Source, intake: Intake) -> Genotypes:
    (after, line), separator = source.head[0], separator_of(source.head)
    ids, alleles = fields(line, separator)[LEADING:], list[list[str]]()

    def name(first: list[str]) -> str:
        alleles.append(first[4:])
        return named(first[1], first[0], first[3])

    rows = rows_of(source, after, separator, LEADING, len(ids), name)
    source.require_room(len(ids), False, after)
    genotypes = read_grid(Grid(source.name, "traw", ids, rows, False, "doses"), intake)
    counted, other = ([_allele(pair[side]) for pair in alleles[: genotypes.n_markers]] for side in (0, 1))
    return replace(genotypes, markers=marker_table(genotypes.markers["name"].to_list(), counted, other), ploidy=2)
