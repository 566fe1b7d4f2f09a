"""The files of an upload, out of their zips and compression, as streams that can be read more than once."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from sampler.base.errors import InputError
from sampler.base.limits import Limits, TooLargeError
from sampler.data.reading import File
from sampler.data.unpacking import marked_encoding

Line = tuple[int, bytes]  # with its number from 1
PIECE, LONGEST_LINE, MOST_LAYERS = 2**22, 2**28, 4
UNPACKED_SHARE = 8  # times `max_bytes`: genotypes are never held as text, so they may unpack to more than a table
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,  # bgzip's blocks too
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_COMPANIONS = {".bed": (".bim", ".fam"), ".ped": (".map",)}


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


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    opener: Callable[[], Any]
    limits: Limits
    layers: tuple[Callable[[Any], Any], ...] = ()  # of compression, from the outermost
    folder: object = None  # or zip. It tells apart the files that PLINK left under its default name

    def pieces(self, size: int = PIECE) -> Iterator[bytes]:
        n_bytes, most = 0, UNPACKED_SHARE * self.limits.max_bytes
        try:
            with self.opener() as stream:
                for layer in self.layers:
                    stream = layer(stream)
                while (piece := stream.read(size)) and (n_bytes := n_bytes + len(piece)) <= most:
                    yield piece
        except _DAMAGE as error:
            message = f"{self.name} cannot be read: {error}. Send it again, whole and without a password."
            raise InputError("unreadable_file", message, self.name) from error
        if n_bytes > most:
            message = f"{self.name} unpacks to more than {most:,} bytes, {UNPACKED_SHARE} times RANKMERIT_MAX_BYTES."
            raise TooLargeError("too_many_bytes", message, self.name)

    @cached_property
    def start(self) -> bytes:
        return next(self.pieces(4096), b"")

    @property
    def path(self) -> PurePosixPath:
        """The name without the ending of its compression."""
        return PurePosixPath(re.sub(r"\.(?:gz|bgz|bz2|xz)$", "", self.name.lower()))

    @property
    def stem(self) -> str:
        return str(self.path).removesuffix(self.path.suffix)

    def content(self) -> bytes:
        """For what cannot be read as a stream."""
        self.limits.require("bytes", sum(map(len, self.pieces())), f"{self.name}, unpacked,")
        return b"".join(self.pieces())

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


def with_companions(paths: list[Path]) -> list[Path]:
    """PLINK's bed and ped bring the files that lie beside them."""
    beside = [path.with_suffix(suffix) for path in paths for suffix in _COMPANIONS.get(path.suffix, ())]
    given = {path.resolve() for path in paths}
    return paths + [path for path in beside if path.is_file() and path.resolve() not in given]


def unwrapped(source: Source, depth: int = 0) -> Iterator[Source]:
    """The file without its compression, or the files in a zip. A workbook stays as it is."""
    layer = next((opener for magic, opener in _COMPRESSED.items() if re.match(magic, source.start)), None)
    if not layer and not source.start.startswith(b"PK\x03\x04"):
        yield source
    elif depth == MOST_LAYERS:
        raise InputError("unreadable_file", f"{source.name} is packed too many times over. Unpack it.", source.name)
    elif layer:
        yield from unwrapped(replace(source, layers=(*source.layers, layer)), depth + 1)
    else:
        try:
            archive = zipfile.ZipFile(io.BytesIO(source.content()) if depth else source.opener())
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError("unreadable_file", f"{source.name} is a damaged zip: {error}.", source.name) from error
        if "xl/workbook.xml" in archive.namelist():
            yield source
            return
        for member in sorted(archive.infolist(), key=lambda member: member.filename):
            if not re.search(r"/$|(?:^|/)(?:__MACOSX/|\.[^/]*$)", member.filename):
                name = "".join(filter(str.isprintable, member.filename))[-100:]
                inner = Source(name, partial(archive.open, member), source.limits, folder=archive)
                yield from unwrapped(inner, depth + 1)


def text(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
