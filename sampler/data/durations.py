"""Race times as each country writes them: 1:09.80, 1.09.80, 1'09"8, 1m 9.8s, 1分09秒8. All are read as seconds."""

from __future__ import annotations

from typing import Literal

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Mask
from sampler.base.errors import Notice

Unit = Literal["minutes", "hours"]  # of the first of three fields
_PART = r"(?:[.,](?P<part>\d+))"
_PRIME, _DOUBLE_PRIME = r"['’′´`]", r"""(?:["”″]|''|’’|′′|´´)"""
_HOURS = r"(?:h|hrs?|hours?|Std|u|ч|час|時間|小时|小時|时|時|시간)\.?"
_MINUTES = r"(?:min|mins|minutes?|mn|Min|мин|分|分钟|分鐘|분)\.?"
_SECONDS = r"(?:s|secs?|seconds?|[Ss]ek|seg|с|сек|秒|초)\.?"
_ANY_HOURS, _MINUTE_SIGN = rf"(?:(?P<h>\d+) ?{_HOURS} ?)?", rf"(?:{_PRIME}|{_MINUTES})"
_SECOND_SIGN = rf"(?:{_DOUBLE_PRIME}|{_SECONDS})"
_SPELLINGS = (
    rf"(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>[0-5]\d){_PART}?",
    rf":(?P<s>[0-5]\d){_PART}",
    r"(?P<m>\d*):(?P<s>[0-5]\d) ?(?P<fifths>[1-4]/5|[⅕⅖⅗⅘])",
    r"(?P<m>\d\d?)[.,](?P<s>[0-5]\d)[.,](?P<part>\d\d?)",
    r"(?P<m>\d\d?)\.(?P<s>[0-5]\d)\.(?P<part>\d{3})",
    r"(?P<h>\d\d?)[.:](?P<m>[0-5]\d)\.(?P<s>[0-5]\d)[.,](?P<part>\d{1,3})",
    rf"{_ANY_HOURS}(?P<m>\d+) ?{_MINUTE_SIGN} ?(?P<s>[0-5]?\d){_PART}? ?{_SECOND_SIGN}?",
    rf"{_ANY_HOURS}(?P<m>\d+) ?m ?(?P<s>[0-5]?\d){_PART}? ?{_SECONDS}",
    rf"(?:{_ANY_HOURS}(?P<m>\d+) ?(?:{_MINUTE_SIGN}|m) ?)?(?P<s>[0-5]?\d) ?{_SECOND_SIGN} ?(?P<part>\d{{1,3}})",
    rf"(?P<h>\d+) ?{_HOURS} ?(?P<m>[0-5]?\d) ?(?:{_MINUTE_SIGN}|m)",
    rf"(?P<s>\d+){_PART} ?{_SECOND_SIGN}",
)
# These are times only beside others. Alone they may be inches, or labels.
_BESIDE_OTHERS = (rf"(?P<s>\d+) ?{_SECOND_SIGN}", rf"(?P<m>\d+) ?{_MINUTE_SIGN}")
_FIFTHS = {name: n / 5 for n, sign in enumerate("⅕⅖⅗⅘", 1) for name in (sign, f"{n}/5")}
_THREE_FIELDS = r"^(\d\d?)[.:]([0-5]\d)[.:](\d\d)$"
_DOTTED = r"^([0-9]{1,2})\.([0-9]{2})\.([0-9]{2})$"
_OTHER_DIGIT = r"[\d&&[^0-9]]"  # polars finds one, but cannot cast it
_FEET = rf"^\d ?{_PRIME} ?(?:\d|1[01])(?:\.\d+)? ?{_DOUBLE_PRIME}?$"


def as_seconds(labels: pl.Series) -> Floats:
    """NaN for what is no time."""
    seconds = np.full(len(labels), np.nan)
    may_be_time = labels.str.contains(r"^[\d:]") & ~labels.str.contains(_OTHER_DIGIT)
    left = np.flatnonzero(may_be_time.fill_null(False).to_numpy())
    for spelling in (*_SPELLINGS, *_BESIDE_OTHERS):
        if not len(left) or (spelling in _BESIDE_OTHERS and np.isnan(seconds).all()):
            break
        fits = labels.gather(left).str.contains(f"^{spelling}$").to_numpy()
        if fits.any():
            seconds[left[fits]] = _added_up(
                labels.gather(left[fits]).str.extract_groups(f"^{spelling}$").struct.unnest()
            )
        left = left[~fits]
    return seconds


def _added_up(fields: pl.DataFrame) -> Floats:
    def number(name: str) -> Floats:
        given = fields[name] if name in fields.columns else pl.Series([None] * fields.height, dtype=pl.String)
        if name == "s" and "part" in fields.columns:
            given = given + "." + fields["part"].fill_null("0")
        if name == "fifths":
            given = given.replace_strict(_FIFTHS, default=None, return_dtype=pl.Float64)
        return given.cast(pl.Float64, strict=False).fill_null(0).to_numpy()

    total = 3600 * number("h") + 60 * number("m") + number("s") + number("fifths")
    return np.where(total < 1e50, total, np.nan)


def doubt(labels: pl.Series) -> tuple[Mask, str] | None:
    """The cells of a column of times that could be read in another way, and what to do about it."""
    written = labels.drop_nulls()
    if len(written) and written.head(10).str.contains(_FEET).all() and written.str.contains(_FEET).all():
        complaint = "may be feet and inches, or minutes and seconds. Write it as one number, or a time as 5:11"
        return labels.is_not_null().to_numpy(), complaint
    if not (dotted := labels.str.contains(_DOTTED).fill_null(False)).any():
        return None
    first, middle, last = labels.filter(dotted).str.extract_groups(_DOTTED).struct.unnest().cast(pl.Int32)
    # Any other dotted time shows what the last field is: tenths, or a fraction after seconds.
    has_tenths = written.str.contains(r"^\d\d?\.\d\d[.,](?:\d|\d{3})$").any()
    may_be_dates = first.is_between(1, 31).all() and middle.is_between(1, 12).all() and not has_tenths
    if may_be_dates and dotted.sum() == len(written) and (first.n_unique() > 2 or last.n_unique() <= middle.n_unique()):
        complaint = "may be a date or a time. Write dates as 2024-03-01, or set `times` to minutes or hours"
        return dotted.to_numpy(), complaint
    if (last < 60).all() and not has_tenths:
        complaint = (
            "may be minutes, seconds and hundredths, or hours, minutes and seconds. Send the file again with `times` "
            "set to minutes or hours, whichever comes first"
        )
        return dotted.to_numpy(), complaint
    return None


def with_unit(column: pl.Series, labels: pl.Series, unit: Unit | None, source: str, notices: list[Notice]) -> pl.Series:
    """Times of three fields are rewritten so that they read one way: as declared, or as 1:09:80 shows it."""
    first = labels.drop_nulls().head(2000)
    # Plain numbers and 1:09.80 need no word.
    unusual = first.filter(first.str.contains(r"^\d") & ~first.str.contains(r"^\d+(?::[0-5]\d)*(?:[.,]\d+)?$"))
    has_hundredths = 20 * first.str.contains(r"^\d\d?:[0-5]\d:[6-9]\d$").sum() > len(first)
    if has_hundredths:  # unless they are labels, such as block:row:plot
        numbered = first.filter(first.str.contains(r"^\d"))
        has_hundredths = numbered.str.contains(r"^(?:\d\d?:)?[0-5]\d[:.,]\d\d?$").all()
    if (unit or has_hundredths) and 4 * first.str.contains(_THREE_FIELDS).sum() > len(first):
        form = "$1:$2:$3" if unit == "hours" else "$1:$2.$3"
        column, unusual = column.str.replace(_THREE_FIELDS, form), first.filter(first.str.contains(_THREE_FIELDS))
        seconds = as_seconds(unusual.str.replace(_THREE_FIELDS, form))
    elif 4 * np.isfinite(seconds := as_seconds(unusual)).sum() <= len(first) or doubt(labels):
        return column
    shown = int(np.argmax(np.isfinite(seconds)))
    message = (
        f"{source}, column '{column.name}', holds times. As a number, '{unusual[shown]}' is {seconds[shown]:g} seconds."
    )
    notices.append(Notice(code="times_read", message=message))
    return column
