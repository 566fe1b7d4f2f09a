"""Records with their pedigree and relationship matrix: all the data that a model can be fitted to."""

from __future__ import annotations

import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from sampler.archive import pack, unpack
from sampler.data.matrix import RelationshipMatrix, read_matrix
from sampler.data.pedigree import Pedigree, read_pedigree
from sampler.data.reading import read_table
from sampler.data.table import Table
from sampler.errors import Notice


@dataclass(frozen=True)
class Dataset:
    records: Table
    pedigree: Pedigree | None = None
    matrix: RelationshipMatrix | None = None
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def read(cls, records: Any, pedigree: Any = None, relationship: Any = None) -> Dataset:
        """Each argument is anything that `read_table` takes."""
        table = read_table(records, "records")
        ancestry, of_pedigree = (None, []) if pedigree is None else read_pedigree(read_table(pedigree, "pedigree"))
        matrix, of_matrix = (
            (None, []) if relationship is None else read_matrix(read_table(relationship, "relationship"))
        )
        return cls(table, ancestry, matrix, [*of_pedigree, *of_matrix])

    def to_bytes(self) -> bytes:
        header = {
            "source": self.records.source,
            "missing_codes": list(self.records.missing_codes),
            "warnings": [notice.model_dump() for notice in self.warnings],
        }
        arrays = {"records": frame_to_array(self.records.cells), "rows": self.records.rows}
        if self.pedigree is not None:
            arrays["pedigree"] = pedigree_to_array(self.pedigree)
        if self.matrix is not None:
            arrays |= {"matrix_ids": frame_to_array(self.matrix.ids.to_frame()), "matrix": self.matrix.values}
        return pack("dataset", header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Dataset:
        header, arrays = unpack("dataset", data)
        return cls(
            Table(array_to_frame(arrays["records"]), header["source"], arrays["rows"], header["missing_codes"]),
            array_to_pedigree(arrays["pedigree"]) if "pedigree" in arrays else None,
            RelationshipMatrix(array_to_frame(arrays["matrix_ids"])["id"], arrays["matrix"])
            if "matrix" in arrays
            else None,
            [Notice(**notice) for notice in header["warnings"]],
        )


def frame_to_array(frame: pl.DataFrame) -> np.ndarray:
    """A table as the bytes of a Parquet file, to go into an archive."""
    buffer = io.BytesIO()
    frame.write_parquet(buffer, compression="lz4")
    return np.frombuffer(buffer.getbuffer(), np.uint8)


def array_to_frame(array: np.ndarray) -> pl.DataFrame:
    return pl.read_parquet(io.BytesIO(array.tobytes())).rechunk()


def pedigree_to_array(pedigree: Pedigree) -> np.ndarray:
    columns = {"id": pedigree.ids, "sire": pedigree.sires, "dam": pedigree.dams, "inbreeding": pedigree.inbreeding}
    return frame_to_array(pl.DataFrame(columns))


def array_to_pedigree(array: np.ndarray) -> Pedigree:
    frame = array_to_frame(array)
    return Pedigree(frame["id"], *(frame[name].to_numpy(writable=True) for name in ("sire", "dam", "inbreeding")))
