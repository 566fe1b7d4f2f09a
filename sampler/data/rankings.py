"""Rankings kept one to a row, unfolded into a row for each item. Every other column is carried along."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import polars as pl

from sampler.base.arrays import Ints
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.base.limits import Limits
from sampler.data.long_format import unstack
from sampler.data.options import LongFormat, OrderedColumns, RankedColumns, Tricot
from sampler.data.table import Table, column_name

_ORDINALS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth"]
_VARIETY = re.compile(r"(?:package[\W_]?)?(?:variety|item|option|genotype|technology|tech)[\W_]?([abc])", re.IGNORECASE)
_BEST_AND_WORST = (("best", "worst"), ("pos", "neg"))
_NO_ANSWER = ("not observed", "not scored", "no answer", "tie", "none", "-")


def detect_layout(table: Table) -> OrderedColumns | Tricot | None:
    headers = table.cells.columns
    varieties = {found[1].lower(): header for header in headers if (found := _VARIETY.fullmatch(header))}
    folded, traits = {header.lower(): header for header in headers}, {}
    for best, worst in _BEST_AND_WORST:
        word = re.compile(rf"(?<![a-z]){best}(?![a-z])")
        for name, header in folded.items():
            if word.search(name) and (partner := folded.get(word.sub(worst, name))):
                traits[re.sub(r"[\W_]+", "_", word.sub("", name)).strip("_") or "place"] = header, partner
    if len(varieties) == 3 and traits:
        return Tricot(kind="tricot", varieties=(varieties["a"], varieties["b"], varieties["c"]), traits=traits)

    ordered: list[str] = []
    for place, word_for_it in enumerate(_ORDINALS, 1):
        spelling = re.compile(rf"{word_for_it}|{place}(?:st|nd|rd|th)|(?:rank|place|choice)[\W_]?{place}")
        if not (found_headers := [header for name, header in folded.items() if spelling.fullmatch(name)]):
            break
        ordered.append(found_headers[0])
    # Numbers under such headers may as well be measurements, as of a first and a second lactation.
    has_names = len(ordered) > 1 and table.labels(ordered[0]).str.contains(r"\p{L}").all()
    return OrderedColumns(kind="ordered", columns=ordered) if has_names and len(ordered) < len(_ORDINALS) else None


def unfold(
    table: Table, layout: OrderedColumns | RankedColumns | Tricot | LongFormat, limits: Limits, notices: list[Notice]
) -> Table:
    if isinstance(layout, LongFormat):
        return unstack(table, layout, limits, notices)
    headers = list(layout.varieties) if isinstance(layout, Tricot) else layout.columns
    if len(set(headers)) < len(headers):
        raise InputError("repeated_column", f"The layout names a column twice: {listed(headers)}.", table.source)
    limits.require_table(len(table) * len(headers), table.cells.width, f"{table.source}, unfolded,")
    cells = pl.concat([table.labels(header).alias("") for header in headers])
    which, consumed = np.repeat(np.arange(len(headers)), len(table)), list(headers)
    if isinstance(layout, Tricot):
        new = {"variety": cells} | {column_name(name): _places(table, layout, name, notices) for name in layout.traits}
        consumed += [header for pair in layout.traits.values() for header in pair]
    elif isinstance(layout, OrderedColumns):
        new = {"item": cells, "place": pl.Series(which + 1).cast(pl.String)}
    else:
        new = {"item": pl.Series(headers).gather(which), "place": cells}

    rows = np.tile(np.arange(len(table)), len(headers))
    new = {"event": pl.Series(table.rows[rows]).cast(pl.String), **new}
    others = table.cells.drop({table.written(header).name for header in consumed})
    others = others.rename({name: f"{name} (as given)" for name in others.columns if name.lower() in new})
    kept = np.lexsort((which, rows))
    kept = kept[cells.is_not_null().to_numpy()[kept]]
    message = (
        f"{table.source} has rankings in rows ({listed(headers)}). Now each item has a row, and "
        f"there are new columns: {listed(new, 20)}. `event` is the ranking's row in the file."
    )
    notices.append(Notice(code="rankings_unfolded", message=message))
    unfolded = pl.DataFrame([*pl.DataFrame(new)[kept], *(others[rows[kept]] if others.width else [])])
    return replace(table, cells=unfolded, rows=table.rows[rows[kept]])


def _places(table: Table, layout: Tricot, trait: str, notices: list[Notice]) -> pl.Series:
    """Those of all rows' variety A, then B, then C. With only the best or the worst known, the other two are level."""
    best, worst = (_choice(table, layout, header) for header in layout.traits[trait])
    if (both := (best == worst) & (best >= 0)).any():
        message = (
            f"In {counted(int(both.sum()), 'row')} of {table.source}, first row {table.rows[np.argmax(both)]}, one "
            f"variety is both best and worst for '{trait}'. Those rankings were taken as missing."
        )
        notices.append(Notice(code="best_is_worst", message=message))
    letter = np.arange(3)[:, None]
    places = np.where(best == worst, np.nan, 2.0 - (letter == best) + (letter == worst))
    return pl.Series(places.ravel(), nan_to_null=True).cast(pl.Int8).cast(pl.String)


def _choice(table: Table, layout: Tricot, header: str) -> Ints:
    """0, 1 or 2 for A, B or C, which may also be given by the variety's name; -1 for no answer."""
    answers, choices = table.labels(header).str.to_lowercase(), np.full(len(table), -1)
    for position, variety in enumerate(layout.varieties):
        choices[(answers == table.labels(variety).str.to_lowercase()).fill_null(False).to_numpy()] = position
    for position, letter in enumerate("abc"):
        choices[(answers == letter).fill_null(False).to_numpy()] = position
    if (unknown := (choices < 0) & ~answers.is_in(_NO_ANSWER).fill_null(True).to_numpy()).any():
        raise table.fault("unknown_code", header, unknown, "must be A, B or C, one of the row's varieties, or empty")
    return choices
