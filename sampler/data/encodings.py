"""From bytes to text. Only Unicode shows what it is, so any other encoding is a guess and comes with a warning."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress

from sampler.base.errors import InputError, Notice
from sampler.data import scripts

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
WESTERN = "cp1252"
# With the log odds against Western European, which only clear evidence should overturn.
_OTHERS: dict[str, tuple[str, scripts.Script, float]] = {
    "cp932": ("Japanese Shift-JIS", scripts.japanese, -6),
    "euc_jis_2004": ("Japanese EUC-JP", scripts.japanese, -7.5),
    "gb18030": ("Chinese GBK", scripts.simplified_chinese, -6),
    "cp950": ("Chinese Big5", scripts.traditional_chinese, -6),
    "big5hkscs": ("Chinese Big5", scripts.traditional_chinese, -7),
    "cp949": ("Korean EUC-KR", scripts.korean, -6),
    "cp1251": ("Cyrillic", scripts.cyrillic, -6),
    "koi8-u": ("Cyrillic KOI8", scripts.cyrillic, -8),
    "cp866": ("Cyrillic", scripts.cyrillic, -8),
}
_WORD = re.compile(rb"[\x40-\xff]+")  # no lower byte is part of a usual character, in any of them
_HIGH = re.compile(rb"[\x80-\xff]")
MOST_WORDS = 500


def decode(
    content: bytes, encoding: str | None, source: str, notices: list[Notice], hint: str | None = None
) -> tuple[str, str]:
    """The text and its encoding. `hint` is what the files that came with this one seem to be."""
    chosen = encoding or marked_encoding(content)
    try:
        if chosen and codecs.lookup(chosen).name in ("punycode", "idna", "unicode-escape", "raw-unicode-escape"):
            raise LookupError(chosen)
        text = content.decode(chosen or "utf-8")
        if chosen and codecs.lookup(chosen).name == "utf-7":  # it alone lets half a surrogate pair through
            text = text.encode(errors="surrogatepass").decode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if chosen or not (guess := hint if hint and _reads_as(content, hint) else guess_encoding([content])):
            message = (
                f"{source}, line {line}, is not {chosen or 'UTF-8 like the rest'}. "
                "Save the file again as UTF-8, or give its `encoding`."
            )
            raise InputError("wrong_encoding", message, f"{source}, line {line}") from error
        text, chosen = decode(content, guess, source, notices)
        first = next(re.finditer(r"[^\x00-\x7f]", text)).start()
        sample, line = text[max(first - 12, 0) : first + 12], text.count("\n", 0, first) + 1
        language = _OTHERS[chosen][0] if chosen in _OTHERS else "Western European"
        message = (
            f"{source} is not UTF-8, and was read as {language} ({chosen}). Line {line} then has {sample!r}. "
            "If that looks wrong, give its `encoding`, such as cp1250, cp1251, gbk or cp932 (Shift-JIS)."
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


def is_unicode(content: bytes) -> bool:
    return content.isascii() or bool(marked_encoding(content)) or _reads_as(content, "utf-8")


def guess_encoding(contents: list[bytes]) -> str | None:
    """Of files that are not UTF-8. None if a part of them is, since any code page would garble that."""
    words = list(dict.fromkeys(word for content in contents for word in _foreign_words(content)))[:MOST_WORDS]
    in_utf8 = sum(len(word) for word in words if len(_HIGH.findall(word)) > 4 and _reads_as(word, "utf-8"))
    if 5 * in_utf8 > sum(map(len, words)):
        return None
    scores = {WESTERN: sum(scripts.western_log_likelihood(word.decode(WESTERN, "replace")) for word in words)}
    for name, (_, script, odds) in _OTHERS.items():
        scores[name] = odds + sum(scripts.log_likelihood(word.decode(name, "replace"), script) for word in words)
    best = max(scores, key=lambda name: scores[name])
    if best != WESTERN:
        # A near rival may read what the best cannot. A far one would hide that the file is damaged.
        near = sorted(
            (name for name in scores if scores[name] > 1.2 * scores[best] - 5), key=lambda name: -scores[name]
        )
        return next((name for name in near if all(_reads_as(content, name) for content in contents)), best)
    has_utf8 = any(re.search(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]", content) for content in contents)
    return None if has_utf8 else WESTERN


def _foreign_words(content: bytes) -> list[bytes]:
    """Those with a byte beyond ASCII, in the megabyte from the first such on."""
    start = found.start() if (found := _HIGH.search(content)) else 0
    return [word[:60] for word in _WORD.findall(content, max(start - 200, 0), start + 2**20) if not word.isascii()]


def _reads_as(content: bytes, encoding: str) -> bool:
    with suppress(UnicodeDecodeError):
        content.decode(encoding)
        return True
    return False
