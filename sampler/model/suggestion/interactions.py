"""The combinations of columns that are worth trying as effects."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

from sampler.model.hints import names_only, says
from sampler.model.suggestion.columns import Column, Grouping, combined
from sampler.model.suggestion.conditions import Survey
from sampler.model.suggestion.decomposition import (
    Part,
)
from sampler.model.suggestion.draft import about

MOST_ENVIRONMENTS = 4


def interactions(survey: Survey, factors: list[Column]) -> Iterator[Grouping]:
    """Trials, the blocks within them, and each individual in each environment."""
    individual = survey.individual
    plots = [one for one in factors if individual and one.n_levels > individual.n_levels and one.settles(individual)]
    layout = [one for one in factors if names_only(one.name, "layout") and one not in plots]
    environments = [
        one
        for one in factors
        if one not in layout + plots
        and one.known.all()
        and not says(one.name, "sire", "dam", "rider")
        and one.n_known >= 6 * one.n_levels
        and (says(one.name, "site", "time") or one.is_date or not says(one.name, "group", "factor"))
    ]
    environments = sorted(environments, key=lambda one: not says(one.name, "site", "time"))[:MOST_ENVIRONMENTS]
    named = [one for one in environments if says(one.name, "site", "time") or one.is_date]
    groups = [one for one in factors if says(one.name, "group") and one.known.all()]
    times = [one for one in named if says(one.name, "time")]

    offered: list[Grouping] = [combined(*pair) for pair in combinations(environments, 2)]
    offered += [combined(group, time) for group in groups for time in times]
    trial = _fewest(named)
    blocks = sorted(layout, key=lambda one: one.n_levels)
    # Trees stay in their blocks, which are then the same ones every year.
    anew = [[] if individual and individual.settles(one) else trial for one in blocks]
    offered += [combined(*own, one) for own, one in zip(anew, blocks, strict=True) if own]
    if blocks and says(blocks[0].name, "replicate"):
        offered += [combined(*own, blocks[0], one) for own, one in zip(anew[1:], blocks[1:], strict=True)]
    if individual and individual.n_repeats:
        # The dates on which one plot is scored again are no environments.
        tried = [one for one in environments if not any(one.never_repeats_in(plot) for plot in plots)]
        tried = [one for one in tried if not (plots and one.is_date)]
        offered += [combined(individual, one) for one in tried if one in named or one.n_levels > 2]
        offered += [combined(individual, *trial)] if len(trial) > 1 and all(one in tried for one in trial) else []
    seen: list[Grouping] = [*factors, *filter(None, [individual])]
    for one in offered:
        parts = [other for other in seen if set(other.names) < set(one.names)]
        is_new = all(one.n_levels > 1.2 * part.n_levels for part in parts) and not any(map(one.is_same_as, seen))
        if is_new and one.n_levels > 4 and one.n_repeats >= max(10, 0.1 * one.n_known) and one.known.mean() > 0.9:
            seen.append(one)
            yield one


def _fewest(columns: list[Column]) -> list[Column]:
    return [one for one in columns if not any(other.is_finer_than(one) for other in columns)][:2]


def why_combined(pair: Grouping, survey: Survey, part: Part) -> str:
    first, *others = (f"'{name}'" for name in pair.names)
    if survey.individual and pair.names[0] == survey.individual.name:
        return f"Each {first} does better in one {' by '.join(others)} than in another, which makes {about(part)}."
    *firsts, last = first, *others
    return f"Records with the same {', '.join(firsts)} and {last} are alike, which makes {about(part)}."
