"""Remedies as changes to a model. Each is offered only if the records can take it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from sampler.base.errors import InputError
from sampler.data.ids import refuse_damaged
from sampler.data.times import read_times
from sampler.gibbs.feasibility import MOST_DENSE_EQUATIONS
from sampler.model.design import Design
from sampler.model.scales.classes import MOST_CLASSES
from sampler.model.spec.mixed import ABILITY, ON_MARKERS, RESIDUAL, MixedModel
from sampler.model.spec.priors import Known
from sampler.posterior.adequacy.report import Finding

Json = dict[str, Any]
SPLINE_SIZE = 30  # more coefficients than any spline has


@dataclass(frozen=True)
class Change:
    apply: Callable[[Json], None]
    n_coefficients: int = 0
    is_of_residual: bool = False


Fault = tuple[Finding, Change | None]


def mended(design: Design, changes: Sequence[Change]) -> Json | None:
    if not changes or not _fits_in_memory(design, changes):
        return None
    model = design.model.model_dump(mode="json")
    for change in changes:
        change.apply(model)
    return MixedModel(**model).model_dump(mode="json", exclude_none=True)


def _fits_in_memory(design: Design, changes: Sequence[Change]) -> bool:
    """A bound on what `require_feasible` counts. Building the design would decompose the genomic matrix again."""
    added, is_uneven = sum(one.n_coefficients for one in changes), any(one.is_of_residual for one in changes)
    for index, effect in enumerate(design.layout.effects):
        if effect.relationship in ON_MARKERS:
            others = design.layout.n_locations - effect.n_levels * effect.width + added
            sizes = [(one.span.stop - one.start, one.is_diagonal) for one in design.eigenbases([index]).placed]
            entries = sum(size * (2 * others + size * (is_uneven or not is_diagonal)) for size, is_diagonal in sizes)
            if entries > MOST_DENSE_EQUATIONS:
                return False
    return True


def is_complete(design: Design, trait: int, column: str) -> bool:
    return not (design.records.labels(column).is_null().to_numpy() & design.responses[trait].observed).any()


def _are_levels(design: Design, columns: Iterable[str]) -> bool:
    try:
        for column in columns:
            refuse_damaged(design.records, column)
    except InputError:
        return False
    return True


def _enter(model: Json, field: str, trait: str, entry: Json) -> None:
    """Traits that need the same term share one entry."""
    for other in model[field]:
        if isinstance(other, dict) and other.get("traits") and {**entry, "traits": other["traits"]} == other:
            other["traits"].append(trait)
            return
    is_plain = len(model["traits"]) == 1 and len(entry) == 1
    model[field].append(entry["column"] if is_plain else {**entry, "traits": [trait]})


def with_factor(design: Design, trait: int, column: str) -> Change | None:
    name = design.layout.traits[trait].name
    if not _are_levels(design, [column]):
        return None
    n_levels = design.records.labels(column).n_unique()
    return Change(lambda model: _enter(model, "fixed", name, {"column": column}), n_levels)


def with_covariate(design: Design, trait: int, column: str, is_bent: bool) -> Change | None:
    name, entry = design.layout.traits[trait].name, {"column": column} | ({"smooth": True} if is_bent else {})
    try:
        values = design.records.take(np.flatnonzero(design.responses[trait].observed)).numbers(column)
    except InputError:
        return None
    if np.isnan(values).any():
        return None
    return Change(lambda model: _enter(model, "covariates", name, entry), SPLINE_SIZE if is_bent else 1)


def with_bend(design: Design, trait: int, column: str) -> Change:
    """The model has the column as a covariate, under this very spelling."""
    name, names = design.layout.traits[trait].name, [one.name for one in design.model.traits]

    def apply(model: Json) -> None:
        entries = model["covariates"]
        for position, entry in enumerate(entries):
            entry = {"column": entry} if isinstance(entry, str) else entry
            traits = entry.get("traits") or names
            if entry["column"] == column and name in traits and not entry.get("within"):
                others = [other for other in traits if other != name]
                entries[position : position + 1] = [{**entry, "traits": others}] if others else []
                break
        _enter(model, "covariates", name, {"column": column, "smooth": True})

    return Change(apply, SPLINE_SIZE)


def with_random(design: Design, trait: int, columns: list[str], drifts_along: str | None = None) -> Change | None:
    name, had = design.layout.traits[trait].name, len(design.model.random)
    column, drift = columns if len(columns) > 1 else columns[0], drifts_along and {"column": drifts_along}
    try:
        if drifts_along:
            read_times(design.records, drifts_along, design.responses[trait].observed, "")
    except InputError:
        return None
    if not _are_levels(design, columns):
        return None

    def apply(model: Json) -> None:
        for effect in model["random"][had:]:
            if (effect["column"], effect["drift"]) == (column, drift):
                effect["traits"].append(name)
                return
        taken = {RESIDUAL, ABILITY, *(effect["name"] for effect in model["random"])}
        stem = re.sub(r"[,\[\]/.\x00-\x1f]", "_", "form" if drift else "_".join(columns))[:90]
        free = next(one for number in count(1) if (one := stem + f"_{number}" * (number > 1)) not in taken)
        model["random"].append({"name": free, "column": column, "drift": drift, "traits": [name]})

    labels = design.records.labels(*columns, *filter(None, [drifts_along]))
    return Change(apply, labels.n_unique() + labels.null_count())


def with_classes(design: Design, column: str) -> Change | None:
    labels, residual = design.records.labels(column), design.model.residual
    if labels.null_count() or labels.n_unique() > MOST_CLASSES or not _are_levels(design, [column]):
        return None
    if isinstance(residual.prior, Known) or residual.class_priors:
        return None
    # A model has one column of classes, so a new one must tell apart all that the old one did.
    if residual.classes and design.records.labels(column, residual.classes).n_unique() > labels.n_unique():
        return None

    def apply(model: Json) -> None:
        if model["residual"]["classes"] == residual.classes:  # the first finding has its way
            model["residual"]["classes"] = column

    return Change(apply, is_of_residual=True)


def with_heavy_tails(design: Design) -> Change | None:
    if design.layout.estimates_df:
        return None
    return Change(lambda model: model["residual"].update(distribution="t", df=None), is_of_residual=True)
