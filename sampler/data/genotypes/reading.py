"""From what a lab sends to `Genotypes`: each file is recognised by its content and read, and all are joined."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from sampler.base.errors import InputError, Notice, listed
from sampler.base.limits import Limits
from sampler.data import objects
from sampler.data.files import is_workbook
from sampler.data.genotypes import plink, tables
from sampler.data.genotypes.illumina import read_final_report
from sampler.data.genotypes.intake import Intake
from sampler.data.genotypes.joining import joined
from sampler.data.genotypes.names import with_sound_names
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.sources import OpenFile, Source, of_bytes, of_upload
from sampler.data.genotypes.vcf import read_vcf
from sampler.data.options import GenotypeOptions, Plain, TableOptions
from sampler.data.reading import read
from sampler.data.sources import File, unwrapped, with_companions

_READERS: dict[str, Callable[[Source, Intake], Genotypes]] = {
    "table": tables.read_table,
    "raw": plink.read_raw,
    "traw": plink.read_traw,
    "vcf": read_vcf,
    "hapmap": tables.read_hapmap,
    "final_report": read_final_report,
}
_FIRST_LINES = {
    "vcf": rb"##fileformat=VCF|#CHROM\tPOS\tID\tREF",
    "final_report": rb"\[(?:Header|Data)\]|(?=.{0,999}SNP.Name)(?=.{0,999}Allele1).{0,999}Sample.(?:ID|Name)",
    "raw": rb"\W?FID\W+IID\W+PAT\W+MAT\W+SEX\W+PHENOTYPE",
    "traw": rb"CHR\s+SNP\s+\(C\)M\s+POS\s+COUNTED\s+ALT",
    "hapmap": rb"\W?rs\W*(?:id)?\W+alleles\W+chrom\W+pos\W+strand\W+assembly",
}
_EXTRAS = re.compile(
    r"\.(?:log|nosex|hh|tbi|csi|pdf|md5|md|html?|docx?|png|jpg|idat)$|_xrefid$"
    r"|(?:^|[/_ ])(?:readme|(?:snp|sample)_map|dnareport|locus(?:summary|xdna))(?:\.\w+)?$"
)
_COMPANIONS = ("bim", "fam", "map")


def read_genotypes(
    source: Any,
    options: GenotypeOptions | None = None,
    limits: Limits | None = None,
    notices: list[Notice] | None = None,
    known: Sequence[pl.Series] = (),
) -> Genotypes:
    """Read a path, a `File` or an `OpenFile`, a list of those, or a table in any form that `read` takes.

    `known` are columns that may hold the samples' ids. They help to tell which way a table lies.
    """
    if isinstance(source, Genotypes):
        return source
    intake = Intake(options or GenotypeOptions(), limits or Limits(), [] if notices is None else notices, known)
    files = _sources(source, intake)
    parts: list[tuple[str, Genotypes]] = []
    for file, genotypes in _each_read(files, intake):
        parts.append((file.name, with_sound_names(genotypes, file.name, intake)))
        n_bytes = sum(part.codes.size for _, part in parts)
        intake.limits.require("calls", 4 * n_bytes if len(parts) > 1 else 0, "The upload of genotypes")
    return joined(parts, intake)


def _sources(given: Any, intake: Intake) -> list[Source]:
    items, limits = given if isinstance(given, list | tuple) and given else [given], intake.limits
    if not all(isinstance(item, File | OpenFile | str | os.PathLike) for item in items):
        return [_of_frame("genotypes", _frame(given, intake), intake)]
    files = [of_upload(item, limits) for item in items if isinstance(item, File | OpenFile)]
    for path in with_companions([Path(item) for item in items if isinstance(item, str | os.PathLike)]):
        path.stat()  # a path that is not there is the caller's slip, as with any table
        files.append(Source(path.name, partial(path.open, "rb"), limits, folder=path.parent))
    return unwrapped(files, limits, "The upload of genotypes")


def _wide(limits: Limits) -> Limits:
    """For forms that are held whole as text, so that the limit on cells stays."""
    return limits.model_copy(update={"max_columns": limits.max_markers + 1})


def _frame(table: Any, intake: Intake) -> pl.DataFrame:
    if hasattr(table, "isna") and not (table.index.dtype.kind == "i" and table.index.name is None):
        table = table.reset_index(names=table.index.name or "", allow_duplicates=True)  # pandas has ids in the index
    if isinstance(table, pl.DataFrame) and not any(kind.is_nested() or kind == pl.Object for kind in table.dtypes):
        return table
    return objects.to_frame(table, "genotypes", _wide(intake.limits))


def _of_frame(name: str, frame: pl.DataFrame, intake: Intake) -> Source:
    if frame.is_empty():
        raise InputError("empty_table", f"There are no rows of data in {name}.", name)
    content = tables.as_text(frame)
    return of_bytes(name, content, intake.limits.model_copy(update={"max_bytes": len(content)}))


def _kind(file: Source, intake: Intake) -> str:
    ending = file.path.suffix[1:]
    # BLUPF90's map, in any encoding. It is often named as one of Illumina's extras is.
    if re.match(rb"(?i)\W*SNP_ID\s+CHR\s+POS\s*[\r\n]", file.start.replace(b"\x00", b"")):
        return "map"
    if _EXTRAS.search(str(file.path)):
        return "extra"
    if file.start.startswith(plink.BED_MAGIC):
        return "bed"
    if is_workbook(file) or re.match(rb'\s*(?:\[\s*\{|\{\s*")', file.start):
        return "objects"
    first = file.head[0][1]
    if file.start.startswith(b"BCF"):
        message = f"{file.name} is a BCF file. Convert it with `bcftools view -Oz`."
        raise InputError("unreadable_file", message, file.name)
    if b"\x00" in first:
        message = f"{file.name} is neither text nor PLINK's bed. If it is an archive, send a zip instead."
        raise InputError("unreadable_file", message, file.name)
    if ending in _COMPANIONS:
        return ending
    if intake.options.format:
        return intake.options.format
    if found := next((kind for kind, pattern in _FIRST_LINES.items() if re.match(b"(?i)" + pattern, first)), None):
        return found
    return "ped" if ending == "ped" or plink.is_ped(file) else "blupf90" if tables.is_fixed_width(file) else "table"


def _each_read(files: list[Source], intake: Intake) -> Iterator[tuple[Source, Genotypes]]:
    kinds = {file: _kind(file, intake) for file in files}
    _recognise_companions(kinds)
    unused = dict.fromkeys(file for file in files if kinds[file] in ("extra", *_COMPANIONS))
    taken = {file.stem for file in files if file not in unused}

    def companion(file: Source, kind: str) -> Source | None:
        """The file of that kind with the same name, or else the only one that is not another's."""
        every = [other for other in files if kinds[other] == kind]
        named = [other for other in every if other.stem == file.stem]
        found = [other for other in named if other.folder == file.folder] or named
        found = found or [other for other in every if other.stem not in taken]
        if len(found) == 1:
            unused.pop(found[0], None)
            return found[0]
        return None

    def needed(file: Source, kind: str) -> Source:
        if found := companion(file, kind):
            return found
        message = f"{file.name} needs its .{kind} file, under a name that only they share. Send them together."
        raise InputError("companion_needed", message, file.name)

    if len(unused) == len(files):
        message = (
            f"The genotypes hold no calls, only {listed(file.name for file in files) or 'an empty zip'}. Send the bed "
            f"with its bim and fam, or the ped with its map. If one of these has the calls, rename it."
        )
        raise InputError("no_calls", message, "genotypes")
    for file, kind in kinds.items():
        if kind == "bed":
            yield file, plink.read_bed(file, needed(file, "bim"), needed(file, "fam"), intake)
        elif kind == "ped":
            yield file, plink.read_ped(file, needed(file, "map"), intake)
        elif kind == "blupf90":
            names = companion(file, "map")
            yield file, tables.read_blupf90(file, plink.marker_names(names) if names else None, intake)
        elif kind == "objects":
            yield file, tables.read_table(_of_objects(file, intake), intake)
        elif kind in _READERS:
            yield file, _READERS[kind](file, intake)
    if unused:
        intake.warn("files_unused", f"These files hold no calls, and were not used: {listed(f.name for f in unused)}.")


def _recognise_companions(kinds: dict[Source, str]) -> None:
    """Beside a bed or a ped that lacks them, PLINK's lists are known by their columns, whatever their names."""
    shapes = {
        "bim": ("bed", rb"(?:\S+\s+){3}\d+\s+\S+\s+[A-Za-z]+"),
        "fam": ("bed", rb"(?:\S+\s+){4}[012]\s+(?:-?[\d.]+|NA)"),
        "map": ("ped", rb"\S+\s+\S+\s+[\d.]+\s+\d+"),
    }
    for kind, (owner, shape) in shapes.items():
        if owner in kinds.values() and kind not in kinds.values():
            for file in [
                file for file in kinds if kinds[file] in ("table", owner) and file.start[:2] != plink.BED_MAGIC
            ]:
                if 2 * sum(bool(re.fullmatch(shape, line.strip())) for _, line in file.head) > len(file.head):
                    kinds[file] = kind


def _of_objects(file: Source, intake: Intake) -> Source:
    """A workbook or JSON, which are read as any table is."""
    options = TableOptions(layout=Plain(kind="plain"), missing=[])
    found = read(File(file.name, file.content()), "genotypes", options, _wide(intake.limits))
    intake.notices.extend(found.warnings)
    return _of_frame(file.name, found.table.cells, intake)
