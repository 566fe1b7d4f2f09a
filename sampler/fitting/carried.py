"""A chain's state, carried by name into the design of other records. What has no namesake there starts afresh.

These are starting values and no more: the sweeps that follow are exact for the new design, whatever was carried.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from sampler.base.arrays import Floats, Ints
from sampler.data.dataset import array_to_frame, frame_to_array
from sampler.data.table import positions_in
from sampler.gibbs.likelihood import SETTLING_SWEEPS
from sampler.gibbs.state import State
from sampler.gibbs.sweep import scale_updates, trait_update
from sampler.kernels.urn import renumber
from sampler.model.coefficients import labels as coefficient_labels
from sampler.model.design import Design
from sampler.model.effects import Effect
from sampler.model.layout import EffectLayout, Layout
from sampler.posterior.posterior import Posterior


@dataclass(frozen=True)
class Carried:
    layout: Layout
    names: list[pl.Series]  # of each effect's levels
    locations: Floats
    dispersion: Floats
    labels: Mapping[int, Ints]
    tuning: dict[str, Floats]

    @classmethod
    def of_state(cls, design: Design, state: State) -> Carried:
        names = [effect.structure.names for effect in design.effects]
        return cls(design.layout, names, state.locations, state.dispersion, state.labels, state.tuning)

    @classmethod
    def of_draw(cls, posterior: Posterior, draw: int) -> Carried:
        layout, joint = posterior.layout, posterior.joint
        values = joint.some_draws(np.arange(layout.n_joint), np.array([draw]))[:, 0].astype(float)
        labels = {
            index: values[layout.joint_start(index) :][: effect.n_levels].astype(np.int64)
            for index, effect in enumerate(layout.effects)
            if not effect.distribution.is_normal
        }
        names, dispersion = (
            [levels.chain_names for levels in posterior.levels],
            joint.dispersion.reshape(joint.n_draws, -1),
        )
        return cls(layout, names, values[: layout.n_locations], dispersion[draw], labels, {})

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """A header and arrays, for an archive."""
        arrays: dict[str, np.ndarray] = {"locations": self.locations, "dispersion": self.dispersion}
        arrays |= {f"names/{i}": frame_to_array(names.to_frame("name")) for i, names in enumerate(self.names)}
        arrays |= {f"labels/{index}": labels for index, labels in self.labels.items()}
        arrays |= {f"tuning/{name}": values for name, values in self.tuning.items()}
        return self.layout.model_dump(mode="json"), arrays

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Carried:
        def under(folder: str) -> dict[str, np.ndarray]:
            return {name.removeprefix(folder): array for name, array in arrays.items() if name.startswith(folder)}

        names = [array_to_frame(array)["name"] for array in under("names/").values()]
        labels = {int(index): array for index, array in under("labels/").items()}
        return cls(Layout(**header), names, arrays["locations"], arrays["dispersion"], labels, under("tuning/"))

    def into(self, design: Design, state: State, rng: Generator) -> bool:
        """Overwrite a state that has just been started. False if some of its dispersion had to stay as it was."""
        old, new = _parts(self.layout, self.dispersion), _parts(design.layout, state.dispersion)
        for key in new.keys() & old.keys():
            new[key][...] = old[key]
        self._coefficients_into(design.layout, state.locations)
        indices = {_key(self.layout, effect): index for index, effect in enumerate(self.layout.effects)}
        for index, effect in enumerate(design.layout.effects):
            if (key := _key(design.layout, effect)) in indices:
                self._effect_into(indices[key], design, index, state, rng)
        _redraw_liabilities(design, state, rng)
        return new.keys() <= old.keys()

    def tuning_into(self, state: State) -> bool:
        """All of it, or none: False if it does not fit."""
        if {name: own.shape for name, own in state.tuning.items()} != {n: own.shape for n, own in self.tuning.items()}:
            return False
        for name, values in state.tuning.items():
            values[...] = self.tuning[name]
        return True

    def _coefficients_into(self, layout: Layout, locations: Floats) -> None:
        old, new = _coefficients(self.layout), _coefficients(layout)
        for key in new.keys() & old.keys():
            locations[new[key]] = self.locations[old[key]]
        # An intercept is that of the records less their mean, at the covariates' means. Both move with the records.
        before, now = _origins(self.layout, self.locations), _origins(layout, locations)
        for term in layout.fixed:
            if term.kind == "intercept" and (name := layout.traits[term.trait].name) in before:
                locations[term.slots[0]] += before[name] - now[name]

    def _effect_into(self, source: int, design: Design, index: int, state: State, rng: Generator) -> None:
        old, effect = self.layout.effects[source], design.effects[index]
        # Levels without a name stand for empty cells, in the order of the records.
        nameless = np.arange(effect.layout.n_levels - len(effect.structure.names)) + len(self.names[source])
        levels = np.append(positions_in(self.names[source], effect.structure.names), nameless)
        levels[levels >= old.n_levels] = -1
        values, names, known = effect.layout.values(state.locations), self.layout.component_names(source), levels >= 0
        for component, name in enumerate(design.layout.component_names(index)):
            if name in names:
                values[known, component] = old.values(self.locations)[levels[known], names.index(name)]
        if index in state.labels and known.any():
            _join_clusters(effect, values, state.labels[index], np.where(known, self.labels[source][levels], -1), rng)


def _key(layout: Layout, effect: EffectLayout) -> Hashable:
    """Each trait's spline of one covariate has the same name."""
    return effect.name, effect.spline and layout.traits[effect.traits[0]].name


def _parts(layout: Layout, dispersion: Floats) -> dict[Hashable, Floats]:
    """Views of the dispersion, under keys that are equal only where the parts mean the same."""
    covariances, thresholds, of_scale, *of_effects = layout.split(dispersion)
    parts: dict[Hashable, Floats] = {("scale", *(trait.name for trait in layout.traits)): of_scale}
    for owner, components in layout.components.items():
        # Which class comes first decides a liability's scale.
        of_class = components[0].residual_class and (components[0].residual_class, layout.classes[0].name)
        parts["covariance", components[0].owner, of_class, *layout.component_names(owner)] = covariances[owner]
    for index, owner in layout.time_scales.items():
        parts["time scale", layout.effects[index].name] = covariances[owner]
    for trait, cuts in zip(layout.traits, thresholds, strict=True):
        parts["thresholds", trait.name, trait.first_category, len(cuts)] = cuts
    for kind, each in enumerate(of_effects):
        parts |= {(kind, effect.name, own.shape): own for effect, own in zip(layout.effects, each, strict=True)}
    return parts


def _coefficients(layout: Layout) -> dict[Hashable, int]:
    return {
        (layout.traits[term.trait].name, term.kind, label): slot
        for term in layout.fixed
        for label, slot in zip(coefficient_labels(term), term.slots, strict=True)
        if slot >= 0
    }


def _origins(layout: Layout, locations: Floats) -> dict[str, float]:
    """What each trait's intercept lacks of the value where the plain covariates are zero."""
    origins = {trait.name: trait.offset for trait in layout.traits}
    for term in layout.fixed:
        if term.kind == "covariate" and len(term.slots) == 1 and term.order == 1:
            origins[layout.traits[term.trait].name] -= term.centre * locations[term.slots[0]]
    return origins


def _join_clusters(effect: Effect, values: Floats, labels: Ints, carried: Ints, rng: Generator) -> None:
    """Each new level joins the cluster of an old one. All members of a cluster must then have the same term."""
    assert effect.inverse_root is not None
    old = np.flatnonzero(carried >= 0)
    clusters = carried[old]
    terms = effect.structure.terms(values)[old[renumber(clusters)]]
    labels[:] = rng.choice(clusters, len(labels))
    labels[old] = clusters
    values[:] = effect.inverse_root @ terms[labels]
    renumber(labels)


def _redraw_liabilities(design: Design, state: State, rng: Generator) -> None:
    """And the weights of t residuals. The first sweep would otherwise pull the effects back to a fresh start."""
    state.fitted[:] = (design.incidence @ state.locations).reshape(design.shape)
    updates = [trait_update(design, trait, None) for trait in range(len(design.responses))]
    for update in (updates + scale_updates(design, moves_hyperparameters=False)) * SETTLING_SWEEPS:
        update(state, rng, 0)
