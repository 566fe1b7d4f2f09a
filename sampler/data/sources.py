"""The files of an upload, out of their archives and compression, as streams that can be read more than once."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import Any, ClassVar, TypeVar

from sampler.base.errors import InputError
from sampler.base.limits import Limits, TooLargeError
from sampler.data.encodings import decode

PIECE, MOST_LAYERS = 2**22, 4
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,  # bgzip's blocks too
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_LAYER_NAMES = {gzip.open: "gzip", bz2.open: "bzip2", lzma.open: "xz"}
_OTHER_PACKINGS = {b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf\x27\x1c": "7-Zip", b"Rar!\x1a\x07": "RAR"}
_ZIP, _TAR = rb"PK\x03\x04|PK\x05\x06", rb"(?s).{257}ustar(?:\x0000|  \x00)"
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)
# Folders, and what macOS, Windows and Office leave in them.
_JUNK = re.compile(r"(?i)/$|(?:^|/)(?:__MACOSX/|(?:\.|~\$)[^/]*$|Thumbs\.db$|desktop\.ini$|Icon\r?$)")
_COMPANIONS = {
    ".bed": (".bim", ".fam"),
    ".ped": (".map",),
}
_MATRIX = re.compile(r"(.*\.(?:grm|rel))(?:\.(?:bin|gz|sp))?")


@dataclass(frozen=True)
class File:
    name: str
    content: bytes


@dataclass(frozen=True, eq=False)
class Packed:
    """A file that may lie in an archive, and be compressed."""

    unpacked_share: ClassVar[int] = 1  # times `max_bytes`

    name: str
    opener: Callable[[], Any]
    limits: Limits
    layers: tuple[Callable[[Any], Any], ...] = ()  # of compression, from the outermost
    folder: object = None  # or archive. It tells apart the files that PLINK left under its default name
    within: tuple[str, ...] = ()  # the names of the archives around it, from the outermost

    def pieces(self, size: int = PIECE) -> Iterator[bytes]:
        n_bytes, most = 0, self.unpacked_share * self.limits.max_bytes
        try:
            with self.opener() as stream:
                for layer in self.layers:
                    stream = layer(stream)
                while (piece := stream.read(size)) and (n_bytes := n_bytes + len(piece)) <= most:
                    yield piece
        except _DAMAGE as error:
            fault = f"is a damaged {_LAYER_NAMES[self.layers[-1]]} file" if self.layers else "cannot be read"
            whence = "".join(f", in {archive}," for archive in self.within[:1])
            message = f"{self.name}{whence} {fault}: {error}. Send it again, whole and without a password."
            raise InputError("unreadable_file", message, self.name) from error
        if n_bytes > most:
            times = f"{self.unpacked_share} times " * (self.unpacked_share > 1)
            message = f"{self.name} unpacks to more than {most:,} bytes, which is {times}RANKMERIT_MAX_BYTES."
            raise TooLargeError("too_many_bytes", message, self.name)

    @cached_property
    def start(self) -> bytes:
        return next(self.pieces(4096), b"")

    @cached_property
    def size(self) -> int:
        """Unpacked, and measured without keeping any of it."""
        return sum(map(len, self.pieces()))

    @property
    def path(self) -> PurePosixPath:
        """The name in lower case, without the ending of its compression."""
        return PurePosixPath(uncompressed_name(self.name).lower())

    @property
    def stem(self) -> str:
        return str(self.path).removesuffix(self.path.suffix)

    @property
    def is_gzipped(self) -> bool:
        return gzip.open in self.layers

    def content(self) -> bytes:
        """For what cannot be read as a stream."""
        self.limits.require("bytes", self.size, f"{self.name}, unpacked,")
        return b"".join(self.pieces(max(self.size, 1)))


AnyPacked = TypeVar("AnyPacked", bound=Packed)


def uncompressed_name(name: str) -> str:
    return re.sub(r"(?i)(?:\.(?:gz|bgz|bz2|xz))+$", "", name)


def with_companions(paths: list[Path]) -> list[Path]:
    """PLINK's bed and ped bring the files that lie beside them."""
    return _with(paths, [path.with_suffix(suffix) for path in paths for suffix in _COMPANIONS.get(path.suffix, ())])


def with_id_files(paths: list[Path]) -> list[Path]:
    """So do the matrices of GCTA and PLINK."""
    return _with(paths, [path.with_name(f"{found[1]}.id") for path in paths if (found := _MATRIX.fullmatch(path.name))])


def _with(paths: list[Path], beside: list[Path]) -> list[Path]:
    given = {path.resolve() for path in paths}
    return paths + [path for path in dict.fromkeys(beside) if path.is_file() and path.resolve() not in given]


def unwrapped(sources: Iterable[AnyPacked], limits: Limits, upload: str) -> list[AnyPacked]:
    """Each file without its compression, and the files in each archive. A workbook stays as it is."""
    files: list[AnyPacked] = []
    n_archives, n_held = 0, 0

    def visit(source: AnyPacked, depth: int) -> None:
        nonlocal n_archives, n_held
        layer = next((opener for magic, opener in _COMPRESSED.items() if re.match(magic, source.start)), None)
        if packing := next((name for magic, name in _OTHER_PACKINGS.items() if source.start.startswith(magic)), None):
            message = f"{source.name} is compressed with {packing}. Use zip, gzip, bzip2 or xz, or unpack it."
            raise InputError("unreadable_file", message, source.name)
        members = None
        if layer or re.match(_ZIP, source.start) or re.match(_TAR, source.start):
            if depth == MOST_LAYERS:
                message = f"{source.name} is packed too many times over. Unpack it."
                raise InputError("unreadable_file", message, source.name)
            if layer:
                return visit(replace(source, layers=(*source.layers, layer)), depth + 1)
            if depth:  # it must be held in memory, to be read out of order
                limits.require("bytes", n_held := n_held + source.size, f"{upload}, unpacked,")
            members = _members(source, io.BytesIO(source.content()) if depth else source.opener())
        if members is None:
            files.append(source)
            return limits.require("files", len(files), upload)
        limits.require("files", n_archives := n_archives + 1, upload)
        for member in members:
            visit(member, depth + 1)
        return None

    for source in sources:
        visit(source, 0)
    return files


def _members(source: AnyPacked, stream: Any) -> list[AnyPacked] | None:
    """None for a workbook, which is a zip too."""
    openers: list[tuple[str, Callable[[], Any]]] = []
    archive: Any
    try:
        if re.match(_ZIP, source.start):
            archive = zipfile.ZipFile(stream)
            names = set(archive.namelist())
            if names & {"xl/workbook.xml", "xl/workbook.bin"} or names >= {"mimetype", "content.xml"}:
                return None
            openers = [(_name_in_zip(member), partial(archive.open, member)) for member in archive.infolist()]
        else:
            archive = tarfile.open(fileobj=stream, mode="r:")  # noqa: SIM115, as its members are read later
            for number, entry in enumerate(archive):
                source.limits.require("files", number // 10, source.name)  # most may be folders and junk
                if entry.isfile():
                    openers.append((entry.name.removeprefix("./"), partial(archive.extractfile, entry)))
    except InputError:
        raise
    except _DAMAGE as error:
        kind = "zip" if re.match(_ZIP, source.start) else "tar"
        message = f"{source.name} is a damaged {kind}: {error}. Send it again, whole."
        raise InputError("unreadable_file", message, source.name) from error
    inner: dict[str, Any] = {"layers": (), "folder": archive, "within": (*source.within, source.name)}
    return [
        replace(source, name="".join(filter(str.isprintable, name))[-100:], opener=opener, **inner)
        for name, opener in sorted(openers, key=lambda pair: pair[0])
        if not _JUNK.search(name)
    ]


def _name_in_zip(member: zipfile.ZipInfo) -> str:
    """Few programs say that a name is UTF-8. macOS uses it all the same, and Windows its own code page."""
    name = member.filename
    if not member.flag_bits & 0x800 and not name.isascii():
        with suppress(InputError, UnicodeError):
            text, encoding = decode(name.encode("cp437"), None, "", [])
            name = name if encoding == "cp1252" else text
    return name.replace("\\", "/")
