"""Random effects: their levels, how the levels are related, and which level each record has."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve_triangular

from sampler.arrays import Floats, Ints, Mask, Sparse
from sampler.data import ids
from sampler.data.dataset import Dataset
from sampler.data.pedigree import Pedigree, founders, inverse_root, parent_average
from sampler.data.table import Table, natural_order, positions_in
from sampler.errors import InputError, Notice, counted, listed
from sampler.kernels.urn import renumber
from sampler.mixed.covariance import Covariance, build_covariance
from sampler.mixed.layout import EffectLayout
from sampler.mixed.responses import Response
from sampler.spec import RandomEffect, as_list

MOST_LINES_OF_DESCENT = 20_000_000  # pairs of an ancestor and a descendant


@dataclass(frozen=True)
class Relationship:
    """The covariance K among an effect's named levels. Unknown-parent groups come last, and have no row in `root`."""

    names: pl.Series
    root: Sparse  # rootᵀ·root = K⁻¹
    diagonal: Floats  # of K
    pedigree: Pedigree | None = None
    group_fractions: Floats | None = None  # levels × groups: the share of each level's genes


@dataclass(frozen=True)
class Effect:
    """After the named levels come nameless ones: one for each record whose level is missing."""

    layout: EffectLayout
    covariance: Covariance
    relationship: Relationship
    levels_of: list[Ints]  # for each component, each record's level, or -1 if it lacks the trait
    root: Sparse
    precision: Sparse
    descent: Sparse | None  # the inverse of `root`, for a Dirichlet process

    def terms(self, locations: Floats, labels: Ints | None = None) -> Floats:
        """The independent draws from the effect's normal distribution: one for each level, or for each cluster."""
        values = self.layout.values(locations)
        standardised = self.root @ values if self.layout.relationship else values
        return standardised if labels is None else standardised[renumber(labels)]

    def n_records(self) -> Ints:
        """Levels × components."""
        counts = [np.bincount(levels[levels >= 0], minlength=self.layout.n_levels) for levels in self.levels_of]
        return np.column_stack(counts)

    def incidence(self, component: int) -> Sparse:
        """Records × levels."""
        return indicator(self.levels_of[component], self.layout.n_levels)


def indicator(levels: Ints, n_levels: int) -> Sparse:
    """Rows × levels, with a 1 at each row's level, and an empty row for -1."""
    present = levels >= 0
    starts = np.concatenate([[0], np.cumsum(present)]).astype(np.int32)
    ones = np.ones(starts[-1])
    return sparse.csr_array((ones, levels[present].astype(np.int32), starts), shape=(len(levels), n_levels))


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
    columns = [as_list(spec.column), *([[spec.maternal]] if spec.maternal else [])]
    labels = [table.labels(*names) for names in columns]
    for name in chain(*columns):
        ids.refuse_damaged(table, name)
    if spec.maternal:
        labels[1] = labels[1].replace(["0", *spec.groups], None)
    if labels[0].filter(recorded).is_null().all():
        message = f"The effect '{spec.name}' has no levels: {listed(columns[0])} is empty in all its records."
        raise InputError("no_levels", message, spec.name)

    traits, codes = [], labels[0].rank("dense").fill_null(0).to_numpy()
    for trait in asked:
        events = responses[trait].events
        if events is None or varies_within_events(codes, events):
            traits.append(trait)
        else:
            notices.append(constant_within_events(spec.name, trait_names[trait]))
    if not traits:
        return None
    recorded = np.any([responses[trait].observed for trait in traits], axis=0)

    found = natural_order(pl.concat([column.filter(recorded).alias("id") for column in labels]))
    relationship = _relate(spec, dataset, found, notices)
    levels_of, n_levels = list[Ints](), len(relationship.names)
    for names, column in zip(columns, labels, strict=True):
        levels = positions_in(relationship.names, column)
        n_levels += _number_the_nameless(levels, recorded, n_levels, f"'{spec.name}' ({listed(names)})", table, notices)
        levels_of += [np.where(responses[trait].observed, levels, -1).astype(np.int32) for trait in traits]

    halves = ["", ".maternal"][: len(columns)]
    covariance = build_covariance(
        spec.prior,
        spec.name,
        [name + half for half in halves for name in spec.traits or trait_names],
        {trait_names[trait] + half: responses[trait].scale for half in halves for trait in traits},
    )
    layout = EffectLayout(
        **spec.model_dump(include={"name", "maternal", "relationship", "role", "groups", "concentration"}),
        columns=[table.find(name) or name for name in columns[0]],
        traits=traits,
        start=start,
        n_levels=n_levels,
        estimated=covariance.known is None,
    )
    root = relationship.root
    if n_levels > len(relationship.names):
        root = sparse.block_diag([root, sparse.eye_array(n_levels - len(relationship.names))], "csr")
    descent = _descent(root) if spec.concentration else None
    return Effect(layout, covariance, relationship, levels_of, root, _precision(root, spec), descent)


def _precision(root: Sparse, spec: RandomEffect) -> Sparse:
    if spec.relationship != "matrix":
        return (root.T @ root).tocsr()
    dense = root.toarray()
    return sparse.csr_array(dense.T @ dense)


def _descent(root: Sparse) -> Sparse:
    """What each Mendelian sampling term gives to each descendant, a generation at a time."""
    spread = sparse.diags_array(1.0 / root.diagonal()).tocsr()
    parents = -spread @ sparse.tril(root, -1, "csr")
    total = latest = spread
    while latest.nnz:
        latest = parents @ latest
        total = total + latest
        if total.nnz > MOST_LINES_OF_DESCENT:
            message = (
                "The pedigree is too large and deep for a Dirichlet process. Use one on a sire or permanent effect."
            )
            raise InputError("pedigree_too_deep", message, "distribution")
    return total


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


def _relate(spec: RandomEffect, dataset: Dataset, found: pl.Series, notices: list[Notice]) -> Relationship:
    if spec.relationship is None:
        ids.warn_of_look_alikes(found, f"the column {listed(as_list(spec.column))}", notices)
        identity = sparse.eye_array(len(found), format="csr")
        return Relationship(found, identity, np.ones(len(found)))
    given = dataset.pedigree if spec.relationship == "pedigree" else dataset.matrix
    what = "pedigree" if spec.relationship == "pedigree" else "relationship matrix"
    if given is None:
        message = f"The effect '{spec.name}' needs a {what}, and the dataset has none. Send one with the records."
        raise InputError("no_relationship", message, spec.name)
    strangers = found.filter(~found.is_in(given.ids.implode()))
    if pairs := ids.look_alikes(strangers, given.ids):
        message = (
            f"Some ids of the effect '{spec.name}' are not in the {what}, but differ from one that is only by "
            f"{ids.LOOK_ALIKE}: {ids.show_pairs(pairs)}. Write them the same in both. If they really are different "
            f"individuals, give each a row of its own in the {what}."
        )
        raise InputError("similar_ids", message, spec.name)
    if len(strangers) == len(found):
        message = (
            f"No individual of the effect '{spec.name}' is in the {what}. The records have {listed(found, 3)}, "
            f"and the {what} has {listed(given.ids, 3)}. Both must use the same ids."
        )
        raise InputError("ids_do_not_match", message, spec.name)
    if len(strangers):
        message = (
            f"The {what} lacks {counted(len(strangers), 'recorded individual')} of '{spec.name}': "
            f"{listed(strangers)}. They were added as unrelated to all others."
        )
        notices.append(Notice(code=f"not_in_{spec.relationship}", message=message))
    if isinstance(given, Pedigree):
        pedigree = given.extended(founders(strangers)) if len(strangers) else given
        return _by_groups(pedigree, spec.groups, found) if spec.groups else _by_pedigree(pedigree)

    values = linalg.block_diag(given.values, given.values.diagonal().mean() * np.eye(len(strangers)))
    root = linalg.solve_triangular(np.linalg.cholesky(values), np.eye(len(values)), lower=True)
    names = pl.concat([given.ids, strangers])
    return Relationship(names, sparse.csr_array(root), values.diagonal().copy())


def _by_pedigree(pedigree: Pedigree) -> Relationship:
    root = inverse_root(parent_average(pedigree.sires, pedigree.dams, len(pedigree)), pedigree.mendelian_variances())
    return Relationship(pedigree.ids, root, 1.0 + pedigree.inbreeding, pedigree)


def _by_groups(whole: Pedigree, groups: list[str], found: pl.Series) -> Relationship:
    """A group stands in for a parent in its offspring's mean, but adds no relationship (Quaas 1988)."""
    parentage = whole.parentage()
    parents = pl.concat([parentage["sire"], parentage["dam"]])
    individuals = pl.concat([parentage.filter(pl.any_horizontal(pl.col("sire", "dam").is_not_null()))["id"], found])
    if wrong := [code for code in groups if code not in parents or code in individuals]:
        message = (
            f"{listed(wrong)} cannot be an unknown-parent group. A group is a code that the pedigree gives as a "
            "parent, other than 0 or NA, and that has no parents or records of its own."
        )
        raise InputError("invalid_group", message, "groups")
    pedigree = whole.without(groups)
    names = pl.concat([pedigree.ids, pl.Series("id", groups)])
    parentage = parentage[positions_in(whole.ids, pedigree.ids)]
    average = parent_average(positions_in(names, parentage["sire"]), positions_in(names, parentage["dam"]), len(names))
    root, size = inverse_root(average, pedigree.mendelian_variances()), len(pedigree)
    fractions = np.vstack([spsolve_triangular(root[:, :size], -root[:, size:].toarray()), np.eye(len(groups))])
    diagonal = np.concatenate([1.0 + pedigree.inbreeding, np.full(len(groups), np.nan)])
    return Relationship(names, root, diagonal, pedigree, fractions)
