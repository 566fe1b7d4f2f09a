"""The report's tables, with each number to the decimals that its SD supports."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from sampler.decisions.report.plot import Plot, plot
from sampler.decisions.trend import Trend
from sampler.model.layout import TraitLayout
from sampler.posterior.summary import Parameter

MOST_COHORTS = 20  # in the table. The plot has them all


class Estimate(NamedTuple):
    name: str
    value: str
    interval: str
    remark: str


class Column(NamedTuple):
    title: str
    cells: list[str]
    is_number: bool = True
    is_minor: bool = False  # a phone has no room for it


def _formatter(size: float) -> Callable[[float], str]:
    """Enough decimals for two digits of a number of this size."""
    decimals = min(max(1 - math.floor(math.log10(size or 1.0)), 0), 12)
    return lambda value: f"{value:z,.{decimals}f}".replace("-", "−")


def estimate(name: str, parameter: Parameter, remark: str | None = None) -> Estimate:
    """By default the remark says how well the chains know it."""
    show = _formatter(2 * parameter.sd if parameter.sd else abs(parameter.mean) / 10)
    ends = [show(end) for end in (parameter.hpd_lower, parameter.hpd_upper) if end is not None]
    mixing = f"{parameter.ess_bulk:,.0f}; {parameter.rhat:.3f}" if parameter.ess_bulk and parameter.rhat else "–"
    return Estimate(name, show(parameter.mean), " to ".join(ends) or "–", mixing if remark is None else remark)


def _intervals(table: pl.DataFrame, show: Callable[[float], str]) -> list[Column]:
    if not table["lower"].count():
        return []
    return [
        Column("95% interval", [f"{show(low)} to {show(high)}" for low, high in table.select("lower", "upper").rows()])
    ]


def _size(table: pl.DataFrame) -> float:
    return table.select(pl.coalesce(2 * pl.median("sd"), pl.col("mean").abs().max() / 10)).item()


def top_list(table: pl.DataFrame, about: TraitLayout, expected: str | None, are_sires: bool) -> list[Column]:
    """`expected` is that column's heading. In a sire model the progeny are the records, and not in the pedigree."""

    def texts(column: str, form: str = "") -> list[str]:
        return ["" if cell is None else format(cell, form) for cell in table[column]]

    show = _formatter(_size(table))
    columns = [Column("Rank", texts("rank", ",")), Column("Id", texts("level"), False)]
    for column, title in {"name": "Name", "sex": "Sex", "birth_year": "Born"}.items():
        if column in table.columns and table[column].drop_nulls().n_unique() > (column == "sex"):
            columns.append(Column(title, texts(column), False, column != "name"))
    columns += [Column("Value", list(map(show, table["mean"]))), *_intervals(table, show)]
    if expected and table["expected"].count():
        forms = {"rank": ".0%", "binary": ".1%", "ordinal": ".2f"}
        own = _formatter(table.select(pl.max("expected").abs() / 100).item())
        cells = texts("expected", forms[about.type]) if about.is_liability else list(map(own, table["expected"]))
        columns.append(Column(expected, cells, is_minor=True))
    if table["reliability"].count():
        columns.append(Column("Reliability", texts("reliability", ".0%")))
    columns.append(
        Column("Records of progeny" if are_sires else "Records", texts("n_records", ","), is_minor=not are_sires)
    )
    return columns + [Column("Progeny", texts("n_progeny", ","))] * bool(table["n_progeny"].sum() and not are_sires)


def trend_parts(found: Trend | None) -> tuple[list[str], list[Column], list[Plot]]:
    """Its sentences, its table and its plots."""
    if found is None or not found.gains:
        return [], [], []
    along = "Year of birth" if found.by == "birth_year" else "Generation"
    whole = pl.DataFrame([one.model_dump() for one in found.items], infer_schema_length=None)
    whole = whole.cast(dict.fromkeys(("sd", "lower", "upper", "inbreeding"), pl.Float64))
    table, show = whole.tail(MOST_COHORTS), _formatter(_size(whole))
    columns = [
        Column(along, [str(one) for one in table["cohort"]], False),
        Column("Individuals", [f"{one:,}" for one in table["n_individuals"]]),
        Column("Mean value", list(map(show, table["mean"]))),
        *_intervals(table, show),
    ]
    plots = [plot("Mean value, with its 95% interval", along, whole.select("cohort", "mean", "lower", "upper"))]
    if whole["inbreeding"].sum():
        columns.append(Column("Mean inbreeding", ["–" if one is None else f"{one:.2%}" for one in table["inbreeding"]]))
        plots.append(plot("Mean inbreeding, in %", along, whole.select("cohort", 100 * pl.col("inbreeding"))))
    return [found.gains[0].meaning, *(one.message for one in found.warnings)], columns, plots
