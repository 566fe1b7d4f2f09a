"""Frequency tables, in which a column says how often each category came up."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sampler.model.hints import names_only, says
from sampler.model.suggestion.columns import Column, combined, level_means
from sampler.model.suggestion.outcomes import Role, ordered_labels
from sampler.model.suggestion.traits import MOST_CATEGORIES, numbered_labels


def frequency_table(columns: Sequence[Column], roles: dict[str, Role]) -> tuple[Column, Column] | None:
    """The counts and the categories. No two rows are alike but for their counts."""
    counts = next((one for one in columns if names_only(one.name, "count") and one.is_whole), None)
    others = [one for one in columns if one is not counts and roles[one.name] != "row_number"]
    if counts is None or len(others) < 2 or np.nanmin(counts.values) < 0 or combined(*others).n_repeats:
        return None
    named, totals, numbers = [], {}, np.nan_to_num(counts.values)
    has_plots = any(says(one.name, "layout") for one in others)
    for column in others:
        rest = [one for one in others if one is not column]
        is_scale = column.n_levels <= MOST_CATEGORIES and (
            column.is_number or ordered_labels(column) or numbered_labels(column)
        )
        if not is_scale or not column.known.all() or not all(one.known.all() for one in rest):
            continue
        cells = combined(*rest)
        if cells.n_levels > 0.8 * cells.n_known:
            continue
        # More in one category means fewer in the others, so the totals vary less than separate counts would.
        spread = numbers - level_means(column.codes, numbers)
        totals[column] = np.sum(np.bincount(cells.codes, spread) ** 2) / max(np.sum(spread**2), 1e-12)
        # Where groups differ in size, so do their totals. Such a table lists the empty categories too.
        is_listed = columns.index(column) + 1 == columns.index(counts) and np.mean(counts.values == 0) > 0.1
        is_listed = is_listed and not has_plots and not says(column.name, "factor", "site", "time", "individual")
        if is_listed or says(column.name, "trait") or ordered_labels(column) or roles[column.name] == "outcome":
            named.append(column)
    if totals and totals[steadiest := min(totals, key=totals.__getitem__)] < 0.4:
        return counts, steadiest
    return (counts, named[-1]) if named else None
