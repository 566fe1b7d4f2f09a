"""The name that a misspelt one was probably meant to be."""

from __future__ import annotations

from difflib import SequenceMatcher

import polars as pl

MOST_SLIPS = 20  # more unknown names than this are newcomers, or the wrong list
MOST_COMPARED, LEAST_LIKENESS = 500, 0.8


def did_you_mean(unknown: pl.Series, ids: pl.Series, names: pl.Series | None = None) -> str:
    """A sentence to append to a message, or nothing. One who was given by any of the `names` is told by the id."""
    if not 0 < len(unknown) <= MOST_SLIPS:
        return ""
    known = pl.concat(pl.DataFrame({"id": ids, "key": _folded(own)}) for own in (ids, names) if own is not None)
    pairs = [(one, _nearest(key, known)) for one, key in zip(unknown, _folded(unknown), strict=True)]
    guesses = [f"'{meant[:80]}' for '{one[:80]}'" for one, meant in pairs if meant is not None]
    return f" Did you mean {', and '.join(guesses)}?" if guesses else ""


def _folded(names: pl.Series) -> pl.Series:
    plain = names.str.head(100).str.to_lowercase().str.normalize("NFKD").str.replace_all(r"[^\p{L}\p{N}]", "")
    return plain.str.replace(r"^0+", "")


def _nearest(key: str, known: pl.DataFrame) -> str | None:
    """None unless one is nearer than all others, since each of a run of serial numbers is as near as the next."""
    size, whole = len(key), pl.col("key")
    # A slip or two leave a third of the name whole.
    thirds = [key[size * part // 3 : size * (part + 1) // 3] for part in range(3)]
    shared = pl.sum_horizontal(whole.str.contains(third, literal=True) for third in thirds) + (whole == key)
    close = known.filter(whole.str.len_chars().is_between(size - 4, size + 4)).with_columns(shared=shared)
    close = close.filter(pl.col("shared") > 0).top_k(MOST_COMPARED, by=["shared", "id"])
    scores = [(SequenceMatcher(None, key, other).ratio(), one) for one, other in close.select("id", "key").rows()]
    best = max((score for score, _ in scores), default=0.0)
    nearest = {one for score, one in scores if score == best}
    return nearest.pop() if size and len(nearest) == 1 and best >= LEAST_LIKENESS else None
