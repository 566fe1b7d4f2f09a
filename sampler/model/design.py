"""From a model and a dataset to the arrays that the updates work on. Whatever is wrong with either is found here."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.base.errors import InputError, Notice
from sampler.data.dataset import Dataset
from sampler.data.table import Table
from sampler.kernels.covariance import Matrices
from sampler.kernels.incidence import Incidence, Product
from sampler.kernels.urn import renumber
from sampler.model.counts import counted_rows, repeated_events, repeated_rows
from sampler.model.covariance import Covariance
from sampler.model.effects import Effect, build_effect, indicator
from sampler.model.fixed import FixedPart, PriorRow, build_fixed
from sampler.model.layout import Covariances, Layout, Owner, time_scale_of
from sampler.model.residual import ResidualStructure, build_residual
from sampler.model.responses import Response, read_response
from sampler.model.smooths import build_smooths
from sampler.model.spec.mixed import RESIDUAL, MixedModel
from sampler.model.structures import Correction, Structure
from sampler.model.structures.eigenbasis import Eigenbases, Eigenbasis, Placed
from sampler.model.time_scale import TimeScale


class Corrected(NamedTuple):
    effect: int
    correction: Correction
    unknowns: Ints  # its levels × components


@dataclass(frozen=True)
class Design:
    """Random effects come first in `locations`, then each trait's coefficients."""

    model: MixedModel
    dataset: Dataset
    layout: Layout
    records: Table  # those that have at least one trait
    responses: list[Response]
    effects: list[Effect]
    residual: ResidualStructure
    incidence: Sparse  # (traits · records) × locations
    prior_rows: Sparse  # the prior of coefficients and groups: prior_rows · locations ~ N(prior_targets, I)
    prior_targets: Floats
    warnings: list[Notice]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.responses), len(self.records)

    @property
    def is_normal(self) -> bool:
        """Whether the records are normal given the effects, so that nothing is sampled in their place."""
        return not self.layout.scale.is_sampled and all(trait.type == "gaussian" for trait in self.layout.traits)

    @cached_property
    def covariances(self) -> dict[Owner, Covariance]:
        found: dict[Owner, Covariance] = {index: effect.covariance for index, effect in enumerate(self.effects)}
        drifts = {index: effect.drift for index, effect in enumerate(self.layout.effects) if effect.drift}
        return found | self.residual.covariances | {time_scale_of(i): TimeScale.of(own) for i, own in drifts.items()}

    def structure(self, index: int, covariances: Covariances) -> Structure:
        """An effect's, at its time scale if it has one."""
        structure = self.effects[index].structure
        return structure.at(covariances[time_scale_of(index)].item()) if index in self.layout.time_scales else structure

    def terms(self, index: int, locations: Floats, covariances: Covariances, labels: Ints | None = None) -> Floats:
        """The independent draws from an effect's normal distribution: one for each level, or for each cluster."""
        standardised = self.structure(index, covariances).terms(self.layout.effects[index].values(locations))
        return standardised if labels is None else standardised[renumber(labels)]

    def scatter(
        self, index: int, locations: Floats, covariances: Covariances, labels: Ints | None = None
    ) -> tuple[Floats, int]:
        """The sums of squares and products of the `terms`, with the structure's correction, and their number."""
        terms, effect = self.terms(index, locations, covariances, labels), self.effects[index]
        scatter = terms.T @ terms
        if correction := effect.structure.correction:
            scatter += correction.scatter(effect.layout.values(locations)[correction.levels])
        return scatter, len(terms)

    def corrected(self, effects: Iterable[int]) -> list[Corrected]:
        """Those of these effects that have a correction, in a vector that begins with all their values."""
        found, start = [], 0
        for index in effects:
            layout, correction = self.effects[index].layout, self.effects[index].structure.correction
            if correction:
                unknowns = start + correction.levels[:, None] * layout.width + np.arange(layout.width)
                found.append(Corrected(index, correction, unknowns))
            start += layout.n_levels * layout.width
        return found

    @cached_property
    def root_weights(self) -> Floats:
        """The known ones, as traits × records."""
        known = self.residual.root_weights
        return np.broadcast_to(1.0 if known is None else known, self.shape)

    @cached_property
    def constant_precisions(self) -> Floats:
        """Of each record, where there is one trait and its residual variance is not estimated."""
        known = self.covariances[RESIDUAL].known
        return self.root_weights[0] ** 2 / (1.0 if known is None else known.item())

    @property
    def fixed_slots(self) -> Ints:
        return np.arange(self.effects[-1].layout.span.stop if self.effects else 0, self.layout.n_locations)

    def coefficient_slots(self, trait: int) -> Ints:
        return self.fixed_slots[self.layout.trait_of_slots()[self.fixed_slots] == trait]

    def incidence_of(self, trait: int) -> Sparse:
        """Records × locations."""
        return self._rows_of(self.incidence, trait)

    def events_of(self, trait: int) -> Sparse:
        """Records × the trait's events."""
        own = self._rows_of(self.events, trait)
        first, stop = self.event_starts[trait : trait + 2]
        return own if stop - first == own.shape[1] else own[:, first:stop]

    def _rows_of(self, matrix: Sparse, trait: int) -> Sparse:
        n_traits, n_records = self.shape
        return matrix if n_traits == 1 else matrix[trait * n_records : (trait + 1) * n_records]

    def eigenbases(self, effects: Iterable[int], one_component: bool = False) -> Eigenbases:
        """For a vector that begins with these effects' values: all of them, or one component's."""
        placed, start = [], 0
        for effect in (self.effects[index] for index in effects):
            width = 1 if one_component else effect.layout.width
            for first, basis in effect.structure.eigenbases.items():
                placed.append(Placed(basis, start + first * width, width, self._is_balanced(effect, basis, first)))
            start += effect.layout.n_levels * width
        return Eigenbases(placed)

    def _is_balanced(self, effect: Effect, basis: Eigenbasis, first: int) -> bool:
        """Whether each pattern of traits is spread over the levels as the records that the basis was turned to."""
        is_weighted = self.layout.scale.is_sampled or self.residual.root_weights is not None
        if not effect.layout.basis.is_plain or is_weighted or not basis.n_records.any():
            return False
        levels = np.max(effect.levels_of, axis=0)
        for pattern in range(len(self.residual.patterns)):
            counts = np.bincount(levels[self.residual.pattern_of == pattern] + 1, minlength=first + basis.size + 1)
            counts = counts[first + 1 : first + basis.size + 1]
            if not np.array_equal(counts * basis.n_records.sum(), basis.n_records * counts.sum()):
                return False
        return True

    def product(self, slots: Ints, shifts: Sparse | None = None) -> Product:
        """Quick products with these columns of `incidence`, followed by those of `events @ shifts`."""
        shifts = sparse.csr_array((self.event_starts[-1], 0)) if shifts is None else shifts
        return self._layers.times(sparse.block_diag([indicator(slots, self.layout.n_locations).T, shifts], "csr"))

    @cached_property
    def _layers(self) -> Incidence:
        terms, first = np.empty(self.layout.n_locations, np.int64), len(self.layout.fixed)
        for number, term in enumerate(self.layout.fixed):
            terms[[slot for slot in term.slots if slot >= 0]] = number
        for effect in self.layout.effects:
            terms[effect.span], first = first + np.tile(np.arange(effect.width), effect.n_levels), first + effect.width
        return Incidence([(self.incidence, terms), (self.events, np.zeros(self.event_starts[-1], int))], self.shape[0])

    def matrices(self, counted: Mapping[Owner, tuple[Mask, Floats]], with_priors: Iterable[Owner]) -> Matrices:
        """These owners', given the patterns of components that each is the covariance of, and how many of each."""
        widths = np.array([self.covariances[owner].width for owner in counted], np.int64)
        widest = widths.max(initial=1)
        densities = np.zeros((len(counted), (widest + 1) ** 2))
        for owner in with_priors:
            density = np.concatenate(self.covariances[owner].density, axis=None)
            densities[list(counted).index(owner), : len(density)] = density
        patterns = [np.pad(own, [(0, 0), (0, widest - own.shape[1])]) for own, _ in counted.values()]
        return Matrices(
            np.array([self.layout.places[owner][0, 0] for owner in counted], np.int64),
            widths,
            densities,
            np.cumsum([0, *map(len, patterns)]),
            np.vstack([np.empty((0, widest), bool), *patterns]),
            np.concatenate([[], *(counts for _, counts in counted.values())]),
        )

    def priors(self, owners: Sequence[Owner]) -> Matrices:
        """For their log priors alone."""
        return self.matrices({own: (np.empty((0, 1), bool), np.empty(0)) for own in owners}, owners)

    @cached_property
    def event_starts(self) -> Ints:
        """Where each trait's columns begin in `events`, and where the last end."""
        return np.cumsum([0, *(0 if one.events is None else one.events.max() + 1 for one in self.responses)])

    @cached_property
    def events(self) -> Sparse:
        """(Traits · records) × the events of all rank traits."""
        parts = [
            np.full(len(self.records), -1) if one.events is None else np.where(one.events >= 0, first + one.events, -1)
            for one, first in zip(self.responses, self.event_starts, strict=False)
        ]
        return indicator(np.concatenate(parts), self.event_starts[-1])


def build_design(model: MixedModel, dataset: Dataset, as_listed: bool = False) -> Design:
    """`as_listed` lets the model's order decide which aliased coefficients are held at zero, as release 0.1.0 did."""
    notices: list[Notice] = []
    rows = counted_rows(model.counts, dataset.records, notices)
    records = repeated_rows(model.counts, rows)
    responses = _read_responses(model, rows, records, notices)
    used = np.flatnonzero(np.any([response.observed for response in responses], axis=0))
    records = records if len(used) == len(records) else records.take(used)
    responses = [response.take(used) for response in responses]
    residual = build_residual(model, records, responses, notices)

    effects: list[Effect] = []
    size = 0
    for spec in model.random:
        if effect := build_effect(spec, dataset, records, responses, size, notices):
            effects.append(effect)
            size = effect.layout.span.stop
    effects += build_smooths(model, records, responses, size)
    size = effects[-1].layout.span.stop if effects else 0
    parts: list[FixedPart] = []
    for trait, response in enumerate(responses):
        parts.append(build_fixed(model, trait, response, effects, records, size, notices, as_listed))
        size += parts[-1].incidence.shape[1]

    layout = Layout(
        traits=[response.layout for response in responses],
        fixed=[term for part in parts for term in part.terms],
        effects=[effect.layout for effect in effects],
        n_locations=size,
        free_residual_variances=residual.covariances[RESIDUAL].free_sds.tolist(),
        free_residual_pairs=residual.covariances[RESIDUAL].free_pairs.tolist(),
        student_t=model.residual.distribution == "t",
        estimates_df=model.residual.distribution == "t" and model.residual.df is None,
        class_column=model.residual.classes,
        classes=residual.classes,
        weight_column=model.residual.weights,
    )
    if not size:
        reasons = "".join(f" {notice.message}" for notice in notices if notice.code == "constant_within_events")
        message = f"The model has nothing that tells runners apart. Add a random effect on who competes.{reasons}"
        raise InputError("empty_model", message, "random")
    prior = [row for part in parts for row in part.prior]
    incidence = _incidence(effects, parts, size, len(records))
    targets = np.array([row.target for row in prior])
    rows = _stack_prior(prior, size)
    return Design(model, dataset, layout, records, responses, effects, residual, incidence, rows, targets, notices)


def _read_responses(model: MixedModel, rows: Table, records: Table, notices: list[Notice]) -> list[Response]:
    """A trait that does not vary is left out with a warning, unless no other is left."""
    responses, constant = [], []
    for trait in model.traits:
        try:
            response = read_response(trait, rows if trait.type == "rank" else records, notices)
            responses.append(repeated_events(model.counts, rows, response))
        except InputError as error:
            if error.code != "constant_trait":
                raise
            constant.append(error)
    if not responses:
        raise constant[0]
    notices += [Notice(code=error.code, message=f"{error.message} It was left out.") for error in constant]
    return responses


def _incidence(effects: list[Effect], parts: list[FixedPart], size: int, n_records: int) -> Sparse:
    first = size - sum(part.incidence.shape[1] for part in parts)
    by_trait = []
    for trait, part in enumerate(parts):
        own = part.incidence
        rows = sparse.csr_array((own.data, own.indices + first, own.indptr), shape=(n_records, size))
        first += own.shape[1]
        for effect in effects:
            for component in np.flatnonzero(np.equal(effect.layout.component_traits, trait)).tolist():
                own = effect.incidence(component)
                rows += sparse.csr_array(
                    (own.data, effect.layout.slots(own.indices, component), own.indptr), rows.shape
                )
        by_trait.append(rows)
    return sparse.vstack(by_trait, "csr")


def _stack_prior(prior: list[PriorRow], size: int) -> Sparse:
    starts = np.cumsum([0, *(len(row.weights) for row in prior)])
    slots = np.array([slot for row in prior for slot in row.weights], np.int64)
    weights = np.array([weight for row in prior for weight in row.weights.values()], float)
    return sparse.csr_array((weights, slots, starts), shape=(len(prior), size))
