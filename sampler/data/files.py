"""The files of one field of tables, unpacked within the limits, and opened as text or as sheets."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sampler.base.errors import InputError, Notice, listed
from sampler.base.limits import Limits
from sampler.data import delimited
from sampler.data.encodings import decode
from sampler.data.header import Row
from sampler.data.options import HowRead, TableOptions
from sampler.data.sources import File, Packed, unwrapped, with_id_files

_EXTRAS = re.compile(
    r"\.(?:log|pdf|md5?|docx?|odt|rtf|pptx?|png|jpe?g|gif|svg|tiff?|r|rmd|py|sas|sh|nosex)$"
    r"|(?:^|/)(?:read_?me|liesmich|lisez_?moi|licen[cs]e|citation)[^/]*$|(?:^|/)(?:notes?|about|info)\.txt$"
)
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MARKUP = re.compile(r"(?i)\s*(?:<\?xml|<!doctype html|<html|<table[\s>])")


@dataclass(frozen=True)
class Opened:
    """A text, or one sheet."""

    name: str
    how: HowRead
    text: str = ""
    sheet: list[Row] | None = None

    def rows(self) -> Iterator[Row]:
        if self.sheet is not None:
            return iter(self.sheet)
        return delimited.rows_of(self.text, self.how.separator or ",", self.name)


def is_files(given: Any) -> bool:
    items = given if isinstance(given, list | tuple) and given else [given]
    return all(isinstance(item, File | str | os.PathLike) for item in items)


def unpacked(given: Any, role: str, limits: Limits, notices: list[Notice]) -> list[Packed]:
    """Of a path or a `File`, or of a list of those. What plainly holds no table is left out."""
    items, upload = given if isinstance(given, list | tuple) else [given], f"The upload of {role}"
    sent = [Packed(item.name, partial(io.BytesIO, item.content), limits) for item in items if isinstance(item, File)]
    paths = [Path(item) for item in items if not isinstance(item, File)]
    for path in with_id_files(paths) if role == "relationship" else paths:
        path.stat()  # a path that is not there is the caller's slip
        # Files of one name in several folders are told apart by the folder.
        within = (path.parent.name,) * any(path.name == other.name and path != other for other in paths)
        sent.append(Packed(path.name, partial(path.open, "rb"), limits, within=within))
    files = unwrapped(sent, limits, upload)
    tables = files if len(files) == 1 else [file for file in files if not _EXTRAS.search(str(file.path))]
    if not tables:
        message = f"{sent[0].name} holds no table, only {listed(file.name for file in files) or 'empty folders'}."
        raise InputError("empty_table", message, sent[0].name)
    if len(tables) < len(files):
        message = f"These files hold no table, and were not used: {listed(f.name for f in files if f not in tables)}."
        notices.append(Notice(code="files_unused", message=message))
    n_bytes = 0
    for file in tables:
        limits.require("bytes", n_bytes := n_bytes + file.size, f"{upload}, unpacked,")
    return tables


def is_workbook(file: Packed) -> bool:
    return file.start.startswith(_WORKBOOK)


def opened(
    file: Packed, options: TableOptions, role: str, limits: Limits, notices: list[Notice], hint: str | None = None
) -> list[Opened]:
    """Several, if all sheets were asked for. `hint` is the encoding that the field's files seem to have."""
    name = file.name
    if is_workbook(file):
        from sampler.data.workbooks.reading import read_workbook  # seldom needed

        kind, sheets = read_workbook(file.content(), options, role, name, limits, notices)
        return [
            Opened(
                f"{name}, sheet {title}" if len(sheets) > 1 else name,
                HowRead(format=kind, gzipped=file.is_gzipped, sheet=title),
                sheet=rows,
            )
            for title, rows in sheets.items()
        ]
    text, encoding = decode(file.content(), options.encoding, name, notices, hint)
    if _MARKUP.match(text):
        message = (
            f"{name} is a web page or XML, whatever its name. Open it in a spreadsheet, and save it as xlsx or CSV."
        )
        raise InputError("unreadable_file", message, name)
    how = HowRead(format="text", gzipped=file.is_gzipped, encoding=encoding)
    if re.match(r'\s*(?:\[\s*[{\[\]]|\{\s*["}])', text):
        how.format = "json"
    else:
        text = delimited.without_seams(text)
        how.separator = options.separator or delimited.find_separator(text)
    return [Opened(name, how, text)]
