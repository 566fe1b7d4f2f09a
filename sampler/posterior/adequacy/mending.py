"""Remedies as changes to a model. Each is offered only if the records can take it."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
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
    is_fixed: bool = False  # its term then stays out of the total in a share
    rescales: bool = False  # it may rename a trait, so it comes after the changes that use the name


Fault = tuple[Finding, Change | None]


def mended(design: Design, changes: Sequence[Change]) -> Json | None:
    if not changes or not _fits_in_memory(design, changes):
        return None
    model = design.model.model_dump(mode="json")
    for change in sorted(changes, key=lambda one: one.rescales):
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
    return Change(lambda model: _enter(model, "fixed", name, {"column": column}), n_levels, is_fixed=True)


def with_covariate(design: Design, trait: int, column: str, is_bent: bool) -> Change | None:
    name, entry = design.layout.traits[trait].name, {"column": column} | ({"smooth": True} if is_bent else {})
    try:
        values = design.records.take(np.flatnonzero(design.responses[trait].observed)).numbers(column)
    except InputError:
        return None
    if np.isnan(values).any():
        return None
    return Change(lambda model: _enter(model, "covariates", name, entry), SPLINE_SIZE if is_bent else 1, is_fixed=True)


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

    return Change(apply, SPLINE_SIZE, is_fixed=True)


def with_random(design: Design, trait: int, columns: list[str], drifts_along: str | None = None) -> Change | None:
    name, had = design.layout.traits[trait].name, {effect.name for effect in design.model.random}
    column, drift = columns if len(columns) > 1 else columns[0], drifts_along and {"column": drifts_along}
    try:
        if drifts_along:
            read_times(design.records, drifts_along, design.responses[trait].observed, "")
    except InputError:
        return None
    if not _are_levels(design, columns):
        return None

    def apply(model: Json) -> None:
        for effect in model["random"]:
            if effect["name"] not in had and (effect["column"], effect["drift"]) == (column, drift):
                effect["traits"].append(name)
                return
        taken = {RESIDUAL, ABILITY, *(effect["name"] for effect in model["random"])}
        stem = re.sub(r"[,\[\]/.\x00-\x1f]", "_", "form" if drift else "_".join(columns))[:90]
        model["random"].append({"name": _free_name(stem, taken), "column": column, "drift": drift, "traits": [name]})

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


def with_transform(design: Design, trait: int, transform: str) -> Change:
    """The trait's new name keeps its scale in sight wherever a result is shown."""
    old = design.layout.traits[trait].name
    name = _free_name(f"{transform}({old[:80]})", [one.name for one in design.model.traits])
    return _rescaling(old, lambda spec: spec | {"name": name, "transform": transform})


def with_categories(design: Design, trait: int) -> Change:
    def as_score(spec: Json) -> Json:
        return {field: value for field, value in spec.items() if field != "transform"} | {"type": "ordinal"}

    return _rescaling(design.layout.traits[trait].name, as_score)


def _rescaling(old: str, changed: Callable[[Json], Json]) -> Change:
    """Priors that were given on the old scale give way to the defaults."""

    def apply(model: Json) -> None:
        new = changed(next(one for one in model["traits"] if one["name"] == old))
        model["traits"] = [new if one["name"] == old else one for one in model["traits"]]
        for term in [*model["fixed"], *model["covariates"], *model["random"]]:
            if isinstance(term, dict) and old in (term.get("traits") or [old]):
                term.pop("prior", None)
                term["traits"] = term.get("traits") and [new["name"] if one == old else one for one in term["traits"]]
        model["residual"] |= {"prior": None, "class_priors": {}}
        model["coefficient_prior"] = "flat" if model["coefficient_prior"] == "flat" else "weak"

    return Change(apply, rescales=True)


def without_effect(design: Design, trait: int, effect: str) -> Change | None:
    """None if a ranking would be left with nothing that tells its runners apart."""
    name, others = design.layout.traits[trait].name, [one for one in design.layout.effects if one.name != effect]
    if not any(trait in one.traits for one in others) and not any(one.trait == trait for one in design.layout.fixed):
        return None

    def apply(model: Json) -> None:
        for one in model["random"]:
            if one["name"] == effect and name in one["traits"]:
                one["traits"].remove(name)
                one["prior"] = None  # it may have a row for this trait
        model["random"] = [one for one in model["random"] if one["traits"]]

    return Change(apply)


def _free_name(stem: str, taken: Collection[str]) -> str:
    return next(one for number in count(1) if (one := stem + f"_{number}" * (number > 1)) not in taken)
