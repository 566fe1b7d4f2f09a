"""Finishing orders: a column of places, and the columns that name the event in which they count."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sampler.base.arrays import Floats, Mask
from sampler.data.numbers import parse_plain
from sampler.data.places import plain_places
from sampler.model.hints import names_only, says
from sampler.model.suggestion.columns import Column, Grouping, combined, level_means
from sampler.model.suggestion.decomposition import correlation, decompose, scores_within

MOST_KEYS = 12


@dataclass(frozen=True)
class Order:
    column: Column
    event: Grouping
    places: Floats  # NaN for a code or an empty cell

    @property
    def scores(self) -> Floats:
        """Normal scores within each event, higher for a better place."""
        placed = ~np.isnan(self.places) & self.event.known
        scores = np.full(len(placed), np.nan)
        scores[placed] = -scores_within(self.event.codes[placed], self.places[placed])
        return scores


def places_of(column: Column) -> Floats:
    places = parse_plain(plain_places(column.levels).str.replace(",", ".", literal=True))
    return np.append(np.where(places > 0, places, np.nan), np.nan)[column.codes]


def orders(columns: Sequence[Column], asked: str | None = None) -> list[Order]:
    """The likeliest first. Replicates and lactations also count 1, 2, 3 within something, but have no competitors."""
    found = []
    for column in columns:
        is_named = says(column.name, "place") or column.name == asked
        if not is_named and says(column.name, "layout", "time", "factor", "handicap", "number", "trait"):
            continue
        places = places_of(column)
        if np.mean(places[column.known] > 0) < 0.4 or not 0 < 1.8 * np.sum(places == 1) <= column.n_known:
            continue
        if event := _event(places, [other for other in columns if other is not column], says(column.name, "place")):
            order = Order(column, event, places)
            evidence = _evidence(order, columns)
            rest = [one for one in columns if one is not column and one.name not in event.names]
            is_all = bool(competitors(order, rest)) and not any(one.is_number or one.n_levels == 2 for one in rest)
            if (says(column.name, "place") or evidence > 8 or is_all) and not _ranks_a_yield(order, columns):
                is_untidy = not column.is_whole or combined(column, event).n_repeats > 0  # codes, or dead heats
                found.append(((says(column.name, "place"), is_untidy, evidence), order))
    return [order for _, order in sorted(found, key=lambda pair: pair[0], reverse=True)]


def _event(places: Floats, others: list[Column], is_named: bool) -> Grouping | None:
    """The fewest columns within whose levels the places run from 1, with one winner among several runners."""
    placed, n_winners = places > 0, np.sum(places == 1)
    keys = [one for one in others if one.known[placed].all() and 1 < one.n_levels <= 1.5 * n_winners]
    keys = sorted(keys, key=lambda one: one.is_number and not one.is_whole)[:MOST_KEYS]
    best, least = None, 0.6 if is_named else 0.85
    for size in (1, 2, 3):
        for key in combinations(keys[: 7 if size == 3 else None], size):
            if np.prod([float(one.n_levels) for one in key]) >= n_winners / 2:
                fit = _fit(event := combined(*key), places, placed, is_named)
                fit -= 0.001 * sum(one.is_number and not one.is_whole for one in key)
                best, least = (event, fit) if fit > least else (best, least)
        if least > 0.97:
            break
        least += 0.01 * (best is not None)
    return best


def _fit(event: Grouping, places: Floats, placed: Mask, is_named: bool) -> float:
    codes, own = event.codes[placed], places[placed]
    sizes, n_winners = np.bincount(codes), np.bincount(codes, own == 1)
    mean_places = np.bincount(codes, own) / np.maximum(sizes, 1)
    # After a dead heat for first the places skip one, which they do not where two events were merged.
    is_whole = np.abs(mean_places - (sizes + 1) / 2) <= 0.1 * sizes
    is_event = (sizes > 1) & ((n_winners >= 1) & is_whole | (n_winners == 1) & is_named)
    return float(sizes[is_event].sum() / len(own))


def competitors(order: Order, columns: Sequence[Column]) -> list[Column]:
    """Those that are in each event at most once, as a rule, and come back in others."""
    return [
        one
        for one in columns
        if one is not order.column
        and one.n_levels > 2
        and one.n_repeats
        and (one.is_whole or not one.is_number)
        and combined(one, order.event).n_repeats <= 0.02 * one.n_known
    ]


def _evidence(order: Order, columns: Sequence[Column]) -> float:
    """That some do better than others, though not so surely that the column merely numbers them."""
    scores = order.scores
    rows = ~np.isnan(scores)
    rivals = [one.at(rows) for one in competitors(order, columns) if not one.settles(order.column)]
    rivals = [one for one in rivals if not combined(one, order.column.at(rows)).n_levels < 1.5 * one.n_levels]
    by_name = {column.name: column for column in columns}
    rivals = [one for one in rivals if _is_a_name(by_name[one.names[0]], order)]
    return max((decompose(scores[rows], [one]).parts[one.names].evidence for one in rivals), default=0.0)


def _is_a_name(column: Column, order: Order) -> bool:
    """Numbers that go up or down with the place are results, not names."""
    if not column.is_number:
        return not column.is_date
    return names_only(column.name, "individual") or (
        not says(column.name, "time", "covariate") and _within_events(column, order) < 0.15
    )


def _within_events(column: Column, order: Order) -> float:
    rows = column.known & (order.places > 0) & order.event.known
    events = order.event.codes[rows]
    one, other = (own - level_means(events, own) for own in (column.values[rows], order.places[rows]))
    return correlation(one, other)


def _ranks_a_yield(order: Order, columns: Sequence[Column]) -> bool:
    """Such a rank was worked out from the yield, which says more."""
    for column in (one for one in columns if one.is_number and says(one.name, "yield")):
        rows = np.flatnonzero(column.known & (order.places > 0))
        rows = rows[np.lexsort((order.places[rows], order.event.codes[rows]))]
        steps = np.diff(column.values[rows])[np.diff(order.event.codes[rows]) == 0]
        if column is not order.column and len(steps) >= 10 and np.mean(steps <= 0) > 0.98:
            return True
    return False
