"""Records with their pedigree, relationship matrix and genotypes: all the data that a model can be fitted to."""

from __future__ import annotations

import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from sampler.base.archive import pack, unpack
from sampler.base.errors import InputError, Notice
from sampler.base.limits import Limits
from sampler.data import adding, ids, parentage, particulars
from sampler.data.doubtful_parents import doubtful_parents, of_mixed_pollen
from sampler.data.genotypes.intake import Intake
from sampler.data.genotypes.joining import added_chip
from sampler.data.genotypes.packed import Chips, Genotypes
from sampler.data.genotypes.reading import read_genotypes
from sampler.data.matrices.reading import read_matrix
from sampler.data.matrix import RelationshipMatrix
from sampler.data.options import HowRead, Reading
from sampler.data.pedigree import Pedigree
from sampler.data.pedigree_columns import evident_parent_columns
from sampler.data.reading import read
from sampler.data.stacked import JoinedTable
from sampler.data.table import Table

_TABLE_FIELDS = ("source", "separator", "decimal", "decimal_declared", "missing_declared")
_GENOTYPE_FIELDS = ("bits", "format", "ploidy")


@dataclass(frozen=True)
class Dataset:
    records: Table
    pedigree: Pedigree | None = None
    matrix: RelationshipMatrix | None = None
    warnings: list[Notice] = field(default_factory=list)
    how_read: dict[str, HowRead] = field(default_factory=dict)
    genotypes: Genotypes | None = None
    declared: list[str] = field(default_factory=list)  # the options of `reading` that said what values mean
    doubtful_parents: dict[str, str] | None = None  # each with its reason. None if nobody has looked
    details: pl.DataFrame | None = None  # `id` and the pedigree's further columns, as written

    @classmethod
    def read(
        cls,
        records: Any,
        pedigree: Any = None,
        relationship: Any = None,
        reading: Reading | None = None,
        limits: Limits | None = None,
        genotypes: Any = None,
    ) -> Dataset:
        """Each table is anything that `reading.read` takes."""
        reading, limits = reading or Reading(), limits or Limits()
        tables, how_read, notices = _tables(records, pedigree, reading, limits, needs_records=True)
        ancestry, doubts, details = _pedigree(tables["records"], tables.get("pedigree"), reading, notices, None)
        matrix = None
        if relationship is not None:
            matrix, how_read["relationship"] = read_matrix(relationship, reading.relationship, limits, notices)
        _check_ids(tables["records"], ancestry, notices)
        if genotypes is not None:
            known = _possible_ids(tables["records"], ancestry)
            genotypes = read_genotypes(genotypes, reading.genotypes, limits, notices, known)
        declared = adding.declared(reading)
        return cls(tables["records"], ancestry, matrix, notices, how_read, genotypes, declared, doubts, details)

    def extended(
        self,
        records: Any = None,
        pedigree: Any = None,
        relationship: Any = None,
        reading: Reading | None = None,
        limits: Limits | None = None,
        genotypes: Any = None,
    ) -> Dataset:
        """This dataset with more tables added. Its warnings are those of the addition."""
        reading, limits = reading or Reading(), limits or Limits()
        named = "records" in self.how_read and bool(self.how_read["records"].files)
        tables, how_read, notices = _tables(records, pedigree, reading, limits, needs_records=False, named=named)
        if not tables and relationship is None and genotypes is None:
            raise InputError("nothing_added", "Send records, a pedigree, a matrix or genotypes to add.", "extends")
        sent = [*tables, *["relationship"] * (relationship is not None), *["genotypes"] * (genotypes is not None)]
        notices += adding.forgotten_options(self.declared, adding.declared(reading), sent)
        whole, later, matrix, calls = self.records, tables.get("records"), self.matrix, self.genotypes
        if later is not None:
            whole = adding.added_records(whole, later, how_read["records"], limits, notices)
        # Beside a pedigree file, the records' own columns of parents count only if they are named.
        with_parents = later if reading.parents or "pedigree" not in self.how_read else None
        ancestry, doubts, details = _pedigree(with_parents, tables.get("pedigree"), reading, notices, self)
        if relationship is not None:
            matrix, how_read["relationship"] = read_matrix(relationship, reading.relationship, limits, notices, matrix)
        _check_ids(whole, ancestry, notices)
        if genotypes is not None:
            known = [*_possible_ids(whole, ancestry), *([calls.ids] if calls else [])]
            added = read_genotypes(genotypes, reading.genotypes, limits, notices, known)
            calls = added_chip(calls, added, Intake(reading.genotypes, limits, notices)) if calls else added
        declared = sorted({*self.declared, *adding.declared(reading)})
        return Dataset(whole, ancestry, matrix, notices, self.how_read | how_read, calls, declared, doubts, details)

    def to_bytes(self) -> bytes:
        header: dict[str, Any] = {
            "records": _fields(self.records),
            "declared": self.declared,
            "doubtful_parents": self.doubtful_parents,
            "warnings": [notice.model_dump() for notice in self.warnings],
        }
        arrays = {"records": frame_to_array(self.records.cells), "rows": self.records.rows}
        if isinstance(self.records, JoinedTable):
            header["files"], arrays["origins"] = [_fields(file) for file in self.records.files], self.records.origins
        if self.pedigree is not None:
            arrays["pedigree"] = pedigree_to_array(self.pedigree)
        if self.details is not None:
            arrays["details"] = frame_to_array(self.details)
        if self.matrix is not None:
            arrays |= {"matrix_ids": frame_to_array(self.matrix.ids.to_frame()), "matrix": self.matrix.values}
        if (genotypes := self.genotypes) is not None:
            header["genotypes"] = {name: getattr(genotypes, name) for name in _GENOTYPE_FIELDS}
            arrays |= {
                "samples": frame_to_array(genotypes.ids.to_frame()),
                "markers": frame_to_array(genotypes.markers),
                "calls": genotypes.codes,
            }
            if genotypes.chips:
                arrays["chips"], arrays["chip_markers"] = genotypes.chips
        return pack("dataset", header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Dataset:
        header, arrays = unpack("dataset", data)
        records = Table(array_to_frame(arrays["records"]), rows=arrays["rows"], **header["records"])
        if "files" in header:
            records = JoinedTable.of(records, header["files"], arrays["origins"])
        pedigree, matrix = array_to_pedigree(arrays["pedigree"]) if "pedigree" in arrays else None, None
        if "matrix" in arrays:
            matrix = RelationshipMatrix(array_to_frame(arrays["matrix_ids"])["id"], arrays["matrix"])
        genotypes = None
        if "genotypes" in header:
            samples, markers = array_to_frame(arrays["samples"])["id"], array_to_frame(arrays["markers"])
            chips = Chips(arrays["chips"], arrays["chip_markers"]) if "chips" in arrays else None
            genotypes = Genotypes(samples, markers, arrays["calls"], chips=chips, **header["genotypes"])
        warnings = [Notice(**notice) for notice in header["warnings"]]
        return cls(
            records,
            pedigree,
            matrix,
            warnings,
            {},
            genotypes,
            header.get("declared", []),
            header.get("doubtful_parents"),
            array_to_frame(arrays["details"]) if "details" in arrays else None,
        )


def _fields(table: Table) -> dict[str, Any]:
    return {name: getattr(table, name) for name in _TABLE_FIELDS}


def _tables(
    records: Any, pedigree: Any, reading: Reading, limits: Limits, needs_records: bool, named: bool = False
) -> tuple[dict[str, Table], dict[str, HowRead], list[Notice]]:
    found = {
        role: read(source, role, getattr(reading, role), limits, named)
        for role, source in {"records": records, "pedigree": pedigree}.items()
        if source is not None or (role == "records" and needs_records)
    }
    notices = [notice for part in found.values() for notice in part.warnings]
    return {role: part.table for role, part in found.items()}, {role: part.how for role, part in found.items()}, notices


def _pedigree(
    records: Table | None, file: Table | None, reading: Reading, notices: list[Notice], earlier: Dataset | None
) -> tuple[Pedigree | None, dict[str, str] | None, pl.DataFrame | None]:
    """With its `doubtful_parents` and its `details`."""
    rows, further = (None, None) if file is None else parentage.read_pedigree_with_details(file, notices)
    given = [] if file is None or rows is None else [(file, rows)]
    pedigree, doubts = _ancestry(records, given, reading, notices, earlier)
    details = particulars.merged_details(earlier.details if earlier else None, further, notices)
    if pedigree and details is not None and file is not None:
        notices += particulars.doubts_about(pedigree, details)
    return pedigree, doubts, details


def _ancestry(
    records: Table | None,
    files: list[tuple[Table, pl.DataFrame]],
    reading: Reading,
    notices: list[Notice],
    earlier: Dataset | None,
) -> tuple[Pedigree | None, dict[str, str] | None]:
    before, doubts = (earlier.pedigree, earlier.doubtful_parents) if earlier else (None, None)

    def built(tables: list[Table], parts: list[pl.DataFrame], own: list[Notice]) -> tuple[Pedigree, dict[str, str]]:
        rows = adding.added_parentage(before, parts, own) if before else parentage.merged(pl.concat(parts))
        pedigree = parentage.build_pedigree(rows, own)
        notices.extend(own)
        given = pl.concat([part["id"] for part in parts])
        pollen = [sire for table, part in zip(tables, parts, strict=True) for sire in of_mixed_pollen(table, part)]
        kept = {name: why for name, why in (doubts or {}).items() if name not in given}
        return pedigree, kept | doubtful_parents(rows, pollen)

    tables, parts = [table for table, _ in files], [rows for _, rows in files]
    if reading.parents and records is not None:
        tables.append(records)
        parts.append(parentage.read_parentage(records, reading.parents, notices, of_records=True))
    if parts:
        return built(tables, parts, [])
    if records is None or not (columns := evident_parent_columns(records)):
        return before, doubts
    # Nobody asked for this pedigree, so a fault in it must not refuse the records.
    named = ", ".join(f"'{header}' as {role}" for role, header in columns.model_dump(exclude_none=True).items())
    own: list[Notice] = []
    try:
        found = built([records], [parentage.read_parentage(records, columns, own, of_records=True)], own)
    except InputError as error:
        notices.append(Notice(code="no_pedigree", message=f"The columns {named} make no pedigree. {error.message}"))
        return before, doubts
    notices.append(Notice(code="pedigree_from_records", message=f"A pedigree was built from the records: {named}."))
    return found


def _possible_ids(records: Table, pedigree: Pedigree | None) -> list[pl.Series]:
    return [*records.cells, *([pedigree.ids] if pedigree else [])]


def _check_ids(records: Table, pedigree: Pedigree | None, notices: list[Notice]) -> None:
    """Only a model says which columns hold ids. These are early warnings of what it would then refuse."""
    for column in records.cells:
        distinct = column.drop_nulls().unique()
        if len(rounded := distinct.filter(distinct.str.contains(r"^\d[.,]\d+E\+(?:1[1-9]|2\d)$"))):
            message = (
                f"{records.source}, column '{column.name}', has values such as '{rounded.min()!s}'. If these are ids, "
                "a spreadsheet has rounded them: export the column again, formatted as text."
            )
            notices.append(Notice(code="rounded_id", message=message))
        if pedigree and parentage.is_id_header(column.name):
            strangers = distinct.filter(~distinct.is_in(pedigree.ids.implode()))
            if pairs := ids.look_alikes(strangers, pedigree.ids):
                message = (
                    f"Some ids in column '{column.name}' differ from the pedigree's only by {ids.LOOK_ALIKE}: "
                    f"{ids.show_pairs(pairs)}. Write them the same, or a fit on the pedigree will be refused."
                )
                notices.append(Notice(code="similar_ids", message=message))


def frame_to_array(frame: pl.DataFrame) -> np.ndarray:
    """A table as the bytes of a Parquet file, to go into an archive."""
    buffer = io.BytesIO()
    frame.write_parquet(buffer, compression="lz4")
    return np.frombuffer(buffer.getbuffer(), np.uint8)


def array_to_frame(array: np.ndarray) -> pl.DataFrame:
    return pl.read_parquet(io.BytesIO(array.tobytes())).rechunk()


def pedigree_to_array(pedigree: Pedigree) -> np.ndarray:
    columns = {"id": pedigree.ids, "sire": pedigree.sires, "dam": pedigree.dams, "inbreeding": pedigree.inbreeding}
    inheritance = {"ploidy": pedigree.ploidy, "double_reduction": pedigree.double_reduction}
    return frame_to_array(pl.DataFrame(columns | (inheritance if pedigree.ploidy != 2 else {})))


def array_to_pedigree(array: np.ndarray) -> Pedigree:
    frame = array_to_frame(array)
    sires, dams, inbreeding = (frame[name].to_numpy(writable=True) for name in ("sire", "dam", "inbreeding"))
    inheritance = {name: frame[name][0] for name in ("ploidy", "double_reduction") if name in frame.columns}
    return Pedigree(frame["id"], sires, dams, inbreeding, **inheritance)
