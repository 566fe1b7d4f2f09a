"""From a file's bytes to its text: compression, encoding, and JSON's depth."""

from __future__ import annotations

import codecs
import gzip
import io
import json
import re
import zlib
from typing import Any

import numpy as np

from sampler.base.errors import InputError, Notice
from sampler.base.limits import Limits

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_A_BRACKET = bytes(set(range(256)) - set(b"[]{}"))


def gunzip(content: bytes, source: str, limits: Limits) -> bytes:
    """Measured before any of it is kept, so that a small file of great contents takes no memory."""
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            while stream.read(2**22):
                limits.require("bytes", stream.tell(), f"{source}, unpacked,")
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError("unreadable_file", f"{source} is a damaged gzip file: {error}.", source) from error


def decode(content: bytes, encoding: str | None, source: str, notices: list[Notice]) -> tuple[str, str]:
    """The text and its encoding. Windows code pages cannot be told apart, so that guess comes with a warning."""
    chosen = encoding or marked_encoding(content)
    try:
        if chosen and codecs.lookup(chosen).name in ("punycode", "idna", "unicode-escape", "raw-unicode-escape"):
            raise LookupError(chosen)
        text = content.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        # Several whole characters of UTF-8 are no accident, and a code page would garble them.
        if chosen or re.search(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]", content):
            message = f"{source}, line {line}, is not {chosen or 'UTF-8 like the rest'}. Save the file again as UTF-8."
            raise InputError("wrong_encoding", message, f"{source}, line {line}") from error
        text, chosen = decode(content, "cp1252", source, notices)
        sample = content[max(error.start - 12, 0) : error.start + 12].decode(chosen)
        message = (
            f"{source} is not UTF-8, and was read as Western European (cp1252). Line {line} then has {sample!r}. "
            "If that looks wrong, give its `encoding`, such as cp1250 or cp1251."
        )
        notices.append(Notice(code="encoding_guessed", message=message))
    except (LookupError, ValueError) as error:
        raise InputError(
            "unknown_encoding", f"'{encoding}' is not an encoding. Try utf-8 or cp1252.", source
        ) from error
    text = text.removeprefix("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("unreadable_file", f"{source} is not text. Send CSV, TSV, xlsx, JSON or JSON Lines.", source)
    return text, chosen or "utf-8"


def marked_encoding(content: bytes) -> str | None:
    if marked := [encoding for mark, encoding in _MARKS if content.startswith(mark)]:
        return marked[0]
    start = content[:200]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) > 0:
            return encoding
    return None


def require_shallow(content: bytes, source: str, limits: Limits) -> None:
    """Before any parser recurses into it."""
    brackets = np.frombuffer(_JSON_STRING.sub(b"", content).translate(None, _NOT_A_BRACKET), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    limits.require("nesting", int(steps.cumsum(dtype=np.int32).max(initial=0)), source)


def parse_json(text: str | bytes, source: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields = dict(pairs)
        if len(fields) < len(pairs):
            name = next(name for position, (name, _) in enumerate(pairs) if name in dict(pairs[:position]))
            raise ValueError(f"one object has the key '{name}' twice")
        return fields

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError("json_invalid", f"{source} is not valid JSON: {error}.", source) from error
