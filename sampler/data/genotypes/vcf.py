"""VCF: the copies of each ALT allele, from GT of any ploidy or from the dosages in DS."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError, counted, listed
from sampler.data.genotypes import packed
from sampler.data.genotypes.cells import Cells, batches, cut, fields, leading
from sampler.data.genotypes.intake import OPTIONS, Intake, marker_table, named
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.sources import Line, Source
from sampler.data.numbers import parse_plain
from sampler.data.options import MOST_PLOIDY

TAB, LEADING, ABSENT = b"\t", 9, -1
_GT = re.compile(rf"[0-9]{{1,4}}(?:[/|][0-9]{{1,4}}){{0,{MOST_PLOIDY - 1}}}")


def read_vcf(source: Source, intake: Intake) -> Genotypes:
    after, header = next((line for line in source.lines() if not line[1].startswith(b"##")), (0, b""))
    if not header.startswith(b"#CHROM") or not (ids := fields(header.rstrip(), TAB)[LEADING:]):
        message = f"{source.name} has no samples: its #CHROM line must name them after FORMAT, with tabs between."
        raise InputError("no_calls", message, source.name)
    source.require_room(len(ids), False, after, _bits_of_first_site(source, after, intake))
    sites = _Sites(source, ids, intake)
    parts = packed.packed_parts(
        block for lines in batches(source.lines(after), len(ids)) for block in sites.read(lines)
    )
    intake.require_size(len(ids), len(sites.markers), source.name)
    sites.warn()
    genotypes = Genotypes.of_parts(
        pl.Series(ids, dtype=pl.String), marker_table(*zip(*sites.markers, strict=True)), parts
    )
    return replace(genotypes, format="vcf", ploidy=sites.ploidy)


def _bits_of_first_site(source: Source, after: int, intake: Intake) -> int:
    first, rest = leading(next(source.lines(after), (0, b""))[1], TAB, LEADING)
    if "DS" in first[-1].split(":") and intake.options.field != "GT":
        return 16
    return 4 if re.match(rb"[\d.]+(?:[/|][\d.]+){2}", rest) else 2


class _Sites:
    """A site with several ALT alleles gives a marker for each, as `bcftools norm -m-` would."""

    def __init__(self, source: Source, ids: list[str], intake: Intake) -> None:
        self._source, self._ids, self._intake, self._bits = source, ids, intake, 2
        self.markers: list[tuple[str, str | None, str | None]] = []
        self.ploidy = intake.options.ploidy
        self._split, self._filtered = list[str](), list[str]()
        self._has_haploids = self._has_dosages = False

    def read(self, lines: list[Line]) -> Iterator[np.ndarray]:
        """The doses of these lines' markers, in blocks."""
        wanted, bodies, keys, rows, alleles = self._intake.options.field, [], [], list[int](), list[int]()
        n_alts = np.zeros(len(lines), np.int64)
        for row, (number, line) in enumerate(lines):
            (chromosome, position, name, ref, alts, _, passed, _, form), rest = leading(line, TAB, LEADING)
            own = [key if wanted in (None, key) else "" for key in form.split(":")]
            keys.append([own.index(key) if key in own else ABSENT for key in ("GT", "DS")])
            if keys[-1] == [ABSENT, ABSENT]:
                raise self._source.fault(
                    "no_calls", number, f"its FORMAT {listed([form])} has no {wanted or 'GT or DS'}"
                )
            bodies.append((number, rest.rstrip()))
            name = named(name, chromosome, position)
            for allele, alt in enumerate(alts.upper().split(","), 1):
                self.markers.append(
                    (name if allele == 1 else f"{name}_{alt}", None if alt == "." else alt, ref.upper())
                )
                rows.append(row)
                alleles.append(allele)
            n_alts[row] = 0 if alts == "." else alts.count(",") + 1
            self._split += [name] * ("," in alts)
            self._filtered += [name] * (passed not in ("PASS", ".", ""))
            self._intake.require_size(len(self._ids), len(self.markers), self._source.name, self._bits)
        calls, dosages = (
            cut(self._source, bodies, TAB, len(self._ids), parts=parts) if (parts != ABSENT).any() else None
            for parts in np.array(keys).T.copy()
        )
        called = self._called(calls, n_alts) if calls else []
        for span in packed.spans(len(rows), len(self._ids)):
            yield self._doses(calls, called, dosages, np.array(rows[span]), np.array(alleles[span]))

    def _doses(
        self, calls: Cells | None, called: list[list[int]], dosages: Cells | None, rows: Ints, alleles: Ints
    ) -> np.ndarray:
        doses, ploidy = np.full((len(rows), len(self._ids)), np.nan, np.float32), self.ploidy or 2
        for allele in np.unique(alleles).tolist():
            own = alleles == allele
            if calls:
                copies = [call.count(allele) * ploidy / len(call) if call else np.nan for call in called]
                doses[own] = np.array(copies, np.float32).take(calls.tokens[rows[own]])
            if dosages:  # PLINK leaves out a DS that equals the call
                given = self._dosages(dosages, allele).astype(np.float32).take(dosages.tokens[rows[own]])
                if calls and self._has_haploids:  # programs differ in whether such a DS runs to 1 or to 2
                    given[np.array([len(call) == 1 for call in called]).take(calls.tokens[rows[own]])] = np.nan
                doses[own] = np.where(np.isnan(given), doses[own], given)
                self._has_dosages |= bool(calls) and not np.isnan(given).all()
        self._bits = 16 if dosages else max(self._bits, packed.bits_for(np.array([ploidy])))
        return doses

    def _called(self, cells: Cells, n_alts: Ints) -> list[list[int]]:
        """The alleles of each word, and none if the call is missing in whole or in part."""
        words = [word.lstrip("/|") if "." not in word else "" for word in cells.words]
        if (wrong := np.array([bool(word) and not _GT.fullmatch(word) for word in words])).any():
            raise cells.fault("not_a_call", wrong, self._ids, "is not a GT such as 0/1")
        calls = [[int(allele) for allele in re.findall(r"\d+", word)] for word in words]
        sizes, highest = np.array([len(call) for call in calls]), np.array([max(call, default=0) for call in calls])
        for row in np.flatnonzero(n_alts < highest.max()).tolist():
            if (wrong := highest > n_alts[row]).take(cells.tokens[row]).any():
                line = replace(cells, numbers=cells.numbers[row:], tokens=cells.tokens[row:])
                raise line.fault("not_a_call", wrong, self._ids, "has an allele that ALT does not list")
        if sizes.any():
            self.ploidy = self.ploidy or max(int(sizes.max()), 2)
        if (wrong := (sizes > 1) & (sizes != self.ploidy)).any():
            complaint = f"has another ploidy than {self.ploidy}. Send samples of one ploidy, called at that ploidy"
            raise cells.fault("mixed_ploidy", wrong, self._ids, complaint)
        self._has_haploids |= bool((sizes == 1).any()) and self.ploidy != 1
        return calls

    def _dosages(self, cells: Cells, allele: int) -> Floats:
        words = cells.words.str.split(",").list.get(allele - 1, null_on_oob=True).fill_null("")
        doses, most = parse_plain(words), max(self.ploidy or MOST_PLOIDY, 2)
        if (wrong := ~((doses >= 0) & (doses <= most + 0.01)) & ~words.is_in(["", "."]).to_numpy()).any():
            complaint = f'is not a DS from 0 to {most}. To use the calls instead, give `field` "GT" in {OPTIONS}'
            raise cells.fault("not_a_dose", wrong, self._ids, complaint)
        return np.minimum(doses, most)

    def warn(self) -> None:
        name, warn = self._source.name, self._intake.warn
        if self._has_dosages:
            warn(
                "dosages_used",
                f'{name} has dosages (DS), which were used. For its calls, give `field` "GT" in {OPTIONS}.',
            )
        if self._has_haploids:
            warn("haploid_calls", f"{name} has calls of one allele, as on a male's X. They count as homozygous.")
        if self._split:
            message = (
                f"{counted(len(self._split), 'site')} of {name} with several ALT alleles gave a marker for each: "
                f"{listed(self._split, 3)}."
            )
            warn("sites_split", message)
        if self._filtered:
            message = (
                f"{counted(len(self._filtered), 'site')} of {name} did not pass the caller's FILTER, and were read all "
                f"the same: {listed(self._filtered, 3)}. `bcftools view -f PASS,.` would remove them."
            )
            warn("sites_filtered", message)
