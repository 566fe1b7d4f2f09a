"""Codes for "none" that pass for values: a yield of 0, a place of 0 or 99, a sire called 0."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import Notice, Remedy, counted, listed
from sampler.data.pedigree_columns import header_role
from sampler.data.pedigree_words import says_unknown
from sampler.data.unknown_parents import UNKNOWN
from sampler.model.design import Design
from sampler.model.misreadings.doubt import doubt
from sampler.model.spec.mixed import RankTrait

# How many SDs of the other values lie between their mean and 0. A crop can fail, so it takes many to be absurd.
DOUBTFUL_SDS, ABSURD_SDS = 3.0, 6.0
MOST_RUNNERS = 40  # higher numbers are more likely to be penalties


def zero_for_missing(design: Design) -> Iterator[Notice]:
    records = design.records
    for response in design.responses:
        if not response.layout.is_liability:
            column, is_exact = response.layout.column, response.observed
            is_exact = is_exact if response.censored is None else is_exact & ~response.censored
            values = records.numbers(column)
            if found := _lone_zeros(design, column, values, is_exact):
                (message, is_absurd), remedy = found, Remedy(field="missing", value={column: ["0"]})
                message += f" If 0 means missing, send the records again with {remedy}."
                yield doubt("zero_for_missing", message, "If the zeros are real", column, remedy, is_absurd)
    for column, trait in {term.column: term.trait for term in design.layout.fixed if term.kind == "covariate"}.items():
        found = _lone_zeros(design, column, records.numbers(column), design.responses[trait].observed)
        if found and found[1]:  # a covariate is given more credit, since a dose of 0 is a control
            message = f"{found[0]} If 0 means missing, fill in those cells or leave out their rows."
            yield doubt("zero_for_missing", message, "If the zeros are real", column)


def _lone_zeros(design: Design, column: str, values: Floats, among: Mask) -> tuple[str, bool] | None:
    """What is odd about them, and whether it is absurd. Real zeros have small values beside them."""
    is_zero = among & (values == 0)
    others, n_zeros = values[among & ~is_zero], int(is_zero.sum())
    if not n_zeros or len(np.unique(others[:5000])) < 10 or others.min() < 0:
        return None
    mean, sd = others.mean(), others.std()
    if mean < DOUBTFUL_SDS * sd or (others < mean / 4).sum() > n_zeros / 5:
        return None
    found = (
        f"'{column}' is 0 in {counted(n_zeros, 'row')}, first in row {design.records.rows[np.argmax(is_zero)]}, while "
        f"its other values lie between {others.min():g} and {others.max():g}."
    )
    is_count = others.max() <= 100 and not (others % 1).any()  # or a percentage. A litter or a tray may be lost whole
    return found, bool(mean >= ABSURD_SDS * sd and n_zeros >= 3 and not is_count)


def codes_as_places(design: Design) -> Iterator[Notice]:
    traits = {trait.name: trait for trait in design.model.traits}
    for response in design.responses:
        trait, is_placed = traits[response.layout.name], np.isfinite(response.values)
        if isinstance(trait, RankTrait) and response.events is not None and is_placed.any():
            places = response.values[is_placed] * (1 if trait.best == "lowest" else -1)
            if (2 * places == np.round(2 * places)).all():
                events = np.unique(response.events[is_placed], return_inverse=True)[1]
                written = design.records.written(trait.column).filter(is_placed)
                yield from _ahead_of_the_winner(trait, places, events, written)
                yield from _beyond_the_field(trait, places, events, written)


def _share_with_one(is_counted: Mask, events: Ints) -> float:
    return float((np.bincount(events, is_counted) == 1).mean())


def _ahead_of_the_winner(trait: RankTrait, places: Floats, events: Ints, written: pl.Series) -> Iterator[Notice]:
    """Places counted from 0 have one 0 in each event. Penalty points have no single 1."""
    is_code, has_code = places <= 0, np.bincount(events, places <= 0) > 0
    if trait.best != "lowest" or not is_code.any() or len(np.unique(places[is_code])) > 3:
        return
    if len(np.unique(places[is_code])) > 1 and _share_with_one(places == places.min(), events) >= 0.8:
        return  # a scale that begins lower, as −1, 0, 1 does
    winners, zeros = _share_with_one(places == 1, events), _share_with_one(is_code, events)
    is_absurd = winners >= 0.8 and zeros < winners - 0.1 and not (has_code.all() and zeros >= 0.5)
    is_absurd = is_absurd or _is_unlike_a_place(places, events)
    if is_absurd or (zeros < 0.8 and is_code.sum() != (places == 1).sum()):
        codes = written.filter(is_code).unique(maintain_order=True).to_list()
        remedy = Remedy(field="unplaced", value=[*trait.unplaced, *codes], of=trait.name)
        message = (
            f"In '{trait.column}', {listed(codes)} would put {counted(int(is_code.sum()), 'runner')} ahead of 1. If it "
            f"means unplaced, give the trait {remedy}, or list it under "
            "`absent` if they did not start."
        )
        yield doubt("place_zero", message, "If it is the best result", trait.column, remedy, is_absurd)


def _is_unlike_a_place(places: Floats, events: Ints) -> bool:
    """Whether 0 is shared though other places are not, or follows the others where rows are in finishing order."""
    rows = pl.DataFrame({"event": events, "place": places, "order": np.where(places > 0, places, np.inf)})
    place, order = pl.col("place"), pl.col("order")
    each = rows.group_by("event").agg(
        n_codes=(place <= 0).sum(),
        n_placed=(place > 0).sum(),
        has_ties=place.filter(place > 0).is_duplicated().any(),
        is_sorted=(order >= order.shift()).all(),
    )
    telling = each.filter(pl.col("n_placed") > 1, pl.col("n_codes") > 0)
    if telling.height < 5 or places.max() > MOST_RUNNERS or telling["has_ties"].sum() > 0.05 * telling.height:
        return False
    is_shared = telling.height >= 20 and (telling["n_codes"] > 1).sum() > 0.3 * telling.height
    return is_shared or telling["is_sorted"].sum() >= 0.95 * telling.height


def _beyond_the_field(trait: RankTrait, places: Floats, events: Ints, written: pl.Series) -> Iterator[Notice]:
    """One such code at the bottom is as good as `unplaced`, unless it also stands for those who did not start."""
    values = np.unique(places)
    gaps = np.flatnonzero((values[:-1] >= 1) & (values[1:] >= np.maximum(2 * values[:-1] + 10, 50)))
    if not len(gaps) or _share_with_one(places == 1, events) < 0.8 or len(values) - gaps[0] > 10:
        return
    is_code = places > values[gaps[0]]
    if trait.best == "highest" and _share_with_one(places == values[-1], events) >= 0.8:
        return  # the winner's points, or share of the purse
    codes = written.filter(is_code).unique(maintain_order=True)
    outcome = "ahead of all others" if trait.best == "highest" else "last" + ", in the codes' order" * (len(codes) > 1)
    message = (
        f"The places in '{trait.column}' go up to {values[gaps[0]]:g}, but for {listed(codes)}, which puts "
        f"{counted(int(is_code.sum()), 'runner')} {outcome}. List such a code under `unplaced` if they took part, "
        "or under `absent` if they did not start."
    )
    remedy = Remedy(field="unplaced", value=[*trait.unplaced, *codes], of=trait.name)
    yield doubt("place_code", message, "If these are real results", trait.column, remedy, trait.best == "highest")


def unknown_as_level(design: Design) -> Iterator[Notice]:
    """All records of unknown sires would make one large family."""
    mothers, seen = {effect.maternal for effect in design.layout.effects}, set()
    for effect in sorted(design.effects, key=lambda effect: not effect.layout.role):
        layout = effect.layout
        for part in layout.basis.parts if len(layout.main_columns) == 1 and not layout.spline else ():
            if (column := part.columns[0]) in seen:
                continue
            seen.add(column)
            is_parent = layout.role == "sire" or column in mothers or header_role(column) not in (None, "id")
            labels = design.records.labels(column).replace(part.unknown, None).drop_nulls().alias("level")
            counts = labels.value_counts().sort("count", "level", descending=[True, False])
            codes, is_sure = _codes_among(counts, is_parent or layout.relationship == "pedigree")
            for known in (design.dataset.pedigree, design.dataset.matrix, design.dataset.genotypes):
                if known is not None and layout.relationship:
                    codes = codes.filter(~pl.col("level").is_in(known.ids.implode()))
            if codes.height:
                names = codes["level"].to_list()
                remedy = Remedy(field="missing", value={column: names})
                message = (
                    f"In '{column}', {listed(names)} seems to mean unknown, but its {codes['count'].sum():,} records "
                    f"would count as those of one {'parent' if is_parent else 'level'} of '{layout.name}'. Send the "
                    f"records again with {remedy}, and each gets a level of its own."
                )
                yield doubt("unknown_as_level", message, "If it is a real name", column, remedy, is_sure)


def _codes_among(counts: pl.DataFrame, is_individual: bool) -> tuple[pl.DataFrame, bool]:
    """Those levels that look like codes, and whether that is sure. A balanced trial may number its sires from 0."""
    level, count = pl.col("level"), pl.col("count")
    is_code = counts["level"].str.contains(UNKNOWN) | says_unknown(counts["level"])
    is_nines = counts["level"].str.contains(r"^9{3,}$")
    others, is_number = counts.filter(~is_code & ~is_nines), level.str.contains(r"^-?[\d.,]+$")
    if others.height < 2:
        return counts.clear(), False
    if not is_individual:  # a treatment may be called 0, -1 or none
        has_ids = others["level"].str.contains(r"\d").all()
        is_code = (says_unknown(counts["level"]) & (counts["level"].str.len_chars() > 1)) | (
            (counts["level"] == "0") & has_ids
        )
    most, is_numbered = others["count"][0], others["level"].str.contains(r"^0*[12]$").any()
    sure = counts.filter(is_code, count > 1, ~is_number | (not is_numbered) | (count >= 3 * most))
    if sure.height:
        return sure, is_individual
    is_doubted = (is_code & (counts["count"][0] > counts["count"][-1] + 1)) | (is_nines & (counts["count"] > most))
    return counts.filter(is_doubted, count > 1, is_individual), False
