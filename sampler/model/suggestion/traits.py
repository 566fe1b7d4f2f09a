"""The type of each outcome, and which of them is likeliest to be the trait."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sampler.base.arrays import Floats
from sampler.base.errors import counted, listed
from sampler.model.hints import names_only, says
from sampler.model.suggestion.columns import Column
from sampler.model.suggestion.decomposition import decompose, normal_scores
from sampler.model.suggestion.events import Order
from sampler.model.suggestion.outcomes import ordered_labels

MOST_CATEGORIES, MOST_TRIED = 12, 8
UNPLACED = {
    "pu",
    "ur",
    "f",
    "fe",
    "bd",
    "ro",
    "ref",
    "su",
    "dnf",
    "tnp",
    "disq",
    "dsq",
    "dq",
    "el",
    "elim",
    "ret",
    "nc",
}
ABSENT = {
    "nr",
    "wv",
    "wv-a",
    "wx",
    "wx-a",
    "wxnr",
    "wd",
    "dns",
    "dnq",
    "dnp",
    "scr",
    "scratched",
    "withdrawn",
    "absent",
}


@dataclass(frozen=True)
class Candidate:
    column: Column
    fields: dict[str, Any]  # of a trait in a model
    values: Floats  # in the trait's order, and NaN where it is missing
    description: str
    order: Order | None = None


def safe_name(header: str) -> str:
    return re.sub(r"[,\[\]/\x00-\x1f]", "_", header)[:100]


def of_order(order: Order, codes: Sequence[str]) -> Candidate:
    column, event = order.column, list(order.event.names)
    meant = {"unplaced": UNPLACED, "absent": ABSENT}
    fields = {field: [code for code in codes if code.lower() in known] for field, known in meant.items()}
    words = f"holds places that run from 1 within each {order.event.words}, so it is fitted as a ranking"
    return Candidate(column, _fields(column, "rank", event=event, **fields), order.scores, words, order)


def numbered_labels(column: Column) -> list[str] | None:
    """Such as D1 to D4: one word with numbers that follow each other."""
    parts = [re.fullmatch(r"(\D+)(\d{1,2})", label) for label in column.levels.head(MOST_CATEGORIES + 1)]
    steps = {(part[1], int(part[2]) - position) if part else None for position, part in enumerate(parts)}
    return column.levels.to_list() if 2 < len(parts) <= MOST_CATEGORIES and len(steps) == 1 and all(steps) else None


def of_column(column: Column, others: Sequence[Column]) -> Candidate:
    """Only the header can say which end is good. `days_to_death` and `mastitis_resistance` must not count as harms."""
    found = _by_values(column, others)
    if not (says(column.name, "harm") and names_only(re.sub(r"(?i)score", "", column.name), "harm")):
        return found
    words = f"{found.description}. By its name, lower is taken to be better"
    return replace(found, fields=found.fields | {"best": "lowest"}, description=words)


def _by_values(column: Column, others: Sequence[Column]) -> Candidate:
    if labels := ordered_labels(column) or numbered_labels(column):
        ranks = np.append(np.array([labels.index(level) for level in column.levels], float), np.nan)
        kind, what = ("binary", "a yes or a no") if len(labels) == 2 else ("ordinal", "a score")
        words = f"is fitted as {what}, in the order {listed(labels, MOST_CATEGORIES)}"
        return Candidate(column, _fields(column, kind, categories=labels), ranks[column.codes], words)
    values = column.numbers
    if column.n_levels == 2:
        words = f"has two values, {listed(column.levels)}, so it is fitted as a no and a yes"
        fields = _fields(column, "binary", categories=column.levels.to_list())
        return Candidate(column, fields, np.where(column.known, column.codes, np.nan), words)
    is_score = column.n_levels <= MOST_CATEGORIES and bool(np.all(2 * values[column.known] % 1 == 0))
    if is_score and column.n_known >= 3 * column.n_levels:
        words = f"takes {counted(column.n_levels, 'value')}, so it is fitted as a score in ordered categories"
        return Candidate(column, _fields(column, "ordinal"), values, words)
    flags = [other for other in others if other.n_levels == 2 and column.is_number][:MOST_TRIED]
    if flag := next((other for other in flags if _censors(other, column, others)), None):
        words = f"is fitted as a measurement that has not yet ended where '{flag.name}' says so"
        return Candidate(column, _fields(column, "censored", censored=flag.name), values, words)
    return Candidate(column, _fields(column, "gaussian"), values, "is fitted as a measurement")


def _fields(column: Column, kind: str, **more: Any) -> dict[str, Any]:
    return {"name": safe_name(column.name), "column": column.name, "type": kind, **more}


def _censors(flag: Column, column: Column, others: Sequence[Column]) -> bool:
    """The flagged records pile up at the end of the study. Or the header says so, and it suits this column best."""
    if flag.n_levels != 2 or not ordered_labels(flag) or not flag.known[column.known].all():
        return False
    is_flagged = flag.codes == flag.levels.to_list().index((ordered_labels(flag) or [])[1])

    def lead(one: Column) -> float:
        flagged, rest = one.values[one.known & is_flagged], one.values[one.known & ~is_flagged]
        return abs(flagged.mean() - rest.mean()) / np.nanstd(one.values) if len(flagged) and len(rest) else 0.0

    at_end = column.codes == column.n_levels - 1
    if at_end.sum() >= 5 and is_flagged[at_end].mean() > 0.9 and at_end[is_flagged].mean() > 0.5:
        return True
    measured = [one for one in others if one.is_number and one.n_levels > MOST_CATEGORIES]
    return (
        says(flag.name, "censored")
        and flag.levels.str.contains("(?i)^(0|1|true|false|yes|no|y|n)$").all()
        and (column is max(measured, key=lambda one: (says(one.name, "duration"), lead(one)), default=None))
    )


def by_likelihood(candidates: Sequence[Candidate], labels: Sequence[Column]) -> list[Candidate]:
    """A finishing order, then what a header calls a trait, then the first that the labels explain fairly well."""
    flags = {one.fields.get("censored") for one in candidates}
    candidates = [one for one in candidates if one.column.name not in flags]
    explained = [_explained(one, labels) if position < MOST_TRIED else 0.0 for position, one in enumerate(candidates)]
    most_known = max(one.column.n_known for one in candidates)

    def merit(position: int) -> tuple[bool, ...]:
        one = candidates[position]
        name, is_fair = one.column.name, explained[position] >= 0.5 * max(explained)
        is_other = says(name, "result", "number", "count") and not says(name, "yield")
        is_thin = 2 * one.column.n_known < most_known
        named = says(name, "yield"), says(name, "trait")
        return one.order is not None, not is_other, not is_thin, *named, any(named) or not _may_be_a_label(one), is_fair

    return [candidates[position] for position in sorted(range(len(candidates)), key=merit, reverse=True)]


def _may_be_a_label(candidate: Candidate) -> bool:
    """Blocks and families are numbered from 1, with few gaps."""
    column = candidate.column
    is_numbered = column.is_whole and np.nanmin(column.values) == 1 and np.nanmax(column.values) < 1.3 * column.n_levels
    return bool(is_numbered and not candidate.order)


def _explained(candidate: Candidate, labels: Sequence[Column]) -> float:
    rows = ~np.isnan(candidate.values)
    if candidate.order or rows.sum() < 20 or not (own := [one.at(rows) for one in labels if one.n_repeats][:4]):
        return 0.0
    return sum(part.share for part in decompose(normal_scores(candidate.values[rows]), own).parts.values())
