"""A mixed model as a chain runs it: its sweep, and what is recorded after each."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats
from sampler.gibbs.earlier import changed_since_first_release
from sampler.gibbs.plan import plan_blocks
from sampler.gibbs.reliability import Reliability
from sampler.gibbs.state import State, Update
from sampler.gibbs.sweep import MOVES_OF_VARIANCES, updates_of
from sampler.gibbs.updates.collapsed import CollapsedBlock
from sampler.kernels.rows import Rows
from sampler.model.design import Design
from sampler.model.kept import KeptValues
from sampler.model.layout import Layout
from sampler.model.parameters import parameters
from sampler.model.spec.mixed import ON_MARKERS
from sampler.model.spec.sampling import Sampling

# Joint draws to keep: as many as fit the bytes, within these counts.
JOINT_BYTES, LEAST_JOINT, MOST_JOINT = 48 * 2**20, 128, 8000
GENOMIC_BYTES, GENOMIC_JOINT = 400 * 2**20, 2000  # the reliabilities of later candidates rest on these draws
WATCHED_LEVELS = 4  # of each effect, to judge convergence by when all variances are known


def most_joint(layout: Layout) -> int:
    fitting = JOINT_BYTES // (4 * layout.n_joint)
    if any(effect.relationship in ON_MARKERS for effect in layout.effects):
        fitting = max(fitting, min(GENOMIC_BYTES // (4 * layout.n_joint), GENOMIC_JOINT))
    return min(max(fitting, LEAST_JOINT), MOST_JOINT)


class MixedEngine:
    def __init__(self, design: Design, sampling: Sampling) -> None:
        self.design, self.layout = design, design.layout
        self._sampling = sampling
        self.kept = KeptValues(design)
        self.most_joint = most_joint(self.layout)
        self._watched = _watched_levels(design)
        self._traced = np.concatenate([self.layout.summarised_slots, np.array(list(self._watched.values()), np.int64)])

    @cached_property
    def updates(self) -> list[Update]:
        blocks = plan_blocks(self.design, self._sampling.location_update)
        return updates_of(self.design, blocks, self._sampling)

    @cached_property
    def reliability(self) -> Reliability:
        blocks = [update for update in self.updates if isinstance(update, CollapsedBlock)]
        return Reliability(self.design, self.kept, blocks)

    @cached_property
    def _sums(self) -> Rows:
        return Rows(self.kept.sums)

    def free_memory(self) -> None:
        """The updates hold half of a large fit's memory. They are built again if a chain should go on."""
        for name in ("updates", "reliability"):
            vars(self).pop(name, None)

    def start(self, rng: Generator) -> State:
        """Each chain starts from its own variances, spread over more than the posterior is likely to be."""
        state = State(self.design)
        for owner, prior in self.design.covariances.items():
            state.covariances[owner][:] = prior.start(0.2 if owner in self.design.residual.spans else 0.03, 1.0, rng)
        for update in self.updates:
            update.start(state, rng)
        return state

    def sweep(self, state: State, rng: Generator, warmup_step: int) -> None:
        for update in self.updates:
            update(state, rng, warmup_step)

    def sweep_effects(self, state: State, rng: Generator) -> None:
        """A part of the sweep that holds the variances, and so needs no new factor."""
        for update in self.updates:
            if isinstance(update, CollapsedBlock):
                update(state, rng, 0, holds_variances=True)
            elif not isinstance(update, MOVES_OF_VARIANCES):
                update(state, rng, 0)

    def tallies(self, state: State) -> dict[str, Floats]:
        return self.reliability.blank(state)

    def observe(self, state: State, tallies: dict[str, Floats], number: int) -> None:
        self.reliability.observe(state, tallies, number)

    def can_continue(self, revision: int) -> bool:
        return revision > 0 or not changed_since_first_release(self.design)

    def trace(self, state: State) -> Floats:
        """What is kept of every draw."""
        return np.concatenate([state.dispersion, state.locations[self._traced]])

    def averaged(self, state: State) -> Floats:
        """What has its mean and SD taken over all iterations: locations, their sums, and Student-t weights."""
        weights = [(state.root_weights / self.design.root_weights).ravel() ** 2] if self.layout.scale.is_sampled else []
        return np.concatenate([state.locations, self._sums @ state.locations, *weights])

    def joint(self, state: State) -> tuple[Floats, Floats]:
        """What is kept of a bounded number of draws, for predictions."""
        parts: list[np.ndarray] = [state.locations]
        for index, labels in state.labels.items():
            parts += [labels, self.design.terms(index, state.locations, state.covariances)[state.pools[index]].ravel()]
        return np.concatenate(parts, dtype=np.float32, casting="unsafe"), state.dispersion.copy()

    def monitored(self, trace: Floats) -> dict[str, Floats]:
        """The quantities that must converge, from traces shaped chains × draws × columns."""
        first = trace.shape[-1] - len(self._watched)
        return parameters(self.layout, trace) | {name: trace[..., i] for i, name in enumerate(self._watched, first)}


def _watched_levels(design: Design) -> dict[str, int]:
    if any(effect.estimated and not effect.spline for effect in design.layout.effects):
        return {}
    watched = {}
    for effect in design.effects:
        names, trait = effect.structure.names, design.layout.traits[effect.layout.traits[0]].name
        busiest = np.argsort(-effect.n_records()[: len(names), 0], kind="stable")[:WATCHED_LEVELS]
        for level, slot in zip(names.gather(busiest), effect.layout.slots(busiest, 0), strict=True):
            watched[f"{effect.layout.name}[{level},{trait}]"] = int(slot)
    return watched
