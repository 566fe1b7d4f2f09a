"""What the readers of all formats share: the user's options, the limits, the warnings, and the names in a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from sampler.base.errors import InputError, Notice
from sampler.base.limits import Limits
from sampler.data.genotypes.packed import MARKER_SCHEMA
from sampler.data.options import GenotypeOptions

OPTIONS = "`reading.genotypes`"


@dataclass(frozen=True)
class Intake:
    options: GenotypeOptions
    limits: Limits
    notices: list[Notice]
    known: Sequence[pl.Series] = ()  # columns that may hold the samples' ids, such as those of the records

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code=code, message=message))

    def n_known(self, names: Sequence[str] | pl.Series) -> int:
        """The most of these names that one known column holds."""
        distinct = pl.Series(names, dtype=pl.String).unique().implode()
        return max((column.filter(column.is_in(distinct)).n_unique() for column in self.known), default=0)

    def is_declared_missing(self, words: pl.Series) -> np.ndarray:
        return words.is_in([code.strip() for code in self.options.missing or []]).to_numpy()

    def require_size(self, n_samples: int, n_markers: int, source: str, bits: int = 2) -> None:
        if not n_samples or not n_markers:
            raise InputError(
                "empty_table", f"There are no {'markers' if n_samples else 'samples'} in {source}.", source
            )
        self.limits.require_genotypes(n_samples, n_markers, source, bits)


def marker_table(
    names: Sequence[str], counted: Sequence[str | None] | None = None, other: Sequence[str | None] | None = None
) -> pl.DataFrame:
    unknown = [None] * len(names)
    return pl.DataFrame({"name": names, "counted": counted or unknown, "other": other or unknown}, MARKER_SCHEMA)


def named_by_place(n_markers: int) -> list[str]:
    """For a file that names no markers. The count is in the name, so that different chips never match by accident."""
    return [f"{place} of {n_markers}" for place in range(1, n_markers + 1)]


def named(name: str, chromosome: str, position: str) -> str:
    return f"{chromosome}:{position}" if name in ("", ".") else name
