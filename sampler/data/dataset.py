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
from sampler.data import ids, parentage
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.reading import read_genotypes
from sampler.data.matrix import RelationshipMatrix, read_matrix
from sampler.data.options import HowRead, Reading
from sampler.data.pedigree import Pedigree
from sampler.data.reading import read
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
        given = {"records": records, "pedigree": pedigree, "relationship": relationship}
        found = {
            role: read(source, role, getattr(reading, role), limits)
            for role, source in given.items()
            if source is not None or role == "records"
        }
        tables = {role: part.table for role, part in found.items()}
        notices = [notice for part in found.values() for notice in part.warnings]
        ancestry = _pedigree(tables["records"], tables.get("pedigree"), reading, notices)
        matrix = read_matrix(tables["relationship"], notices) if "relationship" in tables else None
        _check_ids(tables["records"], ancestry, notices)
        calls = None if genotypes is None else read_genotypes(genotypes, reading.genotypes, limits, notices)
        how_read = {role: part.how for role, part in found.items()}
        return cls(tables["records"], ancestry, matrix, notices, how_read, calls)

    def to_bytes(self) -> bytes:
        header: dict[str, Any] = {
            "records": {name: getattr(self.records, name) for name in _TABLE_FIELDS},
            "warnings": [notice.model_dump() for notice in self.warnings],
        }
        arrays = {"records": frame_to_array(self.records.cells), "rows": self.records.rows}
        if self.pedigree is not None:
            arrays["pedigree"] = pedigree_to_array(self.pedigree)
        if self.matrix is not None:
            arrays |= {"matrix_ids": frame_to_array(self.matrix.ids.to_frame()), "matrix": self.matrix.values}
        if (genotypes := self.genotypes) is not None:
            header["genotypes"] = {name: getattr(genotypes, name) for name in _GENOTYPE_FIELDS}
            arrays |= {
                "samples": frame_to_array(genotypes.ids.to_frame()),
                "markers": frame_to_array(genotypes.markers),
                "calls": genotypes.codes,
            }
        return pack("dataset", header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Dataset:
        header, arrays = unpack("dataset", data)
        records = Table(array_to_frame(arrays["records"]), rows=arrays["rows"], **header["records"])
        pedigree, matrix = array_to_pedigree(arrays["pedigree"]) if "pedigree" in arrays else None, None
        if "matrix" in arrays:
            matrix = RelationshipMatrix(array_to_frame(arrays["matrix_ids"])["id"], arrays["matrix"])
        genotypes = None
        if "genotypes" in header:
            samples, markers = array_to_frame(arrays["samples"])["id"], array_to_frame(arrays["markers"])
            genotypes = Genotypes(samples, markers, arrays["calls"], **header["genotypes"])
        return cls(records, pedigree, matrix, [Notice(**notice) for notice in header["warnings"]], {}, genotypes)


def _pedigree(records: Table, file: Table | None, reading: Reading, notices: list[Notice]) -> Pedigree | None:
    parts = [] if file is None else [parentage.read_parentage(file, parentage.pedigree_columns(file, notices))]
    if reading.parents:
        parts.append(parentage.read_parentage(records, reading.parents, of_records=True))
    if parts:
        return parentage.build_pedigree(parts, notices)
    if not (columns := parentage.evident_parent_columns(records)):
        return None
    # Nobody asked for this pedigree, so a fault in it must not refuse the records.
    named = ", ".join(f"'{header}' as {role}" for role, header in columns.model_dump(exclude_none=True).items())
    try:
        pedigree = parentage.build_pedigree([parentage.read_parentage(records, columns, of_records=True)], notices)
    except InputError as error:
        notices.append(Notice(code="no_pedigree", message=f"The columns {named} make no pedigree. {error.message}"))
        return None
    notices.append(Notice(code="pedigree_from_records", message=f"A pedigree was built from the records: {named}."))
    return pedigree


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
