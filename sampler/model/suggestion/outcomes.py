"""Which columns are conditions, set before the records were made, and which are outcomes or mere row numbers.

A number that varies freely from record to record is taken for an outcome. Leaving out a true covariate costs some
precision, while correcting for an outcome takes away the very differences that are sought.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import combinations, pairwise
from typing import Literal

import numpy as np
from scipy import stats

from sampler.base.arrays import Floats
from sampler.model.hints import Hint, names_only, says
from sampler.model.responses import NO_AND_YES
from sampler.model.suggestion.columns import Column, Grouping, combined, level_means
from sampler.model.suggestion.decomposition import correlation
from sampler.model.suggestion.leaks import tells_the_result

Role = Literal["condition", "handicap", "outcome", "counts", "position", "row_number", "unusable"]
LABELS: tuple[Hint, ...] = ("individual", "sire", "dam", "rider", "group", "site", "layout", "factor")
AXES = [("x", "y"), ("easting", "northing")]
MOST_LABELS = 12  # of the columns that others are held against
SCALES = [
    "very_low low medium moderate intermediate high very_high",
    "very_poor bad poor fair average good very_good excellent",
    "none absent healthy trace slight mild moderate severe very_severe dead",
    "very_small small medium large very_large",
    "easy unassisted assisted difficult hard caesarean",
    "resistant moderately_resistant intermediate moderately_susceptible susceptible",
]


def ordered_labels(column: Column) -> list[str] | None:
    """From low to high, if they are words for yes and no, or for the steps of a scale."""
    if column.n_levels > 12:
        return None
    labels = {"_".join(label.casefold().split()): label for label in column.levels}
    for scale in [*NO_AND_YES, *map(str.split, SCALES), ("dead", "alive"), ("healthy", "sick")]:
        if len(labels) == column.n_levels > 1 and set(labels) <= set(scale):
            return [labels[word] for word in scale if word in labels]
    return None


def roles(columns: Sequence[Column], labels: Collection[str] = ()) -> dict[str, Role]:
    """`labels` are known to name individuals or events."""
    found: dict[str, Role] = {}
    for column in columns:
        if role := "condition" if column.name in labels else _evident_role(column):
            found[column.name] = role
    numbers = {one.name.casefold(): one.name for one in columns if one.is_number and one.name not in labels}
    for axes in ([numbers[axis] for axis in pair] for pair in AXES if set(pair) <= set(numbers)):
        if any(one.name not in found and one.name not in axes for one in columns):  # or else y is the trait
            found |= dict.fromkeys(axes, "position")
    # A label that is a number shows only against other labels, and may then show up further ones.
    for _ in range(2):
        known = [one for one in columns if found.get(one.name) == "condition" and one.n_repeats]
        known = sorted(known, key=lambda one: one.name not in labels)[:MOST_LABELS]
        pairs = [combined(*pair) for pair in combinations(known[:6], 2)]
        for column in columns:
            if column.name not in found and _follows(column, known, pairs):
                found[column.name] = "condition"
    return {column.name: found.get(column.name, "outcome") for column in columns}


def _evident_role(column: Column) -> Role | None:
    name = column.name
    if column.n_levels < 2 or names_only(name, "remark"):
        return "unusable"
    if not column.n_repeats and _counts_rows(column):
        return "row_number"
    if not column.is_number:
        if _is_mostly_numbers(column) and (says(name, "place", "yield", "trait", "result") or _has_decimals(column)):
            return "outcome"
        if _has_a_code_for_none(column) and not says(name, *LABELS, "time"):
            return None
        return None if ordered_labels(column) and not says(name, "factor") else "condition"
    if names_only(name, *LABELS):
        return "condition"
    if says(name, "yield", "trait", "place", "censored") or names_only(name, "count"):
        return None
    if says(name, "covariate") or (column.is_whole and (names_only(name, "time") or _holds_years(column))):
        return "condition"
    signs = (is_balanced, _is_in_runs, _is_ragged, _is_shared)
    return "condition" if any(sign(column) for sign in signs) else None


def _counts_rows(column: Column) -> bool:
    if not column.is_whole:
        return not column.is_number and not column.is_date and not _has_decimals(column)
    values = column.values[column.known]
    if names_only(column.name, "number", "individual", "layout"):
        return True
    is_dense = bool(np.ptp(values) < 1.2 * len(values))
    return len(values) >= 8 and (is_dense or (bool(np.all(np.diff(values) > 0)) and not says(column.name, "yield")))


def _is_mostly_numbers(column: Column) -> bool:
    is_number = column.levels.str.contains(r"^[-+<>=]?\d").to_numpy()
    return bool(is_number[column.codes[column.known]].mean() > 0.6) and not column.is_date


def _has_a_code_for_none(column: Column) -> bool:
    """Many numbers and one sign, such as a database writes for an empty cell."""
    others = column.levels.filter(~column.levels.str.contains(r"^-?\d+([.,]\d+)?$"))
    return column.n_levels > MOST_LABELS and len(others) == 1 and not others[0].isalnum()


def _has_decimals(column: Column) -> bool:
    """Measurements with a few words among them. Names such as 064.10 do not vary from record to record as they do."""
    is_decimal = column.levels.str.contains(r"^-?(0|[1-9]\d*)[.,]\d+$").to_numpy()
    return bool(is_decimal.mean() > 0.7) and not names_only(column.name, "individual")


def _holds_years(column: Column) -> bool:
    values = column.values[column.known]
    return bool(values.min() >= 1900 and values.max() <= 2100 and column.n_levels >= np.ptp(values) / 3)


def is_balanced(column: Column) -> bool:
    """Levels of more nearly equal size than chance gives were laid out by somebody."""
    sizes = column.sizes
    if sizes.min() < 2 or column.n_known < 12 or ordered_labels(column):
        return False
    is_too_even = stats.chi2.cdf(np.sum((sizes - sizes.mean()) ** 2) / sizes.mean(), len(sizes) - 1) < 0.01
    return bool(is_too_even or (len(sizes) > 3 and sizes.max() < 1.15 * sizes.min()))


def _is_in_runs(column: Column) -> bool:
    codes = column.codes[column.known]
    by_chance = 1 - np.sum((column.sizes / len(codes)) ** 2)
    most = 0.6 if column.n_levels >= 30 and column.is_whole else 0.35  # ids come two or three rows at a time
    return len(codes) >= 12 and bool(np.mean(codes[1:] != codes[:-1]) < most * by_chance)


def _is_ragged(column: Column) -> bool:
    """Neighbouring values of a measurement are about equally common. Neighbouring herds are of any size."""
    if not column.is_whole or column.n_levels < 15 or column.n_repeats < 4 * column.n_levels:
        return False
    values, sizes = np.unique(column.values[column.known], return_counts=True)
    if np.mean(np.repeat(values % 5 == 0, sizes)) > 0.5:  # people round to fives
        return False
    steps = np.abs(np.diff(np.sqrt(sizes)))
    return bool(np.median(steps) > 1.2 and np.median(np.abs(np.diff(np.log(sizes)))) > 0.4)


def _is_shared(column: Column) -> bool:
    """A few precise values that come back again and again, such as a year's rainfall. A scale has even steps."""
    if column.is_whole or column.level_values is None or column.n_levels < 6 or column.n_known < 100 * column.n_levels:
        return False
    steps = np.diff(np.unique(column.level_values)).round(9)
    return len(np.unique(steps)) > 0.6 * len(steps)


def _follows(column: Column, labels: Sequence[Grouping], pairs: Sequence[Grouping]) -> bool:
    """Whether the labels decide the column, or it numbers the records within one of them."""
    if says(column.name, "yield", "trait", "place") and not says(column.name, "result"):
        return False
    if any(label.settles(column) for label in labels):
        return True
    is_index = column.is_whole and column.n_levels <= 60
    return is_index and any(column.never_repeats_in(label) for label in [*labels, *pairs])


def is_made_from(column: Column, trait: Floats) -> bool:
    """Whether a seeming condition was worked out from the trait: its classes, or the means of its groups."""
    both = column.known & ~np.isnan(trait)
    codes, trait = column.codes[both], trait[both]
    if len(codes) < 20 or np.ptp(trait) == 0 or np.ptp(codes) == 0:
        return False
    if column.is_number and not column.is_whole and column.n_levels >= 6:
        values, means = column.values[both], level_means(codes, trait)
        return correlation(values - values.mean(), means - means.mean()) > 0.97
    if column.n_levels > 12 or is_balanced(column) or says(column.name, "site", "time", "factor", "layout"):
        return False
    order = np.argsort(level_means(codes, trait), kind="stable")
    classes = np.split(trait[order], np.flatnonzero(np.diff(codes[order])) + 1)
    return all(lower.max() <= higher.min() for lower, higher in pairwise(classes))


def is_handicap(column: Column, event: Grouping, result: Floats) -> bool:
    """A draw or a weight to carry: set for each runner, in whole steps, and far from telling the result."""
    if not column.is_number or says(column.name, "result", "place", "yield"):
        return False
    both = column.known & event.known & ~np.isnan(result)
    values = column.values[both]
    spread, result = (one - level_means(event.codes[both], one) for one in (values, result[both]))
    if not spread.any() or correlation(spread, result) > 0.25:
        return False
    is_set = column.n_levels <= 60 and bool(np.all(2 * values % 1 == 0))
    if says(column.name, "handicap"):
        return is_set
    return is_set and (values.min() > 2 * np.ptp(values) or column.never_repeats_in(event))


def no_predictors(
    columns: Sequence[Column], trait: Floats, labels: Collection[str] = (), event: Sequence[str] = ()
) -> set[str]:
    """The columns that must not be offered as predictors of a trait, which has a number or NaN in each of their rows.

    `labels` are the columns that a model uses as factors or levels, and `event` those of a rank's event.
    """
    found = roles(columns, [*labels, *event])
    events = combined(*(column for column in columns if column.name in event)) if event else None

    runners = [column for column in columns if column.name in labels]

    def may_predict(column: Column) -> bool:
        if found[column.name] == "condition":
            is_leak = events is not None and tells_the_result(column, events, trait, runners)
            return not is_leak and not is_made_from(column, trait)
        return events is not None and found[column.name] == "outcome" and is_handicap(column, events, trait)

    return {column.name for column in columns if not may_predict(column)}
