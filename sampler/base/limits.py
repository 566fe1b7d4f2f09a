"""How large an input may be. The service reads these from its environment; a notebook has the defaults."""

from __future__ import annotations

from typing import Annotated

from pydantic import BaseModel, Field

from sampler.base.errors import InputError

Count = Annotated[int, Field(ge=1)]
_SIZES = ("bytes", "rows", "columns", "cells", "files", "samples", "markers", "calls")


class TooLargeError(InputError):
    status = 413


class Limits(BaseModel):
    max_bytes: Count = 4 * 2**30  # of an upload, and of each file once it is unpacked
    max_rows: Count = 50_000_000
    max_columns: Count = 1000
    max_cells: Count = 500_000_000
    max_files: Count = 1000  # in one field
    max_samples: Count = 500_000  # this and the next two are of genotypes, in place of a table's limits
    max_markers: Count = 2_000_000
    max_calls: Count = 5_000_000_000  # of two bits each: wider ones count for more
    max_nesting: Count = 32
    max_traits: Count = 12
    max_chains: Count = 32
    max_draws: Count = 100_000  # of each chain
    max_entrants: Count = 500

    def require(self, what: str, amount: int, source: str) -> None:
        if amount > (most := getattr(self, f"max_{what}")):
            noun = "levels of nesting" if what == "nesting" else what
            message = f"{source} has more than {most:,} {noun}, which is the limit (RANKMERIT_MAX_{what.upper()})."
            kind = TooLargeError if what in _SIZES else InputError
            raise kind(f"too_many_{what}", message, source)

    def require_table(self, n_rows: int, n_columns: int, source: str) -> None:
        for what, amount in (("columns", n_columns), ("rows", n_rows), ("cells", n_rows * n_columns)):
            self.require(what, amount, source)

    def require_genotypes(self, n_samples: int, n_markers: int, source: str, bits: int = 2) -> None:
        self.require("samples", n_samples, source)
        self.require("markers", n_markers, source)
        if n_samples * n_markers * bits > 2 * self.max_calls:
            message = (
                f"{source} has {n_samples:,} samples × {n_markers:,} markers or more. The limit for calls of its kind "
                f"is {2 * self.max_calls // bits:,} (RANKMERIT_MAX_CALLS). Thin the markers, or send fewer samples."
            )
            raise TooLargeError("too_many_calls", message, source)
