"""Columns of dates, rewritten as 2024-02-01, so that two spellings of one day are one level and days sort in time."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress

import polars as pl

from sampler.base.errors import Notice

MOST_DISTINCT = 100_000
_MONTHS = "january february march april may june july august september october november december"
_MIDNIGHT = r"(?:[ T](?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? AM))?"
_DAY, _YEAR, _NAME = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<y>\d{4}|\d\d)", r"(?P<name>[a-z]{3,9})\.?"
_SPELLINGS = [
    re.compile(spelling + _MIDNIGHT, re.IGNORECASE | re.ASCII)
    for spelling in (
        r"(?P<y>\d{4})-(?P<m>\d\d)-(?P<d>\d\d)",  # not 1983-1-1, which is as likely a plot's name
        r"(?P<y>\d{4})([/.])(?P<m>\d\d?)\2(?P<d>\d\d?)",
        r"(?P<first>\d\d?)([/.-])(?P<second>\d\d?)\2(?P<y>\d{4})",
        r"(?P<first>\d\d?)/(?P<second>\d\d?)/(?P<y>\d\d)",
        r"(?P<first>\d\d)\.(?P<second>\d\d)\.(?P<y>\d\d)",
        rf"{_DAY}[ /-]?{_NAME},?[ /-]?{_YEAR}",
        rf"{_NAME} {_DAY},? {_YEAR}",
    )
]
_YEAR_FIRST = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./年]?(\d\d|(?<=\D)\d(?=\D))[-_./月]?(\d\d|(?<=\D)\d)(?!\d)")
_YEAR_LAST = re.compile(r"(?<!\d)\d\d?(?:[-_./]\d\d?[-_./]|[-_ ]?[A-Za-z]{3,9}[-_ ]?)(?:19|20)\d\d(?!\d)")


def _parse(text: str, order: str) -> str | None:
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            parts = found.groupdict()
            if "first" in parts:
                parts[order[0]], parts[order[1]] = parts["first"], parts["second"]
            if "name" in parts:
                start = parts["name"].lower()
                months = [number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(start)]
                parts["m"] = str(months[0] if months else 0)
            year = int(parts["y"])
            year += 0 if len(parts["y"]) == 4 else 2000 if year < 69 else 1900
            with suppress(ValueError):
                if not 1700 < year < 2200:
                    return None
                return datetime.date(year, int(parts["m"]), int(parts["d"])).isoformat()
    return None


def as_iso(column: pl.Series, labels: pl.Series, order: str | None, source: str, notices: list[Notice]) -> pl.Series:
    """The column as it is, unless all its `labels` are dates."""
    written = labels.drop_nulls()
    if written.is_empty() or not (_parse(written[0], "dmy") or _parse(written[0], "mdy")):
        return column
    distinct = written.unique(maintain_order=True)
    if len(distinct) > MOST_DISTINCT:
        return column
    readings = [[_parse(text, way) for text in distinct] for way in ([order] if order else ["dmy", "mdy"])]
    readings = [reading for reading in readings if all(reading)]
    if not readings or readings[0] == distinct.to_list():
        return column
    if readings[0] != readings[-1]:
        text = next(text for text, one, other in zip(distinct, *readings, strict=True) if one != other)
        message = (
            f"{source}, column '{column.name}': nothing shows if '{text}' has the day or the month first, so these "
            "dates stay as written. That serves to name events and levels. To sort them in time, set `dates`."
        )
        notices.append(Notice(code="ambiguous_dates", message=message))
        return column
    text, iso = next((text, iso) for text, iso in zip(distinct, readings[0], strict=True) if text != iso)
    message = f"{source}, column '{column.name}', was read as dates: '{text}' is {iso}."
    notices.append(Notice(code="dates_read", message=message))
    return column.replace(distinct, pl.Series(readings[0]))


def may_be_dates(labels: pl.Series) -> bool:
    """By the first of them."""
    first = labels.drop_nulls().head(50).str.strip_chars()
    return len(first) > 0 and any(all(_parse(text, order) for text in first) for order in ("dmy", "mdy"))


def date_within(text: str) -> str:
    """The one date in a title or a file's name, as it is written there unless the year comes first. Else nothing."""
    found = {"-".join((year, month.zfill(2), day.zfill(2))) for year, month, day in _YEAR_FIRST.findall(text)}
    found = found or {one.replace("_", "-") for one in _YEAR_LAST.findall(text)}
    valid = [one for one in found if _parse(one, "dmy") or _parse(one, "mdy")]
    return valid[0] if len(valid) == 1 else ""


def other_spellings(label: str) -> set[str]:
    """What reading a file may have made of this cell."""
    return {spelling for spelling in (_parse(label, "dmy"), _parse(label, "mdy"), label.removesuffix(".0")) if spelling}
