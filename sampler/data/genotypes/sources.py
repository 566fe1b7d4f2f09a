"""A file of genotypes as a stream of lines, which need not fit into memory."""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice
from typing import BinaryIO

from sampler.base.errors import InputError
from sampler.base.limits import Limits
from sampler.data.encodings import marked_encoding
from sampler.data.sources import PIECE, File, Packed

Line = tuple[int, bytes]  # with its number from 1
LONGEST_LINE = 2**28


@dataclass(frozen=True)
class OpenFile:
    """An upload where the server has put it, so that it need not fit into memory. Its owner closes it."""

    name: str
    stream: BinaryIO


class _Cursor(io.RawIOBase):
    """A place of its own in a shared stream, since a file is read by several passes at once."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._at = stream, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._stream.seek(self._at)
        self._stream.seek(offset, whence)
        self._at = self._stream.tell()
        return self._at

    def read(self, size: int = -1) -> bytes:
        self._stream.seek(self._at)
        piece = self._stream.read(size)
        self._at += len(piece)
        return piece


class Source(Packed):
    unpacked_share = 8  # genotypes are never held as text, so they may unpack to more than a table

    def chunks(self, size: int = PIECE) -> Iterator[bytes]:
        """Whole lines, each ending in a line feed."""
        rest = bytearray()
        for piece in self._as_utf8(size):
            if end := max(piece.rfind(b"\n"), piece.rfind(b"\r", 0, -1)) + 1:  # a last \r may be half of \r\n
                yield _with_line_feeds(b"".join([rest, memoryview(piece)[:end]]))
                rest.clear()
            rest += piece[end:]
            if len(rest) > LONGEST_LINE:
                raise InputError("unreadable_file", f"{self.name} has a line of over 256 MB.", self.name)
        if last := bytes(rest).rstrip(b"\r\x1a"):
            yield _with_line_feeds(last + b"\n")

    def _as_utf8(self, size: int) -> Iterator[bytes]:
        encoding = marked_encoding(self.start)
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")(errors="replace")
        for number, piece in enumerate(self.pieces(size)):
            if encoding == "utf-8-sig":
                yield piece if number else piece.removeprefix(codecs.BOM_UTF8)
            else:
                yield decoder.decode(piece).encode() if encoding else piece

    def lines(self, after: int = 0, size: int = PIECE) -> Iterator[Line]:
        """Those that are not blank."""
        every = chain.from_iterable(chunk[:-1].split(b"\n") for chunk in self.chunks(size))
        return (line for line in islice(enumerate(every, 1), after, None) if line[1].strip(b" \t,;"))

    @cached_property
    def head(self) -> list[Line]:
        """Enough lines to tell the layout by."""
        lines, n_bytes = list[Line](), 0
        for line in islice(self.lines(size=2**18), 200):
            lines.append(line)
            self._require_width(line[1])
            if (n_bytes := n_bytes + len(line[1])) > 2**20 and len(lines) > 2:
                break
        if not lines:
            raise InputError("empty_table", f"There are no rows in {self.name}.", self.name)
        return lines

    def _require_width(self, line: bytes) -> None:
        """A line's cells take many times its bytes, so a long one is counted before it is cut."""
        if len(line) > PIECE and not line.startswith(b"["):
            n_cells = line.count(b"\t") or max(line.count(b","), line.count(b";"), line.count(b" ") // 4)
            self.limits.require("markers", n_cells // 2 - 10, self.name)  # a ped has two for each

    def require_room(self, width: int, samples_in_rows: bool, skipped: int = 0, bits: int = 2) -> None:
        """Counting lines is quick and takes no memory, so a file that is too large is refused before it is read."""
        n_lines = -skipped
        for chunk in self.chunks():
            n_lines += chunk.count(b"\n") - chunk.count(b"\n\n")
            n_samples, n_markers = (n_lines, width) if samples_in_rows else (width, n_lines)
            self.limits.require_genotypes(n_samples, n_markers, self.name, bits)

    def fault(self, code: str, line: int, complaint: str) -> InputError:
        location = f"{self.name}, row {line}"
        return InputError(code, f"{location}: {complaint}.", location)


def _with_line_feeds(lines: bytes) -> bytes:
    return lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in lines else lines


def of_bytes(name: str, content: bytes, limits: Limits) -> Source:
    return Source(name, partial(io.BytesIO, content), limits)


def of_upload(file: File | OpenFile, limits: Limits) -> Source:
    if isinstance(file, File):
        return of_bytes(file.name, file.content, limits)
    return Source(file.name, partial(_Cursor, file.stream), limits)


def text(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
