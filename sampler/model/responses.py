"""Each trait's column, turned into what the records say about its liabilities."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.data.ids import refuse_damaged, warn_of_look_alikes
from sampler.data.numbers import parse_numbers
from sampler.data.places import inferred_places, plain_places
from sampler.data.table import Table, natural_order, positions_in
from sampler.model.layout import TraitLayout
from sampler.model.spec.mixed import BinaryTrait, CensoredTrait, GaussianTrait, OrdinalTrait, RankTrait, Trait, as_list
from sampler.model.tobit import censored_normal_fit
from sampler.model.transforms import measurements

NO_AND_YES = [("0", "1"), ("n", "y"), ("no", "yes"), ("false", "true"), ("f", "t"), ("absent", "present"),
              ("negative", "positive"), ("neg", "pos")]  # fmt: skip
MOST_CATEGORIES = 200
FEW_UNCENSORED = 30  # with fewer, the trait's SD is in doubt by a fifth or so


@dataclass(frozen=True)
class Response:
    """`values` is NaN where the trait is missing. Otherwise it is the measurement less the offset, the
    category counted from the first that has records, or a place, where lower is better.

    `centre` and `scale` are the trait's mean, less the offset, and its SD. The default priors are set by them.
    """

    layout: TraitLayout
    values: Floats
    scale: float = 1.0
    centre: float = 0.0
    events: Ints | None = None
    censored: Mask | None = None
    n_absent: int = 0

    @property
    def observed(self) -> Mask:
        return ~np.isnan(self.values)

    @property
    def has_censored_records(self) -> bool:
        """If so, `centre` and `scale` come from a censored normal fit, and are not those of the recorded values."""
        return self.censored is not None and bool(self.censored.any())

    def take(self, rows: Ints) -> Response:
        events = None if self.events is None else self.events[rows]
        censored = None if self.censored is None else self.censored[rows]
        return replace(self, values=self.values[rows], events=events, censored=censored)


def read_response(trait: Trait, table: Table, notices: list[Notice]) -> Response:
    blank = table.labels(trait.column).is_null().to_numpy()
    if isinstance(trait, RankTrait):
        blank = blank & ~_is_among(table.written(trait.column), [*trait.unplaced, *trait.absent])
    if blank.all():
        raise InputError("no_records", f"Column '{trait.column}' of {table.source} is empty.", trait.column)
    if blank.any():
        message = (
            f"'{trait.column}' is missing in {counted(int(blank.sum()), 'row')}, first in row "
            f"{table.rows[np.argmax(blank)]}. They say nothing about the trait '{trait.name}'."
        )
        if isinstance(trait, RankTrait):
            message += " If they took part but were not placed, write a code there and list it under `unplaced`."
        notices.append(Notice(code="missing_records", message=message))
    if isinstance(trait, RankTrait):
        return _ranks(trait, table, notices)
    if isinstance(trait, OrdinalTrait | BinaryTrait):
        response = _categories(trait, table, notices)
    else:
        response = _measurements(trait, table, notices)
    response.layout.direction = -1 if trait.best == "lowest" else 1
    return response


def _is_among(cells: pl.Series, codes: list[str]) -> Mask:
    """Whatever the letter case."""
    return cells.fill_null("").str.to_lowercase().is_in([code.strip().lower() for code in codes]).to_numpy()


def _constant(trait: Trait, what: str) -> InputError:
    message = f"The trait '{trait.name}' does not vary: {what}. Nothing can be learnt from it."
    return InputError("constant_trait", message, trait.column)


def _ranks(trait: RankTrait, table: Table, notices: list[Notice]) -> Response:
    cells, labels = table.written(trait.column), table.labels(trait.column)
    unplaced, absent = _is_among(cells, trait.unplaced), _is_among(cells, trait.absent)
    places = _places(trait, table, labels.set(pl.Series(unplaced | absent), None), notices)
    places *= 1.0 if trait.best == "lowest" else -1.0
    if (unknown := np.isnan(places) & labels.is_not_null().to_numpy() & ~unplaced & ~absent).any():
        codes = cells.filter(unknown).unique(maintain_order=True)
        complaint = (
            f"is neither a place nor a declared code. The undeclared codes are {listed(codes, 40)}. List each under "
            "`unplaced` if the runner took part and ranks below all placed, or under `absent` if it did not start"
        )
        raise table.fault("unknown_code", trait.column, unknown, complaint)
    places[unplaced], places[absent] = np.inf, np.nan

    started = ~np.isnan(places)
    for column in as_list(trait.event):
        table.require(column, started, f"a place in '{trait.column}' needs its event")
        refuse_damaged(table, column)
        warn_of_look_alikes(table.labels(column).drop_nulls().unique(), f"the column '{column}'", notices)
    names = table.labels(*as_list(trait.event))
    events = positions_in(names.drop_nulls().unique(maintain_order=True), names)
    best, worst = np.full(len(table), np.inf), np.full(len(table), -np.inf)
    np.minimum.at(best, events[started], places[started])
    np.maximum.at(worst, events[started], places[started])
    idle = started & (best == worst)[events]
    if (idle == started).all():
        raise _constant(trait, f"no event in {listed(as_list(trait.event))} has two runners in different places")
    if idle.any():
        which = names.filter(idle).unique(maintain_order=True)
        message = (
            f"Left out of '{trait.name}': {counted(len(which), 'event')} with one runner, or with all runners level, "
            f"since that orders nobody: {listed(which)}."
        )
        notices.append(Notice(code="event_without_order", message=message))
        places[idle] = np.nan
    kept = ~np.isnan(places)
    events[kept], events[~kept] = np.unique(events[kept], return_inverse=True)[1], -1
    return Response(
        TraitLayout(name=trait.name, column=trait.column, type="rank"),
        places,
        events=events,
        n_absent=int(absent.sum()),
    )


def _places(trait: RankTrait, table: Table, cells: pl.Series, notices: list[Notice]) -> Floats:
    """NaN where a cell is no place."""
    plain = plain_places(cells)
    try:
        places = table.parsed(trait.column, plain)
    except InputError as error:
        if error.code != "undeclared_missing":
            raise
        message = f"{error.message} If it means unplaced, or a non-starter, list it under `unplaced` or `absent`."
        raise InputError(error.code, message, error.location) from None
    if not len(unread := cells.filter(np.isnan(places)).drop_nulls()):
        return places
    events = table.labels(*as_list(trait.event)).rank("dense").fill_null(0).to_numpy()
    numbers = {cell: number for cell, number in inferred_places(cells, events).items() if cell in unread}
    if not numbers:
        return places
    message = (
        f"In '{trait.column}', {listed(numbers)} were read as the places {listed(numbers.values())}, going by the "
        "other results. If one is a code, list it under `unplaced` or `absent`."
    )
    notices.append(Notice(code="place_spelling", message=message))
    return table.parsed(trait.column, plain.replace(numbers))


def _measurements(trait: GaussianTrait | CensoredTrait, table: Table, notices: list[Notice]) -> Response:
    values = measurements(trait, table)
    if np.nanmin(values) == np.nanmax(values):
        raise _constant(trait, f"every record is {np.nanmin(values):g}")
    layout = TraitLayout(name=trait.name, column=trait.column, type=trait.type, offset=float(np.nanmean(values)))
    observed = ~np.isnan(values)
    censored = _censored(trait, table, observed, notices) if isinstance(trait, CensoredTrait) else None
    centre, scale = layout.offset, float(np.nanstd(values))
    if censored is not None and censored.any():
        centre, scale = censored_normal_fit(values[observed], censored[observed])
    return Response(layout, values - layout.offset, scale, centre - layout.offset, censored=censored)


def _censored(trait: CensoredTrait, table: Table, observed: Mask, notices: list[Notice]) -> Mask:
    table.require(trait.censored, observed, f"it must say whether '{trait.column}' is censored")
    flags = table.labels(trait.censored).str.to_lowercase().str.strip_suffix(".0")
    no, yes = (observed & _is_among(flags, list(side)) for side in zip(*NO_AND_YES[:5], strict=True))
    if (wrong := observed & ~no & ~yes).any():
        complaint = "must be 1 (the real value lies above the one recorded) or 0"
        raise table.fault("unknown_code", trait.censored, wrong, complaint)
    if not no.any():
        raise _constant(trait, "every record is censored")
    if no.sum() < min(FEW_UNCENSORED, yes.sum()):
        message = (
            f"'{trait.name}' has only {counted(int(no.sum()), 'uncensored record')} among {observed.sum():,}. Its mean "
            "and variances rest on those few, on the priors, and on a normal shape that the data cannot check. "
            f"Make sure that 1 in '{trait.censored}' means that the real value lies above the one recorded."
        )
        notices.append(Notice(code="few_uncensored", message=message))
    return yes


def category_codes(trait: TraitLayout | OrdinalTrait | BinaryTrait, categories: list[str], table: Table) -> Ints:
    """Each record's position among the categories, or -1 where it is missing."""
    cells, labels = table.written(trait.column), table.labels(trait.column)
    distinct = cells.drop_nulls().unique()
    codes = np.append(_match_categories(distinct, categories), -1)[positions_in(distinct, cells)]
    if (unknown := (codes < 0) & labels.is_not_null().to_numpy()).any():
        complaint = f"is not among the `categories` of '{trait.name}', which are {listed(categories, 30)}"
        raise table.fault("unknown_category", trait.column, unknown, complaint)
    return codes


def _categories(trait: OrdinalTrait | BinaryTrait, table: Table, notices: list[Notice]) -> Response:
    categories = trait.categories or _default_categories(trait, table)
    if len(set(categories)) < len(categories):
        raise InputError("repeated_category", f"The `categories` of '{trait.name}' repeat a label.", trait.column)
    codes = category_codes(trait, categories, table)
    counts = np.bincount(codes[codes >= 0], minlength=len(categories))
    first, last = np.flatnonzero(counts)[[0, -1]]
    if first == last:
        raise _constant(trait, f"every record is '{categories[first]}'")
    if empty := [label for label, count in zip(categories, counts, strict=True) if not count]:
        message = f"No record of '{trait.name}' lies in {listed(empty)}. The labels are kept."
        if first > 0 or last < len(categories) - 1:
            message += " An empty category at either end has no threshold, and is predicted with probability zero."
        notices.append(Notice(code="empty_category", message=message))
    layout = TraitLayout(
        name=trait.name,
        column=trait.column,
        type=trait.type,
        categories=categories,
        first_category=first,
        n_thresholds=last - first,
        incidence=counts[last] / counts.sum() if trait.type == "binary" else None,
    )
    return Response(layout, np.where(codes >= 0, codes - first, np.nan))


def as_numbers(labels: pl.Series) -> Floats:
    """Of categories, with either decimal mark. NaN for a word."""
    return parse_numbers(labels.str.replace(",", ".", literal=True), ".")


def _match_categories(cells: pl.Series, categories: list[str]) -> Ints:
    """Each cell's category: the one written the same, or else the same number, or the same but for letter case."""

    def loosely(labels: pl.Series) -> list[float | str]:
        return [text.casefold() if np.isnan(n) else n for text, n in zip(labels, as_numbers(labels), strict=True)]

    exact = {label: position for position, label in enumerate(categories)}
    keys = loosely(pl.Series(categories))
    loose = {key: position for position, key in enumerate(keys) if keys.count(key) == 1}
    return np.array([exact.get(cell, loose.get(key, -1)) for cell, key in zip(cells, loosely(cells), strict=True)], int)


def _default_categories(trait: OrdinalTrait | BinaryTrait, table: Table) -> list[str]:
    found = natural_order(table.labels(trait.column))
    numbers = as_numbers(found)
    table.parsed(trait.column, table.labels(trait.column))  # refuses a code such as -999
    numeric = not np.isnan(numbers).any()
    if numeric:
        found = found.gather(np.unique(numbers, return_index=True)[1])
    if len(found) == 1:
        raise _constant(trait, f"every record is '{found[0]}'")
    if isinstance(trait, OrdinalTrait) and numeric:
        if len(found) <= MOST_CATEGORIES:
            return found.to_list()
        message = f"'{trait.column}' has {len(found):,} different values, too many for scores. Use the type `gaussian`."
        raise InputError("too_many_categories", message, trait.column)
    if isinstance(trait, BinaryTrait):
        spelling = {label.casefold().removesuffix(".0"): label for label in found}
        for pair in NO_AND_YES:
            if set(pair) == set(spelling):
                return [spelling[side] for side in pair]
    order = "as [no, yes]; a binary trait has two" if isinstance(trait, BinaryTrait) else "from low to high"
    message = (
        f"The order of the values in '{trait.column}' is not evident: {listed(found, 30)}. "
        f"Give the `categories` of '{trait.name}' {order}."
    )
    raise InputError("categories_needed", message, trait.column)
