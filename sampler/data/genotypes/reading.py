"""From what a lab sends to `Genotypes`."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from sampler.base.errors import Notice
from sampler.base.limits import Limits
from sampler.data.genotypes.packed import MARKER_SCHEMA, Genotypes
from sampler.data.options import GenotypeOptions, Plain, TableOptions
from sampler.data.reading import read


def read_genotypes(
    source: Any,
    options: GenotypeOptions | None = None,
    limits: Limits | None = None,
    notices: list[Notice] | None = None,
) -> Genotypes:
    """Read a path, a `File`, a list of dictionaries, a dictionary of columns, or a frame."""
    if isinstance(source, Genotypes):
        return source
    if isinstance(source, list) and len(source) == 1 and not isinstance(source[0], dict):
        source = source[0]
    wide = (limits or Limits()).model_copy(update={"max_columns": 1_000_000})
    table = read(source, "genotypes", TableOptions(layout=Plain(kind="plain"), missing=[]), wide).table
    first, *names = table.cells.columns
    doses = table.cells.drop(first).cast(pl.Float32, strict=False).to_numpy().T
    markers = pl.DataFrame({"name": names, "counted": None, "other": None}, MARKER_SCHEMA)
    return Genotypes.of(table.cells[first], markers, [np.ascontiguousarray(doses)])
