"""Draws and tables as files for other programs."""

from __future__ import annotations

import io
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from sampler.base.arrays import Floats
from sampler.version import __version__

if TYPE_CHECKING:
    import xarray

# A spreadsheet would run a cell that starts like this, unless it is a plain number.
FORMULA, NUMBER = r"^[=+\-@\t\r]", r"^[+-]?\d+(\.\d+)?$"
SHEET_ROWS = 1_000_000
# HDF5 reads a slash as a folder and a NUL as a name's end, so they become signs that show them.
_FOR_HDF5 = str.maketrans({"/": "∕", "\0": "␀"})


def to_csv(table: pl.DataFrame) -> bytes:
    """Text that could be taken for a formula gets a leading apostrophe."""
    text = pl.col(pl.String)
    risky = text.str.contains(FORMULA) & ~text.str.contains(NUMBER)
    safe = table.with_columns(pl.when(risky).then("'" + text).otherwise(text).name.keep())
    return safe.rename(lambda name: "'" * bool(re.match(FORMULA, name)) + name).write_csv().encode()


def to_xlsx(sheets: Mapping[str, pl.DataFrame]) -> bytes:
    """Text is written as text, and so is never a formula. A table too long for one sheet goes on to another."""
    import xlsxwriter

    buffer = io.BytesIO()
    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(buffer, options) as workbook:
        bold = workbook.add_format({"bold": True})
        for name, table in sheets.items():
            for number, part in enumerate(table.iter_slices(SHEET_ROWS) if table.height else [table], 1):
                sheet = workbook.add_worksheet(name if number == 1 else f"{name} {number}")
                sheet.add_write_handler(str, type(sheet).write_string)  # or {=…} would still become a formula
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, 0, 28)
                sheet.write_row(0, 0, part.columns, bold)
                for row, cells in enumerate(part.iter_rows(), 1):
                    sheet.write_row(row, 0, cells)
    return buffer.getvalue()


def _shape(draws: Mapping[str, Floats]) -> tuple[int, ...]:
    return next((values.shape for values in draws.values()), (0, 0))


def draws_table(draws: Mapping[str, Floats]) -> pl.DataFrame:
    """With the counters that R's posterior package expects."""
    chain, iteration = np.indices(_shape(draws)).reshape(2, -1) + 1
    counters = {".chain": chain, ".iteration": iteration, ".draw": np.arange(1, len(chain) + 1)}
    return pl.DataFrame(counters | {name: values.ravel() for name, values in draws.items()})


def to_tree(draws: Mapping[str, Floats], attributes: Mapping[str, str | int]) -> xarray.DataTree:
    """A variable for each parameter in the group `posterior`, as ArviZ expects."""
    import xarray  # slow to import, and seldom needed

    variables = {name.translate(_FOR_HDF5): (("chain", "draw"), values) for name, values in draws.items()}
    library = {"inference_library": "rankmerit", "inference_library_version": __version__}
    posterior = xarray.Dataset(
        variables, dict(zip(("chain", "draw"), map(range, _shape(draws)), strict=True)), {**library, **attributes}
    )
    return xarray.DataTree.from_dict({"posterior": posterior})


def to_netcdf(tree: xarray.DataTree) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "draws.nc"
        tree["posterior"].to_dataset().to_netcdf(path, group="posterior", engine="h5netcdf")
        return path.read_bytes()
