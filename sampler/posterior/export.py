"""Draws and tables as files for other programs."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from sampler.arrays import Floats
from sampler.version import __version__

# A spreadsheet would run a cell that starts like this, unless it is a plain number.
FORMULA, NUMBER = r"^[=+\-@\t\r]", r"^[+-]?\d+(\.\d+)?$"


def to_csv(table: pl.DataFrame) -> bytes:
    """Text that could be taken for a formula gets a leading apostrophe."""
    text = pl.col(pl.String)
    risky = text.str.contains(FORMULA) & ~text.str.contains(NUMBER)
    safe = table.with_columns(pl.when(risky).then("'" + text).otherwise(text).name.keep())
    return safe.rename(lambda name: "'" * bool(re.match(FORMULA, name)) + name).write_csv().encode()


def draws_table(draws: Mapping[str, Floats], shape: tuple[int, int]) -> pl.DataFrame:
    """With the counters that R's posterior package expects."""
    chain, iteration = np.indices(shape).reshape(2, -1) + 1
    counters = {".chain": chain, ".iteration": iteration, ".draw": np.arange(1, len(chain) + 1)}
    return pl.DataFrame(counters | {name: values.ravel() for name, values in draws.items()})


def to_netcdf(draws: Mapping[str, Floats], shape: tuple[int, int], attributes: Mapping[str, str | int]) -> bytes:
    """A variable for each parameter in the group `posterior`, as ArviZ expects."""
    import xarray  # slow to import, and seldom needed

    # HDF5 reads a slash as a folder, so it becomes the division slash, which looks the same.
    variables = {name.replace("/", "∕"): (("chain", "draw"), values) for name, values in draws.items()}
    library = {"inference_library": "rankmerit", "inference_library_version": __version__}
    posterior = xarray.Dataset(
        variables, {"chain": range(shape[0]), "draw": range(shape[1])}, {**library, **attributes}
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "draws.nc"
        posterior.to_netcdf(path, group="posterior", engine="h5netcdf")
        return path.read_bytes()
