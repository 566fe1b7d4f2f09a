"""Random effects: their levels, and which level each record has."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.data import ids
from sampler.data.dataset import Dataset
from sampler.data.table import Table, natural_order, positions_in
from sampler.data.times import read_times
from sampler.model.bases import Basis
from sampler.model.bases.curve import with_defaults
from sampler.model.covariance import Covariance, build_covariance
from sampler.model.layout import EffectLayout, basis_of
from sampler.model.responses import Response
from sampler.model.spec.mixed import RandomEffect, as_list
from sampler.model.structures import Structure, structure_kind
from sampler.model.structures.copies import Copies
from sampler.model.structures.drift import Wandering
from sampler.model.time_scale import TimeScale, with_default_prior


@dataclass(frozen=True)
class Effect:
    """After the structure's named levels come nameless ones: one for each record whose level is missing."""

    layout: EffectLayout
    covariance: Covariance
    structure: Structure
    levels_of: list[Ints]  # for each component, each record's level, or -1 if it lacks the trait
    coefficients_of: list[Floats | None]  # and its coefficient. None if all are 1
    inverse_root: Sparse | None  # the structure's, if the distribution needs it
    loadings: Sparse | None = None  # records × levels, where a record has several levels, as in a spline

    def group_fractions(self) -> Floats:
        """Levels × groups."""
        groups, n_nameless = self.structure.groups, self.layout.n_levels - len(self.structure.names)
        assert groups is not None
        return np.vstack([groups.fractions, np.tile(groups.usual, (n_nameless, 1))])

    def group_slots(self, component: int) -> Ints:
        n_named = len(self.structure.names)
        return self.layout.slots(np.arange(n_named - len(self.layout.groups), n_named), component)

    def n_records(self) -> Ints:
        """Levels × components."""
        if self.loadings is not None:
            return np.bincount(self.loadings.indices, minlength=self.layout.n_levels)[:, None]
        counts = [np.bincount(levels[levels >= 0], minlength=self.layout.n_levels) for levels in self.levels_of]
        return np.column_stack(counts)

    def incidence(self, component: int) -> Sparse:
        """Records × levels."""
        if self.loadings is not None:
            return self.loadings
        return indicator(self.levels_of[component], self.layout.n_levels, self.coefficients_of[component])


def indicator(levels: Ints, n_levels: int, coefficients: Floats | None = None) -> Sparse:
    """Rows × levels, with a 1 or a coefficient at each row's level, and an empty row for -1."""
    present = levels >= 0
    starts = np.concatenate([[0], np.cumsum(present)]).astype(np.int32)
    values = np.ones(starts[-1]) if coefficients is None else coefficients[present]
    return sparse.csr_array((values, levels[present].astype(np.int32), starts), shape=(len(levels), n_levels))


def varies_within_events(values: np.ndarray, events: Ints) -> bool:
    present = events >= 0
    one_of_each = np.zeros(events.max() + 1, values.dtype)
    one_of_each[events[present]] = values[present]
    return bool((one_of_each[events[present]] != values[present]).any())


def constant_within_events(term: str, trait: str) -> Notice:
    message = (
        f"'{term}' is the same for all runners of each event, so it cannot change their order. "
        f"It was left out of the trait '{trait}'."
    )
    return Notice(code="constant_within_events", message=message)


def build_effect(
    spec: RandomEffect, dataset: Dataset, table: Table, responses: list[Response], start: int, notices: list[Notice]
) -> Effect | None:
    """None if no trait can see the effect."""
    trait_names = [response.layout.name for response in responses]
    asked = [trait_names.index(name) for name in spec.traits or trait_names if name in trait_names]
    if not asked:
        return None
    recorded = np.any([responses[trait].observed for trait in asked], axis=0)
    if spec.curve:
        spec = spec.model_copy(update={"curve": with_defaults(spec.curve, spec.name, table, recorded, notices)})
    if spec.by:
        table.require(spec.by, recorded, f"'{spec.name}' needs its environment. Fill it in, or empty the trait's cell")
    basis = basis_of(spec)
    labels = [part.labels(table) for part in basis.parts]
    coefficients = [basis.coefficients(part, table) for part in basis.parts]
    for name in dict.fromkeys(chain(*(part.columns for part in basis.parts))):
        ids.refuse_damaged(table, name)
    if labels[0].filter(recorded).is_null().all():
        message = f"The effect '{spec.name}' has no levels: {listed(as_list(spec.column))} is empty in all its records."
        raise InputError("no_levels", message, spec.name)

    traits, codes = [], labels[0].rank("dense").fill_null(0).to_numpy()
    cells = [codes, *(own for own in coefficients if own is not None)]
    cells += [table.labels(spec.drift.column).rank("dense").fill_null(0).to_numpy()] if spec.drift else []
    for trait in asked:
        events = responses[trait].events
        if events is None or any(varies_within_events(own, events) for own in cells):
            traits.append(trait)
        else:
            notices.append(constant_within_events(spec.name, trait_names[trait]))
    if not traits:
        return None
    recorded = np.any([responses[trait].observed for trait in traits], axis=0)

    structure, n_drifting, has_dates = _structure(spec, dataset, table, basis, labels, recorded, notices), 0, False
    named = {part.suffix: (part, column) for part, column in zip(basis.parts, labels, strict=True)}
    found = {suffix: positions_in(structure.names, column) for suffix, (_, column) in named.items()}
    if spec.drift:
        why = f"the drift of '{spec.name}' needs it. Fill it in, or empty the trait's cell"
        times, has_dates = read_times(table, spec.drift.column, recorded, why)
        drift, n_drifting = with_default_prior(spec.drift, spec.name, times, has_dates), len(structure.names)
        structure, found[""] = Wandering.over(structure.names, found[""], times, TimeScale.of(drift).median)
        spec = spec.model_copy(update={"drift": drift})
    n_levels = len(structure.names)
    for suffix, (part, _) in named.items():
        what = f"'{spec.name}' ({listed(part.columns)})"
        n_levels += _number_the_nameless(found[suffix], recorded, n_levels, what, table, notices)
    own_levels = {
        (suffix, trait): np.where(responses[trait].observed, levels, -1).astype(np.int32)
        for suffix, levels in found.items()
        for trait in traits
    }
    levels_of: list[Ints] = [own_levels[part.suffix, trait] for part in basis.parts for trait in traits]
    structure.complete(np.bincount(levels_of[0] + 1, minlength=n_levels + 1)[1:])

    diagonals = [structure.mean_diagonal(levels) for levels in levels_of]
    scales = np.tile([responses[trait].scale for trait in traits], len(basis.parts)) / np.sqrt(diagonals)
    kept = dict(zip(basis.names([trait_names[trait] for trait in traits]), scales.tolist(), strict=True))
    covariance = build_covariance(spec.prior, spec.name, basis.names(spec.traits or trait_names), kept)
    layout = EffectLayout(
        **spec.model_dump(
            include={"name", "maternal", "relationship", "role", "concentration", "by", "curve", "drift"}
        ),
        columns=[table.find(name) or name for name in spec.level_columns],
        groups=structure.groups.codes if structure.groups else [],
        traits=traits,
        start=start,
        n_levels=n_levels,
        estimated=covariance.known is None,
        diagonals=diagonals,
        unrelated_diagonal=structure.unrelated_diagonal,
        usual_groups=structure.groups.usual.tolist() if structure.groups else [],
        mean_loadings=[_mean_products(basis, spec, table, responses[trait]) for trait in traits if spec.curve],
        has_dates=has_dates,
        n_drifting=n_drifting,
    )
    coefficients_of = [own for own in coefficients for _ in traits]
    inverse_root = layout.distribution.inverse_root(structure.root)
    return Effect(layout, covariance, structure, levels_of, coefficients_of, inverse_root)


def _structure(
    spec: RandomEffect,
    dataset: Dataset,
    table: Table,
    basis: Basis,
    labels: list[pl.Series],
    recorded: Mask,
    notices: list[Notice],
) -> Structure:
    """With no relationship, `by` is merely one more column of an interaction."""
    copied = spec.by if spec.relationship else None
    if copied:
        labels = [table.labels(part.columns[0]).replace(part.unknown, None) for part in basis.parts]
    found = natural_order(pl.concat([column.filter(recorded).alias("id") for column in labels]))
    structure = structure_kind(spec.relationship).build(spec, dataset, found, notices)
    if not copied:
        return structure
    environments = natural_order(table.labels(copied).filter(recorded))
    ids.warn_of_look_alikes(environments, f"the column '{copied}'", notices)
    return Copies.of(structure, environments, spec)


def _mean_products(basis: Basis, spec: RandomEffect, table: Table, response: Response) -> list[list[float]]:
    assert spec.curve
    loadings = basis.loadings(table.numbers(spec.curve.column)[response.observed])
    return (loadings.T @ loadings / len(loadings)).tolist()


def _number_the_nameless(
    levels: Ints, recorded: Mask, first: int, what: str, table: Table, notices: list[Notice]
) -> int:
    nameless = np.flatnonzero(recorded & (levels < 0))
    levels[nameless] = first + np.arange(len(nameless))
    if len(nameless):
        message = (
            f"The level of {what} is missing in {counted(len(nameless), 'record')}, first in row "
            f"{table.rows[nameless[0]]}. Each was given a level of its own, unrelated to the others and not reported."
        )
        notices.append(Notice(code="missing_level", message=message))
    return len(nameless)
