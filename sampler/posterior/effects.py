"""Tables of effects: breeding values, abilities, other random levels, and fixed terms of many levels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError
from sampler.data.numbers import parse_plain
from sampler.data.table import positions_in
from sampler.data.times import days_of, show_time
from sampler.model.coefficients import coefficients, powers
from sampler.model.design import Design
from sampler.model.layout import FixedTerm
from sampler.model.reported import Reported
from sampler.model.spec.mixed import ABILITY
from sampler.posterior.moments import Moments
from sampler.posterior.posterior import Posterior
from sampler.posterior.values import CHUNK, Estimates, LevelValues, interval

MOST_OUTLIERS = 1000


def shared_ranks(descending: Floats) -> Ints:
    """Equal values share the best of their ranks."""
    return np.searchsorted(-descending, -descending) + 1


def effect_tables(design: Design, posterior: Posterior, moments: Moments) -> dict[str, pl.DataFrame]:
    tables = defaultdict(list)
    for table in sorted(posterior.tables, key=lambda table: table.name == ABILITY):
        tables[table.name].append(effect_table(posterior, moments, table, None))
    taken = set(tables)
    for term in design.layout.fixed:
        for name, frame in () if term.is_summarised else _fixed(design, posterior, moments, term):
            tables[name + ".fixed" * (name in taken)].append(frame)
    return {name: pl.concat(parts, rechunk=True) for name, parts in tables.items()}


def effect_tables_at(posterior: Posterior, moments: Moments, tables: list[Reported], at: str) -> pl.DataFrame:
    """One effect's, for its traits. Those that do not change along `at` stay at their default, unless none does."""
    frames, refusals = [], []
    for table in tables:
        try:
            frames.append(effect_table(posterior, moments, table, at))
        except InputError as error:
            refusals.append(error)
            frames.append(effect_table(posterior, moments, table, None))
    if len(refusals) == len(tables):
        raise refusals[0]
    return pl.concat(frames)


def effect_table(posterior: Posterior, moments: Moments, table: Reported, at: str | None) -> pl.DataFrame:
    values, everywhere = LevelValues(posterior, moments, table), np.ones(table.n_levels)
    point, times = (None, {}) if at is None else read_at(table, at)
    estimates = values(
        np.arange(table.n_levels),
        None if point is None else point * everywhere,
        {index: time * everywhere for index, time in times.items()},
    )
    frame = _frame(values.names, posterior.layout.traits[table.trait].name, estimates, values.n_records())
    if not any(other.name == table.name and (other.curve or other.drifting) for other in posterior.tables):
        return frame
    return frame.with_columns(at=pl.lit(_in_words(table, values, point, times) or None, pl.String))


def _in_words(table: Reported, values: LevelValues, point: float | None, times: dict[int, float]) -> str:
    words = []
    if (curve := table.curve) and curve.range:
        place = " to ".join(show_time(own, False) for own in (curve.range if point is None else [point]))
        words.append(f"{'mean over ' * (point is None)}{curve.column} {place}")
    for member in table.drifting:
        assert member.effect.drift
        time = times.get(member.index, values.nodes(member).last_time)
        words.append(f"{member.effect.drift.column} {show_time(time, member.effect.has_dates)}")
    return ", ".join(dict.fromkeys(words))


def read_at(table: Reported, at: str) -> tuple[float | None, dict[int, float]]:
    """The point of the curve, and each drift's time. A number is for the curve, if there is one."""
    text = pl.Series([at.strip()])
    day, number, curve = days_of(text)[0], parse_plain(text)[0], table.curve
    columns = {one.index: one.effect.drift.column for one in table.drifting if one.effect.drift}
    dated = [one.index for one in table.drifting if one.effect.has_dates]
    if np.isfinite(day) and dated:
        return None, dict.fromkeys(dated, day)
    if np.isfinite(number) and curve and curve.range:
        if curve.range[0] <= number <= curve.range[1]:
            return number, {index: number for index, column in columns.items() if column == curve.column}
        low, high = (show_time(end, False) for end in curve.range)
        message = f"'{table.name}' is known for '{curve.column}' from {low} to {high}, and {at} lies outside that."
        raise InputError("outside_range", message, "at")
    if np.isfinite(number) and len(dated) < len(columns):
        return None, {index: number for index in columns if index not in dated}
    forms = ["a date such as 2024-03-01"] * bool(dated) + ["a number"] * bool(curve or len(dated) < len(columns))
    problem = f"takes {' or '.join(forms)} for `at`" if forms else "has no curve and no drift, so it takes no `at`"
    raise InputError("invalid_at", f"'{table.name}' {problem}.", "at")


def outliers(design: Design, means: Floats) -> pl.DataFrame:
    """The records that Student-t residuals weigh down most. Their weights are the last of the chains' `means`."""
    weights, parts = means[-np.prod(design.shape) :].reshape(design.shape), []
    for trait, response, own in zip(design.layout.traits, design.responses, weights, strict=True):
        columns = {"row": design.records.rows, "value": design.records.written(trait.column), "weight": own}
        table = pl.DataFrame(columns).filter(response.observed).sort("weight", "row").head(MOST_OUTLIERS)
        parts.append(table.select(pl.lit(trait.name).alias("trait"), pl.all()))
    return pl.concat(parts).sort("weight", maintain_order=True)


def _fixed(
    design: Design, posterior: Posterior, moments: Moments, term: FixedTerm
) -> Iterator[tuple[str, pl.DataFrame]]:
    """A factor's table, or one for each power of a covariate within a factor."""
    names, slots = pl.Series(term.levels), np.reshape(term.slots, (-1, term.order))
    labels = design.records.labels(term.within or term.column).filter(design.responses[term.trait].observed)
    counts, weights = np.bincount(positions_in(names, labels), minlength=len(names)), np.zeros((slots.size, term.order))
    for row, one in enumerate(coefficients([term])):
        weights[row] = [one.weights.get(slot, 0.0) for slot in slots[row // term.order]]
    for power, name in enumerate(powers(term)):
        parts = []
        for levels in np.array_split(np.arange(len(names)), len(names) // CHUNK + 1):
            own, places = weights[levels * term.order + power], np.maximum(slots[levels], 0)
            draws = np.sum(own[..., None] * posterior.joint.rows(places.ravel()).reshape(*places.shape, -1), axis=1)
            means, variances = np.sum(own * moments.means[places], 1), np.sum(own**2 * moments.variances[places], 1)
            sds = np.sqrt(np.where((np.count_nonzero(own, axis=1) > 1) & (variances > 0), draws.var(axis=1), variances))
            parts.append([means, sds, *interval(means, sds, draws), np.full(len(levels), np.nan)])
        estimates, trait = Estimates(*np.concatenate(parts, axis=1)), design.layout.traits[term.trait].name
        yield ":".join(filter(None, [name, term.within])), _frame(names, trait, estimates, counts)


def _frame(names: pl.Series, trait: str, estimates: Estimates, n_records: Ints) -> pl.DataFrame:
    columns = {"level": names, "trait": pl.repeat(trait, len(names), eager=True), **estimates._asdict()}
    order = np.argsort(-estimates.mean, kind="stable")
    table = pl.DataFrame(columns, nan_to_null=True)[order]
    return table.with_columns(rank=shared_ranks(estimates.mean[order]), n_records=n_records[order])
