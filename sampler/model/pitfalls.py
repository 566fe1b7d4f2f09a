"""Analyses that run without complaint, but whose results would mislead."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sampler.base.arrays import Ints
from sampler.base.errors import Notice, counted, listed
from sampler.data.table import positions_in
from sampler.model.design import Design
from sampler.model.effects import Effect, indicator
from sampler.model.misreadings import misreadings
from sampler.model.unidentified import unidentified

LEAST_RECORDS_FOR_A_LEVEL, MANY_LEVELS = 20, 5


def pitfalls(design: Design) -> Iterator[Notice]:
    yield from misreadings(design)
    for trait, response in enumerate(design.responses):
        entering = [effect for effect in design.effects if trait in effect.layout.traits and not effect.layout.spline]
        yield from (one.notice() for one in unidentified(design, trait))
        if response.events is not None and (individual := design.layout.individual(trait)) is not None:
            competitor = design.effects[individual]
            if competitor.layout.role != "sire":  # a sire may well have two runners in a race
                yield from _twice_in_an_event(design, trait, response.events, competitor)
            yield from _never_meet(design, trait, response.events, competitor)
        if response.layout.n_thresholds:
            yield from _extreme_levels(design, trait)
            if any(effect.layout.estimated for effect in entering):
                yield from _thin_levels(design, trait)
        genetic = [effect for effect in entering if effect.layout.role]
        for effect in genetic:
            yield from _weak_genetics(design, trait, effect)
            yield from _no_permanent_curve(response.layout.name, effect, entering)
        if len({tuple(effect.layout.main_columns) for effect in genetic}) > 1:
            yield _several_genetic_columns(response.layout.name, genetic)


def _levels(effect: Effect, trait: int) -> Ints:
    return effect.levels_of[effect.layout.traits.index(trait)]


def _twice_in_an_event(design: Design, trait: int, events: Ints, effect: Effect) -> Iterator[Notice]:
    starts = pl.DataFrame({"event": events, "level": _levels(effect, trait), "row": design.records.rows})
    twice = starts.filter(pl.col("event") >= 0).filter(pl.struct("event", "level").is_duplicated())
    if twice.height:
        event, level, _ = twice.row(0)
        rows = twice.filter(event=event, level=level)["row"]
        message = (
            f"In '{design.layout.traits[trait].name}', '{effect.structure.names[level]}' is in one event twice "
            f"(rows {rows[0]} and {rows[1]}), and so it is in {counted(twice['event'].n_unique(), 'event')} in all. "
            "Each row counts as a runner. If rows were repeated, or `event` lacks a column such as the date, mend that."
        )
        yield Notice(code="twice_in_event", message=message)


def _never_meet(design: Design, trait: int, events: Ints, effect: Effect) -> Iterator[Notice]:
    meetings = effect.incidence(effect.layout.traits.index(trait)).T @ indicator(events, events.max() + 1)
    graph = sparse.block_array([[effect.structure.links(), meetings > 0], [None, sparse.eye_array(meetings.shape[1])]])
    groups = connected_components(graph, directed=False)[1]
    names, levels = effect.structure.names, np.unique(_levels(effect, trait))
    levels = levels[(levels >= 0) & (levels < len(names))]
    _, first, sizes = np.unique(groups[levels], return_index=True, return_counts=True)
    if len(sizes) > 1:
        largest = np.argsort(-sizes, kind="stable")[:4]
        shown = "; ".join(f"{sizes[group]:,} with '{names[int(levels[first[group]])]}'" for group in largest)
        message = (
            f"In '{design.layout.traits[trait].name}', the levels of '{effect.layout.name}' fall into {len(sizes):,} "
            f"groups that never meet, directly or through relatives ({shown}). Comparisons across groups rest on the "
            "assumption that the groups are equally good."
        )
        yield Notice(code="disconnected_groups", message=message)


def _extreme_levels(design: Design, trait: int) -> Iterator[Notice]:
    response, found = design.responses[trait], []
    scores = response.values[response.observed]
    for term in design.layout.fixed:
        if term.trait == trait and term.kind == "factor":
            levels = positions_in(pl.Series(term.levels), design.records.labels(term.column))[response.observed]
            means = np.bincount(levels, scores) / np.bincount(levels)
            found += [f"{term.column}={term.levels[i]}" for i in np.flatnonzero((means == 0) | (means == scores.max()))]
    if found:
        consequence = (
            "With a flat prior their coefficients have no finite value, and the chains may drift for ever"
            if design.model.coefficient_prior == "flat"
            else "Only the prior keeps their coefficients finite, and variances may come out too high"
        )
        message = (
            f"All records of '{response.layout.name}' lie in its lowest or its highest category for {listed(found)}. "
            f"{consequence}. Merge small levels, or make the factor a random effect."
        )
        yield Notice(code="extreme_category", message=message)


def _thin_levels(design: Design, trait: int) -> Iterator[Notice]:
    """Each free coefficient lets the liabilities' scale grow a little, and the variances grow with it."""
    n_records, name = int(design.responses[trait].observed.sum()), design.layout.traits[trait].name
    for term in design.layout.fixed:
        if (term.trait, term.kind) == (trait, "factor") and len(term.levels) >= max(
            MANY_LEVELS, n_records / LEAST_RECORDS_FOR_A_LEVEL
        ):
            message = (
                f"In '{name}', the fixed factor '{term.column}' has {len(term.levels):,} levels for "
                f"{counted(n_records, 'record')}. With so few to a level, the variances of a categorical trait come "
                "out too high. Fit it as a random effect."
            )
            yield Notice(code="few_records_per_level", message=message)


def _weak_genetics(design: Design, trait: int, genetic: Effect) -> Iterator[Notice]:
    about, layout = design.layout.traits[trait], genetic.layout
    counts = genetic.n_records()[:, layout.traits.index(trait)]
    if layout.estimated and about.n_thresholds == 1 and layout.role == "animal" and counts.max() == 1:
        message = (
            f"'{about.name}' is a yes or a no with one record for each animal. An animal model then says little about "
            'the genetic variance, and tends to overstate it. A sire model ("role": "sire") is safer.'
        )
        yield Notice(code="binary_animal_model", message=message)


def _no_permanent_curve(trait: str, genetic: Effect, entering: list[Effect]) -> Iterator[Notice]:
    layout, curve = genetic.layout, genetic.layout.curve
    if (
        not (curve and layout.estimated and layout.is_related and layout.role == "animal")
        or genetic.n_records().max() < 2
    ):
        return
    mates = [other.layout for other in entering if other.layout.columns == layout.columns and not other.layout.role]
    if not any(one.drift or (one.curve and one.curve.column == curve.column) for one in mates):
        message = (
            f"In '{trait}', '{layout.name}' has a curve along '{curve.column}', and no permanent effect has one. "
            "Whatever makes individuals' curves differ is then taken for genetic, and heritabilities come out too "
            "high. Give the same `curve` to an effect on that column with no relationship."
        )
        yield Notice(code="no_permanent_curve", message=message)


def _several_genetic_columns(trait: str, genetic: list[Effect]) -> Notice:
    message = (
        f"The heritability of '{trait}' is made of {listed(sorted(effect.layout.name for effect in genetic))}, which "
        "are on different columns. The shares of animal effects are added. Parents with the role `sire` each measure a "
        "quarter of the same genetic variance, so four times their mean is added. For a dam's own effect on her "
        "offspring, use `maternal` instead."
    )
    return Notice(code="several_genetic_effects", message=message)
