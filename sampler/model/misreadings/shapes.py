"""Tables whose rows are not what the model takes them for: stacked traits, frequencies, and events run together."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import Notice, Remedy, counted, listed
from sampler.data.pedigree_words import plain
from sampler.data.table import Table
from sampler.model.design import Design
from sampler.model.misreadings.doubt import doubt
from sampler.model.responses import Response
from sampler.model.spec.mixed import RankTrait, as_list

SAMPLE, MOST_COLUMNS, MOST_TRAITS = 20_000, 60, 50
_TRAIT = (
    r"(?:observation)?(?:trait|variable|parameter|measure(?:ment)?|attribute|characteristic|descriptor|phenotype)s?"
    r"(?:name|id|code|type)?|merkmal|kenmerk|caractere|caracter|rasgo|carattere|caracteristica|egenskap|egenskab"
    r"|ominaisuus|cecha|znak|признак|показатель|形質|項目|性状|형질"
)
_VALUE = r"val(?:ue|eur|or|ore)?|result|wert|waarde|varde|værdi|verdi|arvo|wartosc|hodnota|значение|値|值|数值"
_COUNT = (
    r"n|counts?|cnt|freq|frequency|number|(?:n|no|num|number)(?:of)?(?:obs|records|animals|daughters|plants|voters)"
    r"|anzahl|haufigkeit|aantal|effectif|nombre|frecuencia|frequencia|frequenza|antal|antall|liczba|pocet|количество"
    r"|частота|頭数|度数|頻度|频数"
)


def _is_named(header: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, plain(header)))


def _terms(design: Design) -> list[str]:
    """The columns that the model explains its traits by."""
    named = [name for term in design.layout.fixed if term.kind != "intercept" for name in (term.column, term.within)]
    for effect in (effect for effect in design.layout.effects if not effect.spline):
        named += [*effect.columns, effect.maternal, *(own.column for own in (effect.curve, effect.drift) if own)]
    return list(dict.fromkeys(design.records.written(name).name for name in named if name))


def _others(design: Design) -> list[str]:
    """The columns that hold no trait, and no property of the residual."""
    model, records = design.model, design.records
    taken = [name for trait in model.traits for name in (trait.column, getattr(trait, "censored", None))]
    taken += [model.counts, model.residual.weights, model.residual.classes]
    headers = {records.find(name) for name in taken if name}
    return [name for name in records.cells.columns if name not in headers][:MOST_COLUMNS]


def _sample(among: Mask) -> Ints:
    """At random, since a step through the rows may meet only one trait."""
    rows = np.flatnonzero(among)
    return rows if len(rows) <= SAMPLE else np.sort(np.random.default_rng(0).choice(rows, SAMPLE, replace=False))


def stacked_traits(design: Design) -> Iterator[Notice]:
    terms = _terms(design)
    for response in design.responses:
        if response.events is not None:
            continue
        rows, column, found = _sample(response.observed), response.layout.column, []
        table, values = design.records.take(rows), response.values[rows] + response.layout.offset
        for name in _others(design):
            kinds = table.labels(name)
            is_named = _is_named(name, _TRAIT) or (plain(name) in ("name", "key") and _is_named(column, _VALUE))
            if not 2 <= kinds.drop_nulls().n_unique() <= min(MOST_TRAITS, len(rows) / 3):
                continue
            is_worded = kinds.str.contains(r"\p{L}").all()  # doses and days are numbers
            may_differ = not response.layout.is_liability and (is_named or (is_worded and name not in terms))
            differs = may_differ and _on_different_scales(kinds, values, _is_named(column, _VALUE))
            if (is_named and (differs or name not in terms)) or (differs and _recur_across(table, name, terms)):
                found.append((is_named and differs, is_named, name))
        if found:
            is_absurd, _, name = max(found, key=lambda one: one[:2])
            remedy = Remedy(field="layout", value={"kind": "long", "trait": name, "value": column})
            message = (
                f"'{column}' seems to hold several traits, which would be fitted as one: the column '{name}' has "
                f"{listed(table.labels(name).drop_nulls().unique(maintain_order=True), 5)}. Send the records again "
                f"with {remedy}, and each gets a column."
            )
            yield doubt("stacked_traits", message, "If it is one trait", column, remedy, is_absurd)


def _on_different_scales(kinds: pl.Series, values: Floats, is_suspected: bool) -> bool:
    """Whether one kind's values are several times another's, or merely apart from them if that `is_suspected`."""
    gap, ratio = (1, 1) if is_suspected else (1.5, 3)
    size = pl.col("value").abs()
    spans = (
        pl.DataFrame({"kind": kinds, "value": values})
        .drop_nulls()
        .group_by("kind")
        .agg(low=size.quantile(0.05), middle=size.median(), high=size.quantile(0.95), n=size.n_unique())
        .filter(pl.col("n") >= 5)
        .sort("middle")
    )
    pairs = pairwise(spans.iter_rows(named=True))
    return any(
        upper["low"] > gap * lower["high"] and upper["middle"] > ratio * lower["middle"] for lower, upper in pairs
    )


def _recur_across(table: Table, name: str, terms: list[str]) -> bool:
    """An individual has a row for each trait, but only one breed."""
    widest = max(terms, key=lambda term: table.labels(term).n_unique(), default=None)
    return widest is None or table.labels(widest, name).n_unique() > 1.2 * table.labels(widest).n_unique()


def frequency_table(design: Design) -> Iterator[Notice]:
    model, table, terms = design.model, design.records, _terms(design)
    if model.counts or model.residual.weights or len(table) > 10 * SAMPLE:
        return
    unused = [name for name in _others(design) if name not in terms]
    candidates = [name for name in unused if _may_be_counts(table.labels(name))]
    if not candidates:
        return
    named = [name for name in candidates if _is_named(name, _COUNT)]
    name, outcomes = (named or candidates)[-1], [response.layout.column for response in design.responses]
    counts = table.labels(name).cast(pl.Int64).to_numpy()
    if design.event_starts[-1]:
        is_table, is_likely = False, bool(named) and any(_counts_events(one, counts) for one in design.responses)
    else:
        strata = [
            other for other in unused if other != name and not table.labels(other).str.contains(r"\d[.,]\d").any()
        ]
        least = 3 if named else 6
        is_table = any(_lists_each_outcome_once(table, keys, outcomes, least) for keys in (terms, [*terms, *strata]))
        is_categorical = all(response.layout.is_liability for response in design.responses)
        is_likely = bool(named) and is_categorical and _has_distinct_rows(table, terms, outcomes, name)
    if is_table or is_likely:
        remedy = Remedy(field="counts", value=name)
        message = (
            f"The records look like a table of frequencies. If '{name}' says how many a row stands for, give the "
            f"model {remedy}. Otherwise there are {len(table):,} records, not {counts.sum():,}."
        )
        is_absurd = is_table and (bool(named) or len(unused) == 1)
        yield doubt("frequency_table", message, "If each row is one record", name, remedy, is_absurd)


def _may_be_counts(labels: pl.Series) -> bool:
    if labels.has_nulls() or not all(
        part.str.contains(r"^(?:0|[1-9][0-9]{0,6})$").all() for part in (labels[:50], labels)
    ):
        return False
    is_row_number = (np.diff(labels.cast(pl.Int64).to_numpy()) == 1).all()
    return labels.n_unique() > 2 and not is_row_number


def _has_repeats(table: Table, names: list[str]) -> bool:
    return bool(table.cells.select({table.written(name).name for name in names}).is_duplicated().any())


def _lists_each_outcome_once(table: Table, keys: list[str], outcomes: list[str], least: float) -> bool:
    """Among real records, two of one group would have the same outcome at `least` so often."""
    if not keys or _has_repeats(table, [*keys, *outcomes]):
        return False
    sizes = table.cells.group_by(keys).len("\0")["\0"].to_numpy().astype(float)
    shares = table.labels(*outcomes).unique_counts().to_numpy() / len(table)
    expected_repeats = (sizes * (sizes - 1)).sum() / 2 * (shares**2).sum()
    return bool(expected_repeats >= least and np.median(sizes) >= max(2, 0.6 * len(shares)))


def _has_distinct_rows(table: Table, terms: list[str], outcomes: list[str], counts: str) -> bool:
    """With no column that tells all rows apart, as an animal's id would."""
    rest = table.cells.drop(counts)
    is_short = not _has_repeats(table, [*terms, *outcomes])
    return is_short and not any(
        column.is_unique().all() for column in rest if not column.str.contains(r"\d[.,]\d").any()
    )


def _counts_events(response: Response, counts: Ints) -> bool:
    """Whether each event has one count, which is not the size of its field."""
    if response.events is None:
        return False
    rows = pl.DataFrame({"event": response.events, "count": counts}).filter(pl.col("event") >= 0)
    events = rows.group_by("event").agg(pl.len(), pl.first("count"), n=pl.n_unique("count"))
    return bool((events["n"] == 1).all() and (events["count"] == events["len"]).sum() < len(events) / 2)


def merged_events(design: Design) -> Iterator[Notice]:
    """Two firsts and two seconds in one event are no dead heats, if another column gives each its own event."""
    traits = {trait.name: trait for trait in design.model.traits}
    for response in design.responses:
        if not isinstance(trait := traits[response.layout.name], RankTrait) or response.events is None:
            continue
        places, events = np.abs(response.values), response.events
        n_first, n_second = (np.bincount(events[places == place], minlength=events.max() + 1) for place in (1, 2))
        is_merged = (n_first > 1) & (n_second > 1)
        if not is_merged.any():
            continue
        sizes = np.bincount(events[events >= 0]) * is_merged
        is_tried = is_merged & (np.cumsum(sizes) - sizes < SAMPLE)
        rows = np.flatnonzero((events >= 0) & is_tried[events])
        keys = [design.records.written(name).name for name in as_list(trait.event)]
        candidates = [name for name in _others(design) if name not in keys]
        if parting := _parting_columns(design.records.take(rows), candidates, events[rows], places[rows]):
            remedy = Remedy(field="event", value=[*parting, *keys], of=trait.name)
            example = design.records.labels(*keys)[int(rows[0])]
            message = (
                f"The events of '{trait.name}' seem to be run together, and {listed(parting)} would part them: "
                f"'{example}' has {n_first[events[rows[0]]]:,} runners in place 1, and so it is in "
                f"{counted(int(is_merged.sum()), 'event')}. Give the trait {remedy}."
            )
            is_absurd = is_merged.mean() >= 0.5 and n_first[is_merged].sum() >= 6
            yield doubt("merged_events", message, "If these are ties", trait.column, remedy, bool(is_absurd))


def _parting_columns(table: Table, candidates: list[str], events: Ints, places: Floats) -> list[str]:
    """One column, or else two, within whose values nearly every event has one winner. A date is preferred."""
    codes = {name: table.labels(name).rank("dense").fill_null(0).to_numpy() for name in candidates}
    n_winners = (places == 1).sum()

    def parts(names: tuple[str, ...]) -> pl.DataFrame:
        keys = {"event": events} | {str(number): codes[name] for number, name in enumerate(names)}
        rows = pl.DataFrame(keys | {"won": places == 1})
        return rows.group_by(list(keys)).agg(pl.len(), pl.sum("won"))

    def merit(names: tuple[str, ...]) -> tuple[float, int]:
        share = parts(names).filter(pl.col("won") == 1, pl.col("len") > 1)["len"].to_numpy().sum() / len(places)
        return round(share, 2), sum(table.labels(name).str.contains(r"^\d{4}-\d\d-\d\d").all() for name in names)

    coarse = [name for name in candidates if len(np.unique(events)) < len(parts((name,))) <= 1.2 * n_winners][:12]
    for size in (1, 2):
        merits = {names: merit(names) for names in combinations(coarse, size)}
        if merits and merits[best := max(merits, key=merits.__getitem__)][0] >= 0.8:
            return list(best)
    return []
