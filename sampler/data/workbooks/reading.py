"""From a workbook's bytes to the rows of its sheets, whatever its format."""

from __future__ import annotations

import io
import struct
import zipfile
import zlib
from typing import Literal
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError
from xlrd import XLRDError
from xlrd.compdoc import CompDocError

from sampler.base.errors import InputError, Notice
from sampler.base.limits import Limits
from sampler.data.header import Row
from sampler.data.options import TableOptions
from sampler.data.workbooks import ods, xls, xlsx
from sampler.data.workbooks.merged import unmerged
from sampler.data.workbooks.sheets import chosen_sheets

Format = Literal["xlsx", "xls", "ods"]
_READERS = {"xlsx": xlsx.read_sheets, "xls": xls.read_sheets, "ods": ods.read_sheets}
_OF_LIBRARIES = (zipfile.BadZipFile, zlib.error, struct.error, ExpatError, CalamineError, XLRDError, CompDocError)
_DAMAGE = (*_OF_LIBRARIES, RuntimeError, EOFError, OSError, ValueError, TypeError, LookupError, ArithmeticError)


def read_workbook(
    content: bytes, options: TableOptions, role: str, source: str, limits: Limits, notices: list[Notice]
) -> tuple[Format, dict[str, list[Row]]]:
    """The rows of each chosen sheet, by its name."""
    try:
        kind = _format(content, source, limits)
        found, n_cells = {}, 0
        for sheet in chosen_sheets(_READERS[kind](content, source, limits), options.sheet, role, source, notices):
            found[sheet.name] = sheet.rows(), sheet.merged()
            limits.require("cells", n_cells := n_cells + sum(map(len, found[sheet.name][0].values())), source)
    except InputError:
        raise
    except (*_DAMAGE, AssertionError, AttributeError) as error:  # xlrd checks little, and fails in many ways
        message = (
            f"{source} is not a readable workbook, or has a password: {str(error)[:200] or 'it is damaged'}. "
            "Save it again as xlsx without one, or as CSV."
        )
        raise InputError("unreadable_file", message, source) from error
    return kind, {
        name: unmerged(rows, merged, options.header_row, role, source, notices)
        for name, (rows, merged) in found.items()
    }


def _format(content: bytes, source: str, limits: Limits) -> Format:
    if not content.startswith(b"PK"):
        return "xls"
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.require("bytes", sum(member.file_size for member in archive.infolist()), f"{source}, unpacked,")
        if "xl/workbook.bin" in archive.namelist():
            raise InputError("unreadable_file", f"{source} is Excel's binary xlsb. Save it as xlsx or CSV.", source)
        return "xlsx" if "xl/workbook.xml" in archive.namelist() else "ods"
