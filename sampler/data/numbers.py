"""Numbers as people write them: 1 234,5 and 1,234.5 and 1:09.80. A spelling with two readings is never guessed."""

from __future__ import annotations

from typing import Literal

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Mask
from sampler.data.durations import as_seconds

Mark = Literal[".", ","]
MARKS: tuple[Mark, Mark] = (".", ",")
EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_STAND_INS = (-9.0, -99.0, -99.9, -999.0, -9999.0, -99999.0, 999.0, 9999.0, 99999.0, 999999.0)


def parse_plain(labels: pl.Series) -> Floats:
    """NaN for whatever is not a number of a size that can be squared and summed."""
    values = labels.cast(pl.Float64, strict=False).to_numpy()
    return np.where(np.abs(values) < 1e50, values, np.nan)


def _parse(labels: pl.Series, mark: Mark) -> Floats:
    other = "," if mark == "." else "."
    text = labels.str.replace("−", "-", literal=True)
    # Groups of three, or of two as in India.
    gap = rf"[{other} '’\u202f\u2009]"
    grouped = text.str.contains(rf"^[+-]?[1-9]\d{{0,2}}(?:{gap}\d{{2,3}})*{gap}\d{{3}}(?:[{mark}]\d*)?$")
    text = text.str.replace_all(gap, "").zip_with(grouped.fill_null(False), text)
    return np.where(
        text.str.contains(other, literal=True).fill_null(True),
        np.nan,
        parse_plain(text.str.replace(",", ".", literal=True)),
    )


def shown_mark(labels: pl.Series) -> Mark | None:
    """The decimal mark, if some cells can be read only with it, and fewer only with the other."""
    marked = labels.filter(labels.str.contains(r"^[-+−]?[\d '’\u00a0\u202f]*[.,][\d.,]*(?:[eE][-+]?\d+)?$"))
    if marked.is_empty():
        return None
    point, comma = (int(np.isfinite(_parse(marked, mark)).sum()) for mark in MARKS)
    return None if point == comma else "." if point > comma else ","


def parse_numbers(labels: pl.Series, mark: Mark) -> Floats:
    """A time such as 1:09.80 gives its seconds, and an ISO date its days since 1970. NaN for anything else."""
    values = parse_plain(labels) if mark == "." else np.full(len(labels), np.nan)
    if not len(rest := np.flatnonzero(np.isnan(values) & labels.is_not_null().to_numpy())):
        return values
    text = labels.gather(rest)
    values[rest] = _parse(text, mark)
    if len(timed := rest[np.isnan(values[rest])]):
        values[timed] = as_seconds(labels.gather(timed))
    if np.isnan(values).all() and text.str.contains(r"^\d{4}-\d\d-\d\d$").all():
        values[rest] = text.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int32).cast(pl.Float64).to_numpy()
    return values


def looks_like_missing(values: Floats) -> Mask:
    """Cells such as -999 that lie far from all the others."""
    suspect = np.isin(values, _STAND_INS)
    others = values[~suspect & np.isfinite(values)]
    if not suspect.any() or len(others) < 3:
        return np.zeros(len(values), bool)
    low, high = others.min(), others.max()
    far_below = (values < 0) & ((low >= 0) | (values < low - 3 * (high - low)))
    return suspect & (far_below | (values > high + 3 * (high - low)))
